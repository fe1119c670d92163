"""A source with a power of its own, and relays with a fixed gain."""

import json

import numpy as np
import pytest
from scipy import special

import relaynet
from relaynet.actors.physics.geometry import hop_amplitudes
from relaynet.actors.relay.node import Relays
from relaynet.messages.base import unpack
from relaynet.scenarios.keys import BASELINES
from relaynet.scenarios.node_setups import NodeSetups
from tests.studies.engines.test_kernels import JAKES, compare, eventful
from tests.support import vectors
from tests.support.helpers import (
    DISC,
    RADIO,
    RANDOM_PHASE,
    SELECTION,
    events,
    frames_of,
    ideal,
    kept_in,
    scenario_for,
    tally_of,
)
from tests.support.in_process import invoke
from tests.test_signal_model import record_calls

FIXED = {"radio__gain": "fixed", "network__source_snr_db": 17}


def outage_of_hasna_and_alouini(gain, first, second, target):
    """The outage of one relay in Rayleigh fading, given the mean SNRs of both hops as ratios.

    Under a fixed gain the SNR is γ₁γ₂ ÷ (γ₂ + γ̄₁ + 1), and else γ₁γ₂ ÷ (γ₁ + γ₂ + 1).
    """
    if gain == "fixed":
        root, decay = np.sqrt((first + 1) * target / (first * second)), target / first
    else:
        root = np.sqrt(target * (target + 1) / (first * second))
        decay = target / first + target / second
    return 1 - 2 * root * np.exp(-decay) * special.k1(2 * root)


@pytest.mark.parametrize("gain", ["measured", "fixed"])
@pytest.mark.parametrize(("source_db", "relay_db"), [(25, 10), (10, 22)])
@pytest.mark.parametrize(
    ("trials", "keys"),
    [
        (100_000, {"beamformer__scheme": "optimal"}),
        (100_000, ideal()),
        (20_000, {"beamformer__scheme": "steer"}),
        (10_000, {"beamformer__scheme": "delta"}),
    ],
    ids=["baseline", "lane kernel", "trial kernel", "tile loop"],
)
def test_one_relay_has_the_outage_of_the_closed_forms(gain, source_db, relay_db, trials, keys):
    network = {"relays": 1, "source_snr_db": source_db, "snr_db": relay_db, "distances": [1.25]}
    settings = {"frames": 3, "study__warmup": 2, "target_snr_db": 3, "radio__gain": gain}
    outage = kept_in(tally_of(trials, network=network, **settings, **keys))["outage"].mean()
    first, second = 10 ** (np.array([source_db, relay_db]) / 10) / 1.25**2
    expected = outage_of_hasna_and_alouini(gain, first, second, 10**0.3)
    assert abs(outage - expected) < 3.5 * np.sqrt(expected * (1 - expected) / trials)


def test_the_gain_is_set_for_the_mean_power_under_path_loss_and_shadowing():
    keys = {"network": {"relays": 1, "snr_db": 9}, "geometry": DISC, **FIXED}
    setups = NodeSetups(scenario_for(**keys), trial=3)
    h, g = setups.channels().at(0).ravel()
    mean_power = hop_amplitudes(setups.channel().geometry, 1, 1, range(3, 4))[0, 0, 0] ** 2
    first, second = 10**1.7 * abs(h) ** 2, 10**0.9 * abs(g) ** 2
    expected = first * second / (second + 10**1.7 * mean_power + 1)
    assert 10 ** (frames_of(trial=3, frames=2, **keys)["snr_db"] / 10) == pytest.approx(expected)


def test_the_reported_power_is_the_one_in_the_relays_samples(monkeypatch):
    calls = record_calls(monkeypatch, Relays)
    run = frames_of(frames=3, frame__data=20_000, geometry=DISC, packing=3, **FIXED)
    for record, (_, output) in zip(run["records"], calls.values(), strict=True):
        sent = np.sum(np.abs(unpack(output.samples).reshape(3, -1)[:, 10:]) ** 2) / 20_000
        assert sent / 10**1.8 == pytest.approx(record.sent_power, rel=0.02)
        assert record.sum_power == pytest.approx(1) != pytest.approx(record.sent_power, rel=0.1)


def test_a_fixed_gain_keeps_the_mean_power_only_if_the_weights_ignore_the_fading():
    equal, best = (
        kept_in(tally_of(20_000, frames=1, beamformer__scheme=scheme, **FIXED))["power"].mean()
        for scheme in ("none", "best-relay")
    )
    assert equal == pytest.approx(1, abs=0.015)
    assert best > 1.5


def test_a_very_strong_source_gives_transmit_beamforming():
    keys = {"frames": 1, "network__source_snr_db": 150, "network__snr_db": 10}
    powers = np.abs(NodeSetups(scenario_for(**keys)).channels().at(0)[1, :, 0]) ** 2
    for constraint, snr in (("sum", powers.sum()), ("per-relay", np.sqrt(powers).sum() ** 2 / 3)):
        run = frames_of(beamformer__constraint=constraint, **keys)
        assert 10 ** (run["optimum_snr_db"] / 10) == pytest.approx(10 * snr)


def test_given_coefficients_are_their_own_mean():
    fixed, measured = (
        frames_of(**ideal(frames=9, channel=vectors.CHANNEL, radio__gain=gain))["snr_db"]
        for gain in ("fixed", "measured")
    )
    assert fixed == pytest.approx(measured)


@pytest.mark.parametrize("scheme", ["plus-minus", "take-reject"])
def test_the_lane_kernel_matches_the_nodes(monkeypatch, scheme):
    compare(monkeypatch, "lane kernel", **ideal(beamformer__scheme=scheme, geometry=DISC, **FIXED))


@pytest.mark.parametrize("seed", range(200, 212))
def test_the_trial_kernel_matches_the_nodes(monkeypatch, seed):
    keys = eventful(seed) | {"geometry": DISC, "radio": RADIO if seed % 2 else {}, "frame": {}}
    errors, run = compare(monkeypatch, "trial kernel", **keys, **FIXED)
    assert errors == run["bit_errors"].sum()


@pytest.mark.parametrize("estimation", ["pilots", "ideal"])
@pytest.mark.parametrize("beamformer", [{"scheme": "delta"}, RANDOM_PHASE, {"scheme": SELECTION}])
def test_the_tile_loop_matches_the_nodes(monkeypatch, beamformer, estimation):
    keys = {"beamformer": beamformer, "frame__estimation": estimation, "frames": 40}
    keys |= {"events": events((9, "kill", "strongest")), "channel": JAKES, "geometry": DISC}
    errors, run = compare(monkeypatch, "tile loop", **keys, **FIXED)
    assert errors == run["bit_errors"].sum()


@pytest.mark.parametrize("scheme", BASELINES)
def test_no_baseline_beats_the_optimum_of_the_nodes(scheme):
    keys = {"frames": 2, "geometry": DISC, **FIXED}
    found = kept_in(tally_of(1, beamformer__scheme=scheme, **keys))
    optimum_db = frames_of(**keys)["optimum_snr_db"][0]
    assert found["mean_snr_db"] + found["loss_db"] == pytest.approx(optimum_db)
    assert (found["loss_db"] == pytest.approx(0, abs=1e-9)) == (scheme == "optimal")


EVENTFUL = {
    "frames": 30,
    "network": {"relays": 4, "max_relays": 5, "source_snr_db": 25},
    "radio": {"gain": "fixed"},
    "geometry": DISC,
    "events": events((5, "kill", 1), (9, "join", 4), (12, "join", 1)),
}


@pytest.mark.parametrize("scheme", ["plus-minus", "delta"])
def test_a_run_passes_its_audit_which_names_what_a_relay_was_told(scheme):
    run = relaynet.run(EVENTFUL | {"beamformer.scheme": scheme}, engine="local")
    audit = relaynet.audit(run.folder)
    assert audit.passed
    assert "fixed gain" in audit.checks[0].detail
    assert relaynet.replay(run.folder).summary["status"] == "finished"


def test_the_audit_fails_a_relay_that_was_told_another_power():
    run = relaynet.run(EVENTFUL, engine="local")
    path = run.folder / "audit/setups.jsonl"
    births = list(map(json.loads, path.read_text().splitlines()))
    births[2]["setup"]["mean_received_power"] *= 1.001
    path.write_text("".join(json.dumps(birth) + "\n" for birth in births))
    assert "relay 2, frame 0" in relaynet.audit(run.folder).checks[0].detail


def test_the_audit_fails_a_relay_that_measures_its_gain(monkeypatch):
    monkeypatch.setattr(
        "relaynet.actors.relay.node.squared_gain", lambda amplifier, now, _: amplifier.power / now
    )
    assert not relaynet.run(EVENTFUL, engine="local").summary["audit"]["passed"]


@pytest.mark.parametrize("name", ["channels.npz", "channels.mat"])
def test_an_export_gives_the_same_run_and_so_does_that_runs_folder(tmp_path, name):
    run = relaynet.run(EVENTFUL, engine="local")
    assert invoke("export", run.folder, "--out", tmp_path / name).exit_code == 0
    keys = {"geometry": {}, "channel": {"model": "trace", "file": tmp_path / name}}
    traced = relaynet.run(EVENTFUL | keys, engine="local")
    assert traced.snr_db.tolist() == run.snr_db.tolist()
    assert relaynet.replay(traced.folder).snr_db.tolist() == run.snr_db.tolist()


@pytest.mark.parametrize("stated", [None, [1.0, 2.0], [-1.0], [1j]])
def test_a_trace_sets_the_gain_by_its_own_mean_unless_it_states_a_valid_one(
    tmp_path, recwarn, stated
):
    more = {} if stated is None else {"h_mean_power": stated}
    np.savez(tmp_path / "t.npz", h=[[1j], [3j]], g=[[1j], [1j]], **more)
    keys = {"frames": 2, "network__relays": 1, "radio__gain": "fixed"}
    scenario = scenario_for(channel={"model": "trace", "file": tmp_path / "t.npz"}, **keys)
    assert NodeSetups(scenario).relay(0, True).mean_received_power == pytest.approx(5 * 10**1.8 + 1)
    assert ["mean powers" in str(w.message) for w in recwarn] == [True] * bool(more)
