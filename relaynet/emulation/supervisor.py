"""Carries out a run's events between batches of frames, by starting and stopping processes.

A *station* is a process with the source, the destination, or one or more relays. Only the medium is
told of an event. The destination has to find out for itself.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from relaynet.actors.links.link import Station
from relaynet.actors.medium.node import Changes
from relaynet.actors.physics.states import ABSENT, EFFECTS
from relaynet.emulation.engine import Engine, LocalEngine
from relaynet.emulation.schedule import Schedule, Skipped
from relaynet.errors import InputError, RunError
from relaynet.messages.base import Message
from relaynet.messages.frames import ProgramReport
from relaynet.messages.records import Event, FrameRecord
from relaynet.messages.setups import RelaySetup
from relaynet.messages.wire import Role
from relaynet.scenarios.keys import PlannedEvent
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.targets import host_of

_MAX_RESTARTS = 3


class Born(NamedTuple):
    """The news that a relay is created in `frame`, with the setup that the relay is given."""

    frame: int
    setup: RelaySetup


class Frames(NamedTuple):
    """The records of some consecutive frames that have been run."""

    records: Sequence[FrameRecord]


class ProgramNews(NamedTuple):
    """The stations' reports on the relays' programs, from one batch of frames."""

    reports: Sequence[ProgramReport]


Happening = Event | Skipped | Born | Frames | ProgramNews
"""Anything that a supervisor reports as a run goes on."""


class Supervisor:
    """Drives one run on an engine, and keeps the engine's stations in step with the events.

    For a replay, `log` has the events of the stored run, which replace those of the scenario.
    """

    def __init__(
        self, setups: NodeSetups, engine: Engine, log: Iterable[Event] | None = None
    ) -> None:
        self.frame = 0
        """The next frame to run."""
        self._schedule = Schedule(setups, log)
        self.states = self._schedule.states
        self._setups = setups
        self._engine = engine
        self._per_station = engine.relays_per_station
        self._relays_of = setups.medium(self._per_station).relays_of
        self._stations: set[Station] = set()
        self._unsent: list[tuple[Role, Message]] = []
        """The setups of new nodes, which go to the medium with the next batch."""
        self._applied: list[Event] = []
        """The events that the medium is told of with the next batch."""

    def station_of(self, relay: int) -> Station:
        return Station("relay", relay // self._per_station)

    def start(self, on_progress: Callable[[int, int], None] = lambda done, total: None) -> None:
        """Starts the stations of the source, the destination and the relays of frame 0."""
        founders = sorted(self.states.present)
        self._stations = {self.station_of(relay) for relay in founders}
        stations = [Station("source", 0), Station("destination", 0), *sorted(self._stations)]
        self._engine.start(stations, lambda done: on_progress(done, len(stations) + 1))
        self._unsent = [
            ("source", self._setups.source()),
            ("destination", self._setups.destination(founder=True)),
            *(("relay", self._setups.relay(relay, founder=True)) for relay in founders),
        ]

    def apply_due(self) -> Iterator[Event | Skipped]:
        """Carries out and yields the events that are due before the next frame."""
        for due in self._schedule.due(self.frame):
            if isinstance(due, Event):
                self._carry_out(due)
            yield due

    def inject(self, wanted: PlannedEvent) -> list[Event]:
        """Carries out an unplanned event from the next frame on, and returns one for each relay.

        If the event cannot happen to all relays that it names by index, it happens to none, and
        InputError is raised.
        """
        on_host = self._relays_on(host) if (host := host_of(wanted.relay)) else set()
        due = wanted.model_copy(update={"frame": self.frame})
        events, refusal = self._schedule.resolve(due, on_host)
        if refusal:
            refused = f"{wanted.action} was refused in frame {self.frame}"
            raise InputError(f"{refused}: {refusal}. Nothing has changed.")
        events = [event.model_copy(update={"cause": "injected"}) for event in events]
        for event in events:
            self._carry_out(self._schedule.apply(event))
        return events

    def _relays_on(self, host: str) -> set[int]:
        """Returns the relays on the host of this name or address. Raises InputError for none."""
        processes = {i: self._engine.process(self.station_of(i)) for i in self.states.present}
        if relays := {i for i, own in processes.items() if host in (own.host_name, own.host)}:
            return relays
        names = ", ".join(sorted({process.host_name for process in processes.values()}))
        others = f" The relays are on {names}." if names else ""
        raise InputError(f"no relay is on a host named {host}.{others}")

    def _carry_out(self, event: Event) -> None:
        """Starts, ends or suspends the process that an event concerns, and queues the event."""
        self._applied.append(event)
        if event.relay is None:
            self._restart(EFFECTS[event.action].node)
            return
        station = self.station_of(event.relay)
        if event.action == "join":
            if station not in self._stations:
                self._stations.add(station)
                self._engine.start([station], lambda done: None)
            self._unsent.append(("relay", self._setups.relay(event.relay, founder=False)))
        elif event.action == "kill" and not event.mid_frame:  # Or the relay still gets this frame.
            self._end_if_empty(station)
        elif event.action == "resume" or (event.action == "hang" and self._per_station == 1):
            self._engine.suspend(station, event.action == "hang")

    def advance(self, stop_frame: int, budget_s: float) -> Iterator[Happening]:
        """Runs a batch of frames, and yields what happened in it.

        The batch has one frame or more, and ends at `stop_frame`, at the next event, or after about
        `budget_s` seconds. A source or destination that dies is restarted. If a node's code fails,
        the frames before the failure are yielded, and then RunError is raised.
        """
        stop_frame = int(min(stop_frame, self._schedule.next_frame))
        for _ in range(1 + _MAX_RESTARTS):
            changes = Changes(self._unsent, self._applied)
            self._unsent, self._applied = [], []
            for _, setup in changes.setups:
                if isinstance(setup, RelaySetup):
                    yield Born(self.frame, setup)
            batch = self._engine.advance(changes, stop_frame, budget_s)
            if batch.programs:
                yield ProgramNews(batch.programs)
            if batch.records:
                yield from self._follow(batch.records)
            if batch.fault:
                raise RunError(batch.fault)
            if batch.lost is None:
                return
            restart = Event(frame=self.frame, action=f"restart-{batch.lost}", cause="observed")
            (event,) = self._explained([restart])
            self._carry_out(event)
            yield event
            stop_frame = self.frame + 1
        raise RunError(f"the {batch.lost} keeps dying in frame {self.frame}")

    def _follow(self, records: tuple[FrameRecord, ...]) -> Iterator[Happening]:
        """Brings the states up to the end of a batch, and yields its frames and observed events."""
        # The medium ends a batch with the first frame in which it observes anything.
        observed = self._explained(records[-1].observed)
        gone = self.states.leaving | {e.relay for e in observed if e.action == "kill"}
        for event in observed:
            self._schedule.apply(event)
        self.states.end_frame()
        self.frame = records[-1].frame + 1
        if observed:
            yield Frames(records[:-1])
            yield from observed
        yield Frames(records[-1:] if observed else records)
        for station in {self.station_of(relay) for relay in gone if relay is not None}:
            self._end_if_empty(station)

    def _explained(self, observed: Sequence[Event]) -> list[Event]:
        """Returns events that the medium has just observed, each with its host, time and reason."""
        if not observed:
            return []
        now = datetime.now().astimezone().isoformat(timespec="milliseconds")
        stations = [
            Station(EFFECTS[e.action].node, 0) if e.relay is None else self.station_of(e.relay)
            for e in observed
        ]
        pairs = list(zip(stations, observed, strict=True))
        # The event of a program has its reason already, and tells nothing of the station.
        reasons = self._engine.explain({s: event.action for s, event in pairs if not event.reason})
        return [
            event.model_copy(
                update={
                    "host": self._engine.process(station).host_name,
                    "time": now,
                    "reason": event.reason or reasons.get(station),
                }
            )
            for station, event in pairs
        ]

    def _restart(self, role: Role) -> None:
        """Replaces the source or the destination with a new one that remembers nothing."""
        self._engine.end(Station(role, 0))
        self._engine.start([Station(role, 0)], lambda done: None)
        setup = (
            self._setups.source() if role == "source" else self._setups.destination(founder=False)
        )
        self._unsent.append((role, setup))

    def _end_if_empty(self, station: Station) -> None:
        """Ends a station's process if all of its relays are absent."""
        conditions = map(self.states.conditions, self._relays_of(station.number))
        if station in self._stations and all(own & ABSENT for own in conditions):
            self._stations.remove(station)
            self._engine.end(station)


def happenings(
    setups: NodeSetups, batch_s: float = 0.1, engine: LocalEngine | None = None
) -> Iterator[Happening]:
    """Runs a whole scenario in this process, and yields all that happens.

    Nothing is written to disk. `batch_s` is the time for one batch of frames, in seconds.
    """
    with engine or LocalEngine(setups) as local:
        supervisor = Supervisor(setups, local)
        supervisor.start()
        while supervisor.frame < setups.scenario.frames:
            yield from supervisor.apply_due()
            yield from supervisor.advance(setups.scenario.frames, batch_s)


def emulate(
    setups: NodeSetups, batch_s: float = 0.1, engine: LocalEngine | None = None
) -> Generator[FrameRecord, None, None]:
    """Runs a whole scenario as `happenings` does, and yields only the records of its frames."""
    for happening in happenings(setups, batch_s, engine):
        if isinstance(happening, Frames):
            yield from happening.records
