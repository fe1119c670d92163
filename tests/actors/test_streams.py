"""The random numbers that stored results rest on.

NumPy freezes its bit generators, but not what it makes of their bits (NEP 19). If a test here fails
after an upgrade of NumPy, older runs no longer replay: say so in docs/guides/failures.md.
"""

import hashlib

import numpy as np
import pytest

from relaynet.actors.medium.noise import Noise
from relaynet.actors.schemes.perturbation.sets import Private, PseudoRandom
from relaynet.actors.streams import Purpose, stream, uniform_rows
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import scenario_for

MANY = 50_000
"""Enough draws to reach the rare branches of a sampler."""


def draws(purpose):
    return stream(2026, purpose, index=3, trial=5)


def flips(bits, chance):
    random = draws(Purpose.FEEDBACK)
    return [random.choice(bits, random.binomial(bits, chance), replace=False) for _ in range(500)]


STREAMS = {
    "channels": (lambda: uniform_rows(2026, Purpose.CHANNEL, 3, range(5, 500), 6), "6afa435e"),
    "relay noise": (lambda: draws(Purpose.RELAY_NOISE).standard_normal(MANY), "64bcd8d7"),
    "last noise": (
        lambda: draws(Purpose.DESTINATION_NOISE).standard_normal(MANY),
        "cfb5df9b",
    ),
    "data": (lambda: draws(Purpose.DATA).random(MANY), "791314c2"),
    "flipped positions": (lambda: np.concatenate(flips(5, 0.1) + flips(20_000, 0.001)), "f83ef1df"),
    "more positions": (
        lambda: draws(Purpose.FEEDBACK).choice(MANY, 5000, False),
        "3d452d85",
    ),
    "few flips": (lambda: draws(Purpose.FEEDBACK).binomial(500, 0.05, MANY), "5a7cd1be"),
    "many flips": (
        lambda: draws(Purpose.FEEDBACK).binomial(6597, 0.01, 4 * MANY),
        "3ed6e50a" if np.lib.NumpyVersion(np.__version__) < "2.5.0" else "d71a027c",
    ),
    "private seeds": (lambda: list(draws(Purpose.PRIVATE_SEED).bytes(32)), "e5af4a56"),
    "churn": (lambda: draws(Purpose.CHURN).geometric([0.001, 0.5] * MANY), "a6c12675"),
    "kernel keys": (lambda: uniform_rows(2026, Purpose.KERNEL_NOISE, 0, range(500), 2), "f67ea6cc"),
    "random phases": (lambda: draws(Purpose.RANDOM_PHASE).uniform(-1, 1, MANY), "9137eca4"),
    "random perturbations": (lambda: PseudoRandom(500, 7).column(11).view(float), "569751b0"),
    "private perturbations": (lambda: Private(3, 2**55).column(11).copy().view(float), "6f76613c"),
}


def digest(values):
    """Of nine decimals, since the last ones depend on the processor."""
    rounded = np.rint(np.asarray(values, dtype=float) * 1e9).astype("<i8")
    return hashlib.sha256(rounded.tobytes()).hexdigest()[:8]


@pytest.mark.parametrize("name", STREAMS)
def test_a_stream_gives_the_numbers_of_the_first_release(name):
    draw, expected = STREAMS[name]
    assert digest(draw()) == expected


@pytest.mark.parametrize("data", [1, 40, 900])
def test_each_relay_gets_its_own_streams_noise_whenever_it_was_added(data):
    setup = NodeSetups(scenario_for(network__relays=400, frame__data=data)).medium(300)
    symbols, watched = setup.protocol.symbols, [0, 127, 128, 299, 300, 399]
    own = [stream(setup.seed, Purpose.RELAY_NOISE, relay) for relay in watched]
    drawn = np.array([random.standard_normal((80, 2 * symbols)) for random in own])
    expected = (drawn * np.sqrt(0.5)).view(complex)
    noise = Noise(setup, Purpose.RELAY_NOISE)
    noise.add(range(300, 400), frame=0)
    for frame in (0, 1, 1, 20):
        assert np.array_equal(noise.at(frame)[[0, -1]], expected[4:, frame])
    noise.add(range(300), frame=20)
    noise.add(range(300, 400), frame=20)
    for frame in (*range(20, 40), 79):
        assert np.array_equal(noise.at(frame)[watched], expected[:, frame])
