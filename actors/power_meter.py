"""How a relay estimates the SNR of its first hop, from the power that it receives.

The noise power N0 is 1, so that SNR is the received power less 1. Like the register of a real
radio, the *reading* is an average over several frames, and has coarse steps. So it tells a relay
nothing else about its samples, and is small enough to be kept for the audit.

The relays use this meter if their scheme has `reads_power`. The medium then runs one of its own on
the samples that it hands out, so that the audit need not take any relay's word.
"""

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Integers, Reals

Readings = NDArray[np.uint8]
"""SNRs, each as a count of steps above the least."""

PERIOD = 16
"""A reading is the average over so many frames, and holds for the next so many."""
_LEAST_DB, _STEP_DB = -20, 0.5
_SNRS = 10 ** ((_LEAST_DB + _STEP_DB * np.arange(256)) / 10)
_EDGES = np.sqrt(_SNRS[1:] * _SNRS[:-1])


def snr_of(readings: Readings) -> Reals:
    """Returns the SNRs that these readings stand for, as ratios."""
    return _SNRS[readings]


def _readings_of(powers: Reals) -> Readings:
    """Returns the nearest reading for each received power.

    >>> snr_of(_readings_of(np.array([0.9, 2.0, 102.0])))
    array([1.e-02, 1.e+00, 1.e+02])
    """
    return _EDGES.searchsorted(powers - 1).astype(np.uint8)


class PowerMeter:
    """The meters of `count` relays. Each method takes the indices of the relays that it is for."""

    def __init__(self, count: int) -> None:
        self.readings = np.zeros(count, dtype=np.uint8)
        self.is_new = np.ones(count, dtype=bool)
        """Whether a relay has yet to receive its first frame. Set it for a relay that joins."""
        self._sums, self._frames = np.zeros((2, count))

    def step(self, frame: int, relays: Integers, powers: Reals) -> Readings:
        """Takes the powers that the relays receive in a frame, and returns its readings."""
        if (is_new := self.is_new[relays]).any():
            self.start(relays[is_new], powers[is_new])
        readings = self.readings[relays]
        self.add(frame, relays, powers)
        return readings

    def start(self, relays: Integers, powers: Reals) -> None:
        """Gives new relays a reading from their first frame alone."""
        self.readings[relays], self.is_new[relays] = _readings_of(powers), False
        self._sums[relays] = self._frames[relays] = 0

    def add(self, frame: int, relays: Integers, powers: Reals) -> None:
        """Adds a frame to the averages. The last frame of a period sets the next readings."""
        self._sums[relays] += powers
        self._frames[relays] += 1
        if (frame + 1) % PERIOD == 0:
            self.readings[relays] = _readings_of(self._sums[relays] / self._frames[relays])
            self._sums[relays] = self._frames[relays] = 0
