"""The engine that gives every station a Ray actor, and so a process, of its own.

`engine.py` explains the words station, cell and centre.
"""

import itertools
import math
import signal
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from relaynet.actors.links.direct import OWN_HOST, LinkAddress
from relaynet.actors.links.link import Station
from relaynet.actors.medium.node import OWN_CELL, Changes
from relaynet.actors.programs.process import MOST_LOG_BYTES
from relaynet.actors.protocol.code import count_copies
from relaynet.actors.protocol.fields import snapshot_bits
from relaynet.actors.protocol.scheme import Scheme
from relaynet.cluster import open_files, processes
from relaynet.cluster.capacity import usable_cores
from relaynet.cluster.hosts import TASK_S, Host, answering, live_hosts, measured_hosts, wait_for_all
from relaynet.cluster.ray_actors import CellActor, MediumActor, StationActor
from relaynet.cluster.registry import START_S, Actor, Registry, cause_of, require_ray
from relaynet.emulation.engine import Process, Scan
from relaynet.emulation.placement import Place, Placement
from relaynet.emulation.resources import count_actors
from relaynet.errors import RunError
from relaynet.messages.records import Action, Batch
from relaynet.progress import Stop
from relaynet.scenarios.node_setups import NodeSetups

_CAUSE_S = 2.0
"""The longest wait for Ray to tell why an actor has gone."""
_HOST_S = 5.0
"""The longest wait for a host on which a cell has failed to show that it is still there."""
_SIGNAL_S = 0.25
"""How long after an actor's death a signal that was sent to the whole job may still reach us."""
_FAR_SIGNAL_S = 2.0
"""The same on a cluster, where Slurm may get to one host well before another."""
_SAMPLE_S = 2e-7
"""The seconds allowed for drawing one sample of noise, which is ten times what it takes."""

_Station: Any = ray.remote(StationActor)
_Cell: Any = ray.remote(CellActor)
_Medium: Any = ray.remote(MediumActor)


class RayEngine:
    """The `Engine` on Ray. It is a context manager, whose actors end with the block or with Ray.

    In its dictionaries by station, None stands for the medium's centre.
    """

    name = "ray"

    def __init__(self, setups: NodeSetups, private: bool, stop: Stop) -> None:
        """`private` says that Ray was started for this run, and ends with it."""
        self._private = private
        self._setups = setups
        self._settings = setups.scenario.cluster
        self.relays_per_station = self._settings.relays_per_actor
        self._medium_setup = setups.medium(self.relays_per_station)
        hosts = live_hosts()
        embedded = private and len(hosts) == 1
        self._signal_s = _SIGNAL_S if embedded else _FAR_SIGNAL_S
        if embedded:  # Its memory was checked before Ray was started.
            open_files.require_for_actors(count_actors(setups.scenario))
            hosts = [hosts[0]._replace(cores=usable_cores(), memory_bytes=math.inf)]
        else:
            hosts = measured_hosts(hosts, stop)
        self._own_host = hosts[0]
        self._host_facts = {} if embedded else {"hosts": [host.describe() for host in hosts]}
        self._placement = Placement(setups.scenario, hosts)
        self._stop = stop
        self._actors = Registry(embedded, stop)
        self._processes: dict[Station | None, Process] = {}
        self._cells: dict[Place, Station] = {}
        """The cells that have a process of their own, by their host and their number on it."""
        self._cell_numbers = itertools.count(OWN_CELL + 1)
        self._cell_of: dict[Station, Station] = {}
        """The cell of each relay station that is not served by the centre's own cell."""
        self._frame = 0
        self._suspended: set[Station] = set()
        """The stations whose process this engine has stopped."""
        self._silent: set[Station] = set()
        """The stations that the medium has found to hang."""
        self._firewalled: set[Host] = set()
        """The hosts to which a direct link could not be made."""
        self._links: set[str] = set()
        """The kinds of link that have been used: "direct", "ray" or both."""
        self._notes: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._private:
            return
        if self._setups.scenario.programs:  # Ray would kill them, but not their own children.
            self._actors.end_descendants(s for s in self._actors if s and s.role == "relay")
        # A stopped process cannot obey `ray.kill`, so any that may be stopped gets a signal first.
        self._actors.signal(
            [*self._suspended, *self._silent, *self._cells.values()], signal.SIGKILL
        )
        if ray.is_initialized():
            for actor in self._actors.values():
                ray.kill(actor.handle)

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        require_ray()
        hellos: dict[Any, Station | None] = {}
        if None not in self._actors:
            handle = _Medium.options(**self._own_host.options()).remote(self._medium_setup)
            self._actors[None] = Actor(handle, self._own_host)
            hellos[handle.hello.remote()] = None
        hung = self._hung_cells()
        hosts = self._healthy_hosts(hung)
        limit_bytes = self._limit_bytes(self.relays_per_station)
        for station in stations:
            host = self._own_host
            if station.role == "relay":
                host = self._place(station, hosts, hung, hellos)
            node_class = self._setups.node_class(station.role)
            handle = _Station.options(**host.options()).remote(station.role, node_class)
            self._actors[station] = Actor(handle, host)
            # The cell or centre that serves a station is always on that station's host.
            listen_on = self._listen_on(self._own_host)
            hellos[handle.hello.remote(listen_on, limit_bytes)] = station

        started = list(hellos.values())
        try:
            self._actors.await_hellos(hellos, lambda n: on_progress(min(n, len(stations) + 1)))
        except RunError:
            self._end_if_all_were_signalled()
            raise
        for key in started:
            _, host, pid, _ = self._actors[key]
            self._processes[key] = Process(host.address, pid, host.name)
        for key in started:
            if key is not None:
                self._link(key)

    def end(self, station: Station) -> None:
        require_ray()
        self._actors.signal([station], signal.SIGKILL)
        ray.kill(self._actors.pop(station).handle)
        self._suspended.discard(station)
        self._silent.discard(station)
        self._cell_of.pop(station, None)
        if station.role == "relay":
            self._placement.remove(station.number)

    def suspend(self, station: Station, suspended: bool) -> None:
        self._actors.signal([station], signal.SIGSTOP if suspended else signal.SIGCONT)
        if suspended:
            self._suspended.add(station)
        else:
            self._suspended.discard(station)

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        batch: Batch = self._ask_medium("advance", changes, stop_frame, budget_s)
        self._frame += len(batch.records)
        return batch

    def explain(self, observed: Mapping[Station, Action]) -> dict[Station, str]:
        self._silent.difference_update(observed)
        self._silent.update(station for station, action in observed.items() if action == "hang")
        failed = {station for station, action in observed.items() if action != "resume"}
        if gone := failed - self._silent:
            self._end_if_all_were_signalled()
        cells = {self._cell_of[s] for s in failed & self._cell_of.keys()} & set(self.cells())
        hosts = {s: self._actors[s].host for s in failed | cells if s in self._actors}
        answers = self._note_deaths(sorted((gone | cells) & hosts.keys()))
        alive = {hosts[station] for station, error in answers.items() if error is None}
        doubtful = list({hosts[cell] for cell in cells} - alive - {self._own_host})
        lost = set(doubtful).difference(answering(doubtful, self._stop, _HOST_S))

        def reason(station: Station) -> str:
            cell, error = self._cell_of.get(station), answers.get(station)
            if station not in failed:
                return "its process answered again"
            if hosts.get(station) in lost:
                return "its host stopped answering"
            if isinstance(error, OutOfMemoryError):
                return cause_of(error)
            if cell and (cell not in answers or answers[cell]):
                fate = "did not answer" if station in self._silent else "died"
                return f"its cell of the medium {fate}"
            if error or observed[station] == "kill":
                return "its process died"
            timeout_s = self._medium_setup.timeout_s
            return f"its process did not answer within cluster.timeout_s = {timeout_s:g}"

        return {station: reason(station) for station in observed}

    def process(self, station: Station | None) -> Process:
        return self._processes[station]

    def cells(self) -> list[Station]:
        return list(self._cells.values())

    def scan(self, stations: Sequence[Station]) -> Scan:
        has_programs = bool(self._setups.scenario.programs)
        task = processes.sockets_with_children if has_programs else processes.sockets_of
        sockets = self._actors.inspect(task, stations)
        seen = {
            s.number: (self._actors[s].host.address, sockets[s]) for s in stations if s in sockets
        }
        unseen = [s.number for s in stations if s.number not in seen]
        return Scan(processes.connected_pairs(seen), unseen)

    def describe(self) -> dict[str, object]:
        doubtful = self._silent | {self._cell_of.get(s, s) for s in self._silent}
        running = [s for s, actor in self._actors.items() if actor.pid and s not in doubtful]
        memory = {}
        with suppress(KeyboardInterrupt):  # A stopped run's summary does not wait for other hosts.
            sizes = self._actors.inspect(processes.memory_of, running)
            memory = {station: size / 2**20 for station, size in sizes.items()}
        relays = [size for s, size in memory.items() if s and s.role == "relay"]
        return {
            "engine": self.name,
            "link": " and ".join(sorted(self._links)),
            "memory_mib": sum(memory.values()) if memory and len(memory) == len(running) else None,
            "relay_process_mib": sum(relays) / len(relays) if relays else None,
            **self._host_facts,
            "notes": self._notes,
        }

    def _place(
        self,
        station: Station,
        hosts: Sequence[Host],
        hung: set[Station],
        hellos: dict[Any, Station | None],
    ) -> Host:
        """Chooses a relay station's host and its cell there, and starts that cell if need be.

        The first cell on the centre's host is the centre's own, which also stands in for a hung
        cell. A new cell's call of `hello` is added to `hellos`. Returns the host.
        """
        if not hosts:
            raise RunError("a relay is to join, but no host that takes relays answers any more")
        host, _ = place = self._placement.add(station.number, hosts)
        if place == (self._own_host, 0) or self._cells.get(place) in hung:
            return host
        if place not in self._cells:
            self._cells[place] = cell = Station("cell", next(self._cell_numbers))
            handle = _Cell.options(**host.options(), max_concurrency=2).remote(self._medium_setup)
            self._actors[cell] = Actor(handle, host)
            limit_bytes = self._limit_bytes(self._setups.protocol.max_relays)
            hellos[handle.hello.remote(self._listen_on(host), limit_bytes)] = cell
        self._cell_of[station] = self._cells[place]
        return host

    def _hung_cells(self) -> set[Station]:
        """Returns the cells that do not answer although Ray does not report them dead."""
        cells = self.cells()
        return set(cells).difference(self._note_deaths(cells))

    def _healthy_hosts(self, hung: set[Station]) -> list[Host]:
        """Returns the hosts that new stations of relays may be put on.

        Another host than the centre's has to run a small task. A host where relays or a cell have
        gone silent is asked only if there is no other.
        """
        hosts = self._placement.hosts
        if not self._processes:
            return hosts
        suspect = {self._actors[station].host for station in self._silent | hung}
        own = [host for host in hosts if host == self._own_host]
        others = [host for host in hosts if host not in (*own, *suspect)]
        return own + answering(others, self._stop) or answering(hosts, self._stop)

    def _listen_on(self, host: Host) -> str | None:
        """Returns the address to listen on for a direct link to `host`, or None for Ray calls."""
        if self._settings.link == "ray" or host in self._firewalled:
            return None
        return OWN_HOST if host == self._own_host else host.address

    def _limit_bytes(self, relays: int) -> int:
        """Returns a size above that of any message for this many relays.

        Such a message may hold samples, a coded snapshot of the weights, the relays' setups, and
        their programs' logs.
        """
        protocol, scheme = self._setups.protocol, self._setups.scheme()
        scenario = self._setups.scenario
        broadcast_bytes = 2 * scheme.feedback_bits
        if isinstance(scheme, Scheme):
            snapshot = snapshot_bits(protocol.max_relays, scheme.memory_bits)
            broadcast_bytes = 2 * snapshot * count_copies(scheme)
        texts = (protocol, *scenario.plugins.values(), *scenario.programs)
        setup_bytes = 4096 + sum(4 * len(message.model_dump_json()) for message in texts)
        log_bytes = MOST_LOG_BYTES if scenario.programs else 0
        per_node = 64 * protocol.symbols + broadcast_bytes + setup_bytes + log_bytes
        return 2**20 + min(relays, protocol.max_relays) * per_node

    def _link(self, station: Station) -> None:
        """Links a new station to the medium: directly if that works, and otherwise by Ray calls.

        Raises:
            RunError: The scenario demands direct links, and one could not be made.
        """
        actor = self._actors[station]
        is_walled = station.role == "cell" and actor.host in self._firewalled
        address = None if is_walled else actor.address
        if self._connect(station, actor.handle, address):
            actor.handle.serve.remote()
            self._links.add("direct")
            return
        self._links.add("ray")
        if actor.address is not None:
            with suppress(RayError):  # If it died instead, the medium finds that out in frame 0.
                ray.get(actor.handle.stop_listening.remote(), timeout=TASK_S)
                self._firewalled.add(actor.host)
        if self._firewalled and self._settings.link == "direct":
            raise RunError(
                f"the medium cannot connect to host {actor.host.name}. Open its TCP ports, or "
                'set cluster.link = "ray".'
            )

    def _connect(self, station: Station, handle: Any, address: LinkAddress | None) -> bool:
        """Has the station's cell, or the centre, connect to it. Returns whether the link is direct.

        A cell first draws the noise of the frames that a new station has missed, so the wait is
        longer late in a run.
        """
        samples = self._frame * self._setups.protocol.symbols * self.relays_per_station
        if (cell := self._cell_of.get(station)) is None:
            return bool(
                self._ask_medium("connect", station, handle, address, extra_s=samples * _SAMPLE_S)
            )
        call = self._actors[cell].handle.connect.remote(station, handle, address, self._frame)
        self._ask_medium("place", station, cell.number)
        # If the cell has failed just now, the centre finds that out in the next frame.
        if self._actors.first_ready([call], START_S + samples * _SAMPLE_S):
            with suppress(RayError):
                return bool(ray.get(call, timeout=START_S))
        return address is not None

    def _ask_medium(self, method: str, *arguments: object, extra_s: float = 0) -> Any:
        """Calls a method of the medium's centre, and raises RunError if it fails or is too late.

        The wait is long, because in one frame the medium may wait out the source, its own stations,
        another cell and the destination. `extra_s` adds to it.
        """
        require_ray()
        call = getattr(self._actors[None].handle, method).remote(*arguments)
        patience_s = 9 * self._medium_setup.timeout_s + 5 + extra_s
        if not self._actors.first_ready([call], patience_s):
            raise RunError(f"the medium did not answer within {patience_s:.0f} s")
        try:
            return ray.get(call, timeout=START_S)
        except RayTaskError as error:
            raise RunError(f"the medium failed: {error}") from None
        except RayError as error:
            self._end_if_all_were_signalled()
            cause = cause_of(error).partition("\n")[0]
            raise RunError(f"the medium's process died: {cause}") from None

    def _end_if_all_were_signalled(self) -> None:
        """Waits a moment for a signal to this process, and interrupts the run if one comes.

        Slurm ends a job with SIGTERM to every process. The actors' deaths are then no events of the
        run.
        """
        self._stop.sleep(self._signal_s)
        self._stop.check()

    def _note_deaths(self, suspects: Iterable[Station]) -> dict[Station, RayError | None]:
        """Asks each suspect whether it is alive, and notes the cause if it has died.

        A closed link tells no cause, but a call to the dead actor fails with the cause.

        Returns:
            For each suspect that was soon seen to be dead, the error. For each live one, None.
        """
        calls = {self._actors[s].handle.__ray_ready__.remote(): s for s in suspects}
        ready, _ = wait_for_all(list(calls), _CAUSE_S)
        answers: dict[Station, RayError | None] = {calls[call]: None for call in ready}
        for call in ready:
            try:
                ray.get(call)
            except RayError as error:
                answers[calls[call]] = error
                self._note_death(calls[call], error)
        return answers

    def _note_death(self, station: Station, error: RayError) -> None:
        """Notes a cell's death, or one for lack of memory, in the summary. Forgets a dead cell."""
        role, number = station
        cause = f": {cause_of(error)}" if isinstance(error, OutOfMemoryError) else ""
        if role == "cell":
            self._cells = {place: cell for place, cell in self._cells.items() if cell != station}
            host = self._actors.pop(station).host.name
            self._notes.append(f"A cell of the medium on {host} died, with its relays{cause}.")
        elif cause:
            first = number * self.relays_per_station
            name = f"relay {first}" if role == "relay" else f"the {role}"
            self._notes.append(f"The process of {name} died{cause}.")
