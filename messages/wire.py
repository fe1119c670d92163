"""The envelopes on a link, and their encoding.

A link ends at a station: a process that holds one node, or several packed relays, by index.
The encoding is MessagePack checked against the expected type, so decoding runs no code.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import msgpack
from pydantic import TypeAdapter

from messages import frames, setups
from messages.base import Message

Role = Literal["source", "relay", "destination"]

_TYPES: dict[Role, tuple[Any, Any, Any]] = {
    "source": (setups.SourceSetup, frames.SourceInput, frames.SourceOutput),
    "relay": (setups.RelaySetup, frames.RelayInput, frames.RelayOutput),
    "destination": (setups.DestinationSetup, frames.DestinationInput, frames.DestinationOutput),
}
"""All that a node of each role can be set up with, be sent, and send."""


class Request(NamedTuple):
    frame: int
    setups: Mapping[int, Message]
    """Nodes to create, or to replace, before the inputs are delivered."""
    inputs: Mapping[int, Message]


class Reply(NamedTuple):
    outputs: Mapping[int, Any]
    fault: str | None = None


# Kept, because making one allocates a large buffer. A message travels as its fields.
_PACKER = msgpack.Packer(default=vars)


def encode(content: Message | Request | Reply) -> bytes:
    encoded: bytes = _PACKER.pack(content)
    return encoded


def decode_request(role: Role, encoded: bytes) -> Request:
    return Request(*_validator(role, True)(msgpack.unpackb(encoded, strict_map_key=False)))


def decode_reply(role: Role, encoded: bytes) -> Reply:
    return Reply(*_validator(role, False)(msgpack.unpackb(encoded, strict_map_key=False)))


@functools.cache
def _validator(role: Role, of_request: bool) -> Callable[[Any], Any]:
    setup, given, sent = (dict[int, kind] for kind in _TYPES[role])  # type: ignore[valid-type]
    envelope = tuple[int, setup, given] if of_request else tuple[sent, str | None]  # type: ignore[valid-type]
    return TypeAdapter(envelope).validator.validate_python
