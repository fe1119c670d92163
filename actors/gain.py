"""The gain λ with which a relay amplifies, for the nodes, the medium and the kernels alike.

A *measured* gain brings each frame's received power to the relay's own power P. A *fixed* gain does
that for the mean received power, so the power that the relay sends follows its first hop's fading.

The noise power N0 is 1. The functions work on arrays, or on the numbers of one relay. That is how
the kernels compile them.
"""

from typing import Any

import numpy as np

from relaynet.messages.setups import Amplifier, Powers


def received_power(powers: Powers, h_power: Any) -> Any:
    """Ps |h|² + 1: the power of signal and noise at a relay whose first hop has the power |h|²."""
    return powers.source * h_power + 1


def squared_gain(amplifier: Amplifier, received: Any, mean_received: Any) -> Any:
    """λ², for a relay that has `received` this power in a frame, and `mean_received` on average.

    >>> measured, fixed = Amplifier(8.0, fixed_gain=False), Amplifier(8.0, fixed_gain=True)
    >>> squared_gain(measured, 2.0, 4.0), squared_gain(fixed, 2.0, 4.0)
    (4.0, 2.0)
    """
    return amplifier.power / _nominal_input(amplifier, received, mean_received)


def inverse_gain(amplifier: Amplifier, received: Any, mean_received: Any) -> Any:
    """1 ÷ λ, with which the medium works back from what a relay sent to the relay's weight."""
    return np.sqrt(_nominal_input(amplifier, received, mean_received) / amplifier.power)


def relative_power(amplifier: Amplifier, received: Any, mean_received: Any) -> Any:
    """The power that a relay sends at weight 1, divided by P. It is 1 under a measured gain."""
    return received / mean_received if amplifier.fixed_gain else 1.0


def _nominal_input(amplifier: Amplifier, received: Any, mean_received: Any) -> Any:
    """The received power that the relay's gain turns into the power P."""
    return mean_received if amplifier.fixed_gain else received
