"""The two hops as one compound channel, and the batch designs for it.

A *batch design* is the best beamformer for someone who knows the channel. The noise power N0 is 1
throughout. The last axis of an array counts relays, and any axis before it counts trials.
"""

from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.gain import received_power, relative_power, squared_gain
from relaynet.messages.base import Complexes, Flags, Reals
from relaynet.messages.setups import Constraint, Objective, Powers


def power_of(values: Any) -> Any:
    """|z|², of one complex number or of each in an array."""
    return values.real**2 + values.imag**2


class Cascade(NamedTuple):
    """The channel from the source through each relay to the destination, before its weight α."""

    signal: Complexes
    """h̄ = h g λ √Ps, the gain for the source's symbol."""
    noise_gain: Reals
    """|ḡ|² = |g λ|², the power gain for the relay's own noise."""
    relative_power: Any = 1.0
    """The power that each relay sends at weight 1, divided by P: see `gain.py`."""

    def power(self, weights: Complexes) -> Reals:
        """The signal's power at the destination, |αᴴh̄|²."""
        power: Reals = power_of((weights.conj() * self.signal).sum(axis=-1))
        return power

    def snr(self, weights: Complexes) -> Reals:
        """The SNR at the destination, |αᴴh̄|² / (1 + αᴴḠḠᴴα), as a ratio.

        >>> float(Cascade(np.array([2j]), np.array([3.0])).snr(np.array([1j])))
        1.0
        """
        snr: Reals = self.power(weights) / (1 + (power_of(weights) * self.noise_gain).sum(axis=-1))
        return snr

    def objective(self, objective: Objective, weights: Complexes) -> Reals:
        return self.snr(weights) if objective == "snr" else self.power(weights)

    def ssp_terms(self, shares: float) -> Reals:
        """Each relay's `ssp_term`."""
        terms: Reals = ssp_term(self.signal, self.noise_gain, shares)
        return terms

    def direction(self, objective: Objective, constraint: Constraint) -> Complexes:
        """The batch design, EGC, P-SP or S-SP, before any sum of powers is normalised."""
        if constraint == "per-relay":
            aligned: Complexes = np.exp(1j * np.angle(self.signal))
            return aligned
        return self.signal / (1 + self.noise_gain) if objective == "snr" else self.signal

    def design(
        self, objective: Objective, constraint: Constraint, active: Flags | bool = True
    ) -> Complexes:
        """The weights of the batch design over the active relays."""
        weights = self.direction(objective, constraint) * active
        if constraint == "per-relay":
            return weights
        length = np.sqrt(power_of(weights).sum(axis=-1, keepdims=True))
        unit: Complexes = weights / np.where(length > 0, length, 1)
        return unit

    def usefulness(self, objective: Objective, constraint: Constraint, active: Flags) -> Reals:
        """For each relay, the batch design's objective with that relay less the one without it.

        The other relays count if they are `active`. Under the per-relay constraint a relay that
        adds more noise than signal has a negative value.
        """
        noise = self.noise_gain if objective == "snr" else np.zeros_like(self.noise_gain)
        if constraint == "sum":  # The optimum is a sum with one term for each relay.
            terms: Reals = power_of(self.signal) / (1 + noise)
            return terms
        strength = np.abs(self.signal)
        others, others_noise = (
            (own * active).sum(axis=-1, keepdims=True) - own * active for own in (strength, noise)
        )
        with_it = (others + strength) ** 2 / (1 + others_noise + noise)
        gain: Reals = with_it - others**2 / (1 + others_noise)
        return gain


def cascade_of(h: Any, g: Any, powers: Powers, mean_received: Any) -> Cascade:
    """Joins the hops, with the gain λ of a relay that receives exactly the power Ps |h|² + 1.

    `mean_received` is the power that a fixed gain is set for. Like h and g it is an array, or in a
    kernel the number of one relay.
    """
    received = received_power(powers, power_of(h))
    scale = squared_gain(powers.amplifier, received, mean_received)
    return Cascade(
        signal=h * g * np.sqrt(scale * powers.source),
        noise_gain=power_of(g) * scale,
        relative_power=relative_power(powers.amplifier, received, mean_received),
    )


def ssp_term(signal: Any, noise_gain: Any, shares: float) -> Any:
    """What a relay adds to the SNR of S-SP with the total power P̄. That SNR is the sum of these.

    `signal` and `noise_gain` are those of a `Cascade` in which a weight of 1 sends P̄ ÷ `shares`.
    """
    return power_of(signal) / (1 / shares + noise_gain)


def limited_optimum(cascade: Cascade, active: Flags) -> Complexes:
    """The weights with the best SNR when each relay may send anything up to its own limit."""
    sizes = _limited_sizes(np.abs(cascade.signal) * active, cascade.noise_gain)
    weights: Complexes = sizes * np.exp(1j * np.angle(cascade.signal))
    return weights


def limited_snr(strength: Reals, noise_gain: Reals) -> Reals:
    """The SNR of `limited_optimum`, given each relay's `strength` |h̄|, which is 0 if it is silent.

    Here the second relay does best at a third of its amplitude:

    >>> float(limited_snr(np.array([2.0, 2.0]), np.array([1.0, 6.0])).round(3))
    2.667
    """
    sizes = _limited_sizes(strength, noise_gain)
    snr: Reals = np.vecdot(sizes, strength) ** 2 / (1 + np.vecdot(sizes**2, noise_gain))
    return snr


def limited_usefulness(cascade: Cascade, active: Flags) -> Reals:
    """What `Cascade.usefulness` is to the other designs, for the relays of one trial."""
    strength, relays = np.abs(cascade.signal), np.arange(len(active))
    present = limited_snr(strength * active, cascade.noise_gain)
    toggled = [limited_snr(strength * (active ^ (relays == i)), cascade.noise_gain) for i in relays]
    gain: Reals = np.abs(toggled - present)
    return gain


def _limited_sizes(strength: Reals, noise_gain: Reals) -> Reals:
    """The sizes |α| of `limited_optimum`, given each relay's `strength` |h̄|.

    This is the design of Jing and Jafarkhani. With b = |h̄| and c = |ḡ|², the sizes are
    min(1, κb/c), where κ solves Σ max(0, κb − c) = 1. The relays at full power are those with the
    largest b/c, so κ is the least (1 + Σc)/Σb over the leading sets in that order.
    """
    merit = strength / np.where(noise_gain > 0, noise_gain, 1)
    order = np.argsort(-merit, axis=-1)
    strengths, noises = (
        np.take_along_axis(x, order, -1).cumsum(-1) for x in (strength, noise_gain)
    )
    level = ((1 + noises) / np.maximum(strengths, 1e-100)).min(axis=-1, keepdims=True)
    sizes: Reals = np.minimum(1, level * merit)
    return sizes


def gap(achieved: Reals, optimum: Reals) -> Reals:
    """The gap to the optimum, 1 − achieved / optimum. It is 1 where nothing can be delivered."""
    return 1 - achieved / np.where(optimum > 0, optimum, np.inf)
