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
from relaynet.cluster.hosts import TASK_S, Host, on_hosts
from relaynet.errors import RunError
from relaynet.progress import Stop

START_S = 60.0
"""The longest wait for the next actor to come up."""


class Actor(NamedTuple):
    """A Ray actor and its host. Its process id and link address are set once it has started."""

    handle: Any
    host: Host
    pid: int = 0
    address: LinkAddress | None = None


def cause_of(error: RayError) -> str:
    """Returns the reason for a Ray error, in words for a user."""
    if isinstance(error, OutOfMemoryError):
        # Ray's own text is pages of processes and settings.
        return "Ray ended it because its host was out of memory"
    return str(error)


def require_ray() -> None:
    """Raises RunError if Ray is no longer running.

    A script may shut its own Ray down between steps, and the next call would start another.
    """
    if not ray.is_initialized():
        raise RunError("Ray was shut down while the run was open")


class Registry(dict[Station | None, Actor]):
    """The actors of a run, by the station that each holds. The medium's centre is under None.

    A station is the far end of one of the medium's links: a node, packed relays, or a part of the
    medium.
    """

    def __init__(self, embedded: bool, stop: Stop) -> None:
        super().__init__()
        self._embedded = embedded
        self._stop = stop

    def await_hellos(
        self, hellos: dict[Any, Station | None], on_progress: Callable[[int], None]
    ) -> None:
        """Waits for new actors to start, and notes each one's process id and address.

        Args:
            hellos: The pending call of `hello` to each actor, with the actor's key. It is emptied.
            on_progress: Called with the number of actors that have started so far.

        Raises:
            RunError: An actor failed to start, or none came up for `START_S` seconds.
        """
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
                raise RunError(f"an actor on {actor.host.name} did not start: {cause}") from None
            self[starting] = actor._replace(pid=pid, address=address)
            on_progress(total - len(hellos))

    def first_ready(self, calls: list[Any], patience_s: float) -> Any:
        """Returns the first of some Ray calls to end, or None if none does in time.

        A request to stop the run interrupts the wait.
        """
        for turn_s in clock.turns(patience_s):
            if ready := ray.wait(calls, timeout=turn_s)[0]:
                return ready[0]
            self._stop.check()
        return None

    def _on_hosts(
        self, task: Callable[[Any], Any], arguments: Mapping[Host, Any], stop: Stop | None
    ) -> dict[Host, Any]:
        """Runs `task` on each host with that host's argument, and returns the results by host.

        An embedded Ray has only this host, so the task then runs in this process.
        """
        if self._embedded:
            return {host: task(argument) for host, argument in arguments.items()}
        if not (arguments and ray.is_initialized()):
            return {}
        return on_hosts(task, arguments, TASK_S, stop)

    def signal(self, stations: Iterable[Station], number: signal.Signals) -> None:
        """Sends a signal to the processes of these stations."""
        targets = {host: (pids, number) for host, pids in self._pids(stations).items()}
        self._on_hosts(processes.send_signal, targets, stop=None)

    def end_descendants(self, stations: Iterable[Station]) -> None:
        """Kills every process that these stations have started."""
        self._on_hosts(processes.end_descendants, self._pids(stations), stop=None)

    def inspect(
        self, task: Callable[[Any], Any], stations: Sequence[Station | None]
    ) -> dict[Station | None, Any]:
        """Returns what `task` finds out about each station's process, where it finds anything.

        The task runs on each host, takes a list of process ids, and returns a dictionary by id.
        A request to stop the run interrupts the wait for other hosts.
        """
        found = self._on_hosts(task, self._pids(stations), self._stop)
        by_station = {}
        for station in stations:
            actor = self[station]
            if actor.pid in found.get(actor.host, {}):
                by_station[station] = found[actor.host][actor.pid]
        return by_station

    def _pids(self, stations: Iterable[Station | None]) -> dict[Host, list[int]]:
        """Returns the process ids of the stations, by host."""
        pids: dict[Host, list[int]] = {}
        for station in stations:
            actor = self[station]
            pids.setdefault(actor.host, []).append(actor.pid)
        return pids
