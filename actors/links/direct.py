"""A link over one connection of sockets, as length-prefixed messages.

The station, which is the process at the far end, listens and the medium connects. So a relay never
learns anyone's address. The first bytes must be the station's secret, which travels to the medium
through Ray. Once one connection has shown the secret, the station stops listening.

Within one Linux host the link is a Unix socket, since a message costs less there than on TCP.
Otherwise it is plain TCP. Echoes over ZeroMQ take about four times as long as over TCP.
"""

import contextlib
import hmac
import secrets
import select
import socket
import struct
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from relaynet.actors.links.link import Silence
from relaynet.messages.base import Shared
from relaynet.messages.wire import Reply, Request, Role, decode_reply, request_parts

OWN_HOST = "127.0.0.1"
"""The address to listen on if the medium is on the station's own host."""

_LENGTH = struct.Struct("<Q")
_SECRET_BYTES = 32
_MAX_STRANGERS = 16
"""The most callers that may be connected without having shown the secret."""
_FIRST_BUFFER_BYTES = 4096
_SHORT_BYTES = 2**15
"""Under this size, a copy of a reply costs less than sending the reply in parts."""
_SEND_BUFFER_BYTES = 2**22
"""What a Unix socket asks for, since its buffer does not grow as TCP's does. It may get less."""


class LinkAddress(NamedTuple):
    """Where a station listens, and the secret that admits a caller."""

    family: socket.AddressFamily
    name: Any
    """The socket's address, in the form that its family has."""
    secret: bytes
    limit_bytes: int
    """The size of the longest message that either end will read."""


def _listener(host: str) -> socket.socket:
    """Returns a socket that listens on `host`, under a free name or port."""
    if host != OWN_HOST or sys.platform != "linux":
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, 0), family=family)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind("")  # Linux then picks a name, which is no file and goes with the socket.
    listener.listen()
    return listener


def _send_at_once(connection: socket.socket) -> None:
    """Has the socket take a long message whole, and not hold back a short one."""
    if connection.family == socket.AF_UNIX:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    else:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _framed(parts: list[Shared]) -> list[Shared]:
    """Returns the parts of a message with its length in front. To join them would cost a copy."""
    return [_LENGTH.pack(sum(map(len, parts))), *parts]


def _send_some(connection: socket.socket, parts: list[Shared]) -> list[Shared]:
    """Sends as much as the socket takes at once, and returns what is left of the parts."""
    count = connection.sendmsg(parts)
    for number, part in enumerate(parts):
        if (count := count - len(part)) < 0:
            return [memoryview(part)[count:], *parts[number + 1 :]]
    return []


class _Incoming:
    """A buffer that gathers one message. The next is never sent before this one is answered."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._buffer = memoryview(bytearray(_FIRST_BUFFER_BYTES))
        self._filled = 0

    def read_from(self, connection: socket.socket) -> memoryview | None:
        """Reads once, and returns the message if it is now complete. The next read overwrites it.

        Raises:
            ConnectionResetError: The other end has closed the connection.
            ValueError: The message is longer than the limit.
        """
        if not (count := connection.recv_into(self._buffer[self._filled :])):
            raise ConnectionResetError
        self._filled += count
        if self._filled < _LENGTH.size:
            return None
        (length,) = _LENGTH.unpack_from(self._buffer)
        if length > self._limit_bytes:
            raise ValueError("the message is over the limit")
        if (end := _LENGTH.size + length) > len(self._buffer):
            self._buffer = memoryview(bytearray(self._buffer).ljust(end))
        if self._filled < end:
            return None
        self._filled = 0
        return self._buffer[_LENGTH.size : end]


class LinkServer:
    """The station's end of a direct link, which listens for the medium."""

    def __init__(self, host: str, limit_bytes: int) -> None:
        self._socket = listener = _listener(host)
        secret = secrets.token_bytes(_SECRET_BYTES)
        self.address = LinkAddress(listener.family, listener.getsockname(), secret, limit_bytes)

    def serve(
        self,
        answer: Callable[[memoryview], bytes],
        patience_s: float,
        after_reply: Callable[[], None] | None = None,
    ) -> None:
        """Answers requests until the medium goes away, or has not come within `patience_s`."""
        with self._socket:
            connection = self._admit(time.monotonic() + patience_s)
        if connection is None:
            return
        _send_at_once(connection)
        # Idling between frames is no failure, and Ray ends this process with its launcher.
        incoming = _Incoming(self.address.limit_bytes)
        with connection, contextlib.suppress(OSError, ValueError):
            while True:
                if (request := incoming.read_from(connection)) is not None:
                    if (size := len(reply := answer(request))) < _SHORT_BYTES:
                        connection.sendall(_LENGTH.pack(size) + reply)
                    else:
                        unsent = _framed([reply])
                        while unsent:
                            unsent = _send_some(connection, unsent)
                    if after_reply:
                        after_reply()

    def close(self) -> None:
        self._socket.close()

    def _admit(self, deadline: float) -> socket.socket | None:
        """Returns the first connection to show the secret, or None if none does by `deadline`.

        All callers are heard at once, so that one who says nothing cannot hold up the medium.
        """
        shown: dict[socket.socket, bytes] = {}
        try:
            # This looks once more even after the deadline: if this process was stopped by a signal,
            # the deadline may be long past while the medium is waiting to connect.
            while ready := select.select(
                [self._socket, *shown], [], [], max(deadline - time.monotonic(), 0)
            )[0]:
                caller = ready[-1]
                if caller is self._socket:
                    shown[self._socket.accept()[0]] = b""
                    if len(shown) > _MAX_STRANGERS:
                        _dismiss(next(iter(shown)), shown)
                    continue
                chunk = b""
                with contextlib.suppress(OSError):
                    chunk = caller.recv(_SECRET_BYTES - len(shown[caller]))
                shown[caller] += chunk
                if hmac.compare_digest(shown[caller], self.address.secret):
                    del shown[caller]
                    return caller
                if not chunk or len(shown[caller]) == _SECRET_BYTES:
                    _dismiss(caller, shown)
            return None
        finally:
            for stranger in shown:
                stranger.close()


def _dismiss(caller: socket.socket, shown: dict[socket.socket, bytes]) -> None:
    """Hangs up on a caller, and forgets the bytes that the caller has shown."""
    del shown[caller]
    caller.close()


class DirectLink:
    """The medium's end of a direct `Link`. Creating one raises OSError if it cannot connect."""

    def __init__(self, role: Role, address: LinkAddress, timeout_s: float) -> None:
        self._role = role
        self._timeout_s = timeout_s
        self._socket = socket.socket(address.family)
        self._socket.settimeout(timeout_s)
        try:
            self._socket.connect(address.name)
            _send_at_once(self._socket)
            self._socket.sendall(address.secret)
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self._poll = select.poll()
        self._poll.register(self._socket, select.POLLIN)
        self._unsent: list[Shared] = []
        self._incoming = _Incoming(address.limit_bytes)

    def post(self, request: Request) -> None:
        self._unsent = _framed(request_parts(request))
        try:
            self._transfer()
        except OSError:
            return  # `collect` meets the same error and reports it.

    def collect(self, timeout_s: float) -> Reply | Silence:
        try:
            while True:
                try:
                    if (reply := self._transfer()) is not None:
                        return decode_reply(self._role, reply)
                    # A message that is still moving gets more time, since a long one may have
                    # queued behind a late station.
                    timeout_s = max(timeout_s, self._timeout_s)
                except BlockingIOError:
                    if not self._is_ready_within(timeout_s):
                        return Silence.LATE
        except (OSError, ValueError, TypeError):
            self.close()
            return Silence.CLOSED

    def close(self) -> None:
        self._socket.close()

    def _is_ready_within(self, timeout_s: float) -> bool:
        """Waits until `_transfer` can go on, and returns whether that happened in time."""
        self._poll.modify(self._socket, select.POLLOUT if self._unsent else select.POLLIN)
        return bool(self._poll.poll(timeout_s * 1000))

    def _transfer(self) -> memoryview | None:
        """Sends more of the request, or else reads. Returns the reply once it is complete."""
        if not self._unsent:
            return self._incoming.read_from(self._socket)
        self._unsent = _send_some(self._socket, self._unsent)
        return None
