"""A run's results and events as plain text, for the terminal and the report alike."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

from relaynet.display.words import (
    IDEALISED,
    SSP,
    Listing,
    Row,
    against_target,
    counted,
    in_db,
    in_ms,
    listing_of,
    shown,
    some_of,
    with_time,
)
from relaynet.quality import last_quarter

_MOST_NAMED_RELAYS = 3
_MOST_REASONS = 2
_HOPS = {"source": "from the source", "destination": "to the destination"}


def _span(frames: int, summary: Row) -> str:
    """Returns a count of frames, with its time if the run has a link budget."""
    return with_time(counted(frames, "frame"), frames, summary.get("frame_ms"))


def _moment(frame: int | None, summary: Row) -> str:
    """Returns a frame's number, with the time of its start if the run has a link budget."""
    return with_time(shown(frame), frame, summary.get("frame_ms"))


def _link_lines(summary: Row) -> list[tuple[str, str]]:
    """Returns the lines on a run's link, which are of the last quarter of its frames."""
    late = last_quarter(summary["frames"])
    snr = against_target(summary["mean_snr_db"], summary["target_snr_db"])
    so_far = " so far" if _is_live(summary) else ""
    whole = f"{counted(summary['bit_errors'], 'error')} in {summary['bits']:,} bits"
    lines = [
        ("Link", f"in frames {late[0]:,} to {late[-1]:,}, the last quarter of the run{so_far}:"),
        ("SNR", f"{snr}; frame 0 had {in_db(summary['first_snr_db'])}"),
        ("Outage", f"{summary['outage']:.1%} of the frames were under the target"),
        ("BER", f"{summary['last_quarter_ber']:.2g}; the whole run had {whole}"),
    ]
    if summary["loss_db"] is not None:
        lines.append(("Loss", f"{summary['loss_db']:z.2f} dB to {SSP}"))
    rate = f"{summary['rate']:.3g} bits per symbol time"
    if summary["power"] is not None:
        rate += f", with {summary['power']:.0%} of the relays' total power"
    return [*lines, ("Rate", rate)]


def run_lines(summary: Row) -> list[tuple[str, str]]:
    """Returns a run's main figures as (label, sentence) pairs. A run without frames has none."""
    if not (frames := summary.get("frames")):
        return []
    down, up = (summary[key] / frames for key in ("broadcast_bits", "uplink_bits"))
    control = f"{down:.2f} bits a frame broadcast, {up:.2f} in uplink beacons and notices"
    if (largest := summary.get("largest_broadcast_bits") or 0) > down:
        control += f"; the largest broadcast had {largest:,} bits"
    # An older run has the results on its link only if its frames.csv is whole.
    lines = [*(_link_lines(summary) if "target_snr_db" in summary else []), ("Control", control)]
    if "frame_ms" in summary:
        whole, one = in_ms(summary["time_ms"]), in_ms(summary["frame_ms"])
        lines.append(("Time", f"{whole} ms on the air, in frames of {one} ms"))
    if not summary.get("is_partial"):
        where = "in one process" if summary["engine"] == "local" else "on Ray actors"
        speed = f"{frames:,} frames at {summary['frames_per_second']:,.0f} a second {where}"
        lines.append(("Speed", f"{speed}, after {summary['startup_seconds']:.1f} s of start-up"))
    if summary.get("idealised"):
        lines.insert(0, ("Caution", f"Idealised estimation: {IDEALISED}"))
    return lines


def _is_live(summary: Row) -> bool:
    return bool(summary["status"] == "running")


def _ending(summary: Row, planned_frames: int) -> str:
    """Returns the words on how far a run has come, and on how it ended if it has."""
    frames = summary.get("frames", 0)
    span, planned = _span(frames, summary), f"of the {planned_frames:,} that were planned"
    if _is_live(summary):
        return f"was still going when this report was written. It had made {span} {planned}"
    if summary.get("is_partial"):
        return f"was cut off after {span} {planned}, before it could write its summary"
    verb = {"finished": "finished", "failed": "failed"}.get(summary["status"], "was interrupted")
    return f"{verb} after {span}" if frames else f"{verb} before its first frame"


def what_happened(scenario: Row, summary: Row) -> str:
    """Returns a few plain sentences on what a run was, how far it got, and how it bore events."""
    relays, scheme = scenario["network"]["relays"], scenario["beamformer"]["scheme"]
    start = f"The run began with {counted(relays, 'relay')} and the scheme {scheme}"
    sentences = [f"{start}, and {_ending(summary, scenario['frames'])}."]
    if not summary.get("frames") or "target_snr_db" not in summary:
        return sentences[0]
    target = f"the target of {summary['target_snr_db']:g} dB"
    snr = "there was no signal"
    if summary["mean_snr_db"] is not None:
        snr = f"the mean SNR was {in_db(summary['mean_snr_db'])}"
    outage = f"{summary['outage']:.0%} of the frames were under {target}"
    sentences.append(f"In the last quarter of these frames, {snr}, and {outage}.")
    return " ".join([*sentences, *events_in_words(summary)])


def event_groups(events: Sequence[Row], frames: int) -> list[list[Row]]:
    """Returns the events of the `frames` that ran, in groups that befell several relays together.

    The events of a group have the same frame, action and host, and the same `db` and `hop`.
    """
    groups = defaultdict(list)
    for event in events:
        if event["frame"] < frames:
            groups[tuple(map(event.get, ("frame", "action", "host", "db", "hop")))].append(event)
    return list(groups.values())


def _measured_groups(summary: Row) -> list[list[Row]]:
    """Returns a summary's `event_groups`, or none if it lacks the results on the link."""
    return event_groups(summary["events"], summary["frames"]) if "target_snr_db" in summary else []


def event_name(group: Sequence[Row]) -> str:
    """Returns a group's action with its relays: "kill 3", "kill 1, 4" or "kill 15 relays"."""
    relays = [event["relay"] for event in group if event["relay"] is not None]
    whom = some_of(relays) if len(relays) <= _MOST_NAMED_RELAYS else counted(len(relays), "relay")
    return f"{group[0]['action']} {whom}".strip()


def hop_in_words(event: Row) -> str:
    """Returns the words that follow the name of a block or an unblock: its `db` and its `hop`."""
    db, hop = event.get("db"), event.get("hop")
    return ("" if db is None else f" by {db:g} dB") + (f" on the hop {_HOPS[hop]}" if hop else "")


def _cause(group: Sequence[Row]) -> str:
    """Returns a group's causes and, as far as they were observed, its host, time and reasons."""
    text = ", ".join(dict.fromkeys(event["cause"] for event in group))
    if host := group[0].get("host"):
        text += f" on {host}"
    with suppress(ValueError):  # Raised if there is no time, or one that cannot be read.
        first = min(datetime.fromisoformat(event["time"]) for event in group if event.get("time"))
        text += f" at {first.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
    reasons = list(dict.fromkeys(event["reason"] for event in group if event.get("reason")))
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS:] = [counted(len(reasons) - _MOST_REASONS, "other reason")]
    return f"{text}: {'; '.join(reasons)}" if reasons else text


def _drop_db(event: Row) -> float:
    """Returns an event's largest drop or, where that is unknown, the drop in its own frame."""
    if "snr_lost_db" in event:
        return math.inf if event["snr_lost_db"] is None else float(event["snr_lost_db"])
    before, after = event["snr_before_db"], event["snr_after_db"]
    return 0 if before is None else math.inf if after is None else float(before - after)


def events_in_words(summary: Row) -> list[str]:
    """Returns sentences on what a run's events did to its link, with the worst news first."""
    groups = _measured_groups(summary)
    lost, harmless = [], []
    back: list[int] = []
    learning: list[int] = []
    for event, *_ in groups:
        if (frames := event["link_recovery_frames"]) is None:
            lost.append(event)
        elif frames == 0:
            harmless.append(event)
        else:
            (back if event["had_reached_target"] else learning).append(frames)
    target, sentences = f"the target of {summary.get('target_snr_db', 0):g} dB", []
    if lost:
        worst = max(lost, key=_drop_db)
        group = next(group for group in groups if group[0] is worst)
        before, after = in_db(worst["snr_before_db"]), in_db(worst["snr_after_db"])
        change = f"went from {before} to {after}" if worst["frame"] else f"began at {after}"
        verb = "did not return to" if worst["had_reached_target"] else "never stayed at"
        if _is_live(summary):
            verb = (
                "has not yet returned to" if worst["had_reached_target"] else "has yet to stay at"
            )
        sentences.append(
            f"At the event '{event_name(group)}' in frame {_moment(worst['frame'], summary)}, "
            f"the SNR {change}, and it {verb} {target}."
        )
    if back:
        sentences.append(
            f"After {counted(len(back), 'event')}, the SNR was under {target}, and was back within "
            f"{_span(max(back), summary)}."
        )
    if learning:
        sentences.append(
            f"{counted(len(learning), 'event')} came before the SNR had first reached {target}."
        )
    if harmless:
        sentences.append(
            f"The SNR stayed at or above {target} through {counted(len(harmless), 'event')}."
        )
    return sentences


def _back_at_target(event: Row, summary: Row) -> str:
    """Returns in a few words whether and when the SNR was at the target again after an event."""
    if (frames := event["link_recovery_frames"]) is None:
        return "not so far" if _is_live(summary) else "never"
    if frames == 0:
        return "stayed there"
    return f"after {_span(frames, summary)}" if event["had_reached_target"] else "not yet reached"


def _largest_drop(group: Sequence[Row]) -> str:
    if "snr_lost_db" not in group[0]:
        return "-"
    losses = [event["snr_lost_db"] for event in group]
    return "all" if None in losses else in_db(max(losses))


def recoveries(summary: Row) -> Listing:
    """Returns the table of what a run's events did to the link, with a row for each group."""
    rows = []
    for group in _measured_groups(summary):
        event = group[0]
        noticed = [frame for each in group if (frame := each.get("noticed_frame")) is not None]
        rows.append(
            {
                "frame": _moment(event["frame"], summary),
                "event": event_name(group) + hop_in_words(event),
                "cause": _cause(group),
                "noticed in": _moment(max(noticed, default=None), summary),
                "SNR before": in_db(event["snr_before_db"]) if event["frame"] else "-",
                "SNR after": in_db(event["snr_after_db"]),
                "largest drop": _largest_drop(group),
                "back at target": _back_at_target(event, summary),
            }
        )
    return listing_of("Events", rows)


def status_lines(status: Row) -> list[tuple[str, str]]:
    """Returns a run's status as (label, sentence) pairs."""
    frame, event = status["frame"], status["last_event"]
    done = f"{0 if frame is None else frame + 1:,} of {counted(status['planned_frames'], 'frame')}"
    lines = [("Status", f"{status['status']}, with {done} done")]
    if status["error"]:
        lines.append(("Error", status["error"]))
    if frame is not None:
        snr = against_target(status["snr_db"], status["target_snr_db"])
        lines.append(("SNR", f"{snr}, in frame {frame:,}"))
    counts = (f"{count:,} {state}" for state, count in status["relays"].items() if count)
    lines.append(("Relays", ", ".join(counts)))
    if event:
        what = event_name([event]) + hop_in_words(event)
        lines.append(("Last event", f"{what} in frame {event['frame']:,}, {_cause([event])}"))
    return lines
