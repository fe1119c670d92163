"""The engine that gives every station a Ray actor, and so a process, of its own."""

import signal
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

import ray
from ray.exceptions import OutOfMemoryError, RayError, RayTaskError

from actors.links.link import Station
from actors.medium.node import Changes
from actors.protocol.code import count_copies
from actors.protocol.fields import snapshot_bits
from messages.records import Batch
from relaynet.cluster import open_files, processes
from relaynet.cluster.hosts import Host, check_hosts, live_hosts
from relaynet.cluster.ray_actors import MediumActor, StationActor
from relaynet.cluster.registry import START_S, TASK_S, Actor, Registry, cause_of
from relaynet.emulation.engine import Process, Scan
from relaynet.emulation.memory import check_memory, count_actors
from relaynet.errors import RunError
from relaynet.progress import Stop
from relaynet.scenarios.node_setups import NodeSetups

_CAUSE_S = 2.0
"""The longest wait for Ray to tell why an actor has gone."""

_Station: Any = ray.remote(StationActor)
_Medium: Any = ray.remote(MediumActor)


class RayEngine:
    name = "ray"

    def __init__(self, setups: NodeSetups, embedded: bool, stop: Stop) -> None:
        self._setups = setups
        self._settings = setups.scenario.cluster
        self._hosts = live_hosts()
        self._actors = Registry(embedded, stop)
        self._processes: dict[Station | None, Process] = {}
        self._suspended: set[Station] = set()
        self._silent: set[Station] = set()
        self._firewalled: set[Host] = set()
        self._links: set[str] = set()
        self._notes: list[str] = []
        if embedded:
            open_files.require_for_actors(count_actors(setups.scenario))
        else:
            check_memory(setups.scenario, True, sum(host.memory_bytes for host in self._hosts))
            check_hosts(self._hosts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        # A stopped process cannot obey Ray.
        self._actors.signal(self._suspended | self._silent, signal.SIGKILL)
        for actor in self._actors.values():
            ray.kill(actor.handle)

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        hellos: dict[Any, Station | None] = {}
        if None not in self._actors:
            handle = _Medium.options(**self._hosts[0].options()).remote(self._setups.medium())
            self._actors[None] = Actor(handle, self._hosts[0])
            hellos[handle.hello.remote()] = None
        hosts, limit_bytes = self._healthy_hosts(), self._limit_bytes()
        for station in stations:
            host = hosts[(station.number + 1) % len(hosts) if station.role == "relay" else 0]
            node_class = self._setups.node_class(station.role)
            handle = _Station.options(**host.options()).remote(station.role, node_class)
            self._actors[station] = Actor(handle, host)
            hellos[handle.hello.remote(self._listen_on(host), limit_bytes)] = station

        started = list(hellos.values())
        self._actors.await_hellos(hellos, on_progress)
        for key in started:
            self._processes[key] = Process(self._actors[key].host.address, self._actors[key].pid)
        for station in stations:
            self._link(station)

    def end(self, station: Station) -> None:
        self._actors.signal([station], signal.SIGKILL)
        ray.kill(self._actors.pop(station).handle)
        self._suspended.discard(station)
        self._silent.discard(station)

    def suspend(self, station: Station, suspended: bool) -> None:
        self._actors.signal([station], signal.SIGSTOP if suspended else signal.SIGCONT)
        (self._suspended.add if suspended else self._suspended.discard)(station)

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        batch: Batch = self._ask_medium("advance", changes, stop_frame, budget_s)
        lost = {Station(batch.lost, 0)} if batch.lost else set()
        for event in batch.records[-1].observed if batch.records else ():
            station = Station("relay", (event.relay or 0) // self._settings.relays_per_actor)
            (self._silent.add if event.action == "hang" else self._silent.discard)(station)
            if event.action == "kill":
                lost.add(station)
        if lost := lost & self._actors.keys():
            self._note_causes(sorted(lost))
        return batch

    def process(self, station: Station | None) -> Process:
        return self._processes[station]

    def scan(self, stations: Sequence[Station]) -> Scan:
        sockets = self._actors.inspect(processes.sockets_of, stations)
        seen = {
            s.number: (self._actors[s].host.address, sockets[s]) for s in stations if s in sockets
        }
        return Scan(
            processes.connected_pairs(seen), [s.number for s in stations if s.number not in seen]
        )

    def describe(self) -> dict[str, object]:
        running = [s for s, actor in self._actors.items() if actor.pid and s not in self._silent]
        memory = {
            s: size / 2**20
            for s, size in self._actors.inspect(processes.memory_of, running).items()
        }
        relays = [size for s, size in memory.items() if s and s.role == "relay"]
        return {
            "engine": self.name,
            "link": " and ".join(sorted(self._links)),
            "memory_mib": sum(memory.values()) if memory and len(memory) == len(running) else None,
            "relay_process_mib": sum(relays) / len(relays) if relays else None,
            "notes": self._notes,
        }

    def _healthy_hosts(self) -> list[Host]:
        """Ray takes a while to give up on a host. Relays that went silent there are a warning."""
        if not self._processes:
            return self._hosts
        own, *others = [host for host in live_hosts() if host in self._hosts]
        suspect = {self._actors[station].host for station in self._silent}
        asked = {host: () for host in others if host not in suspect}
        answered = self._actors.on_hosts(processes.memory_of, asked)
        return [own, *(host for host in others if host in answered)]

    def _listen_on(self, host: Host) -> str | None:
        if self._settings.link == "ray" or host in self._firewalled:
            return None
        return "127.0.0.1" if host == self._hosts[0] else host.address

    def _limit_bytes(self) -> int:
        """More than a station's largest message: samples, a coded snapshot, and set-ups."""
        protocol, scheme = self._setups.protocol, self._setups.scheme()
        snapshot = snapshot_bits(protocol.max_relays, scheme.memory_bits)
        setup_bytes = 4096 + sum(4 * len(p.source) for p in self._setups.scenario.plugins.values())
        broadcast_bytes = 2 * snapshot * count_copies(scheme)
        per_node = 32 * protocol.symbols + broadcast_bytes + setup_bytes
        return 2**20 + min(self._settings.relays_per_actor, protocol.max_relays) * per_node

    def _link(self, station: Station) -> None:
        actor = self._actors[station]
        address = None if actor.host in self._firewalled else actor.address
        if self._ask_medium("connect", station, actor.handle, address):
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
                f"the medium cannot connect to host {actor.host.address}. Open its TCP ports, or "
                'set cluster.link = "ray".'
            )

    def _ask_medium(self, method: str, *arguments: object) -> Any:
        """In one frame the medium may wait out the source, a cell and the destination."""
        call = getattr(self._actors[None].handle, method).remote(*arguments)
        patience_s = 7 * self._settings.timeout_s + 5
        if not self._actors.first_ready([call], patience_s):
            raise RunError(f"the medium did not answer within {patience_s:.0f} s")
        try:
            return ray.get(call, timeout=START_S)
        except RayTaskError as error:
            raise RunError(f"the medium failed: {error}") from None
        except RayError as error:
            cause = cause_of(error).partition("\n")[0]
            raise RunError(f"the medium's process died: {cause}") from None

    def _note_causes(self, lost: Iterable[Station]) -> None:
        """A closed link tells no cause, but a call to the dead actor fails with it."""
        calls = {self._actors[s].handle.__ray_ready__.remote(): s for s in lost}
        for call in ray.wait(list(calls), num_returns=len(calls), timeout=_CAUSE_S)[0]:
            try:
                ray.get(call)
            except OutOfMemoryError as error:
                role, number = calls[call]
                first = number * self._settings.relays_per_actor
                name = f"relay {first}" if role == "relay" else f"the {role}"
                self._notes.append(f"The process of {name} died: {cause_of(error)}.")
            except RayError:
                continue
