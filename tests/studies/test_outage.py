"""The outage and the means beside it, against theory."""

import numpy as np
import pytest
from scipy import special

from relaynet.studies import intervals
from tests.support.helpers import ideal, tally_of


def hasna_alouini(threshold, first, second):
    """P(γ₁γ₂ / (γ₁ + γ₂ + 1) < threshold), for Rayleigh hops of these mean SNRs."""
    root = 2 * np.sqrt(threshold * (threshold + 1) / (first * second))
    return 1 - root * special.k1(root) * np.exp(-threshold * (1 / first + 1 / second))


@pytest.mark.parametrize(
    ("trials", "keys"),
    [
        (100_000, ideal()),
        (100_000, {"beamformer__scheme": "steer"}),
        (100_000, {"beamformer__scheme": "optimal"}),
        (1500, ideal(study__engine="nodes")),
        (2000, ideal(channel={"model": "jakes", "doppler": 0.05}, frames=100)),
    ],
    ids=["lanes", "steer", "baseline", "nodes", "fading"],
)
@pytest.mark.parametrize(
    ("place", "gains"),
    [
        ({"network": {"relays": 1, "distances": [1.5]}}, [1.5**-2] * 2),
        ({"geometry": {"relays": [[0.3, 0.4]], "exponent": 3}}, [0.5**-3, 3.05**-1.5]),
    ],
    ids=["equal-hops", "unequal-hops"],
)
def test_one_relay_has_the_outage_of_hasna_and_alouini(trials, keys, place, gains):
    keys = {"frames": 2, **place, **keys}
    link = tally_of(trials, study__outage_snr_db=6, study__warmup=1, **keys).link()
    expected = hasna_alouini(10**0.6, *(10**1.8 * gain for gain in gains))
    assert link["outage_low"] < expected < link["outage_high"]
    assert link["outage_high"] - link["outage_low"] < 2 / np.sqrt(trials)


@pytest.mark.parametrize("engine", ["auto", "nodes"])
def test_the_means_are_of_the_frames_from_the_warmup_even_without_a_ber(engine):
    study = {"warmup": 150, "measure": ["convergence"], "engine": engine}
    channel = {"model": "fixed", "h": [1, 1], "g": [1, 1j]}
    keys = ideal(frames=190, study=study, channel=channel, network__relays=2)
    link = tally_of(1, **keys).link()
    optimum_db = 10 * np.log10(2 * 10**3.6 / (2 * 10**1.8 + 1))
    assert link["mean_snr_db"] == pytest.approx(optimum_db, abs=0.05)
    assert (link["outage"], link["mean_active"]) == (0, 2)
    assert (link["broadcast_bits_per_frame"], link["uplink_bits_per_frame"]) == (1, 2 / 4)


@pytest.mark.parametrize("trials", [1, 10, 100, 1000])
@pytest.mark.parametrize(("rare", "usual"), [(0.002, 0), (0.02, 0.01), (0.3, 0.1), (0.99, 0.5)])
def test_the_interval_covers_a_mean_that_rests_on_rare_trials(trials, rare, usual):
    random = np.random.default_rng(trials)
    shares = np.maximum(usual * random.random((400, trials)), random.random((400, trials)) < rare)
    low, high = np.transpose([intervals.mean_share(trials, s.sum(), s @ s) for s in shares])
    truth = rare + (1 - rare) * usual / 2
    assert np.mean((low <= truth) & (truth <= high)) >= 0.93
