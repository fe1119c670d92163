"""Drifting oscillators and limited transmitters, against theory and under the audit."""

import numpy as np
import pytest
from scipy import stats

import relaynet
from relaynet.actors.physics.radios import Oscillators, within_limits
from relaynet.actors.streams import Purpose, keys_of
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.run_channel import export_channels
from relaynet.scenarios.keys import BASELINES, OWN_STATE_SCHEMES, SCHEMES
from relaynet.scenarios.node_setups import NodeSetups
from tests.support import cheats
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    RADIO,
    SELECTION,
    events,
    frames_of,
    ideal,
    ignore,
    outcomes_of,
    point_of,
    same_frames,
    scenario_for,
)
from tests.support.in_process import study_in_process

RELAYS = 6
ALIGNED = {
    "network__relays": RELAYS,
    "channel": {"model": "fixed", "h": [1] * RELAYS, "g": [1] * RELAYS},
    "beamformer__objective": "power",
}
REJOINS = events((10, "kill", 1), (20, "join", 1), (25, "stick", 0), (30, "garble", 2))


def mean_shares(trials, **keys):
    """Of the optimum, in each frame, with their standard errors."""
    shares = 1 - outcomes_of(point_of(**keys), range(trials)).gaps
    return shares.mean(axis=1), shares.std(axis=1) / np.sqrt(trials)


@pytest.mark.parametrize(
    ("trials", "frozen"),
    [
        (4000, {"beamformer__scheme": "none"}),
        (4000, ideal(beamformer__step=1e-9)),
        (150, ideal(beamformer__step=1e-9, study__engine="nodes")),
    ],
    ids=["baseline", "kernel", "nodes"],
)
@pytest.mark.parametrize(
    ("radio", "variance"),
    [
        ({"phase_noise_deg": 15}, lambda k: k * np.radians(15) ** 2),
        ({"frequency_offset": 0.01}, lambda k: (2 * np.pi * 0.01 * k) ** 2),
    ],
    ids=["phase-noise", "frequency-offset"],
)
def test_frozen_weights_lose_power_as_their_phases_spread(trials, frozen, radio, variance):
    shares, errors = mean_shares(trials, frames=40, radio=radio, **ALIGNED, **frozen)
    power = RELAYS + RELAYS * (RELAYS - 1) * np.exp(-variance(np.arange(40)))
    assert (np.abs(shares - power / RELAYS**2) <= 3.5 * errors + 1e-9).all()


@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91), (3, 0.22)])
def test_coarse_phases_cost_many_relays_what_theory_says(constraint, bits, loss_db):
    beamformer = {"scheme": "optimal", "constraint": constraint}
    keys = {"frames": 1, "network__relays": 2000, "radio__phase_bits": bits}
    (share,), _ = mean_shares(200, beamformer=beamformer, **keys)
    assert -10 * np.log10(share) == pytest.approx(loss_db, abs=0.02)


def test_steering_on_real_pilots_comes_near_that_loss():
    keys = {"frames": 3000, "network__relays": 64, "radio__phase_bits": 2, "study__every": 3000}
    shares, _ = mean_shares(20, beamformer__scheme="steer", **keys)
    assert 0.8 < -10 * np.log10(shares[-1]) < 1.1


def test_a_peak_that_the_optimum_hardly_meets_still_misleads_steering():
    keys = {"frames": 1600, "network__relays": 32, "radio__peak_power": 1 / 8, "study__every": 1600}
    steered, _ = mean_shares(20, beamformer__scheme="steer", **keys)
    designed, _ = mean_shares(20, beamformer__scheme="optimal", **keys)
    assert designed[-1] > 0.98
    assert 0.75 < steered[-1] < 0.88


def test_the_built_in_study_finds_a_gap_that_grows_with_the_phase_noise_and_the_relays():
    fewer = {"sweep.beamformer.scheme": ["steer"], "sweep.radio.phase_noise_deg": [0.1, 3, 10]}
    study = study_in_process("phase-noise", overrides=fewer | {"study.trials": 30}, workers=1)
    gaps = study.to_pandas().pivot_table("mean_gap", "network.relays", "radio.phase_noise_deg")
    assert gaps.shape == (3, 3)
    assert all((np.diff(gaps, axis=axis) > 0).all() for axis in (0, 1))


def test_rounding_never_decides_a_phase_halfway_between_two_settings():
    halfway = np.exp(1j * (np.pi / 4 + np.pi / 2 * np.arange(4)[:, None] + [-1e-12, 0, 1e-12]))
    radio = NodeSetups(scenario_for(radio__phase_bits=2)).radio()
    assert within_limits(halfway, radio) == pytest.approx(np.tile([[1j], [-1], [-1j], [1]], 3))


@pytest.mark.parametrize("scheme", [*SCHEMES, SELECTION, BEST_OF_FOUR])
def test_every_scheme_is_held_to_the_limits_and_passes_its_audit_and_replays(scheme):
    keys = {"frames": 60, "geometry": DISC, "radio": RADIO, "events": REJOINS[:2]}
    run = relaynet.run(keys | {"beamformer": {"scheme": scheme}}, engine="local")
    sent = run.weights[run.weights != 0]
    shares = 3 if scheme in OWN_STATE_SCHEMES else 1  # Their weight of 1 is one relay's share.
    assert np.abs(sent).max() ** 2 == pytest.approx(RADIO["peak_power"] * shares)
    assert (sent / np.abs(sent)) ** 8 == pytest.approx(np.ones(sent.size))
    assert run.summary["audit"]["passed"]
    assert relaynet.replay(run.folder, trust_plugins=True).gap.tolist() == run.gap.tolist()


@pytest.mark.parametrize("scheme", BASELINES)
def test_limits_apply_to_every_baseline_and_not_to_the_optimum(scheme):
    keys = {"frames": 3, "beamformer__scheme": scheme, "beamformer__objective": "power"}
    free, _ = mean_shares(50, **keys)
    cut, _ = mean_shares(50, radio__peak_power=1e-4, **keys)
    assert (cut < 0.01 * free).all()


def test_the_peak_is_a_share_of_the_total_under_the_per_relay_constraint_too():
    keys = ideal(network__relays=10, beamformer__constraint="per-relay", frames=5)
    assert frames_of(radio__peak_power=0.025, **keys)["sum_power"] == pytest.approx([2.5] * 5)
    assert frames_of(radio__peak_power=0.1, **keys)["gap"] == pytest.approx(
        frames_of(**keys)["gap"]
    )


def test_the_optimum_follows_the_drift_and_a_baseline_meets_the_nodes_oscillators():
    keys = {"frames": 50, "radio": RADIO | {"peak_power": None}, "geometry": DISC}
    keys |= {"events": REJOINS[:2], "beamformer__constraint": "per-relay"}
    frozen = frames_of(trial=1, **ideal(beamformer__step=1e-9), **keys)
    equal = outcomes_of(point_of(beamformer__scheme="none", **keys), range(2))
    assert equal.gaps[:, 1] == pytest.approx(frozen["gap"], abs=1e-6)
    keys["radio"] |= {"phase_bits": None}
    assert (
        np.abs(outcomes_of(point_of(beamformer__scheme="optimal", **keys), range(2)).gaps).max()
        < 1e-9
    )


def test_an_export_has_the_path_loss_and_the_drift_and_gives_the_same_run(tmp_path):
    limits = {key: RADIO[key] for key in ("phase_bits", "peak_power")}
    common = {"frames": 40, "events": REJOINS}
    run = relaynet.run(common | {"geometry": DISC, "radio": RADIO}, engine="local")
    export_channels(run.folder, path := tmp_path / "channels.npz", False)
    channel = {"model": "trace", "file": path}
    again = relaynet.run(common | {"channel": channel, "radio": limits}, engine="local")
    assert same_frames(run.folder, again.folder)


def test_an_offset_holds_within_frames_and_is_new_whenever_a_relay_starts(tmp_path):
    keys = {"frames": 30, "events": REJOINS[:2], "radio": {"frequency_offset": 0.02}}
    run = relaynet.run(keys, engine="local")
    export_channels(run.folder, path := tmp_path / "channels.npz", False)
    symbols = np.load(path)["g_instants"][..., :-1].transpose(1, 0, 2).reshape(3, -1)
    steps = np.angle(symbols[:, 1:] / symbols[:, :-1])
    before, after = steps[1, : 20 * 50 - 1], steps[1, 20 * 50 :]
    assert max(map(np.ptp, (steps[0], steps[2], before, after))) < 1e-9
    assert abs(before[0] - after[0]) > 1e-5


def test_the_walk_is_gaussian_and_the_same_however_its_frames_are_visited():
    radio, mid_data = NodeSetups(scenario_for(radio__phase_noise_deg=2)).radio(), np.ones(1)
    key, everyone = keys_of(1, Purpose.DRIFT, range(1)), slice(None)
    one_by_one, jumping = Oscillators(radio, 5000, key), Oscillators(radio, 5000, key)
    phasors = np.array([one_by_one.phasors(frame, mid_data, everyone) for frame in range(40)])
    assert (phasors[0] == 1).all()
    assert (
        stats.kstest(np.angle(phasors[1:] / phasors[:-1], True).ravel(), "norm", (0, 2))[1] > 0.01
    )
    for frame in (39, 7, 22):
        assert np.array_equal(jumping.phasors(frame, mid_data, everyone), phasors[frame])


@pytest.mark.parametrize("every", [1, 5])
@pytest.mark.parametrize(
    "cheat", [cheats.TurnsOnceByAHair, cheats.UsesItsPhase, cheats.CleansTheData]
)
def test_a_cheat_is_caught_even_where_the_phase_shifter_hides_it(tmp_path, cheat, every):
    keys = {"frames": 20, "geometry": DISC, "radio": RADIO, "record__every": every}
    launch(cheats.Cheating(scenario_for(**keys), cheat), RunOptions(tmp_path), None, ignore)
    (failed,) = (check for check in relaynet.audit(tmp_path).checks if check.status == "failed")
    assert (failed.name, failed.relay, failed.frame) == ("sufficiency", 1, cheats.FROM_FRAME)


def test_drift_makes_a_batch_design_pay_for_refreshing():
    run = relaynet.run({"frames": 100, "radio": {"phase_noise_deg": 15}}, engine="local")
    assert "coherence time (20 frames)" in relaynet.audit(run.folder).signalling[1]["assumes"]
