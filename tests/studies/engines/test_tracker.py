"""The tracking estimator with the kernels' loops, against the same estimator in plain NumPy."""

import numba
import numpy as np
import pytest

from relaynet.actors.destination import tracking
from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.studies.engines.kernels import tracker

PILOTS, DATA = 11, 37
"""Odd lengths, so that the intervals differ in size and the vector lanes leave a remainder."""


def frames(relays, constellation, probes):
    """Yields the samples, pilots and weights of some frames. The last has one wild sample."""
    random = np.random.default_rng([relays, constellation.size, probes])

    def normal(*shape):
        return random.standard_normal(shape) + 1j * random.standard_normal(shape)

    channels, pilots = 3 * normal(relays), np.exp(2j * np.pi * random.random(PILOTS))
    intervals = np.repeat(range(probes), np.diff(np.arange(probes + 1) * PILOTS // probes))
    for frame in range(20):
        weights = (1 + 0.2 * normal(probes + 1, relays)) / np.sqrt(relays)
        compound = weights.conj() @ channels
        data = random.choice(constellation, DATA)
        received = np.concatenate([compound[intervals] * pilots, compound[-1] * data])
        received += normal(received.size)
        if frame == 19:
            received[-1] *= 1000
        yield received, pilots, weights


def assert_close(compiled, plain):
    for got, wanted in zip(compiled, plain, strict=True):
        assert np.abs(got - wanted).max() <= 1e-9 * np.abs(wanted).max()


@pytest.mark.parametrize("modulation", CONSTELLATIONS)
@pytest.mark.parametrize(("relays", "probes"), [(1, 1), (3, 2), (13, 4), (tracking.MAX_RELAYS, 2)])
def test_the_compiled_estimators_differ_by_rounding_alone(relays, probes, modulation):
    constellation = CONSTELLATIONS[modulation]
    compiled, plain = tracking.new_filter(relays), tracking.new_filter(relays)
    for received, pilots, weights in frames(relays, constellation, probes):
        frame = (received, pilots, constellation)
        assert_close(tracker.pool(*frame, probes, True), tracking.pool(*frame, probes, True))
        arguments = (*frame, weights[:-1], weights[-1], True)
        assert_close(tracker.track(compiled, *arguments), tracking.track(plain, *arguments))
        assert_close(compiled, plain)


def test_the_kernels_exponential_is_exact_to_rounding_and_underflows_to_zero():
    exp = numba.njit(lambda x: tracker._exp(x))
    for x in -np.geomspace(1e-12, 700, 2000):
        # Rounding x itself changes e^x by about |x| units in the last place.
        assert exp(x) == pytest.approx(np.exp(x), rel=5e-16 * (1 - x), abs=0)
    assert [exp(x) for x in (0.0, -710.0, -1e300, -np.inf)] == [1, 0, 0, 0]
