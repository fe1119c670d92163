"""The bins in which gaps are counted: by their leading float32 bits, so 16 to an octave."""

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Reals

Counts = NDArray[np.int32]
"""Axes (row, bin)."""

BIN_SHIFT = 19
FIRST_BIN = (127 - 20) << 4
BINS = 320
"""From 2⁻²⁰ to 1. The first also counts all that is smaller, negative gaps too."""
NEGATIVE_BINS = 640
"""From −2²⁰ up to −2⁻²⁰. A gap is negative where the weights break the yardstick's constraint."""

_SIZES = (
    ((FIRST_BIN + np.arange(NEGATIVE_BINS + 1, dtype=np.int32)) << BIN_SHIFT)
    .view(np.float32)
    .astype(float)
)
EDGES = np.concatenate([[0], _SIZES[1 : BINS + 1]])
_NEGATIVE_EDGES = -_SIZES[::-1]


def count_negative(gaps: Reals) -> Counts:
    """`gaps` has the axes (row, trial). If none is negative, the result has no bins."""
    if not gaps.min() < _NEGATIVE_EDGES[-1]:
        return np.zeros((len(gaps), 0), dtype=np.int32)
    rows, trials = np.nonzero(gaps < _NEGATIVE_EDGES[-1])
    counts = np.zeros((len(gaps), NEGATIVE_BINS), dtype=np.int32)
    np.add.at(counts, (rows, np.searchsorted(_NEGATIVE_EDGES[1:-1], gaps[rows, trials])), 1)
    return counts


class Histogram:
    """The distribution of the gap in each row."""

    def __init__(self, counts: Counts, negative: Counts) -> None:
        self._counts, self._lows, self._highs = counts, EDGES[:-1], EDGES[1:]
        if negative.size:
            self._counts = np.hstack([negative, counts])
            self._counts[:, NEGATIVE_BINS] -= negative.sum(axis=1)
            self._lows = np.concatenate([_NEGATIVE_EDGES[:-1], self._lows])
            self._highs = np.concatenate([_NEGATIVE_EDGES[1:], self._highs])

    def quantile(self, level: float) -> Reals:
        cumulative = self._counts.cumsum(axis=1, dtype=np.int32)
        wanted = level * cumulative[0, -1]
        rows, bins = np.arange(len(cumulative)), (cumulative >= wanted).argmax(axis=1)
        excess = (cumulative[rows, bins] - wanted) / self._counts[rows, bins]
        quantile: Reals = self._highs[bins] - excess * (self._highs - self._lows)[bins]
        return quantile

    def third_moment(self, means: Reals) -> Reals:
        """About the means. Each bin stands at its nearer edge, so that binning adds no skew."""
        rows, bins = np.nonzero(self._counts)
        deviations = np.clip(means[rows], self._lows[bins], self._highs[bins]) - means[rows]
        cubes = np.bincount(rows, self._counts[rows, bins] * deviations**3, len(means))
        moment: Reals = cubes / self._counts[0].sum()
        return moment
