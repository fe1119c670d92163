"""A fingerprint of a frame's weights, for the audit of frames whose weights are not kept.

Each relay has a term Σ c·α over its intervals, where α is its weight and c is a random phasor that
no relay can know. The fingerprint is three sums over the relays: of the terms, of each term times
its relay's index, and of each term times one more random phasor, the relay's *tag*. The fingerprint
is taken before a radio's limits are applied, because the limits would hide a small cheat.
"""

import numpy as np

from relaynet.actors.streams import Purpose, uniform_rows
from relaynet.messages.base import Complexes, Integers

SUMS = 3

_TAG_TOLERANCE = 1e-4
"""How near the errors must come to a relay's tag for that relay to be blamed.

Several cheats together come this near to an honest relay's tag less than once in 10,000 times.
"""


def _phasors(seed: int, index: int, relays: int, width: int) -> Complexes:
    """Returns `width` random unit phasors for each relay, from the seed's stream `index`."""
    turns = uniform_rows(seed, Purpose.PROJECTION, index, range(relays), width)
    phasors: Complexes = np.exp(2j * np.pi * turns)
    return phasors


class Projection:
    """One run's secret phasors, from which the fingerprint of any frame is computed."""

    def __init__(self, seed: int, max_relays: int, intervals: int) -> None:
        self._phasors = _phasors(seed, 0, max_relays, intervals)
        tags = _phasors(seed, 1, max_relays, 1)[:, 0]
        self._factors = np.stack([np.ones(max_relays), np.arange(max_relays), tags], axis=1)

    def terms(self, relays: Integers, weights: Complexes) -> Complexes:
        """Returns each relay's part of the three sums, given weights by (relay, interval)."""
        own = np.vecdot(self._phasors.take(relays, axis=0), weights)
        terms: Complexes = own[:, None] * self._factors.take(relays, axis=0)
        return terms

    def sums(self, weights: Complexes) -> Complexes:
        """Returns the sums of the `terms` of all possible relays, to within rounding."""
        sums: Complexes = np.einsum("i,ij", np.vecdot(self._phasors, weights), self._factors)
        return sums

    def lone_cheat(self, errors: Complexes) -> int | None:
        """Returns the one relay that accounts for the errors of all three sums, or else None.

        The second error divided by the first is the index of a lone cheat. But several cheats
        together can give the index of an honest relay, so the third error must also show that
        relay's tag. Older runs kept only two sums, which prove nothing about who cheated.
        """
        if len(errors) < SUMS or not 0 < abs(errors[0]) < np.inf:
            return None
        misfits = np.abs(self._factors - errors / errors[0])
        fitting = np.flatnonzero((misfits[:, 1] < 0.1) & (misfits[:, 2] < _TAG_TOLERANCE))
        return int(fitting[0]) if fitting.size else None
