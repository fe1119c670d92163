"""Receiver noise."""

import math
from collections.abc import Sequence

import numpy as np

from relaynet.actors.streams import Purpose, stream
from relaynet.messages.base import Complexes
from relaynet.messages.setups import MediumSetup

SAMPLES_AHEAD = 800
"""Of each stream. Drawing many frames in one call gives the same numbers, for less overhead."""


class Noise:
    """CN(0, 1) samples. Frames that nobody asks for are drawn too, so failures shift no stream."""

    def __init__(self, setup: MediumSetup, purpose: Purpose, indices: Sequence[int]) -> None:
        symbols = setup.protocol.symbols
        self._streams = [stream(setup.seed, purpose, index, setup.trial) for index in indices]
        self._ahead = max(1, SAMPLES_AHEAD // symbols)
        self._drawn = np.empty((len(indices), self._ahead, symbols), dtype=complex)
        self._end = 0

    def at(self, frame: int) -> Complexes:
        """A row for each index. Frames must not go back, and the next call may overwrite it."""
        while frame >= self._end:
            for random, parts in zip(self._streams, self._drawn.view(float), strict=True):
                random.standard_normal(out=parts)
            self._drawn.view(float)[:] *= math.sqrt(0.5)
            self._end += self._ahead
        return self._drawn[:, frame % self._ahead]
