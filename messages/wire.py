"""The requests and replies on a link, and their encoding.

A link ends at a station: a process that holds one node, several packed relays, or a cell, which is
a part of the medium. The encoding is MessagePack checked against the expected type, so decoding
runs no code.

The relays' inputs and outputs are the exception, since every frame has many of them, and they are
long. Their samples, and an input's frame number, travel first as plain bytes. Any bytes are valid
for those fields, so they are read where they lie, without a copy. The rest is MessagePack. It is
nearly always the same as in a recent frame, and then needs no second check.
"""

import functools
import struct
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

import msgpack
from pydantic import Field, StrictStr, TypeAdapter

from relaynet.messages import cells, frames, setups
from relaynet.messages.base import Message, Shared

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
_packed: Callable[[Any], bytes] = msgpack.Packer(default=vars).pack
_unpacked = functools.partial(msgpack.unpackb, use_list=False, strict_map_key=False)
_RELAY_HEAD = struct.Struct("<QQ")
"""What precedes the relays' samples: an input's frame number or `_OUTPUT_MARK`, and their size."""
_OUTPUT_MARK = 0xC1
"""The first byte of the relays' output. MessagePack never starts with it."""


def encode(message: Any) -> bytes:
    """Returns the encoding of a reply or of a setup."""
    if not isinstance(message, frames.RelayOutput):
        return _packed(message)
    head = _RELAY_HEAD.pack(_OUTPUT_MARK, len(message.samples))
    return b"".join([head, message.samples, _packed((b"", *message[1:]))])


def encode_request(request: Request) -> bytes:
    return b"".join(request_parts(request))


def request_parts(request: Request) -> list[Shared]:
    """Returns the encoding of a request in consecutive parts, without copying any samples."""
    setups, given = request
    if not isinstance(given, frames.RelayInput):
        return [_packed(request)]
    rest = _packed((setups, (0, b"", *given[2:])))
    return [_RELAY_HEAD.pack(given.frame, len(given.samples)), given.samples, rest]


def decode_request(role: Role, encoded: bytes | memoryview) -> Request:
    """Returns the request in `encoded`, checked against the messages that `role` accepts.

    If `encoded` is a view, the samples for relays are a part of that view.

    Raises:
        ValueError: `encoded` is not such a request.
    """
    if role != "relay":
        return _request_validator(role)(_unpacked(encoded))
    frame, samples, rest = _split(encoded)
    setups, fields = _rest_for_relays(rest)
    return setups, frames.RelayInput(frame, samples, *fields)


def decode_reply(role: Role, encoded: bytes | memoryview) -> Reply:
    """Returns the reply in `encoded`, checked against the message that `role` sends.

    If `encoded` is a view, the samples from relays are a part of that view.
    """
    if role != "relay" or not encoded or encoded[0] != _OUTPUT_MARK:
        return _reply_validator(role)(_unpacked(encoded))
    _, samples, rest = _split(encoded)
    return frames.RelayOutput(samples, *_rest_from_relays(rest))


def _split(encoded: bytes | memoryview) -> tuple[int, Shared, bytes]:
    """Returns the first number in the head of the relays' message, its samples, and the rest."""
    try:
        number, size = _RELAY_HEAD.unpack_from(encoded)
    except struct.error:
        raise ValueError("the message is cut short") from None
    end = _RELAY_HEAD.size + size
    return number, encoded[_RELAY_HEAD.size : end], bytes(encoded[end:])


@functools.lru_cache(maxsize=8)
def _rest_for_relays(encoded: bytes) -> tuple[Sequence[Message], tuple[Any, ...]]:
    """Returns the setups of a request to relays, and its input's fields after the samples."""
    setups, given = _request_validator("relay")(_unpacked(encoded))
    return setups, given[2:]


@functools.lru_cache(maxsize=8)
def _rest_from_relays(encoded: bytes) -> tuple[Any, ...]:
    """Returns the fields of the relays' output that follow the samples."""
    if isinstance(output := _reply_validator("relay")(_unpacked(encoded)), str):
        raise ValueError("a description of an error has no samples")
    return output[1:]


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
