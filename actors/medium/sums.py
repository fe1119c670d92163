"""Sums whose every bit is independent of how the terms were grouped and ordered.

Floating-point addition is associative only where it is exact. So each term is written in base 2³⁹,
with places that are the same in every process. The digits are whole numbers so short that their sum
is exact. Only the two leading places of each column are kept, so a term loses under 2⁻³⁹ of the
column's largest term. This is the binned summation of Demmel and Nguyen.
"""

from collections.abc import Sequence

import numpy as np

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
_LIMITS = _UNITS * _BASE


def partial_sum(terms: Reals) -> PartialSum:
    """Returns the sum of each column of `terms`, in a form that `total` can combine.

    This overwrites `terms`, and raises OverflowError if a term is not finite.
    """
    spare = np.abs(terms)
    largest: Reals = np.maximum.reduce(spare, initial=0)
    places = _LIMITS.searchsorted(largest, side="right")
    if places.max() == len(_UNITS):
        raise OverflowError("a signal is not finite")
    terms *= 1 / _UNITS[places]
    high = np.add.reduce(np.trunc(terms, out=spare))
    terms -= spare
    terms *= _BASE
    low = np.add.reduce(np.trunc(terms, out=terms))
    return PartialSum(
        places=places.astype(np.uint8).tobytes(), digits=high.tobytes() + low.tobytes()
    )


def total(parts: Sequence[PartialSum]) -> Reals:
    """Returns the sum of each column over all the partial sums.

    >>> terms = np.array([[1e16], [1.0], [-1e16], [0.5]])
    >>> total([partial_sum(terms[:1]), partial_sum(terms[1:])])
    array([1.5])
    """
    places = np.frombuffer(b"".join(part.places for part in parts), dtype=np.uint8)
    digits = np.frombuffer(b"".join(part.digits for part in parts)).reshape(len(parts), 2, -1)
    top, (high, low) = places, digits[0]
    if len(parts) > 1:
        places = places.reshape(len(parts), -1)
        top = places.max(axis=0)
        # Where a part's leading place is one lower, its first digit counts as a second.
        high, low = (digits * (places == top)[:, None]).sum(axis=0)
        low += (digits[:, 0] * (places + 1 == top)).sum(axis=0)
    # Adding 0 turns −0 into 0.
    sums: Reals = (high + low / _BASE) * _UNITS[top] + 0.0
    return sums
