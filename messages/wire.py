"""The envelopes on a link, and their encoding.

A link ends at a station: a process that holds one node, several packed relays, or a cell, which is
a part of the medium. The encoding is MessagePack checked against the expected type, so decoding
runs no code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import msgpack
from pydantic import TypeAdapter

from relaynet.messages import cells, frames, setups
from relaynet.messages.base import Message

Role = Literal["source", "relay", "destination", "cell"]
Input = frames.SourceInput | frames.RelayInput | frames.DestinationInput | cells.CellInput

_TYPES: dict[Role, tuple[Any, Any, Any]] = {
    "source": (setups.SourceSetup, frames.SourceInput, frames.SourceOutput),
    "relay": (setups.RelaySetup, frames.RelayInput, frames.RelayOutput),
    "destination": (setups.DestinationSetup, frames.DestinationInput, frames.DestinationOutput),
    "cell": (setups.RelaySetup, cells.CellInput, cells.CellOutput),
}
"""For each role, the only messages that its nodes accept and send: (setup, input, output)."""


class Request(NamedTuple):
    """What the medium sends to a station in one frame."""

    frame: int
    setups: Sequence[Message]
    """The nodes to create, or to replace, before the input is delivered."""
    input: Input


class Reply(NamedTuple):
    """A station's answer: its node's output, or else a description of the node's exception."""

    output: Any
    fault: str | None = None


# One packer serves all calls, because making one allocates a large buffer. With `vars`, a setup
# travels as the dictionary of its fields. A named tuple travels as the list of its values.
_PACKER = msgpack.Packer(default=vars)


def encode(content: Message | Request | Reply) -> bytes:
    encoded: bytes = _PACKER.pack(content)
    return encoded


def decode_request(role: Role, encoded: bytes | memoryview) -> Request:
    """Returns the request in `encoded`, checked against the messages that `role` accepts."""
    return Request(*_request_validator(role)(msgpack.unpackb(encoded, strict_map_key=False)))


def decode_reply(role: Role, encoded: bytes | memoryview) -> Reply:
    """Returns the reply in `encoded`, checked against the message that `role` sends."""
    return Reply(*_reply_validator(role)(msgpack.unpackb(encoded, strict_map_key=False)))


@functools.cache
def _request_validator(role: Role) -> Callable[[Any], Any]:
    setup, given, _ = _TYPES[role]
    envelope = tuple[int, list[setup], given]  # type: ignore[valid-type]
    return TypeAdapter(envelope).validator.validate_python


@functools.cache
def _reply_validator(role: Role) -> Callable[[Any], Any]:
    _, _, sent = _TYPES[role]
    envelope = tuple[sent | None, str | None]  # type: ignore[valid-type]
    return TypeAdapter(envelope).validator.validate_python
