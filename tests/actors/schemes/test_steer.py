"""The scheme `steer` on real pilots, against the figures that the manual gives for it."""

import numpy as np
import pytest

import relaynet
from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.schemes import load_scheme, steer
from relaynet.scenarios.schemes import public_settings
from tests.support.helpers import cli, events, frames_of, scenario_for, tally_of

STEER = {"beamformer__scheme": "steer", "seed": 808}


def mean_gap(relays, passes, trials, **keys):
    """By frame."""
    keys = STEER | {"network__relays": relays, "frames": passes * relays + 1} | keys
    return tally_of(trials, **keys).convergence()["mean_gap"]


def on_nodes(relays, frames, trials, **keys):
    keys = STEER | {"network__relays": relays, "frames": frames} | keys
    runs = [frames_of(trial=trial, **keys) for trial in range(trials)]
    return {name: np.array([run[name] for run in runs]) for name in runs[0] if name != "records"}


@pytest.mark.parametrize(("relays", "trials"), [(16, 200), (128, 6)])
def test_it_converges_under_the_sum_constraint(relays, trials):
    gap = mean_gap(relays, 50, trials)
    assert gap[7 * relays :].max() < 0.1
    assert gap[-1] < 0.025


@pytest.mark.parametrize(("relays", "trials"), [(16, 200), (512, 2)])
def test_it_converges_under_the_per_relay_constraint(relays, trials):
    assert mean_gap(relays, 4, trials, beamformer__constraint="per-relay")[-1] < 0.1


@pytest.mark.parametrize(
    "keys",
    [
        {"beamformer__objective": "power"},
        {"frame__estimation": "ideal"},
        {"network__distances": np.linspace(0.5, 4, 16)},
        {"network__snr_db": 6},
        {"network__snr_db": 30},
    ],
    ids=str,
)
def test_it_needs_no_tuning_for_other_networks(keys):
    gap = mean_gap(16, 50, 100, **keys)
    assert gap[10 * 16] < 0.1
    assert gap[-1] < 0.03


@pytest.mark.parametrize(("relays", "trials"), [(16, 50), (64, 4)])
def test_it_follows_a_slow_channel(relays, trials):
    gap = mean_gap(relays, 100, trials, channel={"model": "jakes", "doppler": 0.0016 / relays})
    assert gap[50 * relays :].mean() < 0.06


@pytest.mark.parametrize("modulation", CONSTELLATIONS)
def test_detection_loses_under_half_a_decibel_to_a_known_channel(modulation):
    random, points = np.random.default_rng(4), CONSTELLATIONS[modulation]
    channel = {"bpsk": 2, "qpsk": 3, "16qam": 7}[modulation] * np.exp(1j)
    sent = np.concatenate([np.ones((500, 2)), random.choice(points, (500, 40))], axis=1)
    received = channel * sent + random.normal(0, 0.5**0.5, (500, 84)).view(complex)
    found = np.array([steer.data_channel(y[:2], y[2:], points) for y in received])
    assert 10 * np.log10(1 + np.mean(np.abs(found - channel) ** 2)) < 0.5


def test_it_sends_one_bit_a_frame_and_bears_a_delay():
    runs = on_nodes(8, 100, 6, feedback__delay=11)
    assert set(runs["broadcast_bits"].ravel()) == {1}
    assert runs["gap"][:, -1].mean() < 0.1


def test_it_converges_within_its_power_under_faulty_feedback():
    runs = on_nodes(32, 20 * 32, 1, feedback={"flip": 0.01, "loss": 0.01})
    assert runs["gap"][:, -32:].mean() < 0.1
    assert runs["sum_power"].max() < 1.05


def test_it_recovers_from_deaths_and_takes_newcomers_in():
    plan = events(*((400, "kill", i) for i in range(8)), *((440, "join", i) for i in range(32, 40)))
    keys = {"network__max_relays": 40, "membership__birth": "catch-up", "events": plan}
    runs = on_nodes(32, 700, 2, **keys)
    assert runs["active"][0, [399, 430, -1]].tolist() == [32, 24, 32]
    assert runs["gap"].mean(axis=0)[[399, 430, -1]].max() < 0.1


def test_the_built_in_many_adapts_to_its_size_and_converges_on_few_bits():
    summary = relaynet.run("many", overrides={"network.relays": 100}, engine="local").summary
    assert (summary["frames"], summary["idealised"]) == (700, False)
    assert summary["audit"]["passed"]
    assert summary["gap"] < 0.1
    assert summary["broadcast_bits"] + summary["uplink_bits"] <= 4 * 700
    assert scenario_for("many", frames=7, network__relays=10_000).frames == 7


@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
def test_a_snapshot_carries_its_whole_memory(constraint):
    scheme = load_scheme(public_settings(scenario_for(**STEER, beamformer__constraint=constraint)))
    beam, random = Rules(scheme).first_beam(), np.random.default_rng(2)
    for frame in range(600):
        beam = scheme.update(beam, int(random.random() < frame // 200 / 2), frame)
        copy = scheme.read_memory(scheme.write_memory(beam.memory))
        assert all(map(np.array_equal, copy, beam.memory))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("beamformer.step", 0.1),
        ("beamformer.perturbations", "hadamard"),
        ("beamformer.perturbation_seed", 3),
        ("beamformer.forgetting", 0.9),
        ("frame.channel_estimate", "tracking"),
    ],
)
def test_a_key_that_does_not_apply_draws_a_warning(key, value):
    with pytest.warns(relaynet.InputWarning, match=f"{key} has no effect with the scheme steer"):
        scenario_for(**STEER, **{key: value})


def test_too_few_pilots_are_refused():
    with pytest.raises(relaynet.InputError, match="steer needs at least 4"):
        scenario_for(**STEER, frame__pilots=3)


def test_a_study_is_warned_once_unless_it_compares_with_steer(tmp_path):
    (file := tmp_path / "study.toml").write_text('[sweep]\n"network.relays" = [4, 64, 32]')
    assert cli("check", file).stderr.count("32 relays will not converge") == 1
    assert cli("check", "steer").stderr == ""
