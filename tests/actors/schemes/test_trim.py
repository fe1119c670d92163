"""The scheme `trim`: its bits against theory, and its SNR against the limited optimum."""

import ast
import shutil

import numpy as np
import pytest

import relaynet
from relaynet import plugins
from relaynet.actors.destination.own_state import TrialDecisions, exact_frame
from relaynet.actors.physics.cascade import Cascade, limited_optimum
from relaynet.actors.schemes import trim
from relaynet.scenarios.node_setups import NodeSetups
from tests.studies.engines.test_kernels import eventful
from tests.studies.engines.test_tile_loop import FAULTY, assert_matches_the_nodes
from tests.support.helpers import WITH_LINK, events, frames_of, same_frames, scenario_for
from tests.support.in_process import study_in_process
from tests.support.sound_relays import conditions
from tests.support.trim_targets import SHADOWED_DISC, layouts, measure

TRIM = {"beamformer__scheme": "trim"}
RELAYS, TRIALS, SEED = 16, 32, 2040
TARGETS_DB = {
    "equal": {"at_8": 0.5, "steady": 0.2},
    "disc": {"at_12": 1.5, "steady": 0.4},
    "disc at 6 dB": {"steady": 1},
    "equal with faults": {"steady": 0.8},
    "disc with faults": {"steady": 1.5},
}


def nodes_of(trials, **keys):
    setups = NodeSetups(scenario_for(**TRIM, **keys))
    return setups.scheme(), TrialDecisions(setups.destination(True), setups.scheme(), trials)


@pytest.mark.parametrize(
    ("name", "relays", "trials"),
    [*((name, RELAYS, TRIALS) for name in TARGETS_DB), ("disc", 96, 4)],
)
def test_it_comes_near_the_limited_optimum(name, relays, trials):
    measured = measure(layouts(relays)[name], relays, trials, SEED)
    for when, target_db in TARGETS_DB[name].items():
        assert 0 < getattr(measured, when).mean() < target_db


@pytest.mark.parametrize(
    "keys",
    [
        {"frame": {"modulation": "16qam", "pilots": 6}, "network.snr_db": 30},
        {"frame": {"modulation": "qpsk", "pilots": 13}, "feedback.delay": 5},
        {"frame": {"estimation": "ideal", "pilots": 3}},
        {"network.max_relays": 12, "events": events((20, "join", 11))},
        {"network.source_snr_db": 30, "network.snr_db": 10},
        {"radio.gain": "fixed"},
        WITH_LINK | {"geometry": WITH_LINK["geometry"] | {"radius": 1500, "shadowing_db": 8}},
    ],
    ids=lambda keys: "+".join(keys),
)
def test_it_needs_no_tuning_for_other_networks(keys):
    assert measure(SHADOWED_DISC | keys, 8, TRIALS, SEED).steady.mean() < 0.4


@pytest.mark.parametrize("name", ["errors", "stuck", "garbling", "restart"])
def test_its_snr_is_above_that_of_delta_under_faults(name):
    ours, deltas = (
        measure(conditions(RELAYS)[name], RELAYS, 16, SEED, scheme).snr_db
        for scheme in ("trim", "delta")
    )
    assert (ours - deltas).mean() > 0.5


@pytest.mark.parametrize(("pilots", "delay"), [(6, 0), (10, 0), (10, 3)])
def test_the_bits_of_a_turn_give_the_side_of_the_phase_and_of_the_best_level(pilots, delay):
    """Noiseless, with first hops so poor that some relays have to scale their tones down."""
    relays, random = 7, np.random.default_rng(3)
    keys = {"network__relays": relays, "frame__pilots": pilots, "feedback__delay": delay}
    scheme, decisions = nodes_of(50, **keys)
    snr = np.geomspace(0.2, 200, relays)
    relay = plugins.Relay(range(relays), range(relays), snr)
    phase, level_db = random.uniform(-3, 3, relays), -random.uniform(0, 5, relays)
    state = scheme.start(relay, 0)
    state = state._replace(phase=phase, phasor=np.exp(1j * phase), level_db=level_db)
    signals = random.normal(size=(50, 2 * relays)).view(complex) * np.sqrt(snr)
    noise_gains = np.abs(signals) ** 2 / snr
    weight = scheme.weights(state, relay, 0)
    adds, noises = weight.conj() * signals, np.abs(weight) ** 2 * noise_gains
    xi, noise = adds.sum(axis=1, keepdims=True), 1 + noises.sum(axis=1, keepdims=True)
    wanted = np.angle(adds / xi) > 0, noises < noise / np.abs(xi) * np.abs(adds)
    assert 0.2 < wanted[1].mean() < 0.9
    for frame in range(2 * scheme.pass_frames):
        channels = np.array([*scheme.probes(state, relay, frame), weight]).conj() @ signals.T
        bits = decisions.feedback(exact_frame(frame, np.abs(channels) ** 2 / noise.T, channels))
        if 0 <= (place := frame - scheme.pass_frames) < 2 * relays:
            assert bits.tolist() == wanted[place % 2][:, place // 2].tolist()


def test_a_level_stays_in_its_range_and_a_wrong_bit_at_the_limit_costs_one_decibel():
    scheme, _ = nodes_of(1, network__relays=1)
    relay = plugins.Relay([0], [0], [10.0])
    state, levels = scheme.start(relay, 0), []
    for turn, bit in enumerate([0, 1, 1, 1, 1, 1, 1, 0] + [0] * 10):
        state = scheme.update(state, np.array([bit]), relay, 2 * turn + 1)
        levels.append(state.level_db.item())
    assert levels[:9] == pytest.approx([-16, -8, 0, 0, 0, 0, 0, -1, -2.4])
    assert levels[-1] == -60


def test_a_newcomer_sends_its_data_quietly_until_its_second_turn():
    keys = {"network": {"relays": 1, "max_relays": 2}, "events": events((4, "join", 1))}
    keys |= {"channel": {"model": "fixed", "h": ["1", "1"], "g": ["0.1", "0.1"]}}
    sizes = np.abs(frames_of(**TRIM, **keys, frames=12, frame__estimation="ideal")["weights"])
    assert sizes[:, 0] == pytest.approx(1)
    assert sizes[3:, 1] == pytest.approx([0, 0.1, 0.1, 0.1, 0.5, 0.5, 0.5, 0.5, 1])


@pytest.mark.parametrize("seed", range(6))
def test_a_study_matches_the_nodes(monkeypatch, seed):
    keys = eventful(seed) | SHADOWED_DISC | {"beamformer": {"scheme": "trim"}, "frame": {}}
    keys["feedback"] |= FAULTY | {"delay": seed % 3}
    assert_matches_the_nodes(monkeypatch, **keys, radio__gain="fixed" if seed % 2 else "measured")


def test_its_gap_in_a_run_is_to_the_limited_optimum_of_the_active_relays():
    keys = {"network.relays": 32, "frames": 500, "record.every": 1}
    run = relaynet.run("disc", overrides=keys, engine="local")
    summary, scenario = run.summary, scenario_for("disc", network__relays=32)
    h, g = run.channel(499)
    power = 10 ** (scenario.network.snr_db / 10)
    gain = g * np.sqrt(power / 32 / (power * np.abs(h) ** 2 + 1))
    cascade = Cascade(np.sqrt(power) * h * gain, np.abs(gain) ** 2)
    best = cascade.snr(limited_optimum(cascade, run.weights[-1] != 0))
    assert 0 < run.frames["active"][-1] < 32
    assert run.optimum_snr_db[-1] == pytest.approx(10 * np.log10(best))
    assert 0 < run.gap.min() < 0.2
    assert (summary["largest_broadcast_bits"], summary["uplink_bits"]) == (1, 0)
    assert summary["audit"]["passed"]
    assert same_frames(relaynet.replay(run.folder).folder, run.folder)


def test_a_study_names_its_optimum_and_has_it_beat_delta_and_egc():
    keys = {"frames": 320, "network.relays": 16, "study": {"trials": 16, "warmup": 300}}
    sweep = {"beamformer.scheme": ["trim", "delta", "optimal-limited"]}
    results = study_in_process(SHADOWED_DISC | keys | {"sweep": sweep}).results
    assert results["optimum"].tolist() == ["optimal-limited", "EGC", "EGC"]
    assert 0 < results["mean_gap"][0] < 0.15
    ours, deltas, best = results["loss_db"]
    assert best < ours < best + 0.6 < deltas - 4


def test_the_most_useful_relay_is_that_of_its_own_optimum():
    """Relay 1 is the strongest. Relay 2 is the least noisy, but under EGC the others drown it."""
    keys = {"channel": {"model": "fixed", "h": ["0.2", "0.2", "0.5"], "g": ["2", "4", "0.5"]}}
    keys |= {"frames": 2, "events": events((1, "kill", "most-useful"))}
    weights = (frames_of(beamformer__scheme=name, **keys)["weights"] for name in ("delta", "trim"))
    assert [np.abs(each[-1]).argmin() for each in weights] == [0, 2]


def test_a_copy_of_its_file_is_a_plug_in_that_gives_the_same_run(tmp_path):
    keys = {"frames": 40, "events": events((5, "kill", 0), (9, "join", 0)), "feedback__flip": 0.1}
    copy = {"scheme": f"{shutil.copy(trim.__file__, tmp_path)}:Trim", "constraint": "per-relay"}
    built_in, own = frames_of(**TRIM, **keys), frames_of(beamformer=copy, **keys)
    assert np.array_equal(own["weights"], built_in["weights"])
    plugins.check_scheme(copy["scheme"])
    imports = ast.parse((tmp_path / "trim.py").read_text()).body
    ours = [n for n in imports if isinstance(n, ast.ImportFrom) and "relaynet" in n.module]
    names = {alias.name for n in ours if not n.module.endswith(".delta") for alias in n.names}
    assert names <= set(plugins.__all__)


def test_it_refuses_to_maximise_the_received_power():
    with pytest.raises(relaynet.InputError, match=r'trim gives up signal power .* needs "snr"'):
        scenario_for(**TRIM, beamformer__objective="power")
