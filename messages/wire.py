"""The requests and replies on a link, and their encoding.

A link ends at a station: a process that holds one node, several packed relays, or a cell, which is
a part of the medium. The encoding is MessagePack checked against the expected type, so decoding
runs no code.

A request to relays is the exception, since many processes decode one in every frame. Its frame
number and its samples travel first, as plain bytes, and any bytes are valid for those two fields.
The rest is MessagePack. It is nearly always the same as in a recent frame, and then needs no second
check.
"""

import functools
import struct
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
encode: Callable[[Any], bytes] = msgpack.Packer(default=vars).pack
_unpacked = functools.partial(msgpack.unpackb, use_list=False, strict_map_key=False)
_RELAY_HEAD = struct.Struct("<QQ")
"""The start of a request to relays: the frame's number, and the size of the samples."""


def encode_request(request: Request) -> bytes:
    setups, given = request
    if not isinstance(given, frames.RelayInput):
        return encode(request)
    rest = encode((setups, (0, b"", *given[2:])))
    return b"".join([_RELAY_HEAD.pack(given.frame, len(given.samples)), given.samples, rest])


def decode_request(role: Role, encoded: bytes | memoryview) -> Request:
    """Returns the request in `encoded`, checked against the messages that `role` accepts.

    If `encoded` is a view, the samples for relays are a part of that view.

    Raises:
        ValueError: `encoded` is not such a request.
    """
    if role != "relay":
        return _request_validator(role)(_unpacked(encoded))
    try:
        frame, size = _RELAY_HEAD.unpack_from(encoded)
    except struct.error:
        raise ValueError("the request is cut short") from None
    end = _RELAY_HEAD.size + size
    setups, rest = _rest_for_relays(bytes(encoded[end:]))
    return setups, frames.RelayInput(frame, encoded[_RELAY_HEAD.size : end], *rest)


@functools.lru_cache(maxsize=8)
def _rest_for_relays(encoded: bytes) -> tuple[Sequence[Message], tuple[Any, ...]]:
    """Returns the setups of a request to relays, and its input's fields after the samples."""
    setups, given = _request_validator("relay")(_unpacked(encoded))
    return setups, given[2:]


def decode_reply(role: Role, encoded: bytes | memoryview) -> Reply:
    """Returns the reply in `encoded`, checked against the message that `role` sends."""
    return _reply_validator(role)(_unpacked(encoded))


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
