"""Carries each frame from the centre to the cells, and notices which relays do not answer.

The *centre* is the part of the medium that drives the frames. A *cell* is a part that serves some
*stations*, and a station is a process with one relay or several.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from relaynet.actors.links.link import Link, Links, Silence, Station
from relaynet.actors.medium.feedback import split_mishearings
from relaynet.actors.medium.programs import ProgramStates
from relaynet.actors.medium.sums import combined
from relaynet.actors.physics.states import ABSENT, EFFECTS, HUNG, UNREACHED, RelayStates
from relaynet.messages.base import Indices, Integers, pack_indices, unpack
from relaynet.messages.cells import CellInput, CellNews, CellOutput
from relaynet.messages.frames import ProgramReport
from relaynet.messages.records import Action, Event
from relaynet.messages.setups import MediumSetup, RelaySetup

_NO_CELL = -1


class Reach(NamedTuple):
    """Which relays get an input, and through which cell. It holds until a relay changes."""

    cell_of: Integers
    """For each possible relay, the number of its cell, or `_NO_CELL` if it gets no input."""
    by_cell: dict[Station, Integers]
    """For each cell in the order of asking, the indices of its relays that get an input."""
    unreached: tuple[int, ...]
    """The relays that get no input, because they are absent, hung or cut off."""
    impaired: tuple[int, ...]
    """The relays that get an input, but whose transmitter is stuck or garbles."""


class Round(NamedTuple):
    """One frame's messages between the centre and the cells."""

    reach: Reach
    inputs: dict[Station, CellInput]
    output: CellOutput
    """The cells' outputs as one, whose weights have a row for each possible relay."""
    readings: bytes
    """Each possible relay's reading of its received power, if the scheme has `reads_power`."""


class Dispatcher:
    """The centre's links to the cells, and the true state of every relay.

    Events change the states, and so does silence: the relays of a late station are taken to hang,
    and those of a station whose link has closed are taken to be killed. A relay that is a program
    can also hang or crash alone: see `programs.py`.
    """

    def __init__(self, setup: MediumSetup) -> None:
        self.states = RelayStates(setup.protocol.relays, setup.protocol.max_relays)
        self.programs = ProgramStates(self.states)
        self._setup = setup
        self._links = Links()
        self._told: dict[Station, Indices | None] = {}
        """For each cell that is alive, the relays that it was last told to reach."""
        self._untold: set[Station] = set()
        """The cells that have not had the `CellNews` since the last change of a relay."""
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
        self._next_readings = np.zeros(setup.protocol.max_relays, dtype=np.uint8)

    def attach(self, cell: Station, link: Link) -> None:
        """Makes `link` the way to the cell."""
        self._links.attach(cell, link)
        self._told[cell], self._reach = None, None

    def place(self, station: int, cell: int) -> None:
        """Notes that a new process for `station` has been attached to `cell`."""
        self._cell_of_station[station], self._reach = cell, None
        self._late.discard(station)
        self._overdue.pop(station, None)

    def install(self, setup: RelaySetup) -> None:
        """Keeps a new relay's setup, so that the relay is created with its next input."""
        self._unsent_setups[setup.index], self._reach = setup, None
        if setup.program:
            self.programs.add(setup.index)

    def apply(self, event: Event) -> None:
        """Applies an event now, or for a mid-frame event once the relays have their inputs."""
        if EFFECTS[event.action].starts_anew and event.relay is not None:
            self._joined_in[event.relay] = event.frame
        if event.mid_frame:
            self._dropped_replies.append(event)
            self._reach = None
        else:
            self._change(event)

    def end_frame(self) -> tuple[Event, ...]:
        """Ends the frame, and returns the failures and recoveries that were observed in it."""
        if self.states.leaving:
            self.states.end_frame()
            self._reach = None
        observed, self._observed = tuple(self._observed), []
        return observed

    def ask(self, given: CellInput) -> Round:
        """Sends each cell its part of `given`, an input for all relays, and gathers the outputs.

        All cells work at the same time. The cell in the centre's own process is asked last, because
        that cell does its work while it is being asked.
        """
        frame, misheard = given.frame, given.mishearings
        if self._late or self._overdue or self._links.owing:
            self._review_overdue(frame)
        if self.programs.silent:
            self._note(self.programs.review(frame, self._overdue_relays()))
        reach = self._reach = self._reach or self._find_reach()
        mishearings_in = split_mishearings(misheard, reach.cell_of) if misheard else {}
        inputs, outputs = {}, {}
        for cell in reach.by_cell:
            if cell in self._links.owing:
                continue
            message = given
            births: Sequence[RelaySetup] = ()
            if misheard:
                message = message._replace(mishearings=mishearings_in.get(cell.number, ()))
            if cell in self._untold:
                news, births = self._tell(cell, reach)
                message = message._replace(news=news)
            # A cell gets longer than a station, since it may have to wait for a late station.
            self._links.post(cell, (births, message), self._setup.timeout_s * (3 if births else 2))
            inputs[cell] = message
        for cell in inputs:
            outputs[cell] = self._collect(cell, frame)
        if self._late:
            self._note_hangs(frame, reach)
        while self._dropped_replies:
            self._change(self._dropped_replies.pop())
        readings = self._readings(reach, outputs) if self._setup.reads_power else b""
        return Round(reach, inputs, self._merged(given, reach, outputs), readings)

    def _find_reach(self) -> Reach:
        per_station, relays = self._setup.relays_per_station, self.states.reachable()
        cell_of = np.full(self._setup.protocol.max_relays, _NO_CELL)
        cell_of[relays] = [self._cell_of_station[relay // per_station] for relay in relays]
        cells = sorted(self._told, reverse=True)
        by_cell = {cell: np.flatnonzero(cell_of == cell.number) for cell in cells}
        unreached = np.flatnonzero(cell_of == _NO_CELL).tolist()
        impaired = sorted(self.states.impaired.difference(unreached))
        self._untold = set(cells)
        return Reach(cell_of, by_cell, tuple(unreached), tuple(impaired))

    def _tell(self, cell: Station, reach: Reach) -> tuple[CellNews, list[RelaySetup]]:
        """Returns a cell's news and the setups of its new relays, and notes that it was told."""

        def own(relays: Iterable[int]) -> tuple[int, ...]:
            return tuple(relay for relay in relays if reach.cell_of[relay] == cell.number)

        def is_served(relay: int) -> bool:
            return self._cell_of_station[relay // self._setup.relays_per_station] == cell.number

        reached = pack_indices(reach.by_cell[cell])
        news = CellNews(
            reached=None if reached == self._told[cell] else reached,
            impaired={relay: self.states.conditions(relay) for relay in own(reach.impaired)},
            blocked={relay: self.states.blocked[relay] for relay in own(self.states.blocked)},
            joins=tuple((relay, self._joined_in.pop(relay)) for relay in own(self._joined_in)),
            switch_off=own(sorted(self.states.leaving)),
            ignored=own(e.relay for e in self._dropped_replies if e.relay is not None),
            gone=self.programs.take_gone(is_served),
            silent_programs=tuple(filter(is_served, self.programs.silent)),
        )
        self._told[cell] = reached
        self._untold.remove(cell)
        return news, [self._unsent_setups.pop(relay) for relay in own(self._unsent_setups)]

    def _collect(self, cell: Station, frame: int) -> CellOutput | Silence:
        """Returns a cell's output, and notes which of the cell's stations are late or dead.

        If the cell itself is silent, all its stations count as silent.
        """
        output: CellOutput | Silence = self._links.collect(cell)
        if isinstance(output, CellOutput):
            if output.programs:
                self._take_reports(output.programs, frame)
            if not (output.late or output.closed or self._late):
                return output
        stations = {number for number, own in self._cell_of_station.items() if own == cell.number}
        late: Iterable[int] = stations if output is Silence.LATE else ()
        closed: Iterable[int] = stations if output is Silence.CLOSED else ()
        if isinstance(output, CellOutput):
            late, closed = output.late, output.closed
        elif output is Silence.CLOSED:
            del self._told[cell]
            self._reach = None
        self._late = (self._late - stations) | stations.intersection(late)
        for station in sorted(stations.intersection(closed)):
            self._overdue.pop(station, None)
            self._observe(frame, "kill", self._relays_on(station, unless=ABSENT))
        return output

    def _take_reports(self, reports: Sequence[ProgramReport], frame: int) -> None:
        """Keeps the reports on programs for the launcher, and applies the failures in them."""
        self.programs.reports += reports
        overdue = self._overdue_relays()
        dropped = {event.relay for event in self._dropped_replies}
        for report in reports:
            is_reached = not self.states.conditions(report.relay) & UNREACHED
            is_awaited = report.relay in overdue or (is_reached and report.relay not in dropped)
            self._note(self.programs.take(report, frame, is_awaited))

    def _merged(
        self, given: CellInput, reach: Reach, replies: dict[Station, CellOutput | Silence]
    ) -> CellOutput:
        """Returns the output that one cell would give if it reached every possible relay.

        The relays of a silent cell count as not having answered. Those that got no input, or whose
        cell is silent, have weights and paths of 0.
        """
        setup = self._setup
        match [*replies.values()]:
            case [CellOutput() as only] if not reach.unreached:
                return only
        rows = setup.protocol.max_relays if given.with_weights or given.with_pilot_weights else 0
        weights = np.zeros((rows, len(setup.intervals)), dtype=complex)
        paths = np.zeros((setup.protocol.max_relays * setup.has_limited_optimum, 2))
        outputs, unheard = [], []
        for cell, reply in replies.items():
            relays = reach.by_cell[cell]
            if isinstance(reply, Silence):
                unheard += relays.tolist()
                continue
            outputs.append(reply)
            if reply.weights:
                weights[relays, -1] = unpack(reply.weights)
            if reply.pilot_weights:
                weights[relays, :-1] = unpack(reply.pilot_weights).reshape(len(relays), -1)
            if reply.paths:
                paths[relays] = np.frombuffer(reply.paths).reshape(-1, 2)
        unheard_bytes = 16 * setup.protocol.symbols * len(unheard)
        return CellOutput(
            sums=combined([output.sums for output in outputs]),
            weights=weights[:, -1].tobytes() if given.with_weights else b"",
            pilot_weights=weights[:, :-1].tobytes() if given.with_pilot_weights else b"",
            beacons=b"".join(output.beacons for output in outputs),
            notices=dict(notice for output in outputs for notice in output.notices.items()),
            silent=sum((output.silent for output in outputs), ()),
            unanswered=sum((output.unanswered for output in outputs), tuple(unheard)),
            distorting=sum((output.distorting for output in outputs), ()),
            sample_bytes=sum((output.sample_bytes for output in outputs), unheard_bytes),
            aided=any(output.aided for output in outputs),
            paths=paths.tobytes(),
            readings=b"",
        )

    def _readings(self, reach: Reach, replies: dict[Station, CellOutput | Silence]) -> bytes:
        """Returns the frame's readings. Those of a silent cell are the ones that it announced."""
        readings = self._next_readings.copy()
        for cell, reply in replies.items():
            if isinstance(reply, CellOutput) and reply.readings:
                relays, both = reach.by_cell[cell], np.frombuffer(reply.readings, dtype=np.uint8)
                readings[relays], self._next_readings[relays] = both.reshape(2, -1)
        return readings.tobytes()

    def _note_hangs(self, frame: int, reach: Reach) -> None:
        """Marks the reached relays of each station that has just turned late as hung."""
        for station in sorted(self._late - self._overdue.keys()):
            self._overdue[station] = set(self._setup.relays_of(station)).difference(reach.unreached)
            self._observe(frame, "hang", self._overdue[station], mid_frame=True)

    def _review_overdue(self, frame: int) -> None:
        """Marks the relays of late stations as hung, and resumes those that answer again."""
        for cell in list(self._links.owing):
            self._collect(cell, frame)
        for station in sorted(self._late | self._overdue.keys()):
            if station in self._late:
                waiting = self._relays_on(station, unless=ABSENT | HUNG)
                self._overdue.setdefault(station, set()).update(waiting)
                self._observe(frame, "hang", waiting)
            else:
                woken = self._overdue.pop(station) & self.states.having(HUNG)
                self._observe(frame, "resume", woken)

    def _overdue_relays(self) -> set[int]:
        return set[int]().union(*self._overdue.values())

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
        self._note(
            Event(frame=frame, action=action, relay=relay, cause="observed", mid_frame=mid_frame)
            for relay in sorted(relays)
        )

    def _note(self, observed: Iterable[Event]) -> None:
        for event in observed:
            self._change(event)
            self._observed.append(event)
