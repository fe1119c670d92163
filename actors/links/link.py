"""The interface of a link, the nodes at its far end, and the link within one process."""

import enum
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from actors.plugins import describe
from messages.wire import Reply, Request, Role


class Station(NamedTuple):
    """The far end of a link: on Ray, one process."""

    role: Role
    number: int


class Silence(enum.Enum):
    LATE = "no reply yet"
    CLOSED = "no reply will ever come"


class Link(typing.Protocol):
    """At most one request is under way at a time. A failure is a value, never an exception."""

    def post(self, request: Request) -> None:
        """Sends without waiting."""

    def collect(self, deadline: float) -> Reply | Silence:
        """Waits until `deadline` on `time.monotonic`. After LATE it may be called again."""

    def close(self) -> None: ...


class Node(typing.Protocol):
    def step(self, message: Any) -> Any: ...


NodeClass = Callable[[Any], Node]


class NodeGroup:
    """The nodes of one station. Each is given its own input and nothing of the others."""

    def __init__(self, role: Role, node_class: NodeClass) -> None:
        self.role = role
        self._node_class = node_class
        self._nodes: dict[int, Node] = {}

    def answer(self, request: Request) -> Reply:
        outputs = {}
        for index, message in request.inputs.items():
            try:
                if index in request.setups:
                    self._nodes[index] = self._node_class(request.setups[index])
                outputs[index] = self._nodes[index].step(message)
            except Exception as error:
                name = f"relay {index}" if self.role == "relay" else f"the {self.role}"
                return Reply({}, fault=describe(error, name, request.frame))
        return Reply(outputs)


class LocalLink:
    def __init__(self, nodes: NodeGroup) -> None:
        self._nodes = nodes
        self._reply: Reply | Silence = Silence.LATE

    def post(self, request: Request) -> None:
        self._reply = self._nodes.answer(request)

    def collect(self, deadline: float) -> Reply | Silence:
        return self._reply

    def close(self) -> None:
        self._reply = Silence.CLOSED
