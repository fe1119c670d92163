"""Histograms of the *gap*, the share by which a frame's objective falls short of the optimum.

A gap's bin is given by its leading bits as a float32, which makes 16 bins to an octave. A study has
one histogram over its trials for each *row*, which belongs to one recorded frame.
"""

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Reals

Counts = NDArray[np.int32]
"""Numbers of trials, with the axes (row, bin)."""

BIN_SHIFT = 19
"""The low bits of a float32 that are dropped, leaving the exponent and four more bits."""
FIRST_BIN = (127 - 20) << 4
"""The leading bits of 2⁻²⁰, where the first bin starts."""
BINS = 320
"""The number of bins from 2⁻²⁰ to 1. The first also counts all smaller gaps, even negative."""
NEGATIVE_BINS = 640
"""The number of bins from −2²⁰ up to −2⁻²⁰.

A gap is negative where the weights break the power constraint that the optimum keeps to.
"""

_SIZES = (
    ((FIRST_BIN + np.arange(NEGATIVE_BINS + 1, dtype=np.int32)) << BIN_SHIFT)
    .view(np.float32)
    .astype(float)
)
EDGES = np.concatenate([[0], _SIZES[1 : BINS + 1]])
_NEGATIVE_EDGES = -_SIZES[::-1]


def count_negative(gaps: Reals) -> Counts:
    """Returns the counts in the negative bins, given gaps with the axes (row, trial).

    If no gap is negative, the result has no bins.
    """
    if not gaps.min() < _NEGATIVE_EDGES[-1]:
        return np.zeros((len(gaps), 0), dtype=np.int32)
    rows, trials = np.nonzero(gaps < _NEGATIVE_EDGES[-1])
    counts = np.zeros((len(gaps), NEGATIVE_BINS), dtype=np.int32)
    np.add.at(counts, (rows, np.searchsorted(_NEGATIVE_EDGES[1:-1], gaps[rows, trials])), 1)
    return counts


class Histogram:
    """The distribution of the gap in each row, from the counts in ordinary and negative bins."""

    def __init__(self, counts: Counts, negative: Counts) -> None:
        self._counts, self._lows, self._highs = counts, EDGES[:-1], EDGES[1:]
        if negative.size:
            self._counts = np.hstack([negative, counts])
            self._counts[:, NEGATIVE_BINS] -= negative.sum(axis=1)
            self._lows = np.concatenate([_NEGATIVE_EDGES[:-1], self._lows])
            self._highs = np.concatenate([_NEGATIVE_EDGES[1:], self._highs])

    def quantile(self, level: float) -> Reals:
        """Returns each row's quantile for a `level` from 0 to 1, interpolated within its bin."""
        cumulative = self._counts.cumsum(axis=1, dtype=np.int32)
        wanted = level * cumulative[0, -1]
        rows, bins = np.arange(len(cumulative)), (cumulative >= wanted).argmax(axis=1)
        excess = (cumulative[rows, bins] - wanted) / self._counts[rows, bins]
        quantile: Reals = self._highs[bins] - excess * (self._highs - self._lows)[bins]
        return quantile

    def third_moment(self, means: Reals) -> Reals:
        """Returns each row's third moment about its entry in `means`.

        The gaps in a bin are taken to lie as near to the mean as the bin allows, so that binning
        adds no skew.
        """
        rows, bins = np.nonzero(self._counts)
        deviations = np.clip(means[rows], self._lows[bins], self._highs[bins]) - means[rows]
        cubes = np.bincount(rows, self._counts[rows, bins] * deviations**3, len(means))
        moment: Reals = cubes / self._counts[0].sum()
        return moment
