"""The envelopes on a link, and their encoding.

A link ends at a station: a process that holds one node, or several packed relays, by index.
The encoding is MessagePack checked against the expected type, so decoding runs no code.
"""

from typing import Any, Generic, Literal, TypeVar

import msgpack

from messages import frames, setups
from messages.base import Message

SetupT = TypeVar("SetupT", bound=Message)
InputT = TypeVar("InputT", bound=Message)
OutputT = TypeVar("OutputT", bound=Message)
MessageT = TypeVar("MessageT", bound=Message)

Role = Literal["source", "relay", "destination"]


class Request(Message, Generic[SetupT, InputT]):
    frame: int
    setups: dict[int, SetupT]
    """Nodes to create, or to replace, before the inputs are delivered."""
    inputs: dict[int, InputT]


class Reply(Message, Generic[OutputT]):
    outputs: dict[int, OutputT]
    fault: str | None = None


REQUESTS: dict[Role, type[Request[Any, Any]]] = {
    "source": Request[setups.SourceSetup, frames.SourceInput],
    "relay": Request[setups.RelaySetup, frames.RelayInput],
    "destination": Request[setups.DestinationSetup, frames.DestinationInput],
}
REPLIES: dict[Role, type[Reply[Any]]] = {
    "source": Reply[frames.SourceOutput],
    "relay": Reply[frames.RelayOutput],
    "destination": Reply[frames.DestinationOutput],
}


_PACKER = msgpack.Packer()
"""Kept, because making one allocates a large buffer."""


def encode(message: Message) -> bytes:
    encoded: bytes = _PACKER.pack(message.model_dump(exclude_defaults=True))
    return encoded


def decode(kind: type[MessageT], encoded: bytes) -> MessageT:
    return kind.model_validate(msgpack.unpackb(encoded, strict_map_key=False))
