"""What is kept of the events of any number of trials: how often each value was met."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, get_args

import numpy as np

from relaynet.emulation.recovery import NEVER, History, recoveries
from relaynet.messages.base import Integers, Reals
from relaynet.messages.records import Action

Counted = Integers
"""Two rows: sorted keys, each an action, a measure and a value in one number, and their counts."""

NOTHING_COUNTED = np.zeros((2, 0), dtype=np.int64)

_ACTIONS: tuple[Action, ...] = get_args(Action)
_NOTICED, _RECOVERED, _UNRECOVERED, _LOST, _AROUND = range(5)
"""The measures. `_UNRECOVERED` is the frames that were left, and each offset follows `_AROUND`."""
_MEASURES, _VALUES = 2**8, 2**32
_LOST_STEP_DB, _SNR_STEP_DB = 0.01, 0.1
_LARGEST_DB = 300
"""This and its negative stand for all beyond them, and so for a total outage."""
_RECOVERY_LEVELS = (50, 90, 99)
_SPREAD_LEVELS = (10, 50, 90)


@functools.cache
def _offsets(frames: int) -> Integers:
    """From an event: each of the first frames, and then four to an octave."""
    later = np.rint(16 * 2 ** np.arange(0, 26, 0.25))
    offsets = np.concatenate([(-8, -4, -2), np.arange(-1, 16), later]).astype(np.int64)
    return offsets[offsets < frames]


def _key(actions: Any, measure: Any, values: Any) -> Integers:
    keys: Integers = (actions * _MEASURES + measure) * _VALUES + values
    return keys


def _steps(decibels: Reals, step_db: float) -> Integers:
    steps: Reals = (decibels.clip(-_LARGEST_DB, _LARGEST_DB) + _LARGEST_DB) / step_db
    return np.rint(steps).astype(int)


def _decibels(steps: float, step_db: float) -> float:
    value = round(steps * step_db - _LARGEST_DB, 2)
    return value + 0.0 if abs(value) < _LARGEST_DB else value * np.inf


def keys_in(history: History, warmup: int) -> Integers:
    """Churn counts from the warm-up on, and planned events wherever they stand."""
    count, (lost_db, frames) = len(history.gaps), recoveries(history)
    rows = [(_ACTIONS.index(e.action), e.frame, e.cause == "churn") for e in history.events]
    actions, starts, is_churn = np.array(rows, dtype=np.int64).reshape(-1, 3).T
    kept = (starts >= warmup) | (is_churn == 0)
    never = frames == NEVER

    # Many relays that fail in one frame have one curve.
    kinds, moments = np.divmod(np.unique((actions * count + starts)[kept]), count)
    around = moments[:, None] + _offsets(count)
    snrs = _steps(history.snr_db.take(around, mode="clip"), _SNR_STEP_DB)
    spread = _key(kinds[:, None], _AROUND + np.arange(around.shape[1]), snrs)
    return np.concatenate(
        [
            _key(actions, _NOTICED, history.noticed - starts)[kept & (history.noticed != NEVER)],
            _key(actions, _RECOVERED, frames)[kept & ~never],
            _key(actions, _UNRECOVERED, count - starts)[kept & never],
            _key(actions, _LOST, _steps(lost_db, _LOST_STEP_DB))[kept],
            spread[(around >= 0) & (around < count)],
        ]
    )


def counted(keys: Sequence[Integers]) -> Counted:
    return np.array(np.unique(np.concatenate([NOTHING_COUNTED[0], *keys]), return_counts=True))


def merged(first: Counted, second: Counted) -> Counted:
    keys, places = np.unique(np.append(first[0], second[0]), return_inverse=True)
    counts = np.bincount(places, np.append(first[1], second[1]), len(keys))
    return np.array([keys, counts.astype(np.int64)])


def _counts_of(tally: Counted, action: int, measure: int) -> Counted:
    start, end = tally[0].searchsorted([_key(action, measure + more, 0) for more in (0, 1)])
    return np.array([tally[0, start:end] % _VALUES, tally[1, start:end]])


def _quantile(seen: Counted, level: int, cut_off: Counted = NOTHING_COUNTED) -> float:
    """Kaplan and Meier's, where those `cut_off` are known only to reach their value.

    It is infinite if the values that were seen do not get that far.

    >>> seen, cut_off = np.array([[2, 5], [2, 1]]), np.array([[3, 9], [2, 1]])
    >>> _quantile(seen, 30, cut_off), _quantile(seen, 60, cut_off), _quantile(seen, 70, cut_off)
    (2, 5, inf)
    """
    values, counts = seen
    beyond = np.append(cut_off[1, ::-1].cumsum()[::-1], 0)
    at_risk = counts[::-1].cumsum()[::-1] + beyond[cut_off[0].searchsorted(values, side="right")]
    reached = values[1 - np.cumprod(1 - counts / at_risk) >= level / 100 - 1e-12]
    return int(reached[0]) if reached.size else np.inf


def recovery_rows(tally: Counted) -> Iterator[dict[str, Any]]:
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
        yield row


def spread_rows(tally: Counted, frames: int) -> Iterator[dict[str, Any]]:
    for action in np.unique(tally[0] // (_MEASURES * _VALUES)).tolist():
        for place, offset in enumerate(_offsets(frames).tolist()):
            if (snrs := _counts_of(tally, action, _AROUND + place)).size:
                row = {"action": _ACTIONS[action], "offset": offset, "events": int(snrs[1].sum())}
                yield row | {
                    f"snr_db_q{level}": _decibels(_quantile(snrs, level), _SNR_STEP_DB)
                    for level in _SPREAD_LEVELS
                }
