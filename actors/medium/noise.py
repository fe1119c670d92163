"""The noise of the relays' and the destination's receivers."""

import math

import numpy as np

from relaynet.actors.streams import Purpose, stream
from relaynet.messages.base import Complexes, Reals
from relaynet.messages.setups import MediumSetup

SAMPLES_AHEAD = 800
"""The samples of noise that are drawn from a stream in one call. Drawing many frames at once gives
the same numbers, for less overhead."""
_GROUP_SIZE = 128
_NO_FRAME = -1
_PART_DEVIATION = math.sqrt(0.5)


class _StreamGroup:
    """Some nodes' streams, which are all drawn in the same frames.

    The first draw is shorter by `shift` frames, so that groups can take turns.
    """

    def __init__(self, streams: list[np.random.Generator], symbols: int, shift: int) -> None:
        self._streams = streams
        self._ahead = max(1, SAMPLES_AHEAD // symbols)
        self._shift = shift
        self._drawn = np.empty((len(streams), self._ahead, 2 * symbols))
        self._end = 0

    def at(self, frame: int) -> Reals:
        """Returns a frame's noise: a row for each node, and two real numbers to a symbol."""
        while frame >= self._end:
            first = (self._end + self._shift) % self._ahead
            for random, numbers in zip(self._streams, self._drawn[:, first:], strict=True):
                random.standard_normal(out=numbers)
            self._drawn[:, first:] *= _PART_DEVIATION  # Quickest now, while they are in the cache.
            self._end += self._ahead - first
        return self._drawn[:, (frame + self._shift) % self._ahead]


class Noise:
    """Receiver noise, CN(0, 1), from a stream for each of some nodes.

    The frames that nobody asks for are drawn too, so that a failure shifts no stream. Many nodes
    are drawn in groups that take turns, so that all frames take about equally long.
    """

    def __init__(self, setup: MediumSetup, purpose: Purpose) -> None:
        self._setup = setup
        self._purpose = purpose
        self._groups: dict[range, _StreamGroup] = {}
        self.indices = np.empty(0, dtype=np.int64)
        """The nodes' indices, in rising order."""
        self._noise = np.empty((0, setup.protocol.symbols), dtype=complex)
        self._frame = _NO_FRAME
        """The frame that `_noise` holds."""
        self._rows: list[tuple[_StreamGroup, Reals]] = []
        """Each group, with its rows of `_noise`."""

    def add(self, indices: range, frame: int) -> None:
        """Takes on any of these nodes that are new, and draws their noise up to `frame`."""
        setup, count = self._setup, len(self.indices)
        for start in range(0, len(indices), _GROUP_SIZE):
            if (some := indices[start : start + _GROUP_SIZE]) not in self._groups:
                streams = [stream(setup.seed, self._purpose, index, setup.trial) for index in some]
                shift = (count + start) // _GROUP_SIZE
                self._groups[some] = _StreamGroup(streams, setup.protocol.symbols, shift)
                self._groups[some].at(frame)
        self.indices = np.union1d(self.indices, indices)
        self._allocate()

    def at(self, frame: int) -> Complexes:
        """Returns a frame's noise, with a row for each of `indices`.

        Frames must not go back. The call for the next frame overwrites the array.
        """
        if frame != self._frame:
            for group, rows in self._rows:
                rows[:] = group.at(frame)
            self._frame = frame
        return self._noise

    def _allocate(self) -> None:
        """Makes the array for one frame, and gives each group its rows of it."""
        self._noise = np.empty((len(self.indices), self._setup.protocol.symbols), dtype=complex)
        self._frame = _NO_FRAME
        starts = self.indices.searchsorted([some.start for some in self._groups]).tolist()
        self._rows = [
            (group, self._noise.view(float)[start : start + len(some)])
            for start, (some, group) in zip(starts, self._groups.items(), strict=True)
        ]
