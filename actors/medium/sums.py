"""Sums whose every bit is independent of how the terms were grouped and ordered.

Floating-point addition is associative only where it is exact. So each term is written in base 2³⁹,
with places that are the same in every process. The digits are whole numbers so short that their sum
is exact. Only the two leading places of each column are kept, so a term loses under 2⁻³⁹ of the
column's largest term. This is the binned summation of Demmel and Nguyen.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Reals
from relaynet.messages.cells import PartialSum

_DIGIT_BITS = 39
"""The length of a digit, at which the sum of 2¹⁴ digits fits in the 53 bits of a double."""
_BASE = 2.0**_DIGIT_BITS
_UNITS = 2.0 ** (_DIGIT_BITS * np.arange(-24, 26) - 19)
"""The value of a 1 in each place.

The places are shifted so that numbers near 1 lie in the middle of a digit. Two digits then hold
nearly all the bits of such a number.
"""
_LIMITS, _SCALES = _UNITS * _BASE, 1 / _UNITS
_ONES = np.ones(2 ** (53 - _DIGIT_BITS))
"""A 1 for each of the most terms that a column may have."""
_SHORT_ROWS, _FIRST_ROWS = 512, 32
"""The most rows of a table that is simply searched whole, and the first rows of a longer one."""


def partial_sum(terms: Reals) -> PartialSum:
    """Returns the sum of each column of `terms`, in a form that `combined` can add to others.

    This overwrites `terms`, and raises OverflowError if a term is not finite.
    """
    places, is_one_place = _leading_places(terms)
    try:
        terms *= _SCALES[places[0] if is_one_place else places]
    except IndexError:
        raise OverflowError("a signal is not finite") from None
    digits = np.trunc(terms)
    # A product with ones is the quickest sum, and the digits add up exactly in any order.
    ones = _ONES[: len(terms)]
    high = ones.dot(digits)
    terms -= digits
    terms *= _BASE
    low = ones.dot(np.trunc(terms, out=terms))
    return _packed(places, high, low)


def _leading_places(terms: Reals) -> tuple[NDArray[np.intp], bool]:
    """Returns the place of each column's largest term, and whether they are known to be the same.

    NumPy is slow to search columns. So in a long table, a column is settled by its first rows if
    those reach the place of the whole table's largest term.
    """
    if len(terms) <= _SHORT_ROWS:
        return _places_in(terms), False
    places = _places_in(terms[:_FIRST_ROWS])
    highest = _LIMITS.searchsorted(np.maximum(terms.max(), -terms.min()), side="right")
    doubtful = np.flatnonzero(places < highest)
    if 4 * len(doubtful) > len(places):
        return _places_in(terms), False
    places[doubtful] = _places_in(terms[:, doubtful])
    return places, bool((places == highest).all())


def _places_in(terms: Reals) -> NDArray[np.intp]:
    """Returns the place of each column's largest term, from a search of every row."""
    largest: Reals = np.maximum.reduce(np.abs(terms), initial=0)
    return _LIMITS.searchsorted(largest, side="right")


def combined(parts: Sequence[PartialSum]) -> PartialSum:
    """Returns the one partial sum of all the terms that went into `parts`.

    >>> terms = np.array([[1e16], [1.0], [-1e16], [0.5]])
    >>> total(combined([partial_sum(terms[:1]), partial_sum(terms[1:])]))
    array([1.5])
    """
    places, digits = (b"".join(field) for field in zip(*parts, strict=True))
    own = np.frombuffer(places, np.uint8).reshape(len(parts), -1)
    by_part, top = np.frombuffer(digits).reshape(len(parts), 2, -1), own.max(axis=0)
    high, low = (by_part * (own == top)[:, None]).sum(axis=0)
    # Where a part's leading place is one lower, its first digit counts as a second.
    low += (by_part[:, 0] * (own + 1 == top)).sum(axis=0)
    return _packed(top, high, low)


def total(whole: PartialSum) -> Reals:
    """Returns the sum of each column as an ordinary number."""
    places, digits = np.frombuffer(whole.places, np.uint8), np.frombuffer(whole.digits)
    high, low = digits[: places.size], digits[places.size :]
    # Adding 0 turns −0 into 0.
    sums: Reals = (high + low / _BASE) * _UNITS[places] + 0.0
    return sums


def _packed(places: NDArray[np.integer], high: Reals, low: Reals) -> PartialSum:
    return PartialSum(places.astype(np.uint8).tobytes(), high.tobytes() + low.tobytes())
