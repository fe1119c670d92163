"""Measures how much SNR each event cost a network, and how soon its gap was small again.

Runs and studies use the same measures. A small gap says that the relays which are left do their
best, and `relaynet/quality.py` tells whether that is enough for the link. The destination *answers*
an event by dropping, admitting or repairing the event's relay.
"""

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.states import DEAF, EFFECTS, IMPAIRED, ON_HOPS
from relaynet.actors.protocol.scheme import Scheme, SchemeBase
from relaynet.messages.base import Flags, Integers, Reals
from relaynet.messages.records import Event, FrameRecord
from relaynet.quality import NEVER

RECOVERED_GAP = 0.1
"""The gap under which a network counts as recovered."""
_FEWEST_GOOD_FRAMES = 5
_IMPAIRMENTS = [action for action, effect in EFFECTS.items() if effect.begins & (IMPAIRED | DEAF)]
"""The actions after which a relay goes on transmitting, but not with the weights that it should."""


class History(NamedTuple):
    """The events of one run or trial, and the quality of each of its frames."""

    events: Sequence[Event]
    noticed: Integers
    """For each event, the frame in which the destination dropped, admitted or repaired its relay.

    The entry is `NEVER` unless the destination did so before the relay's next event.
    """
    snr_db: Reals
    """The SNR of each frame."""
    gaps: Reals
    """The gap of each frame."""
    lag: int | None
    """The frames from the destination's answer to an event until the relays act on the answer.

    None under a `PerRelayScheme`, whose destination neither notices nor answers events.
    """


class Recoveries(NamedTuple):
    """The loss and the time to recover, with an entry for each event of a history."""

    snr_lost_db: Reals
    """The SNR's fall from the frame before the event to its lowest point after the event.

    The lowest point is sought until the network recovers, or until the next event.
    """
    frames: Integers
    """The frames until the answer has taken effect and the gap is under 10%, or `NEVER`."""


def lag_of(scheme: SchemeBase) -> int | None:
    """Returns a scheme's `History.lag`, which is 0 if no relay's weight depends on another's."""
    if not isinstance(scheme, Scheme):
        return None
    return 0 if scheme.independent else 1 + scheme.settings.delay


def recoveries(history: History) -> Recoveries:
    """Returns the SNR lost and the frames to recover for each event of a history."""
    count = len(history.gaps)
    starts = np.array([event.frame for event in history.events], dtype=int)
    good = np.concatenate([(history.gaps < RECOVERED_GAP).nonzero()[0], [count]])
    settled = np.minimum(_settled(history), count)
    for index, event in enumerate(history.events):
        if event.action in _IMPAIRMENTS:  # While a relay is impaired, a good frame may be luck.
            is_bad = history.gaps[event.frame : settled[index]] >= RECOVERED_GAP
            if settled[index] < count or _ends_beyond_luck(is_bad):
                settled[index] = event.frame + is_bad.nonzero()[0].max(initial=-1) + 1
    recovered = good[good.searchsorted(settled)]

    next_starts = np.concatenate([starts, [count]])[starts.searchsorted(starts, side="right")]
    ends = np.minimum(recovered + 1, next_starts)
    # Of the stretches between these edges, every second one follows an event.
    edges = np.array([starts, ends]).T.ravel()
    padded = np.concatenate([[-np.inf], history.snr_db, [np.inf]])
    before, lowest = padded[starts], np.minimum.reduceat(padded[1:], edges)[::2]
    lost = np.subtract(before, lowest, out=np.zeros(len(starts)), where=lowest < before)
    return Recoveries(lost, np.where(recovered < count, recovered - starts, NEVER))


def _ends_beyond_luck(is_bad: Flags) -> bool:
    """Whether the good frames at the end of a fault that outlasts the run are more than luck.

    They must be at least `_FEWEST_GOOD_FRAMES`, and twice as many as in any earlier stretch.
    """
    *earlier, last = np.diff(is_bad.nonzero()[0], prepend=-1, append=len(is_bad)) - 1
    return bool(last >= max(_FEWEST_GOOD_FRAMES, 2 * max(earlier, default=0)))


def _settled(history: History) -> list[int]:
    """Returns for each event the first frame in which the network may count as recovered.

    This is the frame in which the destination's answer takes effect, or the frame of the relay's
    next event if that comes sooner. With neither, the entry is the end of the run. Where the
    destination has nothing to answer, it is the event's own frame, unless the relay is then
    impaired.
    """
    settled: list[int] = []
    latest: dict[int | None, int] = {}
    impaired: set[int | None] = set()
    for event, noticed in zip(history.events, history.noticed.tolist(), strict=True):
        frame, relay, action = event.frame, event.relay, event.action
        if action in ON_HOPS:
            settled.append(frame)
            continue
        if relay in latest:
            settled[latest[relay]] = min(settled[latest[relay]], frame)
        latest[relay] = len(settled)
        if history.lag is None:
            settled.append(len(history.gaps) if action in _IMPAIRMENTS else frame)
        elif relay is None:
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
    """Builds a `History` from a run's events and frame records, which must come in order."""

    def __init__(self, scheme: SchemeBase) -> None:
        self._lag = lag_of(scheme)
        self._events: list[Event] = []
        self._noticed: list[int] = []
        self._unnoticed: dict[int | None, int] = {}
        """For each relay, the position of its last event, until the destination answers it."""
        self._snr_db, self._gaps = array("d"), array("d")

    def event(self, event: Event) -> None:
        if event.action not in ON_HOPS:
            self._unnoticed[event.relay] = len(self._events)
        self._events.append(event)
        self._noticed.append(NEVER)

    def frame(self, record: FrameRecord) -> None:
        self._snr_db.append(record.snr_db)
        self._gaps.append(record.gap)
        self.notice(record.frame, record.noticed)

    def notice(self, frame: int, relays: Sequence[int]) -> None:
        """Notes that the destination dropped, admitted or repaired these relays in `frame`."""
        for relay in self._unnoticed.keys() & relays:
            self._noticed[self._unnoticed.pop(relay)] = frame

    def history(self) -> History:
        noticed = np.array(self._noticed, dtype=int)
        return History(
            self._events, noticed, np.array(self._snr_db), np.array(self._gaps), self._lag
        )
