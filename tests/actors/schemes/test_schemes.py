"""The properties that every scheme shares, built in or a user's."""

import numpy as np
import pytest

import relaynet
from relaynet.scenarios.keys import OWN_STATE_SCHEMES, SCHEMES
from tests.support.helpers import (
    BEST_OF_FOUR,
    SELECTION,
    dotted,
    events,
    frames_of,
    same_frames,
    scenario_for,
    tally_of,
)
from tests.support.in_process import study_in_process

ALL = [*SCHEMES, SELECTION, BEST_OF_FOUR]
IMPOSSIBLE = [(SELECTION, "per-relay"), *((scheme, "sum") for scheme in OWN_STATE_SCHEMES)]
CASES = [(s, c) for s in ALL for c in ("sum", "per-relay") if (s, c) not in IMPOSSIBLE]
EVENTS = events(
    (10, "join", 3),
    (20, "kill", 0),
    (25, "hang", 1),
    (40, "resume", 1),
    (45, "leave", 2),
    (50, "restart-destination", None),
    (55, "join", 0),
)
ROUGH = {"network": {"relays": 3, "max_relays": 4}, "events": EVENTS}

every_case = pytest.mark.parametrize(
    "beamformer",
    [{"scheme": scheme, "constraint": constraint} for scheme, constraint in CASES],
    ids=lambda keys: "-".join(keys.values()).rpartition(":")[2],
)


def is_within_power(run, constraint):
    power = np.abs(run["weights"]) ** 2
    return (power.sum(axis=1) if constraint == "sum" else power.max(axis=1)) < 1 + 1e-9


@every_case
@pytest.mark.parametrize("estimation", ["ideal", "pilots"])
def test_it_gains_over_its_first_weights_and_the_data_get_through(beamformer, estimation):
    keys = {"frames": 100, "beamformer": beamformer, "frame__estimation": estimation}
    runs = [frames_of(trial=trial, **keys) for trial in range(8)]
    gap, errors = (np.mean([run[name] for run in runs], axis=0) for name in ("gap", "bit_errors"))
    assert gap[50:].mean() < 0.75 * gap[0]
    assert errors[50:].mean() < 0.005 * 40


@every_case
@pytest.mark.parametrize("birth", ["restart", "catch-up"])
@pytest.mark.parametrize("delay", [0, 3])
def test_it_keeps_to_the_power_through_births_and_deaths(beamformer, birth, delay):
    keys = {"membership__birth": birth, "feedback__delay": delay, "beamformer": beamformer}
    run = frames_of(ROUGH, frames=90, **keys)
    assert is_within_power(run, beamformer["constraint"]).all()
    assert run["active"][-1] == 3
    assert run["snr_db"][-10:].max() > 10


@every_case
def test_it_outlasts_an_empty_network(beamformer):
    plan = events(*((5, "kill", relay) for relay in range(3)), (25, "join", 1))
    run = frames_of(frames=40, beamformer=beamformer, events=plan)
    assert run["active"][[20, -1]].tolist() == [0, 1]
    assert run["gap"][-1] == pytest.approx(0, abs=1e-9)


@every_case
def test_it_keeps_to_the_power_and_the_air_under_faulty_feedback(beamformer):
    run = frames_of(frames=400, beamformer=beamformer, feedback={"flip": 0.02, "loss": 0.03})
    assert is_within_power(run, beamformer["constraint"]).mean() > 0.98
    assert run["active"].mean() > 2.9


@every_case
def test_a_rough_run_is_audited_replayed_and_the_same_when_packed(beamformer):
    keys = {"frames": 80, "beamformer": beamformer, "membership.birth": "catch-up"}
    keys |= {"feedback": {"flip": 0.02, "loss": 0.03, "delay": 1}}
    run = relaynet.run(ROUGH, overrides=keys, engine="local")
    assert run.summary["audit"]["passed"]
    assert same_frames(run.folder, relaynet.replay(run.folder, trust_plugins=True).folder)
    apart = frames_of(ROUGH, **keys, packing=1)
    assert np.array_equal(apart["weights"], run.weights)


def test_a_study_of_each_has_the_run_as_its_first_trial():
    tables = {"frames": 30, "study": {"trials": 1, "engine": "nodes"}}
    study = study_in_process(tables | {"sweep": {"beamformer.scheme": ALL}})
    gaps = [frames_of(frames=30, beamformer__scheme=scheme)["gap"] for scheme in ALL]
    assert study.convergence["mean_gap"] == pytest.approx(np.concatenate(gaps))
    kept = sorted(path.name for path in study.folder.glob("plugins/*/*"))
    assert kept == ["best_of_four.py", "selection.py"]


@pytest.mark.parametrize("delay", [0, 2])
def test_selection_finds_the_best_two_hop_snr(delay):
    h, g = np.random.default_rng(7).standard_normal((2, 12)).view(complex)
    keys = {"channel": {"model": "fixed", "h": h, "g": g}, "frame__estimation": "ideal"}
    keys |= {"network": {"relays": 6, "snr_db": 10}, "feedback__delay": delay}
    run = frames_of(frames=30, beamformer__scheme=SELECTION, **keys)
    first, second = 10 * np.abs(h) ** 2, 10 * np.abs(g) ** 2
    best = np.max(first * second / (first + second + 1))
    assert 10 ** (run["snr_db"][6 + delay :] / 10) == pytest.approx(best)
    assert 10 ** (run["snr_db"][0] / 10) < best / 1.1
    baseline = tally_of(1, frames=1, beamformer__scheme="best-relay", **keys)
    assert baseline.gap_sums["gap"][0] == pytest.approx(run["gap"][-1])


def test_the_best_of_four_sends_two_bits_and_beats_one_with_the_same_step():
    keys = {"frames": 20, "frame__estimation": "ideal", "beamformer__step": 0.1}
    four, two = (
        [frames_of(trial=trial, beamformer__scheme=scheme, **keys) for trial in range(10)]
        for scheme in (BEST_OF_FOUR, "plus-minus")
    )
    assert set(four[0]["broadcast_bits"]) == {2}
    assert {value for run in four for value in run["bit"]} == {0, 1, 2, 3}
    assert sum(run["gap"][-1] for run in four) < 0.6 * sum(run["gap"][-1] for run in two)


def test_a_key_that_a_scheme_does_not_read_draws_a_warning():
    with pytest.warns(relaynet.InputWarning, match="beamformer.forgetting has no effect"):
        scenario_for(beamformer__forgetting=0.9)
    keys = dotted({"frames": 2, "beamformer__scheme": SELECTION, "beamformer__step": 0.3})
    with pytest.warns(relaynet.InputWarning, match="beamformer.step has no effect"):
        relaynet.run({}, overrides=keys, engine="local")
