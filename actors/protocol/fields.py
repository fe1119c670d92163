"""The bit layout of a broadcast's fields. Any string of the right length can be read."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from relaynet.messages.base import Complexes, Flags
from relaynet.messages.setups import PublicSettings

LEVEL_BITS = 3
AGE_BITS = 20
MAX_AGE = 2**AGE_BITS - 1
_WEIGHT_BITS = 16
"""A signed byte each for the real and the imaginary part, which costs under 0.1% of the SNR."""


def write_flags(flags: Flags) -> str:
    return (flags.astype(np.uint8) + ord("0")).tobytes().decode()


def read_flags(bits: str) -> Flags:
    flags: Flags = np.frombuffer(bits.encode(), dtype=np.uint8) == ord("1")
    return flags


def may_command(commands: int, frames: int) -> bool:
    """Whether one more command keeps all of them within a tenth of a bit per frame."""
    return 10 * LEVEL_BITS * (commands + 1) <= frames


def age(frame: int, since: int) -> int:
    """As far as a snapshot can tell it."""
    return min(max(frame - since, 0), MAX_AGE)


def write_number(number: int, width: int) -> str:
    return f"{number:0{width}b}"


def write_indices(indices: Iterable[int], protocol: PublicSettings) -> str:
    return "".join(write_number(index, protocol.index_bits) for index in indices)


def read_indices(bits: str, protocol: PublicSettings) -> list[int]:
    """Leaves out an index that a flipped bit has pushed past the last relay."""
    width = protocol.index_bits
    indices = (int(bits[start : start + width], 2) for start in range(0, len(bits), width))
    return [index for index in indices if index < protocol.max_relays]


class Snapshot(NamedTuple):
    """In the order of its bits."""

    age: int
    level: int
    active: Flags
    weights: Complexes
    """They are scaled to fill their bytes. Their receiver normalises them anyway."""
    memory: str


def snapshot_bits(max_relays: int, memory_bits: int) -> int:
    return AGE_BITS + LEVEL_BITS + (1 + _WEIGHT_BITS) * max_relays + memory_bits


def quantise(part: Any, largest: float) -> Any:
    """A weight's real or imaginary part, or many, as whole numbers that fill a signed byte."""
    return np.rint(part * (127 / (largest or 1.0)))


def write_snapshot(snapshot: Snapshot) -> str:
    parts = snapshot.weights.view(float)
    quantised = quantise(parts, np.abs(parts).max()).astype(np.int8)
    weight_bits = np.unpackbits(quantised.view(np.uint8)).astype(bool)
    header = write_number(snapshot.age, AGE_BITS) + write_number(snapshot.level, LEVEL_BITS)
    return header + write_flags(snapshot.active) + write_flags(weight_bits) + snapshot.memory


def read_snapshot(bits: str, protocol: PublicSettings) -> Snapshot:
    header, end = AGE_BITS + LEVEL_BITS, snapshot_bits(protocol.max_relays, 0)
    active, weight_bits = np.split(read_flags(bits[header:end]), [protocol.max_relays])
    weights = np.packbits(weight_bits).view(np.int8).astype(float).view(complex)
    age, level = int(bits[:AGE_BITS], 2), int(bits[AGE_BITS:header], 2)
    return Snapshot(age, level, active.copy(), weights, bits[end:])
