"""The two hops as one compound channel, and the batch designs for it.

The noise power N0 is 1 throughout. The last axis counts relays; leading axes, if any, trials.
"""

from typing import NamedTuple

import numpy as np

from relaynet.messages.base import Complexes, Flags, Reals
from relaynet.messages.setups import Constraint, Objective


def power_of(values: Complexes) -> Reals:
    power: Reals = values.real**2 + values.imag**2
    return power


class Cascade(NamedTuple):
    signal: Complexes
    """h̄ = h g λ √Ps."""
    noise_gain: Reals
    """|ḡ|² = |g λ|²."""

    @classmethod
    def of(cls, h: Complexes, g: Complexes, source_power: float, relay_power: float) -> "Cascade":
        """With the normalisation λ² = P / (Ps |h|² + 1)."""
        scale = relay_power / (source_power * power_of(h) + 1)
        return cls(h * g * np.sqrt(scale * source_power), power_of(g) * scale)

    def power(self, weights: Complexes) -> Reals:
        """|αᴴh̄|²."""
        return power_of((weights.conj() * self.signal).sum(axis=-1))

    def snr(self, weights: Complexes) -> Reals:
        """|αᴴh̄|² / (1 + αᴴḠḠᴴα).

        >>> float(Cascade(np.array([2j]), np.array([3.0])).snr(np.array([1j])))
        1.0
        """
        snr: Reals = self.power(weights) / (1 + (power_of(weights) * self.noise_gain).sum(axis=-1))
        return snr

    def objective(self, objective: Objective, weights: Complexes) -> Reals:
        return self.snr(weights) if objective == "snr" else self.power(weights)

    def direction(self, objective: Objective, constraint: Constraint) -> Complexes:
        """The batch design, EGC, P-SP or S-SP, before any sum of powers is normalised."""
        if constraint == "per-relay":
            aligned: Complexes = np.exp(1j * np.angle(self.signal))
            return aligned
        return self.signal / (1 + self.noise_gain) if objective == "snr" else self.signal

    def design(
        self, objective: Objective, constraint: Constraint, active: Flags | bool = True
    ) -> Complexes:
        """The batch design over the active relays."""
        weights = self.direction(objective, constraint) * active
        if constraint == "per-relay":
            return weights
        length = np.sqrt(power_of(weights).sum(axis=-1, keepdims=True))
        unit: Complexes = weights / np.where(length > 0, length, 1)
        return unit


def gap(achieved: Reals, optimum: Reals) -> Reals:
    """1 − achieved / optimum. Where nothing can be delivered at all, it is 1."""
    return 1 - achieved / np.where(optimum > 0, optimum, np.inf)
