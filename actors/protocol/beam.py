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
    """The state that all nodes derive from the broadcasts: weights, roll and a scheme's memory.

    The roll is the set of relays that the destination believes active. A beam is immutable, so that
    a relay which is unsure of a broadcast can carry each possible outcome forward.

    Example:
        >>> import numpy as np
        >>> from relaynet.plugins import Beam
        >>> beam = Beam(np.array([1, 0j]), np.array([True, False]), 1, origin=0, since=0)
        >>> turned = beam.updated(1j * beam.weights, memory="turned")
        >>> turned.weights, turned.memory
        (array([0.+1.j, 0.+0.j]), 'turned')
        >>> beam.weights, beam.memory
        (array([1.+0.j, 0.+0.j]), None)
    """

    weights: Complexes
    """The complex weights α for the data: one for each possible relay, and 0 off the roll."""
    active: Flags
    """The roll, as a flag for each possible relay."""
    active_count: int
    """How many relays are on the roll."""
    origin: int
    """The frame of the last restart, or 0 after a snapshot. Earlier feedback is dropped."""
    since: int
    """The frame from which the last restart or command holds."""
    level: int = 0
    """The level of the destination's last command, from 0 to 7. It is 0 after a restart."""
    memory: Any = None
    """Any other state that the scheme keeps. None at first, and after a restart."""

    def updated(self, weights: Any = None, memory: Any = None) -> "Beam":
        """Returns a copy of the beam with other weights, another memory, or both.

        Args:
            weights: A complex weight for each possible relay. None keeps the present weights.
            memory: The scheme's new memory. None keeps the present memory.
        """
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
    """Returns the weights at full power: Σ|α|² = 1, or each |α| = 1 under the per-relay constraint.

    A vector or weight of length zero has no direction, and is taken from `otherwise` instead.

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
