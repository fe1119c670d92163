"""What each relay contributes to the link in one frame, given the channel and the weights."""

from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.cascade import Cascade, power_of
from relaynet.messages.base import Complexes, Reals


class Contributions(NamedTuple):
    """Each array has an entry for each relay."""

    phasors: Complexes
    """The relay's part of the signal, α* h̄, divided by the amplitude of all noise.

    The phasors are turned so that their sum is real, and the square of that sum is the SNR.
    """
    effects_db: Reals
    """The SNR with the relay, less the SNR if it fell silent and all others kept their weights.

    A relay with a negative effect is out of phase, or adds more noise than its signal is worth.
    """


def contributions(cascade: Cascade, weights: Complexes) -> Contributions:
    """Returns each relay's phasor, and its effect on the SNR.

    Here the third relay is in phase, but brings most of the noise:

    >>> cascade = Cascade(np.ones(3, dtype=complex), np.array([0.0, 0.0, 8.0]))
    >>> contributions(cascade, np.ones(3, dtype=complex)).effects_db.round(1).tolist()
    [3.5, 3.5, -6.0]
    """
    signals, noises = weights.conj() * cascade.signal, power_of(weights) * cascade.noise_gain
    signal, noise = signals.sum(), 1 + noises.sum()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = power_of(signal) / power_of(signal - signals) * (1 - noises / noise)
        effects_db = np.where((weights == 0) | np.isnan(ratios), 0, 10 * np.log10(ratios))
    return Contributions(signals * np.exp(-1j * np.angle(signal)) / np.sqrt(noise), effects_db)
