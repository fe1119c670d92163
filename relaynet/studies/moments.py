"""The moments of a result over trials, in a form that can be merged without losing precision.

Plain sums of powers would cancel where the trials differ little, as they do on one fixed channel.
"""

import numpy as np

from relaynet.messages.base import Reals

Moments = Reals
"""Four numbers: the count of values, their sum, and the sums of the squares and of the cubes of
their distances from their mean."""


def moments_of(values: Reals) -> Moments:
    """Returns the moments of the values that are not NaN."""
    if not (known := values[~np.isnan(values)]).size:
        return np.zeros(4)
    with np.errstate(invalid="ignore"):  # An infinite value leaves the spread unknown.
        distances = known - known.mean()
    squares = distances * distances
    return np.array([known.size, known.sum(), squares.sum(), squares @ distances])


def merged_moments(first: Reals, second: Reals) -> Reals:
    """Returns the moments of two sets of values together, by Pébay's formulas.

    The arrays may have several `Moments` as their rows.

    >>> values = np.array([1.0, 2, 4, 9])
    >>> merged_moments(moments_of(values[:1]), moments_of(values[1:])), moments_of(values)
    (array([ 4., 16., 38., 90.]), array([ 4., 16., 38., 90.]))
    """
    (m, first_sum, first_squares, _), (n, second_sum, second_squares, _) = first.T, second.T
    count, merged = np.maximum(m + n, 1), first + second
    with np.errstate(invalid="ignore"):
        shift = second_sum / np.maximum(n, 1) - first_sum / np.maximum(m, 1)
        merged[..., 2] += shift**2 * m * n / count
        merged[..., 3] += shift**3 * m * n * (m - n) / count**2
        merged[..., 3] += 3 * shift * (m * second_squares - n * first_squares) / count
    return merged
