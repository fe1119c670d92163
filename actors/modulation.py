"""Pilots, Gray constellations of unit mean energy, and detection."""

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Complexes, Reals
from relaynet.messages.setups import Modulation


def _square(levels: list[int]) -> Complexes:
    """Returns a square constellation of unit mean energy, with `levels` on both axes."""
    axis = np.array(levels, dtype=float)
    points = (axis[:, None] + 1j * axis[None, :]).ravel()
    scaled: Complexes = points / np.sqrt(np.mean(np.abs(points) ** 2))
    return scaled


CONSTELLATIONS: dict[Modulation, Complexes] = {
    "bpsk": np.array([1, -1], dtype=complex),
    "qpsk": _square([1, -1]),
    "16qam": _square([3, 1, -3, -1]),
}
"""The points of each constellation, indexed by the bits that they carry."""


def bits_per_symbol(modulation: Modulation) -> int:
    return len(CONSTELLATIONS[modulation]).bit_length() - 1


def pilot_symbols(count: int) -> Complexes:
    """Returns all ones: on a flat channel any sequence of unit modulus is as good as another."""
    return np.ones(count, dtype=complex)


def energy_of(samples: Complexes) -> Reals:
    """Returns Σ|x|² of each row. A row's result has the same bits however many rows there are."""
    parts = samples.view(float)
    energy: Reals = np.vecdot(parts, parts)
    return energy


def detect(
    received: Complexes, channel: complex | Complexes, constellation: Complexes
) -> NDArray[np.uint8]:
    """Returns the maximum-likelihood labels: for each sample y, the s that minimises |y − ξ s|.

    >>> detect(np.array([0.9j, -1.2j]), 1j, CONSTELLATIONS["bpsk"]).tolist()
    [0, 1]
    """
    distances = np.abs(received - constellation[:, None] * channel)
    labels: NDArray[np.uint8] = distances.argmin(axis=0).astype(np.uint8)
    return labels
