"""The interface behind which nodes run, and the engine that runs them all in this process.

A *station* is the far end of one of the medium's links: a node, several packed relays, or a cell. A
*cell* is the part of the medium that serves some stations of relays. The medium's *centre* drives
the frames.
"""

import functools
import os
import socket
import typing
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

from threadpoolctl import ThreadpoolController

from relaynet.actors.links.link import LocalLink, NodeServer, Station
from relaynet.actors.medium.air import Tap
from relaynet.actors.medium.node import Changes, Medium
from relaynet.messages.records import Action, Batch
from relaynet.scenarios.node_setups import NodeSetups

_thread_pools = functools.cache(ThreadpoolController)


class Process(NamedTuple):
    """Where a station runs: its host, and its process id there."""

    host: str
    """The host's address, or on the local engine its name."""
    pid: int
    host_name: str
    """The name that the user gave the host, or else the same as `host`."""


class Scan(NamedTuple):
    """What the operating system showed of the relays' processes at one moment."""

    connected: list[tuple[int, int]]
    """The pairs of relay stations with a connection between them, as (caller, callee)."""
    unseen: list[int]
    """The relay stations whose connections could not be read."""


class Engine(typing.Protocol):
    """Where the nodes of a run live: all in this process, or in Ray actors."""

    name: str
    relays_per_station: int

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        """Starts the stations and links them to the medium, which the first call starts too.

        `on_progress` is called with the number of processes that have come up so far.
        """

    def end(self, station: Station) -> None:
        """Ends a station at once, as in a crash, with no chance to say anything."""

    def suspend(self, station: Station, suspended: bool) -> None:
        """Stops a station's process, as in a hang, or lets it go on."""

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        """Applies the changes, and runs frames until `stop_frame` or for about `budget_s`."""

    def explain(self, observed: Mapping[Station, Action]) -> dict[Station, str]:
        """Takes note that the medium found these stations dead, hung or back, and says why."""

    def process(self, station: Station | None) -> Process:
        """Returns the process of a station, or for None that of the medium's centre."""

    def cells(self) -> list[Station]:
        """Returns the cells that have a process of their own."""

    def scan(self, stations: Sequence[Station]) -> Scan | None:
        """Looks for connections between the stations. Returns None if they have no processes."""

    def describe(self) -> dict[str, object]:
        """Returns the engine's entries for the run's summary."""


class LocalEngine:
    """The `Engine` that runs the medium and every node in this process.

    It is a context manager, whose relays' programs end with the block.
    """

    name = "local"

    def __init__(
        self, setups: NodeSetups, relays_per_station: int | None = None, tap: Tap | None = None
    ) -> None:
        """By default all relays share a station. That is quickest, and never changes a result."""
        self._setups = setups
        self.relays_per_station = relays_per_station or setups.protocol.max_relays
        self._medium = Medium(setups.medium(self.relays_per_station), tap)
        self._servers: dict[Station, NodeServer] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for station in list(self._servers):
            self.end(station)

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        for station in stations:
            server = NodeServer(station.role, self._setups.node_class(station.role))
            self._servers[station] = server
            self._medium.attach(station, LocalLink(server))

    def end(self, station: Station) -> None:
        """Ends the station's programs. Otherwise a crash only means that nobody calls it again."""
        if server := self._servers.pop(station, None):
            server.close()

    def suspend(self, station: Station, suspended: bool) -> None:
        """Does nothing, since a hang here only means that the medium stops calling the relay."""

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        # As on Ray, since several threads of BLAS would round a long sum differently.
        with _thread_pools().limit(limits=1, user_api="blas"):
            return self._medium.advance(changes, stop_frame, budget_s)

    def explain(self, observed: Mapping[Station, Action]) -> dict[Station, str]:
        """Knows no cause, since a station here has no process that could fail."""
        return {}

    def process(self, station: Station | None) -> Process:
        name = socket.gethostname()
        return Process(name, os.getpid(), name)

    def cells(self) -> list[Station]:
        return []

    def scan(self, stations: Sequence[Station]) -> Scan | None:
        return None

    def describe(self) -> dict[str, object]:
        return {"engine": self.name}
