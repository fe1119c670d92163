"""Relays that go wrong without going silent: what they put on the air in place of their weights.

The fault lies in the transmitter. The relay's logic goes on as before, and knows nothing of it.
"""

from typing import Any

import numpy as np

from relaynet.actors.streams import Purpose, keys_of, uniform_at
from relaynet.messages.base import Complexes, Flags, Indices, Integers, unpack_indices
from relaynet.messages.setups import MediumSetup


def impaired(
    weight: Any, kept: Any, stuck: Any, garbling: Any, relay: Any, key: Any, frame: int
) -> Any:
    """For one weight, as kernels compile it, or for arrays. `kept` is what a relay sticks at."""
    turns = uniform_at(key, relay, frame) * garbling
    return (weight * ~stuck + kept * stuck) * np.exp(2j * np.pi * turns)


def kept_weights(last: Complexes, present: Complexes) -> Complexes:
    """The data weights last sent. Those that are NaN sent none, and stick at their first."""
    return np.where(np.isnan(last), present, last)


class Impairments:
    def __init__(self, setup: MediumSetup) -> None:
        self._key = keys_of(setup.seed, Purpose.GARBLE, range(setup.trial, setup.trial + 1))
        self._last = np.full(setup.protocol.max_relays, np.nan, dtype=complex)
        self._chosen: tuple[Indices, Indices] = (b"", b"")

    def choose(self, stuck: Indices, garbling: Indices) -> None:
        self._chosen = (stuck, garbling)

    def forget(self, relay: int) -> None:
        """A new relay has taken that index."""
        self._last[relay] = np.nan

    def apply(self, frame: int, relays: Integers, sending: Flags, weights: Complexes) -> Integers:
        """Changes rows of `weights`, which has one for each of `relays`, and returns them."""
        rows = relays[:0]
        if any(self._chosen):
            stuck, garbling = (np.isin(relays, unpack_indices(some)) for some in self._chosen)
            rows = ((stuck | garbling) & sending).nonzero()[0]
            kept = kept_weights(self._last[relays[rows]], weights[rows, -1])
            states = (kept, stuck[rows], garbling[rows], relays[rows])
            weights[rows] = impaired(weights[rows].T, *states, self._key, frame).T
        self._last[relays[sending]] = weights[sending, -1]
        return rows
