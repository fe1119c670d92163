"""The scheme `delta`: its tones and steps against theory, and its gaps against the targets."""

import ast
import shutil

import numpy as np
import pytest

import relaynet
from relaynet import plugins
from relaynet.actors.destination.own_state import TrialDecisions, exact_frame
from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.schemes import delta
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import events, frames_of, scenario_for
from tests.support.sound_relays import LASTING_FROM, PER_PASS, conditions, sound_gaps

DELTA = {"beamformer__scheme": "delta"}
RELAYS, TRIALS, SEED = 16, 24, 2031
LASTING = slice(LASTING_FROM * PER_PASS, None)
TARGETS = {
    "calm": 0.01,
    "errors": 0.04,
    "churn": 0.06,
    "stuck": 0.02,
    "garbling": 0.02,
    "offset": 0.015,
    "doppler": 0.03,
    "together": 0.1,
}


def mean_gap(keys, relays=RELAYS, trials=TRIALS, **options):
    return sound_gaps(relays, trials, keys, SEED, **options).mean(axis=0)


def nodes_of(trials, **keys):
    setups = NodeSetups(scenario_for(**DELTA, **keys))
    return setups.scheme(), TrialDecisions(setups.destination(True), setups.scheme(), trials)


@pytest.mark.parametrize(("relays", "trials"), [(RELAYS, TRIALS), (128, 3)])
def test_the_gap_is_under_a_tenth_after_three_and_a_half_passes(relays, trials):
    gap = mean_gap({}, relays, trials, passes=5)
    assert gap[0] > 0.8
    assert gap[7 * PER_PASS // 2 :].max() < 0.1


@pytest.mark.parametrize("name", TARGETS)
def test_the_lasting_gap_meets_its_target(name):
    assert mean_gap(conditions(RELAYS)[name])[LASTING].mean() < TARGETS[name]


def test_a_new_destination_costs_next_to_nothing():
    assert mean_gap(conditions(RELAYS)["restart"])[LASTING].max() < 0.03


@pytest.mark.parametrize(
    ("keys", "limit"),
    [
        ({"frame": {"modulation": "16qam", "pilots": 6}, "network.snr_db": 30}, 0.01),
        ({"frame.estimation": "ideal", "feedback.delay": 8}, 0.01),
        ({"frame.modulation": "qpsk", "network.snr_db": 6}, 0.08),
        ({"network.distances": np.linspace(0.5, 4, 12), "network.max_relays": 12}, 0.04),
    ],
    ids=str,
)
def test_it_needs_no_tuning_for_other_networks(keys, limit):
    assert mean_gap(keys, relays=8, passes=20)[-PER_PASS:].mean() < limit


@pytest.mark.parametrize("pilots", [6, 10])
def test_each_bit_is_the_side_on_which_its_relay_arrives_whatever_else_is_on_the_air(pilots):
    """Noiseless, with a stuck relay of great strength, and a new common phase in each frame."""
    relays, random = 7, np.random.default_rng(3)
    scheme, decisions = nodes_of(50, network__relays=relays, frame__pilots=pilots)
    relay = plugins.Relay(range(relays), range(relays))
    phase = random.uniform(-3, 3, relays)
    state = scheme.start(relay, 0)._replace(phase=phase, phasor=np.exp(1j * phase))
    signals = random.normal(size=(50, 2 * relays)).view(complex)
    stuck = 10 * random.normal(size=(50, 2)).view(complex)
    adds = scheme.weights(state, relay, 0).conj() * signals
    leads = np.angle(adds / (adds.sum(axis=1, keepdims=True) + stuck)) > 0
    for frame in range(3 * relays):
        weights = np.array([*scheme.probes(state, relay, frame), np.exp(1j * state.phase)])
        channels = (weights.conj() @ signals.T + stuck.T) * np.exp(1j * random.uniform(0, 7))
        bits = decisions.feedback(exact_frame(frame, np.abs(channels) ** 2, channels))
        if frame >= relays:
            assert bits.tolist() == leads[:, frame % relays].tolist()


def test_steps_halve_at_first_and_then_grow_for_as_long_as_the_bits_agree():
    scheme, _ = nodes_of(1, network__relays=1)
    relay = plugins.Relay([0], [0])
    state, steps = scheme.start(relay, 0), []
    for frame, bit in enumerate([1, 1, 0, 0, 0, 0, 1, 0, 1, 0] + [0] * 12):
        state = scheme.update(state, np.array([bit]), relay, frame)
        steps.append(state.step.item())
        assert scheme.weights(state, relay, frame) == np.exp(1j * state.phase)
    sixteenths = [8, 4, -2, -1, -1.4, -1.96, 0.98, -0.49]
    assert steps[:10] == pytest.approx([*np.multiply(sixteenths, np.pi / 16), 0.05, -0.05])
    assert steps[-2:] == [-np.pi / 2] * 2
    assert state.phase.item() == pytest.approx(sum(steps))


def test_a_newcomer_takes_its_turn_only_after_an_eighth_of_a_pass():
    scheme, _ = nodes_of(1, network__relays=32)
    relay = plugins.Relay([9], [0])
    states = (scheme.start(relay, frame) for frame in (38, 39))
    assert [scheme.update(s, np.array([1]), relay, frame=41).turns.item() for s in states] == [1, 0]


@pytest.mark.parametrize("modulation", CONSTELLATIONS)
def test_detection_loses_under_half_a_decibel_to_a_known_channel(modulation):
    random, points = np.random.default_rng(4), CONSTELLATIONS[modulation]
    _, decisions = nodes_of(500, frame__modulation=modulation)
    channel = {"bpsk": 2, "qpsk": 3, "16qam": 7}[modulation] * np.exp(1j)
    pilots = np.tile([0, 0, 0, 0, 1, 1, 0, 0, 0, 0], (500, 1))
    sent = np.concatenate([pilots, random.choice(points, (500, 40))], axis=1)
    received = channel * sent + random.normal(0, 0.5**0.5, (500, 100)).view(complex)
    found = decisions.channel(decisions.measured_frame(0, received))
    assert 10 * np.log10(1 + np.mean(np.abs(found - channel) ** 2)) < 0.5


def test_a_copy_of_its_file_is_a_plug_in_that_gives_the_same_run(tmp_path):
    keys = {"frames": 30, "events": events((5, "kill", 0), (9, "join", 0)), "feedback__flip": 0.1}
    copy = {"scheme": f"{shutil.copy(delta.__file__, tmp_path)}:Delta", "constraint": "per-relay"}
    built_in, own = frames_of(**DELTA, **keys), frames_of(beamformer=copy, **keys)
    assert np.array_equal(own["weights"], built_in["weights"])
    imports = ast.parse((tmp_path / "delta.py").read_text()).body
    ours = [n for n in imports if isinstance(n, ast.ImportFrom) and "relaynet" in n.module]
    assert {alias.name for node in ours for alias in node.names} <= set(plugins.__all__)


def test_the_built_in_storm_adapts_to_its_size_and_converges_on_one_bit():
    run = relaynet.run("storm", overrides={"network.relays": 64}, engine="local")
    summary = run.summary
    assert (summary["frames"], summary["idealised"]) == (320, False)
    assert {"kill", "join"} <= {event["action"] for event in summary["events"]}
    assert summary["audit"]["passed"]
    assert run.gap[-64:].mean() < 0.1
    assert (summary["largest_broadcast_bits"], summary["uplink_bits"]) == (1, 0)
    assert scenario_for("storm", network__relays=4096, churn__birth=0.5).churn.crash == 5e-6


def test_it_implies_the_per_relay_constraint_and_says_so_if_the_other_was_set():
    assert scenario_for(**DELTA).beamformer.constraint == "per-relay"
    with pytest.warns(relaynet.InputWarning, match='"sum" has no effect with the scheme delta'):
        assert scenario_for(**DELTA, beamformer__constraint="sum").beamformer.constraint != "sum"


def test_too_few_pilots_are_refused():
    with pytest.raises(relaynet.InputError, match="delta needs at least 6"):
        scenario_for(**DELTA, frame__pilots=5)
