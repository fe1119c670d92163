"""How a network came through its events. Runs and studies measure it alike."""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.states import EFFECTS, IMPAIRED
from relaynet.actors.protocol.scheme import Scheme
from relaynet.messages.base import Integers, Reals
from relaynet.messages.records import Event, FrameRecord

RECOVERED_GAP = 0.1
NEVER = -1
_IMPAIRMENTS = [action for action, effect in EFFECTS.items() if effect.begins & IMPAIRED]


class History(NamedTuple):
    events: Sequence[Event]
    noticed: Integers
    """For each event, the frame in which the destination dropped, admitted or repaired its relay.

    It is `NEVER` unless that came before the relay's next event.
    """
    snr_db: Reals
    gaps: Reals
    """Of each frame."""
    lag: int
    """The frames that the destination's answer takes to hold."""


class Recoveries(NamedTuple):
    """An entry for each event."""

    snr_lost_db: Reals
    """From the frame before the event to the lowest point before recovery or the next event."""
    frames: Integers
    """Until the destination's answer holds and the gap is under 10%, or `NEVER`."""


def decibels(ratios: Reals) -> Reals:
    """The ratios in decibels, with −∞ for 0."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratios)


def lag_of(scheme: Scheme) -> int:
    return 0 if scheme.independent else 1 + scheme.settings.delay


def recoveries(history: History) -> Recoveries:
    count = len(history.gaps)
    starts = np.array([event.frame for event in history.events], dtype=int)
    good = np.append((history.gaps < RECOVERED_GAP).nonzero()[0], count)
    settled = np.minimum(_settled(history), count)
    for index, event in enumerate(history.events):
        if event.action in _IMPAIRMENTS:  # While that lasts, a good frame may be luck.
            bad = (history.gaps[event.frame : settled[index]] >= RECOVERED_GAP).nonzero()[0]
            settled[index] = event.frame + bad.max(initial=-1) + 1
    recovered = good[good.searchsorted(settled)]

    next_starts = np.append(starts, count)[starts.searchsorted(starts, side="right")]
    ends = np.minimum(recovered + 1, next_starts)
    # Of the stretches between these edges, every second one follows an event.
    edges = np.stack([starts, ends], axis=1).ravel()
    lowest = np.minimum.reduceat(np.append(history.snr_db, np.inf), edges)[::2]
    before = np.append(-np.inf, history.snr_db)[starts]
    lost = np.subtract(before, lowest, out=np.zeros(len(starts)), where=lowest < before)
    return Recoveries(lost, np.where(recovered < count, recovered - starts, NEVER))


def _settled(history: History) -> list[int]:
    """For each event: when the answer to it holds, or else its relay's next event, or the end."""
    settled: list[int] = []
    latest: dict[int | None, int] = {}
    impaired: set[int | None] = set()
    for event, noticed in zip(history.events, history.noticed.tolist(), strict=True):
        frame, relay, action = event.frame, event.relay, event.action
        if relay in latest:
            settled[latest[relay]] = min(settled[latest[relay]], frame)
        latest[relay] = len(settled)
        if relay is None:
            settled.append(frame + history.lag)
        elif action == "resume" and relay in impaired:
            settled.append(frame)  # The destination cannot tell, so it has nothing to answer.
        else:
            settled.append(len(history.gaps) if noticed == NEVER else noticed + history.lag)
        if action in _IMPAIRMENTS:
            impaired.add(relay)
        elif action == "hang":
            impaired.discard(relay)
    return settled


class HistoryWriter:
    """Gathers the history of a run on the nodes."""

    def __init__(self, scheme: Scheme) -> None:
        self._lag = lag_of(scheme)
        self._events: list[Event] = []
        self._noticed: list[int] = []
        self._unnoticed: dict[int | None, int] = {}
        self._snr_db, self._gaps = array("d"), array("d")

    def event(self, event: Event) -> None:
        self._unnoticed[event.relay] = len(self._events)
        self._events.append(event)
        self._noticed.append(NEVER)

    def frame(self, record: FrameRecord) -> None:
        self._snr_db.append(record.snr_db)
        self._gaps.append(record.gap)
        for relay in self._unnoticed.keys() & record.noticed:
            self._noticed[self._unnoticed.pop(relay)] = record.frame

    def history(self) -> History:
        noticed = np.array(self._noticed, dtype=int)
        return History(
            self._events, noticed, np.array(self._snr_db), np.array(self._gaps), self._lag
        )
