"""The field types of all messages, and the base class of those that are made only once in a while.

The messages of every frame are named tuples, which cost next to nothing to make. Their fields are
checked where they enter a process: by `wire.py`, and by the reader of a run's files.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, GetPydanticSchema, StringConstraints

Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]

Bits = Annotated[str, StringConstraints(pattern=r"^[01]*$")]
"""A string of the characters 0 and 1."""

Packed = bytes
"""Complex numbers as little-endian doubles. Unlike an array, bytes are immutable."""
Shared = Annotated[bytes | memoryview, GetPydanticSchema(lambda _, schema_of: schema_of(bytes))]
"""`Packed` numbers that are too many to copy: a view, which holds for one frame only."""
Indices = bytes
"""Relay indices, in two little-endian bytes each."""
_COMPLEX, _INDEX = np.dtype("<c16"), np.dtype("<u2")


def optional() -> Any:
    """Returns a field that is None by default, and is then left out of what is stored."""
    return Field(None, exclude_if=lambda value: value is None)


class Message(BaseModel):
    """The base of setups and events, which are immutable and are checked when they are made."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


def pack(values: ArrayLike) -> Packed:
    """Returns complex numbers as bytes, row by row. The shape is not kept."""
    return np.asarray(values, _COMPLEX).tobytes()


def share(values: Complexes) -> Shared:
    """Returns what `pack` would, without a copy. Nobody may change the array afterwards."""
    return values.data.cast("B").toreadonly()


def unpack(packed: Shared) -> Complexes:
    """Returns the packed numbers as a flat, read-only array that shares their memory."""
    return np.frombuffer(packed, _COMPLEX)


def pack_indices(relays: ArrayLike) -> Indices:
    return np.asarray(relays, _INDEX).tobytes()


def unpack_indices(packed: Indices) -> Integers:
    return np.frombuffer(packed, _INDEX).astype(np.int64)
