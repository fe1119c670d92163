"""The gain λ with which a relay amplifies, for the nodes, the medium and the kernels alike.

The noise power N0 is 1. The functions work on arrays, or on the numbers of one relay. That is how
the kernels compile them.
"""

from typing import Any

import numpy as np

from relaynet.messages.setups import Amplifier, Powers


def received_power(powers: Powers, h_power: Any) -> Any:
    """Ps |h|² + 1: the power of signal and noise at a relay whose first hop has the power |h|²."""
    return powers.source * h_power + 1


def squared_gain(amplifier: Amplifier, received: Any) -> Any:
    """λ², which brings the power that a relay has `received` to the relay's own power P.

    >>> squared_gain(Amplifier(power=8.0), received=2.0)
    4.0
    """
    return amplifier.power / received


def inverse_gain(amplifier: Amplifier, received: Any) -> Any:
    """1 ÷ λ, with which the medium works back from what a relay sent to the relay's weight."""
    return np.sqrt(received / amplifier.power)
