"""The thin wrappers that make nodes Ray actors."""

import os
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from relaynet.actors.links.direct import DirectLink, LinkAddress, LinkServer
from relaynet.actors.links.link import Link, NodeClass, NodeServer, Station
from relaynet.cluster.environment import return_to_own_folders
from relaynet.messages.records import Batch
from relaynet.messages.setups import MediumSetup
from relaynet.messages.wire import Role, decode_request, encode

if TYPE_CHECKING:
    from relaynet.actors.medium.node import Changes

_PATIENCE_S = 60.0
"""How long a station waits for the medium to connect to it."""


class StationActor:
    """The actor at the far end of one link, which holds a node or several packed relays."""

    def __init__(self, role: Role, node_class: NodeClass | None, node: Any = None) -> None:
        _let_sigterm_kill()
        return_to_own_folders()
        self._node = NodeServer(role, node_class, node)
        self._server: LinkServer | None = None
        self._after_reply: Callable[[], None] | None = None

    def hello(self, listen_on: str | None, limit_bytes: int) -> tuple[int, LinkAddress | None]:
        """Returns the actor's process id, and the address of its direct link if it has one.

        The actor listens for a direct link on the address `listen_on`, unless that is None.
        """
        self._server = None if listen_on is None else LinkServer(listen_on, limit_bytes)
        return os.getpid(), self._server.address if self._server else None

    def serve(self) -> None:
        """Answers the requests of all frames over the direct link, in one long call."""
        # Batch scheduling keeps a relay from taking the medium's core the moment it is woken, which
        # would make the medium start cold each time.
        with suppress(AttributeError, OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        if self._server:
            self._server.serve(self.answer, _PATIENCE_S, self._after_reply)

    def stop_listening(self) -> None:
        """Closes the socket of a direct link that the medium could not connect to."""
        if self._server:
            self._server.close()

    def answer(self, request: bytes | memoryview) -> bytes:
        """Returns the encoded reply to an encoded request."""
        return encode(self._node.answer(decode_request(self._node.role, request)))


class CellActor(StationActor):
    """The actor of a cell: the part of the medium that serves some stations, on their host.

    The actor needs two threads, since stations are connected while `serve` goes on.
    """

    def __init__(self, setup: MediumSetup) -> None:
        # Imported late, because every relay's process imports this file and needs no medium.
        from relaynet.actors.medium.cell import Cell

        return_to_own_folders()
        self._cell = Cell(setup)
        self._timeout_s = setup.timeout_s
        self._lock = threading.Lock()
        super().__init__("cell", node_class=None, node=self._cell)
        self._after_reply = self._work_ahead

    def connect(
        self, station: Station, actor: Any, address: LinkAddress | None, frame: int
    ) -> bool:
        """Links a station to the cell from `frame` on, and returns whether the link is direct."""
        link = _link_to(station, actor, address, self._timeout_s)
        with self._lock:
            self._cell.attach(station, link, frame)
        return isinstance(link, DirectLink)

    def answer(self, request: bytes | memoryview) -> bytes:
        with self._lock:
            return super().answer(request)

    def _work_ahead(self) -> None:
        with self._lock:
            self._cell.work_ahead()


class MediumActor:
    """The actor of the medium's centre, which drives the frames. The methods wrap `Medium`'s."""

    def __init__(self, setup: MediumSetup) -> None:
        from relaynet.actors.medium.node import Medium

        _let_sigterm_kill()
        return_to_own_folders()
        self._medium = Medium(setup)
        self._timeout_s = setup.timeout_s

    def hello(self) -> tuple[int, None]:
        """Returns the actor's process id, and no address, in the form of `StationActor.hello`."""
        return os.getpid(), None

    def connect(self, station: Station, actor: Any, address: LinkAddress | None) -> bool:
        """Links a station to the centre, and returns whether the link is direct."""
        link = _link_to(station, actor, address, self._timeout_s)
        self._medium.attach(station, link)
        return isinstance(link, DirectLink)

    def place(self, station: Station, cell: int) -> None:
        self._medium.place(station, cell)

    def advance(self, changes: "Changes", stop_frame: int, budget_s: float) -> Batch:
        return self._medium.advance(changes, stop_frame, budget_s)


def _let_sigterm_kill() -> None:
    """Restores the default action of SIGTERM, which ends the process.

    Ray's handler raises SystemExit, which a node would report as a plug-in's `sys.exit()`.
    """
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _link_to(station: Station, actor: Any, address: LinkAddress | None, timeout_s: float) -> Link:
    """Returns a direct link if `address` can be reached, and otherwise a link of Ray calls."""
    from relaynet.actors.links.calls import CallLink

    if address is not None:
        with suppress(OSError):
            return DirectLink(station.role, address, timeout_s)
    return CallLink(station.role, actor)
