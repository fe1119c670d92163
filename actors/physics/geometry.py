"""Where the relays stand, and the path loss and shadowing of their hops."""

import numpy as np

from relaynet.actors.streams import Keys, Purpose, keys_of, normal_at, uniform_at
from relaynet.messages.base import Complexes, Reals, unpack
from relaynet.messages.setups import GeometrySetup

NEAREST = 1e-3
"""Of the reference distance. No hop counts as shorter, since its gain would have no bound."""


def _keys(seed: int, purpose: Purpose, trials: range) -> Keys:
    return keys_of(seed, purpose, trials)[:, None]


def positions(setup: GeometrySetup, relays: int, seed: int, trials: range) -> Complexes:
    """x + jy, with the axes (trial, relay)."""
    if setup.relays:
        return np.tile(unpack(setup.relays), (len(trials), 1))
    keys, indices = _keys(seed, Purpose.PLACE, trials), np.arange(relays)
    area, turns = (uniform_at(keys, indices, draw) for draw in range(2))
    places: Complexes = setup.radius * np.sqrt(area) * np.exp(2j * np.pi * turns)
    return places + complex(*setup.centre)


def hop_lengths(setup: GeometrySetup, relays: int, seed: int, trials: range) -> Reals:
    """In reference distances, with the axes (trial, hop, relay)."""
    places = positions(setup, relays, seed, trials)
    lengths = [np.abs(places - complex(*end)) for end in (setup.source, setup.destination)]
    relative: Reals = np.stack(lengths, axis=1) / setup.reference_distance
    return relative.clip(min=NEAREST)


def hop_amplitudes(setup: GeometrySetup, relays: int, seed: int, trials: range) -> Reals:
    """The root of d^−exponent times the shadowing, with the axes (trial, hop, relay)."""
    keys, indices = _keys(seed, Purpose.SHADOWING, trials), np.arange(relays)
    normals = np.stack([normal_at(keys, indices, hop) for hop in range(2)], axis=1)
    path_gains = hop_lengths(setup, relays, seed, trials) ** (-setup.exponent / 2)
    amplitudes: Reals = path_gains * 10 ** (setup.shadowing_db * normals / 20)
    return amplitudes
