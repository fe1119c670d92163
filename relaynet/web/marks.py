"""A run's events as the live page lists them and marks them in its chart.

A *mark* stands for the events of one frame that differ only in their relay and their time.
"""

import bisect
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

from relaynet.actors.physics.states import EFFECTS, GONE
from relaynet.display.words import counted, some_of
from relaynet.messages.records import Action, Event

_LISTED_EACH_WAY = 40
_CHART_STRETCHES = 80
_frame_of = operator.attrgetter("event.frame")


def kind_of(action: Action) -> str:
    """Returns the kind of an action. Each kind has its own sign on the page.

    >>> [kind_of(action) for action in ("kill", "join", "hang", "resume", "restart-source")]
    ['exit', 'join', 'fault', 'repair', 'restart']
    """
    effect = EFFECTS[action]
    if effect.starts_anew:
        return "join" if effect.node == "relay" else "restart"
    if effect.begins:
        return "exit" if effect.begins & GONE else "fault"
    return "repair"


class _EventMark(NamedTuple):
    event: Event
    """The first of the mark's events."""
    relays: list[int]

    def described(self) -> dict[str, Any]:
        """Returns the fields of the first event, with the mark's kind and a short text."""
        event, relays = self
        whom = [counted(len(relays), "relay")] if len(relays) > 1 else map(str, relays)
        return event.model_dump(exclude_none=True, exclude={"mid_frame"}) | {
            "kind": kind_of(event.action),
            "text": " ".join([event.action, *whom]),
            "relays": some_of(relays) if len(relays) > 1 else None,
        }


class Marks:
    """The marks of a run. No request takes longer because the run has many of them."""

    def __init__(self) -> None:
        self._all: list[_EventMark] = []
        self._by_kind: dict[str, list[_EventMark]] = {}
        self._by_fields: dict[tuple[Any, ...], _EventMark] = {}

    def add(self, events: Iterable[Event]) -> None:
        """Takes more events, which come in the order of their frames."""
        for event in events:
            fields = tuple(value for name, value in event if name not in ("relay", "time"))
            if (mark := self._by_fields.get(fields)) is None:
                mark = self._by_fields[fields] = _EventMark(event, [])
                self._all.append(mark)
                self._by_kind.setdefault(kind_of(event.action), []).append(mark)
            if event.relay is not None:
                mark.relays.append(event.relay)

    def charted(self, frames: range, end: int) -> list[dict[str, Any]]:
        """Returns the marks within `frames` and before the frame `end`, in order.

        The frames are cut into equal stretches, and each stretch keeps one mark of each kind. So
        many events of one kind cannot hide a rare event of another.
        """
        stretch, kept = 1 + len(frames) // _CHART_STRETCHES, []
        for marks in self._by_kind.values():
            at, stop = _before(marks, frames.start), _before(marks, min(frames.stop, end))
            while at < stop:
                kept.append(marks[at])
                at = _before(marks, (marks[at].event.frame // stretch + 1) * stretch)
        return [mark.described() for mark in sorted(kept, key=_frame_of)]

    def listed(self, frame: int, end: int) -> dict[str, Any]:
        """Returns the marks around `frame` and before the frame `end`, in order.

        The result also has the frames of the nearest `earlier` and `later` marks that were left
        out, or None where there is none.
        """
        marks, count = self._all, _before(self._all, end)
        middle = _before(marks, frame + 1)
        first = max(0, min(_before(marks, frame), middle - _LISTED_EACH_WAY))
        stop = min(count, middle + _LISTED_EACH_WAY)
        return {
            "marks": [mark.described() for mark in marks[first:stop]],
            "earlier": marks[first - 1].event.frame if first else None,
            "later": marks[stop].event.frame if stop < count else None,
        }


def _before(marks: list[_EventMark], frame: int) -> int:
    """Returns the number of marks in the frames before `frame`."""
    return bisect.bisect_left(marks, frame, key=_frame_of)
