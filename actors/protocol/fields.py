"""The bit layout of a broadcast's fields. Any string of the right length can be read."""

from collections.abc import Iterable

import numpy as np

from messages.base import Complexes, Flags
from messages.setups import PublicSettings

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


def write_level(level: int) -> str:
    return f"{level:0{LEVEL_BITS}b}"


def write_indices(indices: Iterable[int], protocol: PublicSettings) -> str:
    return "".join(f"{index:0{protocol.index_bits}b}" for index in indices)


def read_indices(bits: str, protocol: PublicSettings) -> list[int]:
    """Leaves out an index that a flipped bit has pushed past the last relay."""
    width = protocol.index_bits
    indices = (int(bits[start : start + width], 2) for start in range(0, len(bits), width))
    return [index for index in indices if index < protocol.max_relays]


def snapshot_bits(protocol: PublicSettings) -> int:
    return AGE_BITS + LEVEL_BITS + (1 + _WEIGHT_BITS) * protocol.max_relays


def write_snapshot(active: Flags, age: int, level: int, weights: Complexes) -> str:
    """The weights are scaled to fill the bytes. Their receiver normalises them anyway."""
    parts = weights.view(float)
    quantised = np.rint(parts * (127 / (np.abs(parts).max() or 1))).astype(np.int8)
    weight_bits = np.unpackbits(quantised.view(np.uint8)).astype(bool)
    return f"{age:0{AGE_BITS}b}{write_level(level)}{write_flags(active)}{write_flags(weight_bits)}"


def read_snapshot(bits: str, protocol: PublicSettings) -> tuple[Flags, int, int, Complexes]:
    header = AGE_BITS + LEVEL_BITS
    active, weight_bits = np.split(read_flags(bits[header:]), [protocol.max_relays])
    weights = np.packbits(weight_bits).view(np.int8).astype(float).view(complex)
    return active.copy(), int(bits[:AGE_BITS], 2), int(bits[AGE_BITS:header], 2), weights
