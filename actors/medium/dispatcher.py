"""Carrying a frame from the centre to the cells, and noticing which relays do not answer."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from relaynet.actors.links.link import Link, Links, Silence, Station
from relaynet.actors.physics.states import ABSENT, EFFECTS, HUNG, RelayStates
from relaynet.messages.base import Indices, Integers, Packed, pack_indices
from relaynet.messages.cells import CellInput, CellOutput
from relaynet.messages.frames import Broadcast
from relaynet.messages.records import Action, Event
from relaynet.messages.setups import MediumSetup, RelaySetup
from relaynet.messages.wire import Request


class Reach(NamedTuple):
    """Who gets an input. It holds until something happens to a relay."""

    cell_of: dict[int, int]
    """For each relay that does."""
    by_cell: dict[int, Integers]
    unreached: tuple[int, ...]
    impaired: tuple[int, ...]


class Round(NamedTuple):
    """One frame's exchange with the cells."""

    reach: Reach
    inputs: dict[int, CellInput]
    outputs: dict[int, CellOutput]


class Dispatcher:
    def __init__(self, setup: MediumSetup) -> None:
        self.states = RelayStates(setup.protocol.relays, setup.protocol.max_relays)
        self._setup = setup
        self._links = Links()
        self._told: dict[int, Indices | None] = {}
        """For each cell that is alive, the relays that it was last told to reach."""
        self._cell_of_station: dict[int, int] = {}
        self._reach: Reach | None = None
        self._unsent_setups: dict[int, RelaySetup] = {}
        self._joined_in: dict[int, int] = {}
        self._late: set[int] = set()
        """The stations that owe a reply, or whose cell does."""
        self._overdue: dict[int, set[int]] = {}
        """For each station that was late, the relays taken to hang because of it."""
        self._dropped_replies: list[Event] = []
        self._observed: list[Event] = []

    def attach(self, cell: int, link: Link) -> None:
        self._links.attach(Station("cell", cell), link)
        self._told[cell], self._reach = None, None

    def place(self, station: int, cell: int) -> None:
        """A new process for the station has been attached to that cell."""
        self._cell_of_station[station], self._reach = cell, None
        self._late.discard(station)
        self._overdue.pop(station, None)

    def install(self, setup: RelaySetup) -> None:
        """The relay is created with its next input."""
        self._unsent_setups[setup.index] = setup

    def apply(self, event: Event) -> None:
        if EFFECTS[event.action].starts_anew and event.relay is not None:
            self._joined_in[event.relay] = event.frame
        if event.mid_frame:
            self._dropped_replies.append(event)
        else:
            self._change(event)

    def end_frame(self) -> tuple[Event, ...]:
        """The failures and recoveries that were observed in this frame."""
        if self.states.leaving:
            self.states.end_frame()
            self._reach = None
        observed, self._observed = tuple(self._observed), []
        return observed

    def ask(
        self,
        frame: int,
        symbols: Packed,
        due: Broadcast | None,
        misheard: Mapping[int, Broadcast | None],
        with_weights: bool,
    ) -> Round:
        """All cells work at once. The centre's own comes last, since it works as it is asked."""
        self._review_overdue(frame)
        reach = self._reach = self._reach or self._find_reach()
        ignored = [event.relay for event in self._dropped_replies if event.relay is not None]
        inputs = {}
        for cell in sorted(self._told, reverse=True):
            if Station("cell", cell) in self._links.owing():
                continue

            def own(relays: Iterable[int], cell: int = cell) -> tuple[int, ...]:
                return tuple(relay for relay in relays if reach.cell_of.get(relay) == cell)

            reached = pack_indices(reach.by_cell[cell])
            inputs[cell] = message = CellInput(
                frame=frame,
                symbols=symbols,
                reached=None if reached == self._told[cell] else reached,
                broadcast=due,
                misheard={relay: misheard[relay] for relay in own(misheard)},
                switch_off=own(sorted(self.states.leaving)),
                ignored=own(ignored),
                with_weights=with_weights,
                impaired={relay: self.states.conditions(relay) for relay in own(reach.impaired)},
                joins=tuple((i, self._joined_in.pop(i)) for i in own(self._joined_in)),
            )
            births = [self._unsent_setups.pop(relay) for relay in own(self._unsent_setups)]
            # The cell itself may have to wait out a station.
            patience_s = self._setup.timeout_s * (3 if births else 2)
            self._links.post(Station("cell", cell), Request(frame, births, message), patience_s)
            self._told[cell] = reached
        outputs = {cell: self._collect(cell, frame, reach.by_cell[cell]) for cell in inputs}
        for station in sorted(self._late - self._overdue.keys()):
            self._overdue[station] = reach.cell_of.keys() & self._setup.relays_of(station)
            self._observe(frame, "hang", self._overdue[station], mid_frame=True)
        while self._dropped_replies:
            self._change(self._dropped_replies.pop())
        return Round(reach, inputs, outputs)

    def _find_reach(self) -> Reach:
        per_station, relays = self._setup.relays_per_station, self.states.reachable()
        cell_of = {relay: self._cell_of_station[relay // per_station] for relay in relays}
        indices, cells = (np.array(x, dtype=np.int64) for x in (relays, list(cell_of.values())))
        unreached = (i for i in range(self._setup.protocol.max_relays) if i not in cell_of)
        by_cell = {cell: indices[cells == cell] for cell in self._told}
        impaired = sorted(self.states.impaired & cell_of.keys())
        return Reach(cell_of, by_cell, tuple(unreached), tuple(impaired))

    def _collect(self, cell: int, frame: int, reached: Integers) -> CellOutput:
        """A cell's silence counts as that of all its stations."""
        output: CellOutput | Silence = self._links.collect(Station("cell", cell))
        if isinstance(output, CellOutput) and not (output.late or output.closed or self._late):
            return output
        stations = {number for number, own in self._cell_of_station.items() if own == cell}
        if output is Silence.CLOSED:
            del self._told[cell]
        if isinstance(output, Silence):
            output = CellOutput(
                sums=None,
                notices={},
                unanswered=tuple(reached.tolist()),
                sample_bytes=16 * self._setup.protocol.symbols * len(reached),
                late=tuple(stations) if output is Silence.LATE else (),
                closed=tuple(stations) if output is Silence.CLOSED else (),
            )
        self._late = (self._late - stations) | stations.intersection(output.late)
        for station in sorted(stations.intersection(output.closed)):
            self._overdue.pop(station, None)
            self._observe(frame, "kill", self._relays_on(station, unless=ABSENT))
        return output

    def _review_overdue(self, frame: int) -> None:
        for _, cell in list(self._links.owing()):
            self._collect(cell, frame, np.empty(0, dtype=np.int64))
        for station in sorted(self._late | self._overdue.keys()):
            if station in self._late:
                waiting = self._relays_on(station, unless=ABSENT | HUNG)
                self._overdue.setdefault(station, set()).update(waiting)
                self._observe(frame, "hang", waiting)
            else:
                woken = self._overdue.pop(station) & self.states.having(HUNG)
                self._observe(frame, "resume", woken)

    def _relays_on(self, station: int, unless: int) -> list[int]:
        """The station's relays, without those that are in any of the conditions `unless`."""
        relays = self._setup.relays_of(station)
        return [relay for relay in relays if not self.states.conditions(relay) & unless]

    def _change(self, event: Event) -> None:
        self.states.apply(event)
        self._reach = None

    def _observe(
        self, frame: int, action: Action, relays: Iterable[int], mid_frame: bool = False
    ) -> None:
        for relay in sorted(relays):
            event = Event(
                frame=frame, action=action, relay=relay, cause="observed", mid_frame=mid_frame
            )
            self._change(event)
            self._observed.append(event)
