"""Carries each frame from the centre to the cells, and notices which relays do not answer.

The *centre* is the part of the medium that drives the frames. A *cell* is a part that serves some
*stations*, and a station is a process with one relay or several.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relaynet.actors.links.link import Link, Links, Silence, Station
from relaynet.actors.medium.feedback import split_mishearings
from relaynet.actors.physics.states import ABSENT, EFFECTS, HUNG, RelayStates
from relaynet.messages.base import Indices, Integers, Packed, pack_indices
from relaynet.messages.cells import CellInput, CellOutput
from relaynet.messages.frames import Broadcast, Mishearing
from relaynet.messages.records import Action, Event
from relaynet.messages.setups import MediumSetup, RelaySetup

_NO_CELL = -1


class Reach(NamedTuple):
    """Which relays get an input, and through which cell. It holds until a relay changes."""

    cell_of: Integers
    """For each possible relay, the number of its cell, or `_NO_CELL` if it gets no input."""
    by_cell: dict[int, Integers]
    """For each cell, the indices of its relays that get an input."""
    unreached: tuple[int, ...]
    """The relays that get no input, because they are absent, hung or cut off."""
    impaired: tuple[int, ...]
    """The relays that get an input, but whose transmitter is stuck or garbles."""


class Round(NamedTuple):
    """One frame's messages between the centre and the cells, by cell number."""

    reach: Reach
    inputs: dict[int, CellInput]
    outputs: dict[int, CellOutput]


class Dispatcher:
    """The centre's links to the cells, and the true state of every relay.

    Events change the states, and so does silence: the relays of a late station are taken to hang,
    and those of a station whose link has closed are taken to be killed.
    """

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
        """The frame in which each new relay joined, until the relay's cell has been told."""
        self._late: set[int] = set()
        """The stations that owe a reply, or whose cell owes one."""
        self._overdue: dict[int, set[int]] = {}
        """For each station that was late, the relays that are therefore taken to hang."""
        self._dropped_replies: list[Event] = []
        """In a replay, the events of relays that get this frame's input but must not be heard."""
        self._observed: list[Event] = []

    def attach(self, cell: int, link: Link) -> None:
        """Makes `link` the way to the cell with the number `cell`."""
        self._links.attach(Station("cell", cell), link)
        self._told[cell], self._reach = None, None

    def place(self, station: int, cell: int) -> None:
        """Notes that a new process for `station` has been attached to `cell`."""
        self._cell_of_station[station], self._reach = cell, None
        self._late.discard(station)
        self._overdue.pop(station, None)

    def install(self, setup: RelaySetup) -> None:
        """Keeps a new relay's setup, so that the relay is created with its next input."""
        self._unsent_setups[setup.index] = setup

    def apply(self, event: Event) -> None:
        """Applies an event now, or for a mid-frame event once the relays have their inputs."""
        if EFFECTS[event.action].starts_anew and event.relay is not None:
            self._joined_in[event.relay] = event.frame
        if event.mid_frame:
            self._dropped_replies.append(event)
        else:
            self._change(event)

    def end_frame(self) -> tuple[Event, ...]:
        """Ends the frame, and returns the failures and recoveries that were observed in it."""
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
        mishearings: Iterable[Mishearing],
        with_weights: bool,
    ) -> Round:
        """Sends the source's symbols and the broadcast to the cells, and gathers their outputs.

        `due` is this frame's broadcast, and `mishearings` has what some relays hear instead. All
        cells work at the same time. The cell in the centre's own process is asked last, because
        that cell does its work while it is being asked.
        """
        self._review_overdue(frame)
        reach = self._reach = self._reach or self._find_reach()
        ignored = [event.relay for event in self._dropped_replies if event.relay is not None]
        mishearings_in = split_mishearings(mishearings, reach.cell_of)
        inputs = {}
        for cell in sorted(self._told, reverse=True):
            if Station("cell", cell) in self._links.owing:
                continue

            def own(relays: Iterable[int], cell: int = cell) -> tuple[int, ...]:
                """Returns those of `relays` that get their input through this cell."""
                return tuple(relay for relay in relays if reach.cell_of[relay] == cell)

            reached = pack_indices(reach.by_cell[cell])
            inputs[cell] = message = CellInput(
                frame=frame,
                symbols=symbols,
                reached=None if reached == self._told[cell] else reached,
                broadcast=due,
                mishearings=mishearings_in.get(cell, ()),
                switch_off=own(sorted(self.states.leaving)),
                ignored=own(ignored),
                with_weights=with_weights,
                impaired={relay: self.states.conditions(relay) for relay in own(reach.impaired)},
                joins=tuple((i, self._joined_in.pop(i)) for i in own(self._joined_in)),
            )
            births = [self._unsent_setups.pop(relay) for relay in own(self._unsent_setups)]
            # A cell gets longer than a station, since it may have to wait for a late station.
            patience_s = self._setup.timeout_s * (3 if births else 2)
            self._links.post(Station("cell", cell), (births, message), patience_s)
            self._told[cell] = reached
        outputs = {cell: self._collect(cell, frame, reach.by_cell[cell]) for cell in inputs}
        for station in sorted(self._late - self._overdue.keys()):
            self._overdue[station] = set(self._setup.relays_of(station)).difference(reach.unreached)
            self._observe(frame, "hang", self._overdue[station], mid_frame=True)
        while self._dropped_replies:
            self._change(self._dropped_replies.pop())
        return Round(reach, inputs, outputs)

    def _find_reach(self) -> Reach:
        per_station, relays = self._setup.relays_per_station, self.states.reachable()
        cell_of = np.full(self._setup.protocol.max_relays, _NO_CELL)
        cell_of[relays] = [self._cell_of_station[relay // per_station] for relay in relays]
        by_cell = {cell: np.flatnonzero(cell_of == cell) for cell in self._told}
        unreached = np.flatnonzero(cell_of == _NO_CELL).tolist()
        impaired = sorted(self.states.impaired.difference(unreached))
        return Reach(cell_of, by_cell, tuple(unreached), tuple(impaired))

    def _collect(self, cell: int, frame: int, reached: Integers) -> CellOutput:
        """Returns a cell's output, and notes which of the cell's stations are late or dead.

        If the cell itself is silent, all its stations count as silent, and the result is an output
        in which none of the `reached` relays answered.
        """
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
        """Marks the relays of late stations as hung, and resumes those that answer again."""
        for _, cell in list(self._links.owing):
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
        """Returns a station's relays, without those in any of the conditions `unless`."""
        relays = self._setup.relays_of(station)
        return [relay for relay in relays if not self.states.conditions(relay) & unless]

    def _change(self, event: Event) -> None:
        self.states.apply(event)
        self._reach = None

    def _observe(
        self, frame: int, action: Action, relays: Iterable[int], mid_frame: bool = False
    ) -> None:
        """Applies and records an event for each relay, as found by the medium itself."""
        for relay in sorted(relays):
            event = Event(
                frame=frame, action=action, relay=relay, cause="observed", mid_frame=mid_frame
            )
            self._change(event)
            self._observed.append(event)
