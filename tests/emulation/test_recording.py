"""The weights and the destination's belief, as a run records them."""

import numpy as np
import pytest

import relaynet
from tests.support.helpers import events


def test_the_destination_believes_in_a_dead_relay_until_it_drops_it():
    run = relaynet.run("paper", overrides={"events": events((50, "kill", 0))}, engine="local")
    belief, power = np.load(run.folder / "belief.npy"), np.abs(run.weights) ** 2
    noticed = run.summary["events"][0]["noticed_frame"]
    assert belief[:50] == pytest.approx(power[:50], rel=1e-6)
    assert (belief[50:noticed, 0] > 0.5).all()
    assert noticed > 50
    assert not power[50:, 0].any()
    assert np.isnan(belief[noticed:, 0]).all()
    assert belief[noticed + 1 :, 1:] == pytest.approx(power[noticed + 1 :, 1:], rel=1e-6)


def test_weights_can_be_thinned():
    whole, thinned = (
        relaynet.run("paper", overrides={"record.every": n}, engine="local") for n in (1, 7)
    )
    assert np.array_equal(thinned.weights, whole.weights[::7])
