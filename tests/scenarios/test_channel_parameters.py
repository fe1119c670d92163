"""The parameters of a user's channel model, and the two models in `examples/`."""

import json

import numpy as np
import pytest
from scipy import special, stats

import relaynet
from examples.nakagami import Nakagami
from relaynet.plugins import Layout
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.parameters import with_own_parameters
from tests.support.helpers import MOVING_RICIAN, NAKAGAMI, scenario_for
from tests.support.in_process import invoke, study_in_process

M = "channel.parameters.m"
SMALL = {"frames": 3, "channel": {"model": NAKAGAMI}}


def channels_of(relays, **channel):
    """The channels of many relays at distance 2, which fade independently."""
    network = {"relays": relays, "distances": [2] * relays}
    scenario = scenario_for(network=network, channel=channel, frame={"pilots": 4, "data": 4})
    return NodeSetups(with_own_parameters(scenario)).channels()


@pytest.mark.parametrize("m", [0.5, 1, 3.5])
def test_the_nakagami_example_has_the_law_of_its_parameter(m):
    values = channels_of(2000, model=NAKAGAMI, parameters={"m": m}).at(0).ravel()
    assert stats.kstest(2 * np.abs(values), "nakagami", (m,)).pvalue > 0.01
    assert stats.kstest(np.angle(values), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01


def test_the_moving_rician_example_has_the_rice_law_and_follows_j0():
    channels = channels_of(2000, model=MOVING_RICIAN, k_factor=3, doppler=0.05)
    values = 2 * np.array([channels.at(frame).reshape(4000, -1) for frame in range(12)])
    rice = stats.rice(np.sqrt(2 * 3), scale=np.sqrt(1 / 8))
    assert stats.kstest(np.abs(values[7, :, 0]), rice.cdf).pvalue > 0.01
    symbols = values[..., :-1].transpose(0, 2, 1).reshape(12 * 8, -1)
    correlation = (symbols * symbols[0].conj()).mean(axis=1)
    expected = special.j0(2 * np.pi * 0.05 * np.arange(12 * 8) / 8)
    assert np.abs(correlation - expected).max() < 0.05


def test_a_model_that_is_made_by_hand_has_its_defaults():
    assert Nakagami(Layout(np.ones(2), np.ones(1), 0, 0, seed=1, trial=0)).m == 2


@pytest.mark.parametrize("model", [NAKAGAMI, Nakagami], ids=["file", "class"])
def test_a_run_stores_the_values_and_draws_its_channel_with_them_again(model):
    run = relaynet.run({"frames": 3, "channel.model": model, M: "7"}, engine="local")
    assert run.scenario["channel"]["parameters"] == {"m": 7.0}
    assert relaynet.replay(run.folder, trust_plugins=True).summary["status"] == "finished"
    default = relaynet.run(SMALL, engine="local")
    assert default.scenario["channel"]["parameters"] == {"m": 2.0}
    assert default.snr_db[0] != pytest.approx(run.snr_db[0])


def test_a_swept_parameter_is_labelled_and_a_built_in_model_beside_it_ignores_it(tmp_path):
    cases = {"own": {}, "Rayleigh": {"channel.model": "rayleigh"}}
    keys = {"beamformer.scheme": "best-relay", "network.relays": 1, "study.trials": 60}
    definition = SMALL | keys | {"cases": cases, "sweep": {"Channel.Parameters.M": [0.5, 30]}}
    results = study_in_process(definition, out=tmp_path).results
    assert results[M].tolist() == [0.5, 30, 0.5, 30]
    deep, shallow, *rayleigh = results["outage"]
    assert deep > rayleigh[0] == rayleigh[1] > shallow
    extended = study_in_process(definition | {"sweep": {M: [0.5, 2, 30]}}, out=tmp_path).results
    assert extended["outage"][[0, 2]].tolist() == [deep, shallow]


@pytest.mark.parametrize("function", [relaynet.run, relaynet.study])
@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({M: 0.2}, r"channel\.parameters\.m = 0\.2: must be a number from 0\.5 up"),
        ({"channel.parameters.mm": 1}, r"of Nakagami\. Did you mean channel\.parameters\.m\?"),
        ({M: 1, "channel.model": "rician"}, "not a parameter of rician, which has none"),
        ({"channel.m": 1}, r"your model is set as channel\.parameters\.m\."),
    ],
)
def test_a_wrong_parameter_is_refused_before_any_folder_is_made(
    tmp_path, function, keys, complaint
):
    with pytest.raises(relaynet.InputError, match=complaint):
        function(SMALL, overrides=keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_check_looks_at_the_parameters_only_if_it_is_trusted(tmp_path):
    (file := tmp_path / "own.json").write_text(json.dumps(SMALL | {M: 0}))
    assert "--trust-plugins" in invoke("check", file).stdout
    assert "m = 0: must be" in invoke("check", file, "--trust-plugins").stderr
