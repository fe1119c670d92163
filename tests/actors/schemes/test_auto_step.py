"""The automatic step against the paper's rule, on a seed that played no part in tuning it."""

import numpy as np
import pytest

import relaynet
from tests.support.helpers import dotted, events, frames_of, ideal, tally_of

SEED = 2026
AUTO = {"seed": SEED, "beamformer__step": "auto", "frame__estimation": "ideal"}


def curves(trials, source=None, **keys):
    return tally_of(trials, source, study__measure=["convergence"], **AUTO | keys).convergence()


def frames_to_recover(runs, start):
    return int(np.argmax(np.mean([run["gap"][start:] for run in runs], axis=0) < 0.1))


def test_three_relays_converge_twice_as_fast_and_ten_times_as_close():
    found = curves(10_000, "paper", frames=201)
    assert found["share_within"][22] >= 0.91
    assert found["mean_gap"][200] < 0.001


@pytest.mark.parametrize(("relays", "trials"), [(16, 200), (64, 50), (256, 12)])
def test_many_relays_converge_in_a_dozen_frames_each(relays, trials):
    gap = curves(trials, frames=50 * relays + 1, network__relays=relays)["mean_gap"]
    assert gap[12 * relays] < 0.1
    assert gap[-1] < 0.01


@pytest.mark.parametrize(
    "keys",
    [
        {"beamformer__scheme": "take-reject"},
        {"beamformer__objective": "power"},
        {"beamformer__constraint": "per-relay"},
    ],
)
def test_it_is_no_worse_with_the_other_schemes(keys):
    auto, fixed = (
        curves(2000, "paper", **keys, beamformer__step=s)["mean_gap"] for s in ("auto", 0.1)
    )
    assert (auto[10:] < fixed[10:]).all()


def test_tracking_halves_the_ber_in_a_slow_channel():
    keys = {"seed": SEED, "study__warmup": 100}
    auto = tally_of(
        1500, "realistic", beamformer__step="auto", frame__channel_estimate=None, **keys
    )
    assert auto.errors < 0.5 * tally_of(1500, "realistic", beamformer__step=0.5, **keys).errors


def test_its_commands_never_cost_over_a_tenth_of_a_bit_per_frame():
    bits = frames_of(frames=600, channel={"model": "jakes", "doppler": 0.01}, **AUTO)[
        "broadcast_bits"
    ]
    assert bits.max() > 1
    assert (bits.cumsum() <= 1.1 * np.arange(1, 601)).all()


def test_it_follows_a_channel_that_jumps_long_after_convergence(tmp_path):
    runs = []
    for trial in range(12):
        draws = np.random.default_rng([SEED, trial]).standard_normal((2, 2, 12)).view(complex)
        h, g = draws.repeat([500, 150], axis=1)
        np.savez(tmp_path / "jump.npz", h=h, g=g)
        channel = {"model": "trace", "file": str(tmp_path / "jump.npz")}
        runs.append(frames_of(frames=650, network__relays=6, channel=channel, **AUTO))
    assert 0 < frames_to_recover(runs, 500) < 1.25 * frames_to_recover(runs, 0)


def test_a_silent_death_among_many_costs_the_others_no_progress():
    keys = {"frames": 640, "network__relays": 12, "events": events((600, "kill", 0))}
    runs = [frames_of(trial=trial, **AUTO, **keys) for trial in range(5)]
    assert np.median([run["gap"][610:].max() for run in runs]) < 0.05


@pytest.mark.parametrize(
    ("keys", "stalls"),
    [
        ({}, True),
        ({"beamformer__objective": "power"}, False),
        ({"beamformer__objective": "power", "beamformer__step": 0.05}, True),
        ({"beamformer__constraint": "per-relay"}, False),
        ({"beamformer__constraint": "per-relay", "network__relays": 80}, True),
        (ideal(), True),
        (ideal(beamformer__step=0.03), False),
        (ideal(beamformer__scheme="take-reject"), False),
        ({"beamformer__scheme": "steer"}, False),
    ],
    ids=str,
)
def test_the_warning_comes_just_where_a_scheme_stalls(recwarn, keys, stalls):
    keys = {"network__relays": 16, **keys}
    relaynet.run({"frames": 1}, overrides=dotted(keys), engine="local")
    assert any('scheme = "steer"' in str(warning.message) for warning in recwarn) == stalls
    tally = tally_of(20, frames=50 * keys["network__relays"], **keys)
    assert (tally.convergence()["mean_gap"][-1] > 0.1) == stalls
