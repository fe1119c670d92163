"""The interface of a link, the code at its two ends, and the link within one process."""

import enum
import functools
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from relaynet.actors.links.clock import TURN_S
from relaynet.actors.plugins import FAILURES, PluginModules, blamed, describe
from relaynet.messages.base import unpack_indices
from relaynet.messages.frames import RelayInput
from relaynet.messages.wire import Input, Output, Reply, Request, Role


class Station(NamedTuple):
    """The far end of a link. On Ray it is one process, with a node, packed relays or a cell.

    A cell is the part of the medium that serves some stations of relays, on their host.
    """

    role: Role
    number: int


class Silence(enum.Enum):
    """Why a link has no reply to give."""

    LATE = "no reply yet"
    CLOSED = "no reply will ever come"


class Link(typing.Protocol):
    """The medium's connection to one station.

    At most one request is under way at a time. A failure is returned as a value, and never raised.
    """

    def post(self, request: Request) -> None:
        """Sends a request without waiting for the reply."""

    def collect(self, timeout_s: float) -> Reply | Silence:
        """Returns the reply, waiting for it for up to `timeout_s` seconds.

        After `Silence.LATE`, this method may be called again for the same reply.
        """

    def close(self) -> None: ...


class NodeFaultError(Exception):
    """A node's own code raised an exception. The message names the node and the frame."""


class Links:
    """The medium's ends of some links, and how long each station may still take to reply.

    Only the time that this process spends waiting counts. It is counted in turns, so that a
    suspension of this process costs one turn at most: see `clock.py`.
    """

    def __init__(self) -> None:
        self._links: dict[Station, Link] = {}
        self.owing: dict[Station, float] = {}
        """The stations that owe a reply, in the order asked, each with the seconds left to it."""

    def attach(self, station: Station, link: Link) -> None:
        """Makes `link` the way to the station, and closes any earlier link to that station."""
        if old := self._links.get(station):
            old.close()
        self._links[station] = link
        self.owing.pop(station, None)

    def post(self, station: Station, request: Request, patience_s: float) -> None:
        """Sends a request, and gives the station `patience_s` seconds to reply."""
        self._links[station].post(request)
        self.owing[station] = patience_s

    def collect(self, station: Station) -> Any:
        """Returns the station's output, or a `Silence` if none comes in the time left to it.

        If the station was late before, this looks for its reply again without waiting.

        Raises:
            NodeFaultError: The node's own code raised an exception.
        """
        link, owing = self._links[station], self.owing
        while (reply := link.collect(TURN_S if owing[station] > 0 else 0)) is Silence.LATE:
            if owing[station] <= 0:
                return reply
            for waited_for in owing:
                owing[waited_for] -= TURN_S
        del owing[station]
        if isinstance(reply, str):
            raise NodeFaultError(reply)
        return reply


NodeClass = Callable[[Any], Any]
"""The class of a node, which is built from a setup and has a method `step(input)`.

Relays and cells take further setups with a method `add`.
"""


class NodeServer:
    """The station's end of a link, which hands each request to the station's node.

    The node is either given, or built by `node_class` from the first setup that arrives.
    """

    def __init__(self, role: Role, node_class: NodeClass | None = None, node: Any = None) -> None:
        self.role = role
        self._node_class = node_class
        self._node = node
        self._plugins = PluginModules()
        keep_freed_memory()

    def answer(self, request: Request) -> Reply:
        """Applies the request's setups, and returns the node's output or describes its error."""
        setups, given = request
        try:
            with self._plugins:
                for setup in setups:
                    if self._node is None and self._node_class:
                        self._node = self._node_class(setup)
                    else:
                        self._node.add(setup)
                output: Output = self._node.step(given)
                return output
        except NodeFaultError as fault:
            return str(fault)
        except FAILURES as error:
            return describe(error, blamed(error) or self._name(given), given.frame)

    def close(self) -> None:
        """Ends the programs that the node has started, if it is one that starts any."""
        if hasattr(self._node, "close"):
            self._node.close()

    def _name(self, given: Input) -> str:
        """Returns what an error message calls the node."""
        if isinstance(given, RelayInput):
            # What fails for all packed relays alike, such as loading their code, names the first.
            return f"relay {unpack_indices(given.relays)[0]}"
        return "the medium" if self.role == "cell" else f"the {self.role}"


@functools.cache
def keep_freed_memory() -> None:
    """Makes glibc keep freed memory for reuse, and not return it to the system.

    Otherwise each frame's arrays come as fresh pages, which triples the cost of a relay. Once glibc
    has seen a block of this size freed, it keeps smaller ones for reuse: see M_MMAP_THRESHOLD in
    mallopt(3). The block itself is never touched.
    """
    bytes(31 * 2**20)


class LocalLink:
    """A `Link` to a node in this process. The node does its work during `post`."""

    def __init__(self, server: NodeServer) -> None:
        self._server = server
        self._reply: Reply | Silence = Silence.LATE

    def post(self, request: Request) -> None:
        self._reply = self._server.answer(request)

    def collect(self, timeout_s: float) -> Reply | Silence:
        return self._reply

    def close(self) -> None:
        self._reply = Silence.CLOSED
