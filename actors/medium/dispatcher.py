"""Carrying the medium's messages to the stations, and noticing which of them answer."""

import time
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from actors.links.link import Link, Silence, Station
from actors.medium.states import RelayStates
from messages.base import Message
from messages.frames import RelayInput, RelayOutput
from messages.records import Action, Event
from messages.setups import MediumSetup
from messages.wire import Reply, Request, Role


class NodeFaultError(Exception):
    """A node's own code raised an exception. The message names the node and the frame."""


class NodeLostError(Exception):
    """The source or the destination does not answer."""

    def __init__(self, role: Literal["source", "destination"]) -> None:
        self.role = role


def _unless_fault(reply: Reply | Silence) -> Reply | Silence:
    if not isinstance(reply, Silence) and reply.fault:
        raise NodeFaultError(reply.fault)
    return reply


class Dispatcher:
    def __init__(self, setup: MediumSetup) -> None:
        self.states = RelayStates(setup.protocol.relays, setup.protocol.max_relays)
        self._per_station = setup.relays_per_station
        self._timeout_s = setup.timeout_s
        self._links: dict[Station, Link] = {}
        self._unsent_setups: dict[tuple[Role, int], Message] = {}
        self._deadlines: dict[Role, float] = {}
        self._overdue: dict[int, set[int]] = {}
        """For each relay station that owes a reply, the relays taken to hang because of it."""
        self._dropped_replies: list[Event] = []
        self._observed: list[Event] = []

    def attach(self, station: Station, link: Link) -> None:
        if old := self._links.get(station):
            old.close()
        self._links[station] = link
        self._deadlines.pop(station.role, None)
        if station.role == "relay":
            self._overdue.pop(station.number, None)

    def install(self, role: Role, index: int, setup: Message) -> None:
        """The node is created with its next input."""
        self._unsent_setups[role, index] = setup

    def apply(self, event: Event) -> None:
        if event.mid_frame:
            self._dropped_replies.append(event)
        else:
            self.states.apply(event)

    def end_frame(self) -> tuple[Event, ...]:
        """The failures and recoveries that were observed in this frame."""
        self.states.end_frame()
        observed, self._observed = tuple(self._observed), []
        return observed

    def ask_ahead(self, role: Role, frame: int, message: Message) -> None:
        """Sends what the next `ask` would, unless that has been done."""
        if role not in self._deadlines:
            self._deadlines[role] = self._post(Station(role, 0), frame, {0: message})

    def ask(self, role: Literal["source", "destination"], frame: int, message: Message) -> Any:
        self.ask_ahead(role, frame, message)
        reply = self._collect(Station(role, 0), self._deadlines.pop(role))
        if isinstance(reply, Silence):
            raise NodeLostError(role)
        return reply.outputs[0]

    def reachable_relays(self, frame: int) -> list[int]:
        for number in list(self._overdue):
            reply = self._collect(Station("relay", number), deadline=0)
            if reply is Silence.CLOSED:
                self._lose(number, frame)
            elif reply is Silence.LATE:
                stuck = self._on(number) - self.states.hung
                self._overdue[number] |= stuck
                self._observe(frame, "hang", stuck)
            else:
                self._observe(frame, "resume", self._overdue.pop(number) & self.states.hung)
        return self.states.reachable()

    def ask_relays(self, frame: int, inputs: Mapping[int, RelayInput]) -> dict[int, RelayOutput]:
        """All stations work at once. The replies come in index order, however they arrived."""
        by_station: dict[int, dict[int, Message]] = {}
        for index, message in inputs.items():
            by_station.setdefault(index // self._per_station, {})[index] = message
        deadlines = {
            number: self._post(Station("relay", number), frame, messages)
            for number, messages in by_station.items()
        }
        # Waiting for the last one first spares the medium being woken for each of the others.
        replies = {
            number: self._links[Station("relay", number)].collect(deadline)
            for number, deadline in reversed(deadlines.items())
        }
        outputs: dict[int, RelayOutput] = {}
        for number in by_station:
            reply = _unless_fault(replies[number])
            if reply is Silence.CLOSED:
                self._lose(number, frame)
            elif reply is Silence.LATE:
                self._overdue[number] = set(by_station[number])
                self._observe(frame, "hang", by_station[number], mid_frame=True)
            else:
                outputs.update(reply.outputs)
        while self._dropped_replies:
            event = self._dropped_replies.pop()
            self.states.apply(event)
            outputs.pop(-1 if event.relay is None else event.relay, None)
        return outputs

    def _post(self, station: Station, frame: int, inputs: Mapping[int, Message]) -> float:
        """Returns the deadline for the reply."""
        setups = {}
        if self._unsent_setups:
            keys = [(station.role, index) for index in inputs]
            setups = {
                key[1]: self._unsent_setups.pop(key) for key in keys if key in self._unsent_setups
            }
        self._links[station].post(Request(frame, setups, inputs))
        return time.monotonic() + self._timeout_s * (2 if setups else 1)

    def _collect(self, station: Station, deadline: float) -> Reply | Silence:
        return _unless_fault(self._links[station].collect(deadline))

    def _on(self, number: int) -> set[int]:
        first = number * self._per_station
        return self.states.present.intersection(range(first, first + self._per_station))

    def _lose(self, number: int, frame: int) -> None:
        self._overdue.pop(number, None)
        self._observe(frame, "kill", self._on(number))

    def _observe(
        self, frame: int, action: Action, relays: Iterable[int], mid_frame: bool = False
    ) -> None:
        for relay in sorted(relays):
            event = Event(
                frame=frame, action=action, relay=relay, cause="observed", mid_frame=mid_frame
            )
            self.states.apply(event)
            self._observed.append(event)
