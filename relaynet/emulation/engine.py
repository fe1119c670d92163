"""The interface behind which nodes run, and the engine that runs them all in this process."""

import os
import socket
import typing
from collections.abc import Callable, Sequence
from typing import NamedTuple

from relaynet.actors.links.link import LocalLink, NodeServer, Station
from relaynet.actors.medium.node import Changes, Medium
from relaynet.messages.records import Batch
from relaynet.scenarios.node_setups import NodeSetups


class Process(NamedTuple):
    host: str
    pid: int


class Scan(NamedTuple):
    """What the operating system showed of the relays' processes at one moment."""

    connected: list[tuple[int, int]]
    """Pairs of relay stations with a connection between them."""
    unseen: list[int]
    """Relay stations whose connections could not be read."""


class Engine(typing.Protocol):
    name: str
    relays_per_station: int

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        """Starts the stations, and the first time the medium too, and links them to it."""

    def end(self, station: Station) -> None:
        """Ends it at once, with no chance to say anything."""

    def suspend(self, station: Station, suspended: bool) -> None: ...

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch: ...

    def process(self, station: Station | None) -> Process:
        """None stands for the medium's centre."""

    def cells(self) -> list[Station]:
        """Those that have a process of their own."""

    def scan(self, stations: Sequence[Station]) -> Scan | None:
        """None if the relays have no processes to look at."""

    def describe(self) -> dict[str, object]:
        """Facts for the summary."""


class LocalEngine:
    name = "local"

    def __init__(self, setups: NodeSetups, relays_per_station: int | None = None) -> None:
        """One station for all relays is the quickest, and packing never changes a result."""
        self._setups = setups
        self.relays_per_station = relays_per_station or setups.protocol.max_relays
        self._medium = Medium(setups.medium(self.relays_per_station))

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        for station in stations:
            server = NodeServer(station.role, self._setups.node_class(station.role))
            self._medium.attach(station, LocalLink(server))

    def end(self, station: Station) -> None:
        """The medium no longer calls it, and that is all there is to a crash here."""

    def suspend(self, station: Station, suspended: bool) -> None:
        """As for `end`."""

    def advance(self, changes: Changes, stop_frame: int, budget_s: float) -> Batch:
        return self._medium.advance(changes, stop_frame, budget_s)

    def process(self, station: Station | None) -> Process:
        return Process(socket.gethostname(), os.getpid())

    def cells(self) -> list[Station]:
        return []

    def scan(self, stations: Sequence[Station]) -> Scan | None:
        return None

    def describe(self) -> dict[str, object]:
        return {"engine": self.name}
