"""Thinning a long curve for drawing."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_POINTS = 2000


def envelope(values: NDArray[Any], points: int = MAX_POINTS) -> NDArray[np.intp]:
    """Indices that keep both ends, and the lowest and highest point of every stretch.

    >>> envelope(np.array([5, 9, 4, 1, 5, 5, 0, 6, 5]), 4).tolist()
    [0, 1, 3, 6, 7, 8]
    """
    if (count := len(values)) <= points:
        return np.arange(count)
    length = math.ceil(2 * count / points)
    stretches = np.pad(values, (0, -count % length), "edge").reshape(-1, length)
    starts = np.arange(0, count, length)
    picks = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1), [0, count - 1]]
    return np.unique(np.concatenate(picks))
