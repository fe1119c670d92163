"""How good a link is: the one definition of each result that runs, studies and `scale` report.

A link is judged by its SNR, against the *target* that the scenario sets. Its loss has one reference
under every scheme and power constraint: S-SP, the weights that give the best SNR with the active
relays and the total power P̄.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relaynet.messages.base import Flags, Integers, Reals
from relaynet.messages.records import Action
from relaynet.scenarios.keys import Scenario

LINK_RESULTS = ("mean_snr_db", "outage", "rate", "loss_db", "power")
GRADUAL: Action = "deafen"
"""The action whose harm builds up slowly, since a deaf relay keeps a weight that was right."""
HOLD_FRAMES = 10
"""A link is back once its SNR has been at the target for this many frames in a row."""
NEVER = -1
"""Stands in place of a frame, or a count of frames, for something that did not happen."""


def decibels(ratios: Any) -> Any:
    """Returns power ratios in decibels, with −∞ for 0."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratios)


def frame_terms(scenario: Scenario, snr: Any, ssp_snr: Any, sent_power: Any) -> dict[str, Any]:
    """Returns what a frame adds to each of the sums that `link_results` takes.

    The arguments are numbers, or arrays over frames or trials. The SNRs are ratios. `sent_power`
    is the power with which all relays send the data, in units of one relay's power at weight 1.
    """
    return {
        "outage": snr < scenario.target_snr,
        "snr": snr,
        "capacity": np.log2(1 + snr),
        "ssp_snr": ssp_snr,
        "sent_power": sent_power,
    }


def link_results(scenario: Scenario, sums: Any, frames: int) -> dict[str, Any]:
    """Returns the `LINK_RESULTS` of a run or of each trial, from `frame_terms` summed over frames.

    The loss is NaN if no relay was active in any of the frames. With no frames, all are NaN.
    """
    count, frame = frames or np.nan, scenario.frame
    mean_snr_db = decibels(sums["snr"] / count)
    with np.errstate(invalid="ignore"):
        loss_db = decibels(sums["ssp_snr"] / count) - mean_snr_db
    # Each symbol takes two symbol times, one for each hop, and the pilots carry no data.
    data_share = frame.data / (frame.pilots + frame.data) / 2
    return {
        "mean_snr_db": mean_snr_db,
        "outage": sums["outage"] / count,
        "rate": data_share * sums["capacity"] / count,
        "loss_db": loss_db,
        "power": sums["sent_power"] / count / scenario.power_shares,
    }


def in_milliseconds(row: Mapping[str, Any], frame_ms: float | None) -> dict[str, Any]:
    """Returns the times in a row that are given in frames, again in milliseconds.

    >>> in_milliseconds({"frame": 30, "recovery_frames_q50": 3, "relay": 2}, frame_ms=0.4)
    {'time_ms': 12.0, 'recovery_ms_q50': 1.2}
    """
    times = {}
    for name, frames in row.items():
        if found := re.fullmatch(r"(?:(\w+)_)?frames?(_q\d+)?", name):
            time_ms = None if frames is None or not frame_ms else round(frames * frame_ms, 9)
            times[f"{found[1] or 'time'}_ms{found[2] or ''}"] = time_ms
    return times


def last_quarter(frames: int) -> range:
    """Returns the frames that stand for the steady state, among so many."""
    return range(3 * frames // 4, frames)


def run_results(scenario: Scenario, columns: Any) -> dict[str, Any]:
    """Returns a run's results on its link, for summary.json. They are NaN if it has no frames.

    `columns` has an array over the frames for some fields of `FrameRecord`.
    """
    ssp_snr, sent_power = columns["ssp_snr"], columns["sent_power"]
    frames = last_quarter(len(ssp_snr))
    late = slice(frames.start, None)
    snr = 10 ** (columns["snr_db"][late] / 10)
    terms = frame_terms(scenario, snr, ssp_snr[late], sent_power[late])
    sums = {name: values.sum() for name, values in terms.items()}
    results = link_results(scenario, sums, len(frames)) | {
        "last_quarter_ber": columns["bit_errors"][late].sum()
        / (columns["bits"][late].sum() or np.nan),
        "largest_power": sent_power.max() / scenario.power_shares if frames else np.nan,
    }
    numbers = {name: float(value) for name, value in results.items()}
    return {"target_snr_db": scenario.target_snr_db, **numbers}


class LinkRecoveries(NamedTuple):
    """How a link bore some events, with an entry for each event."""

    frames: Integers
    """The frames from the event until the SNR is at the target and stays there, or `NEVER`."""
    had_reached_target: Flags
    """Whether the SNR had stayed at the target at some time before the event.

    If not, the relays were still learning, and reaching the target is no recovery.
    """


def link_recoveries(
    snr_db: Reals, target_snr_db: float, starts: Integers, is_gradual: Flags | None = None
) -> LinkRecoveries:
    """Returns how a link bore the events in the frames `starts`, given the SNR of each frame.

    A fall of the SNR counts for an event if it comes within `HOLD_FRAMES`. For an event that
    `is_gradual`, it counts at any time before the next event.

    >>> snr_db = np.repeat([0, 20, 0, 20], [5, 15, 3, 12])
    >>> link_recoveries(snr_db, 10, np.array([2, 8, 20, 30])).frames.tolist()
    [3, 0, 3, 0]
    >>> link_recoveries(snr_db, 10, np.array([8, 30]), np.array([True, True])).frames.tolist()
    [15, 0]
    """
    count = len(snr_db)
    # Each good stretch, which may be empty, lies between two of these frames.
    bad = np.concatenate([[-1], np.flatnonzero(snr_db < target_snr_db), [count]])
    holds_from = np.concatenate([bad[:-1][bad[1:] - bad[:-1] > HOLD_FRAMES] + 1, [count]])
    good_until = bad[bad.searchsorted(starts)]
    back = holds_from[holds_from.searchsorted(good_until)]
    frames = np.where(back < count, back - starts, NEVER)
    # Too few frames may follow an event, or come before it, to fill a whole stretch.
    watched_until = np.minimum(starts + HOLD_FRAMES, np.maximum(count, starts + 1))
    if is_gradual is not None and is_gradual.any():
        later = np.append(np.sort(starts), count)
        next_starts = later[later[:-1].searchsorted(starts, side="right")]
        watched_until = np.maximum(watched_until, next_starts * is_gradual)
    frames[good_until >= watched_until] = 0
    was_always_good = (starts > 0) & (starts <= bad[1])
    return LinkRecoveries(frames, (starts >= holds_from[0] + HOLD_FRAMES) | was_always_good)


def event_results(
    scenario: Scenario, snr_db: Reals, events: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """Returns what each event of a run did to the link. Both are in the form of summary.json."""
    starts = np.array([event["frame"] for event in events], dtype=int).clip(0, len(snr_db))
    is_gradual = np.array([event["action"] == GRADUAL for event in events])
    padded = np.concatenate([[np.nan], snr_db, [np.nan]])
    columns = (
        padded[starts],
        padded[starts + 1],
        *link_recoveries(snr_db, scenario.target_snr_db, starts, is_gradual),
    )
    return [
        {
            "snr_before_db": before,
            "snr_after_db": after,
            "link_recovery_frames": None if frames == NEVER else frames,
            "had_reached_target": had_reached_target,
        }
        for before, after, frames, had_reached_target in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
