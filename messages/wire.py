"""The requests and replies on a link, and their encoding.

A link ends at a station: a process that holds one node, several packed relays, or a cell, which is
a part of the medium. The encoding is MessagePack checked against the expected type, so decoding
runs no code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import msgpack
from pydantic import Field, StrictStr, TypeAdapter

from relaynet.messages import cells, frames, setups
from relaynet.messages.base import Message

Role = Literal["source", "relay", "destination", "cell"]
Input = frames.SourceInput | frames.RelayInput | frames.DestinationInput | cells.CellInput
Output = frames.SourceOutput | frames.RelayOutput | frames.DestinationOutput | cells.CellOutput

Request = tuple[Sequence[Message], Input]
"""What the medium sends to a station in one frame: the setups of any new nodes, and the input."""
Reply = Output | str
"""A station's answer: its node's output, or else a description of the node's exception."""

_TYPES: dict[Role, tuple[Any, Any, Any]] = {
    "source": (setups.SourceSetup, frames.SourceInput, frames.SourceOutput),
    "relay": (setups.RelaySetup, frames.RelayInput, frames.RelayOutput),
    "destination": (setups.DestinationSetup, frames.DestinationInput, frames.DestinationOutput),
    "cell": (setups.RelaySetup, cells.CellInput, cells.CellOutput),
}
"""For each role, the only messages that its nodes accept and send: (setup, input, output)."""

# One packer serves all calls, because making one allocates a large buffer. With `vars`, a setup
# travels as the dictionary of its fields. A named tuple travels as the list of its values.
encode: Callable[[Request | Reply], bytes] = msgpack.Packer(default=vars).pack


def decode_request(role: Role, encoded: bytes | memoryview) -> Request:
    """Returns the request in `encoded`, checked against the messages that `role` accepts."""
    return _request_validator(role)(msgpack.unpackb(encoded, use_list=False, strict_map_key=False))


def decode_reply(role: Role, encoded: bytes | memoryview) -> Reply:
    """Returns the reply in `encoded`, checked against the message that `role` sends."""
    return _reply_validator(role)(msgpack.unpackb(encoded, use_list=False, strict_map_key=False))


@functools.cache
def _request_validator(role: Role) -> Callable[[Any], Request]:
    setup, given, _ = _TYPES[role]
    request = tuple[tuple[setup, ...], given]  # type: ignore[valid-type]
    return TypeAdapter(request).validator.validate_python


@functools.cache
def _reply_validator(role: Role) -> Callable[[Any], Reply]:
    _, _, sent = _TYPES[role]
    reply: Any = Annotated[sent | StrictStr, Field(union_mode="left_to_right")]
    return TypeAdapter(reply).validator.validate_python
