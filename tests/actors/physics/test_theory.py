"""The emulated physics against closed forms and an independent model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

from relaynet.actors.destination.estimators import estimate_interval
from relaynet.actors.destination.tracking import pool
from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.physics.cascade import cascade_of, limited_optimum
from relaynet.actors.physics.channels import draw_jakes, draw_static
from relaynet.actors.schemes.perturbation.sets import BUILT_IN
from relaynet.messages.setups import Amplifier, Powers
from relaynet.scenarios.node_setups import NodeSetups
from tests.support import vectors
from tests.support.helpers import frames_of, ideal, scenario_for

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def q(x):
    return special.erfc(x / np.sqrt(2)) / 2


def random_cascade(seed, relays, power=30.0):
    h, g = draw_static(seed, np.arange(1.0, relays + 1), range(1), 0)[0]
    return cascade_of(h, g, Powers(power, Amplifier(power / relays, False), relays), None)


@pytest.mark.parametrize("case", vectors.CASES)
def test_the_reference_vectors_come_out_bit_for_bit(case):
    bits, snrs_db, optimum_db = vectors.CASES[case]
    run = frames_of(vectors.scenario_of(case))
    assert "".join(map(str, run["bit"][:40])) == bits
    assert run["snr_db"][vectors.FRAMES] == pytest.approx(snrs_db, abs=1e-8)
    assert run["optimum_snr_db"] == pytest.approx(optimum_db, abs=1e-8)


def test_one_relay_gives_the_two_hop_snr():
    channel = {"model": "fixed", "h": ["0.6+0.3j"], "g": ["-0.2+0.4j"]}
    run = frames_of(**ideal(frames=5, network={"relays": 1, "snr_db": 20}, channel=channel))
    first, second = 100 * 0.45, 100 * 0.2
    assert 10 ** (run["snr_db"] / 10) == pytest.approx(first * second / (first + second + 1))


@pytest.mark.parametrize(
    ("modulation", "snr_db", "closed_form"),
    [
        ("bpsk", 7, lambda snr: q(np.sqrt(2 * snr))),
        ("qpsk", 10, lambda snr: q(np.sqrt(snr))),
        (
            "16qam",
            13,
            lambda snr: np.dot([0.75, 0.5, -0.25], q(np.sqrt(snr / 5) * np.array([1, 3, 5]))),
        ),
    ],
)
def test_counted_errors_match_the_closed_form(modulation, snr_db, closed_form):
    frame = {"frame__modulation": modulation, "frame__data": 4000}
    run = frames_of(**ideal(frames=60, network__snr_db=snr_db, channel=vectors.CHANNEL, **frame))
    expected = sum(
        closed_form(10 ** (s / 10)) * n for s, n in zip(run["snr_db"], run["bits"], strict=True)
    )
    assert expected > 2000
    assert abs(run["bit_errors"].sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("points", CONSTELLATIONS.values())
def test_constellations_are_gray_and_have_unit_energy(points):
    distances = np.abs(points[:, None] - points)
    neighbours = np.argwhere(np.isclose(distances, distances[distances > 0].min()))
    assert all((a ^ b).bit_count() == 1 for a, b in neighbours.tolist())
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)


@seeded
@given(
    seed=st.integers(0, 2**32),
    relays=st.integers(1, 6),
    scheme=st.sampled_from(["plus-minus", "take-reject"]),
    constraint=st.sampled_from(["sum", "per-relay"]),
    perturbations=st.sampled_from(["dft", "hadamard", "identity", "random"]),
    step=st.sampled_from([0.1, 1.0, 7.0, "auto"]),
    estimation=st.sampled_from(["ideal", "pilots"]),
)
def test_the_power_constraint_holds_on_the_air(seed, relays, estimation, **beamformer):
    keys = {"network__relays": relays, "frame__estimation": estimation}
    run = frames_of(seed=seed, frames=30, beamformer=beamformer, **keys)
    if beamformer["constraint"] == "sum":
        assert run["sum_power"] == pytest.approx(1)
    else:
        assert np.abs(run["weights"]) == pytest.approx(1)


@seeded
@given(
    seed=st.integers(0, 2**32), delay=st.integers(0, 3), objective=st.sampled_from(["snr", "power"])
)
def test_take_reject_never_lowers_the_objective(seed, delay, objective):
    keys = {"beamformer__scheme": "take-reject", "beamformer__objective": objective}
    gap = frames_of(**ideal(seed=seed, frames=80, feedback__delay=delay, **keys))["gap"]
    assert np.diff(gap).max() < 1e-12
    assert gap[-1] < gap[0]


def test_a_perturbation_that_cancels_the_weights_leaves_them_alone():
    run = frames_of(**ideal(frames=3, network__relays=1, beamformer__step=1.0))
    assert np.abs(run["weights"]) == pytest.approx(1)


@pytest.mark.parametrize("perturbations", BUILT_IN)
def test_every_perturbation_set_converges(perturbations):
    keys = {"beamformer__constraint": "per-relay", "beamformer__perturbations": perturbations}
    gap = frames_of(**ideal(frames=400, channel=vectors.CHANNEL, **keys))["gap"]
    assert gap[-50:].mean() < 0.02 < 0.5 < gap[0]


@pytest.mark.parametrize("name", ["dft", "hadamard", "identity"])
def test_the_square_sets_are_unitary(name):
    matrix = np.array([BUILT_IN[name](8, 0).column(n) for n in range(8)])
    assert matrix @ matrix.conj().T == pytest.approx(np.eye(8))


@seeded
@given(
    seed=st.integers(0, 2**32),
    relays=st.integers(1, 8),
    objective=st.sampled_from(["snr", "power"]),
)
def test_no_random_weights_beat_the_batch_design(seed, relays, objective):
    cascade = random_cascade(seed, relays)
    noise = np.random.default_rng(seed).standard_normal((2000, 2 * relays)).view(complex)
    for constraint in ("sum", "per-relay"):
        design = cascade.design(objective, constraint)
        tried = np.concatenate([noise, design + 0.01 * noise])
        tried /= (
            np.abs(tried) if constraint == "per-relay" else np.linalg.norm(tried, axis=1)[:, None]
        )
        best = cascade.objective(objective, design)
        assert cascade.objective(objective, tried).max() <= best * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_limited_optimum_matches_a_numerical_optimiser(seed):
    cascade = random_cascade(seed, 5, power=300.0)
    phases = np.exp(1j * np.angle(cascade.signal))
    found = optimize.minimize(
        lambda a: -cascade.snr(a * phases), np.full(5, 0.5), bounds=[(0, 1)] * 5, tol=1e-12
    )
    weights = limited_optimum(cascade, np.ones(5, dtype=bool))
    assert np.abs(weights).max() <= 1 + 1e-12
    assert cascade.snr(weights) == pytest.approx(-found.fun, rel=1e-6)


@pytest.mark.parametrize("k_factor", [0, 4])
def test_static_fading_has_the_stated_power_and_spread(k_factor):
    distances = np.array([1.0, 3.0])
    power = np.abs(draw_static(1, distances, range(100_000), k_factor) * distances) ** 2
    assert power.mean(axis=0) == pytest.approx(1, rel=0.02)
    assert power.var(axis=0) == pytest.approx((1 + 2 * k_factor) / (1 + k_factor) ** 2, rel=0.04)


def test_jakes_fading_has_the_stated_power_and_follows_j0():
    distances, doppler, lags = np.array([1.0, 3.0]), 0.01, np.arange(0, 200, 10)
    amplitudes, frequencies = draw_jakes(1, distances, range(4000), doppler)
    values = (
        np.array([(amplitudes * np.exp(1j * frequencies * t)).sum(-1) for t in lags]) * distances
    )
    correlation = (values * values[0].conj()).mean(axis=(1, 2))
    expected = special.j0(2 * np.pi * doppler * lags)[:, None]
    assert np.abs(correlation - expected).max() < 0.04
    assert np.mean(np.abs(values) ** 2 < 0.05) == pytest.approx(1 - np.exp(-0.05), rel=0.06)


def test_jakes_fading_moves_within_a_frame_and_on_into_the_next():
    setups = NodeSetups(scenario_for(channel={"model": "jakes", "doppler": 0.05}))
    channels = setups.channels()
    path = np.concatenate([channels.at(frame)[0, 0, :-1] for frame in range(20)])
    steps = np.abs(np.diff(path))
    assert 0 < steps.min() <= steps.max() < 4 * 2 * np.pi * 0.05 / 50


def test_a_relays_channel_does_not_depend_on_how_many_there_are():
    few, many = (draw_static(5, np.ones(count), range(3), 0) for count in (2, 9))
    assert (few == many[..., :2]).all()


def test_the_snr_estimate_has_its_known_mean():
    """With n pilots, it is n/(n − 2)·(ρ + 1/n)."""
    noise = np.random.default_rng(1).standard_normal((20_000, 20)).view(complex) / np.sqrt(2)
    estimates = [estimate_interval(2 + row, np.ones(10), "snr")[1] for row in noise]
    assert np.mean(estimates) == pytest.approx(10 / 8 * (4 + 0.1), rel=0.015)


def test_forgetting_lets_take_reject_follow_a_moving_channel():
    def mean_gap(factor):
        keys = {"beamformer__scheme": "take-reject", "beamformer__forgetting": factor}
        keys |= {"channel": {"model": "jakes", "doppler": 0.002}, "frames": 400}
        return np.mean([frames_of(trial=t, **ideal(**keys))["gap"][200:] for t in range(4)])

    assert mean_gap(0.95) < mean_gap(1) / 2


@pytest.mark.parametrize("use_snr", [False, True])
def test_pooled_estimates_are_the_power_or_the_snr_of_the_channel(use_snr):
    random, points = np.random.default_rng(1), np.array([1, -1], dtype=complex)
    channel, noise_power = 12 + 16j, 4
    symbols = np.concatenate([np.ones(4000), random.choice(points, 4000)])
    received = channel * symbols + random.normal(0, (noise_power / 2) ** 0.5, 16000).view(complex)
    objectives, current, estimate = pool(received, symbols[:4000], points, 2, use_snr)
    expected = 400 / noise_power if use_snr else 400
    assert [*objectives, current] == pytest.approx([expected] * 3, rel=0.06)
    assert estimate == pytest.approx(channel, abs=0.1)
