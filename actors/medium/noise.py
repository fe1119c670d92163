"""The noise of the relays' and the destination's receivers."""

import math
from collections.abc import Sequence

import numpy as np

from relaynet.actors.streams import Purpose, stream
from relaynet.messages.base import Complexes
from relaynet.messages.setups import MediumSetup

SAMPLES_AHEAD = 800
"""The samples of noise that are drawn from a stream in one call. Drawing many frames at once gives
the same numbers, for less overhead."""


class Noise:
    """Receiver noise, CN(0, 1), from a stream for each of some nodes.

    The frames that nobody asks for are drawn too, so that a failure shifts no stream.
    """

    def __init__(self, setup: MediumSetup, purpose: Purpose, indices: Sequence[int]) -> None:
        symbols = setup.protocol.symbols
        self._streams = [stream(setup.seed, purpose, index, setup.trial) for index in indices]
        self._ahead = max(1, SAMPLES_AHEAD // symbols)
        self._drawn = np.empty((len(indices), self._ahead, symbols), dtype=complex)
        self._end = 0

    def at(self, frame: int) -> Complexes:
        """A frame's noise, with a row for each node. The next call may overwrite it.

        Frames must not go back.
        """
        while frame >= self._end:
            for random, parts in zip(self._streams, self._drawn.view(float), strict=True):
                random.standard_normal(out=parts)
            self._drawn.view(float)[:] *= math.sqrt(0.5)
            self._end += self._ahead
        return self._drawn[:, frame % self._ahead]
