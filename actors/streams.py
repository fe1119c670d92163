"""Random streams, each fixed by the run's seed, its purpose and a node's index."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Reals

Keys = NDArray[np.uint64]
"""The keys of streams that can be read at any place, without drawing what comes before."""

_U32, _U64 = np.uint32, np.uint64


class Purpose(IntEnum):
    """What a stream's numbers are used for. Streams of different purposes are independent."""

    # These numbers are part of every stored result. Never change or reuse one.
    CHANNEL = 0
    RELAY_NOISE = 1
    DESTINATION_NOISE = 2
    DATA = 3
    FEEDBACK = 4
    PRIVATE_SEED = 5
    CHURN = 6
    KERNEL_NOISE = 7
    RANDOM_PHASE = 8
    PROJECTION = 9
    SHARE = 10
    GARBLE = 11
    PLACE = 12
    SHADOWING = 13
    DRIFT = 14


def _bits(seed: int, *key: int) -> np.random.PCG64:
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=key))


def stream(seed: int, purpose: Purpose, index: int = 0, trial: int = 0) -> np.random.Generator:
    """Returns the generator for one purpose, one node's index and one trial of a study."""
    return np.random.Generator(_bits(seed, purpose, index, trial))


def keys_of(seed: int, purpose: Purpose, trials: range) -> Keys:
    """Returns a key for each trial, for use with `mixed`, `uniform_at` and `normal_at`."""
    return (uniform_rows(seed, purpose, 0, trials, 2) * 2**32).astype(_U32).view(_U64).ravel()


def mixed(keys: Any, counters: Any) -> Any:
    """Returns the 64 random bits at place `counters` of the stream `keys`. Both may be arrays.

    The generator is SplitMix64, of Steele, Lea and Flood, which reaches any place in one step.
    """
    value = keys + counters * _U64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> _U64(30))) * _U64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> _U64(27))) * _U64(0x94D049BB133111EB)
    return value ^ (value >> _U64(31))


def uniform_at(keys: Any, relay: Any, draw: Any) -> Any:
    """Returns a relay's uniform number in [0, 1) for the given `draw`, which is under 2³²."""
    return (mixed(keys, _U64(relay + draw * 2**32)) >> _U64(11)) * 2.0**-53


def normal_at(keys: Any, relay: Any, draw: Any) -> Any:
    """Returns a relay's N(0, 1) number for the given `draw`, by the method of Box and Muller."""
    radius = np.sqrt(-2 * np.log(1 - uniform_at(keys, relay, draw)))
    return radius * np.cos(2 * np.pi * uniform_at(keys, relay + 2**31, draw))


def uniform_rows(seed: int, purpose: Purpose, index: int, rows: range, width: int) -> Reals:
    """Returns rows of an endless table of uniform numbers. A row is the same in any range.

    >>> whole = uniform_rows(1, Purpose.CHANNEL, 0, range(9), 4)
    >>> bool((whole[7] == uniform_rows(1, Purpose.CHANNEL, 0, range(7, 8), 4)).all())
    True
    """
    bits = _bits(seed, purpose, index).advance(rows.start * width)
    return np.random.Generator(bits).random((len(rows), width))
