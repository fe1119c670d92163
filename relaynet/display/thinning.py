"""Picks the few points of a long curve that are enough to draw it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_POINTS = 2000


def envelope(values: NDArray[Any], points: int = MAX_POINTS) -> NDArray[np.intp]:
    """Returns the indices of about `points` values that keep the outline of a curve.

    The curve is cut into equal stretches. The indices are those of the lowest and the highest value
    in each stretch, and of both ends of the curve.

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
