"""The thin wrappers that make nodes Ray actors.

They live in `relaynet` so that a worker imports that package first, which keeps our `actors` and
`messages` apart from any modules of those names in the user's working folder.
"""

import os
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from actors.links.direct import DirectLink, LinkAddress, LinkServer
from actors.links.link import NodeClass, NodeServer, Station
from messages.records import Batch
from messages.setups import MediumSetup
from messages.wire import Role, decode_request, encode

if TYPE_CHECKING:
    from actors.medium.node import Changes

_PATIENCE_S = 60.0


class StationActor:
    def __init__(self, role: Role, node_class: NodeClass) -> None:
        self._node = NodeServer(role, node_class)
        self._server: LinkServer | None = None

    def hello(self, listen_on: str | None, limit_bytes: int) -> tuple[int, LinkAddress | None]:
        self._server = None if listen_on is None else LinkServer(listen_on, limit_bytes)
        return os.getpid(), self._server.address if self._server else None

    def serve(self) -> None:
        """One long call that carries all frames of a direct link."""
        # A relay that takes the core the moment it is woken makes the medium start cold each time.
        with suppress(AttributeError, OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        if self._server:
            self._server.serve(self.answer, _PATIENCE_S)

    def stop_listening(self) -> None:
        if self._server:
            self._server.close()

    def answer(self, request: bytes) -> bytes:
        return encode(self._node.answer(decode_request(self._node.role, request)))


class MediumActor:
    def __init__(self, setup: MediumSetup) -> None:
        from actors.medium.node import Medium  # Here, because every relay imports this file.

        self._medium = Medium(setup)
        self._timeout_s = setup.timeout_s

    def hello(self) -> tuple[int, None]:
        return os.getpid(), None

    def connect(self, station: Station, actor: Any, address: LinkAddress | None) -> bool:
        """Whether the link is direct. If it cannot be, it is made of Ray calls."""
        from actors.links.calls import CallLink

        try:
            link = address and DirectLink(station.role, address, self._timeout_s)
        except OSError:
            link = None
        self._medium.attach(station, link or CallLink(station.role, actor))
        return link is not None

    def advance(self, changes: "Changes", stop_frame: int, budget_s: float) -> Batch:
        return self._medium.advance(changes, stop_frame, budget_s)
