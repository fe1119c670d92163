"""The actors of a run: where each one is, and what can be done to its process."""

import signal
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import ray
from ray.exceptions import OutOfMemoryError, RayError

from relaynet.actors.links import clock
from relaynet.actors.links.direct import LinkAddress
from relaynet.actors.links.link import Station
from relaynet.cluster import processes
from relaynet.cluster.hosts import Host, on_hosts
from relaynet.errors import RunError
from relaynet.progress import Stop

START_S = 60.0
"""The longest wait for the next actor to come up."""
TASK_S = 10.0


class Actor(NamedTuple):
    handle: Any
    host: Host
    pid: int = 0
    address: LinkAddress | None = None


def cause_of(error: RayError) -> str:
    if isinstance(error, OutOfMemoryError):
        # Ray's own text is pages of processes and settings.
        return "Ray ended it because its host was out of memory"
    return str(error)


def require_ray() -> None:
    """A script may shut its own Ray down between steps, and the next call would start another."""
    if not ray.is_initialized():
        raise RunError("Ray was shut down while the run was open")


class Registry(dict[Station | None, Actor]):
    """The medium's centre is under None."""

    def __init__(self, embedded: bool, stop: Stop) -> None:
        super().__init__()
        self._embedded = embedded
        self._stop = stop

    def await_hellos(
        self, hellos: dict[Any, Station | None], on_progress: Callable[[int], None]
    ) -> None:
        """Each call returns its actor's process id and address."""
        total = len(hellos)
        while hellos:
            if not (ready := self.first_ready(list(hellos), START_S)):
                raise RunError(f"{len(hellos)} actors did not start within {START_S:.0f} s")
            starting = hellos.pop(ready)
            actor = self[starting]
            try:
                pid, address = ray.get(ready, timeout=START_S)
            except RayError as error:
                cause = cause_of(error)
                raise RunError(f"an actor on {actor.host.address} did not start: {cause}") from None
            self[starting] = actor._replace(pid=pid, address=address)
            on_progress(total - len(hellos))

    def first_ready(self, calls: list[Any], patience_s: float) -> Any:
        """None if none is in time."""
        for turn_s in clock.turns(patience_s):
            if ready := ray.wait(calls, timeout=turn_s)[0]:
                return ready[0]
            self._stop.check()
        return None

    def on_hosts(
        self, task: Callable[[Any], Any], arguments: Mapping[Host, Any]
    ) -> dict[Host, Any]:
        if self._embedded:
            return {host: task(argument) for host, argument in arguments.items()}
        return on_hosts(task, arguments, TASK_S) if arguments and ray.is_initialized() else {}

    def signal(self, stations: Iterable[Station], number: signal.Signals) -> None:
        targets = {host: (pids, number) for host, pids in self._pids(stations).items()}
        self.on_hosts(processes.send_signal, targets)

    def inspect(
        self, task: Callable[[Any], Any], stations: Sequence[Station | None]
    ) -> dict[Station | None, Any]:
        found = self.on_hosts(task, self._pids(stations))
        by_station = {}
        for station in stations:
            actor = self[station]
            if actor.pid in found.get(actor.host, {}):
                by_station[station] = found[actor.host][actor.pid]
        return by_station

    def _pids(self, stations: Iterable[Station | None]) -> dict[Host, list[int]]:
        pids: dict[Host, list[int]] = {}
        for station in stations:
            actor = self[station]
            pids.setdefault(actor.host, []).append(actor.pid)
        return pids
