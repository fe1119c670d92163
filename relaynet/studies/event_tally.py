"""A study's statistics of events, kept as counts of how often each value was met.

The counts are part of a *tally*, which holds the sums over any number of trials. The tables
recovery.csv and around_events.csv follow from the counts. A *key* is one integer that packs an
event's action, a *measure* (what was measured of the event), and the value as a whole number.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np

from relaynet.emulation.recovery import History, recoveries
from relaynet.messages.base import Integers, Reals
from relaynet.messages.records import Action
from relaynet.quality import GRADUAL, HOLD_FRAMES, NEVER, link_recoveries

Counted = Integers
"""An array with two rows: distinct keys in rising order, and how often each was met."""

NOTHING_COUNTED = np.zeros((2, 0), dtype=np.int64)

_ACTIONS: tuple[Action, ...] = get_args(Action)
_NOTICED, _RECOVERED, _UNRECOVERED, _LOST, _AROUND = range(5)
"""The numbers of the measures.

- `_NOTICED`: the frames until the destination noticed the event.
- `_RECOVERED`: the frames until the gap was small again.
- `_UNRECOVERED`: the frames that were left in the trial, if the gap stayed large.
- `_LOST`: the SNR that was lost.
- `_AROUND` + i: the SNR at the i-th of the `_offsets` from the event.
"""
_MEASURES, _VALUES = 2**8, 2**32
"""How many measures, and how many values of each, a key has room for."""
_LINK_BACK, _LINK_NOT_BACK = _MEASURES - 2, _MEASURES - 1
"""Two more measures, whose numbers stay clear of those from `_AROUND` on.

- `_LINK_BACK`: the frames until the SNR was back at the target.
- `_LINK_NOT_BACK`: the least that these frames can be, if the trial ended first.
"""
_LOST_STEP_DB, _SNR_STEP_DB = 0.01, 0.1
_LARGEST_DB = 300
"""Levels are clipped to ± this many dB. The two ends stand for ±∞, as in a total outage."""
_RECOVERY_LEVELS = (50, 90, 99)
_SPREAD_LEVELS = (10, 50, 90)


@functools.cache
def _offsets(frames: int) -> Integers:
    """Returns the distances from an event, in frames, at which the SNR is counted.

    There are a few before the event, one for each of the first frames, and then four to an octave.
    """
    later = np.rint(16 * 2 ** np.arange(0, 26, 0.25))
    offsets = np.concatenate([(-8, -4, -2), np.arange(-1, 16), later]).astype(np.int64)
    return offsets[offsets < frames]


def _key(actions: Any, measure: Any, values: Any) -> Integers:
    """Packs actions, measures and values, each a number or an array, into keys."""
    keys: Integers = actions * (_MEASURES * _VALUES) + (measure * _VALUES + values)
    return keys


def _steps(decibels: Reals, step_db: float) -> Integers:
    """Returns levels in dB as whole numbers of steps above −`_LARGEST_DB`."""
    steps: Reals = (
        np.minimum(np.maximum(decibels, -_LARGEST_DB), _LARGEST_DB) + _LARGEST_DB
    ) / step_db
    return np.rint(steps).astype(int)


def _decibels(steps: float, step_db: float) -> float:
    """Returns the level in dB that a result of `_steps` stands for."""
    value = round(steps * step_db - _LARGEST_DB, 2)
    return value + 0.0 if abs(value) < _LARGEST_DB else value * np.inf


def keys_in(history: History, warmup: int, target_snr_db: float) -> Integers:
    """Returns a key for each measurement of each event in one trial.

    Random churn counts only from the frame `warmup` on. Planned events count in any frame.
    """
    count, (lost_db, frames) = len(history.gaps), recoveries(history)
    rows = [(_ACTIONS.index(e.action), e.frame, e.cause == "churn") for e in history.events]
    actions, starts, is_churn = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    kept = (starts >= warmup) | (is_churn == 0)
    never = frames == NEVER

    # Events with the same action and frame share one curve of the SNR, and count once for the link.
    kinds, moments = np.divmod(
        np.array(sorted(set((actions * count + starts)[kept].tolist())), int), count
    )
    around = moments[:, None] + _offsets(count)
    snrs = _steps(history.snr_db.take(around, mode="clip"), _SNR_STEP_DB)
    spread = _key(kinds[:, None], _AROUND + np.arange(around.shape[1]), snrs)
    is_gradual = kinds == _ACTIONS.index(GRADUAL)
    back, had_reached_target = link_recoveries(history.snr_db, target_snr_db, moments, is_gradual)
    least = np.maximum(count - HOLD_FRAMES + 1 - moments, 1)
    link = np.where(back == NEVER, _key(0, _LINK_NOT_BACK, least), _key(0, _LINK_BACK, back))
    return np.concatenate(
        [
            _key(kinds, 0, link)[had_reached_target | (back == 0)],
            _key(actions, _NOTICED, history.noticed - starts)[kept & (history.noticed != NEVER)],
            _key(actions, _RECOVERED, frames)[kept & ~never],
            _key(actions, _UNRECOVERED, count - starts)[kept & never],
            _key(actions, _LOST, _steps(lost_db, _LOST_STEP_DB))[kept],
            spread[(around >= 0) & (around < count)],
        ]
    )


def counted(keys: Sequence[Integers]) -> Counted:
    """Returns how often each key occurs in all of the arrays together."""
    return np.array(np.unique(np.concatenate([NOTHING_COUNTED[0], *keys]), return_counts=True))


def merged(first: Counted, second: Counted) -> Counted:
    """Returns the sum of two sets of counts."""
    keys, places = np.unique(np.append(first[0], second[0]), return_inverse=True)
    counts = np.bincount(places, np.append(first[1], second[1]), len(keys))
    return np.array([keys, counts.astype(np.int64)])


def _counts_of(tally: Counted, action: int, measure: int) -> Counted:
    """Returns the values of one measure of one action, and their counts, as two rows."""
    start, end = tally[0].searchsorted([_key(action, measure + more, 0) for more in (0, 1)])
    return np.array([tally[0, start:end] % _VALUES, tally[1, start:end]])


def _quantile(seen: Counted, level: int, cut_off: Counted = NOTHING_COUNTED) -> float:
    """Returns the Kaplan-Meier estimate of the `level` percent quantile of counted values.

    `seen` has the values that were observed. `cut_off` has the censored values, which are only
    lower bounds. The result is infinite if the observed values do not reach the level.

    >>> seen, cut_off = np.array([[2, 5], [2, 1]]), np.array([[3, 9], [2, 1]])
    >>> _quantile(seen, 30, cut_off), _quantile(seen, 60, cut_off), _quantile(seen, 70, cut_off)
    (2, 5, inf)
    """
    values, counts = seen
    beyond = np.append(cut_off[1, ::-1].cumsum()[::-1], 0)
    at_risk = counts[::-1].cumsum()[::-1] + beyond[cut_off[0].searchsorted(values, side="right")]
    reached = values[1 - np.cumprod(1 - counts / at_risk) >= level / 100 - 1e-12]
    return int(reached[0]) if reached.size else np.inf


def recovery_rows(tally: Counted, has_link: bool = True) -> Iterator[dict[str, Any]]:
    """Yields a row of recovery.csv for each action that occurred.

    Without `has_link`, some trials were stored without the link's recovery, which is left empty.
    """
    for action, name in enumerate(_ACTIONS):
        measures = (_counts_of(tally, action, measure) for measure in range(_AROUND))
        noticed, recovered, unrecovered, lost = measures
        if not lost.size:
            continue
        counts = {"events": lost, "noticed": noticed, "recovered": recovered}
        row: dict[str, Any] = {"action": name} | {k: int(v[1].sum()) for k, v in counts.items()}
        for level in _RECOVERY_LEVELS:
            row[f"noticed_frames_q{level}"] = _quantile(noticed, level) if noticed.size else None
        for level in _RECOVERY_LEVELS:
            row[f"recovery_frames_q{level}"] = _quantile(recovered, level, unrecovered)
        for level in _RECOVERY_LEVELS:
            row[f"snr_lost_db_q{level}"] = _decibels(_quantile(lost, level), _LOST_STEP_DB)
        link = _link_recovery(tally, action)
        yield row | _snr_medians(tally, action) | (link if has_link else dict.fromkeys(link))


def _link_recovery(tally: Counted, action: int) -> dict[str, Any]:
    """Returns the columns of recovery.csv on how soon the link was back after one action."""
    back, not_back = (_counts_of(tally, action, each) for each in (_LINK_BACK, _LINK_NOT_BACK))
    count = int(back[1].sum() + not_back[1].sum())
    row: dict[str, Any] = {"link_event_count": count, "link_recovered": int(back[1].sum())}
    for level in _RECOVERY_LEVELS:
        row[f"link_recovery_frames_q{level}"] = _quantile(back, level, not_back) if count else None
    return row


def _snr_medians(tally: Counted, action: int) -> dict[str, float | None]:
    """Returns the median SNR in the frame before an action's events, and in their own frame."""
    medians = {}
    for name, offset in (("snr_before_db_q50", -1), ("snr_after_db_q50", 0)):
        snrs = _counts_of(tally, action, _AROUND + _offsets(1).tolist().index(offset))
        medians[name] = _decibels(_quantile(snrs, 50), _SNR_STEP_DB) if snrs.size else None
    return medians


def spread_rows(tally: Counted, frames: int) -> Iterator[dict[str, Any]]:
    """Yields the rows of around_events.csv: the SNR's quantiles, by action and offset."""
    for action in np.unique(tally[0] // (_MEASURES * _VALUES)).tolist():
        for place, offset in enumerate(_offsets(frames).tolist()):
            if (snrs := _counts_of(tally, action, _AROUND + place)).size:
                row = {"action": _ACTIONS[action], "offset": offset, "events": int(snrs[1].sum())}
                yield row | {
                    f"snr_db_q{level}": _decibels(_quantile(snrs, level), _SNR_STEP_DB)
                    for level in _SPREAD_LEVELS
                }
