"""Sums whose every bit is independent of how the terms were grouped and ordered.

Floating-point addition is not associative, but integer addition is. So each term is cut, at binary
places that are the same for everyone, into digits of 48 bits, and the digits are added as integers.
Only the two leading places of each column are kept, which loses less than 2⁻⁴⁸ of its largest term
for each term. The idea is the binned summation of Demmel and Nguyen.
"""

from collections.abc import Sequence

import numpy as np

from messages.base import Integers, Reals
from messages.cells import PartialSum

_DIGIT_BITS = 48
"""The sum of 2¹⁵ digits fits in 64 bits."""
_OFFSET_BITS = 24
"""Puts numbers near 1 in the middle of a digit, where the two places hold all of their bits."""
_NEGLIGIBLE = 2.0**-900


def partial_sum(terms: Reals) -> PartialSum:
    """Of each column. `terms` is overwritten."""
    largest = np.abs(terms).max(axis=0, initial=_NEGLIGIBLE)
    if not np.isfinite(largest.max()):
        raise OverflowError("a signal is not finite")
    places = (np.frexp(largest)[1] + _OFFSET_BITS - 1) // _DIGIT_BITS
    terms *= np.ldexp(1.0, _OFFSET_BITS - _DIGIT_BITS * places)
    digits = np.empty((2, *terms.shape), dtype=np.int64)
    digits[0] = whole = np.trunc(terms)
    terms -= whole
    terms *= 2.0**_DIGIT_BITS
    digits[1] = terms
    sums = digits.sum(axis=1).astype("<i8", copy=False)
    return PartialSum(places=places.astype(np.int8).tobytes(), digits=sums.tobytes())


def total(parts: Sequence[PartialSum]) -> Reals:
    """
    >>> terms = np.array([[1e16], [1.0], [-1e16], [0.5]])
    >>> total([partial_sum(terms[:1]), partial_sum(terms[1:])])
    array([1.5])
    """
    top, (high, low) = _unpacked(parts[0])
    for places, (upper, lower) in map(_unpacked, parts[1:]):
        old, top = top, np.maximum(top, places)
        low = _low(top - old, high, low) + _low(top - places, upper, lower)
        high = high * (old == top) + upper * (places == top)
    sums: Reals = np.ldexp(high + low * 2.0**-_DIGIT_BITS, _DIGIT_BITS * top - _OFFSET_BITS)
    return sums


def _unpacked(part: PartialSum) -> tuple[Integers, Integers]:
    places = np.frombuffer(part.places, dtype=np.int8).astype(np.int64)
    return places, np.frombuffer(part.digits, dtype="<i8").reshape(2, -1)


def _low(shift: Integers, high: Integers, low: Integers) -> Integers:
    """The second digit, once the leading place has risen by `shift`."""
    digit: Integers = low * (shift == 0) + high * (shift == 1)
    return digit
