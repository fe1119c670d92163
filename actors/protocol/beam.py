"""The public state: all that the relays and the destination know in common."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from relaynet.messages.base import Complexes, Flags
from relaynet.messages.setups import Constraint

ZERO_LENGTH = 1e-12
"""Below this a weight or vector is zero but for rounding, and has no direction."""


@dataclass(frozen=True, eq=False, slots=True)
class Beam:
    """Immutable, so that a relay which is unsure of a broadcast can carry each outcome forward."""

    weights: Complexes
    """α for the data: an entry for each possible relay, with 0 for those not on the roll."""
    active: Flags
    """The roll."""
    active_count: int
    origin: int
    """The frame of the last restart, or 0 after a snapshot. Feedback from before it is dropped."""
    since: int
    """The frame from which the last restart or command holds."""
    level: int = 0
    """The last command, or 0 after a restart."""
    memory: Any = None
    """Whatever else the scheme keeps. None at first, and after a restart."""

    def updated(self, weights: Any = None, memory: Any = None) -> "Beam":
        """A copy with other weights, another memory, or both."""
        return Beam(
            self.weights if weights is None else weights,
            self.active,
            self.active_count,
            self.origin,
            self.since,
            self.level,
            self.memory if memory is None else memory,
        )


def normalise(weights: Complexes, constraint: Constraint, otherwise: Complexes) -> Complexes:
    """To full power. What has no direction is taken from `otherwise`.

    >>> normalise(np.array([3j, 0]), "per-relay", np.ones(2, dtype=complex))
    array([0.+1.j, 1.+0.j])
    """
    if constraint == "per-relay":
        lengths = np.abs(weights)
        return np.divide(weights, lengths, out=otherwise.copy(), where=lengths > ZERO_LENGTH)
    length = math.sqrt(np.vdot(weights, weights).real)
    if length <= ZERO_LENGTH:
        return otherwise
    return (weights.view(np.float64) * (1 / length)).view(np.complex128)
