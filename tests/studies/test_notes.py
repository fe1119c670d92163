"""What a run or a study says where its numbers could mislead."""

import json
import warnings

import numpy as np
import pytest

import relaynet
from tests.support.helpers import dotted, events, ideal, sets
from tests.support.in_process import invoke, study_in_process

MISHEARING = dotted(
    ideal(network={"relays": 4, "snr_db": 0}, feedback={"flip": 0.1, "resync": False})
)
MISHEARING["frames"] = 40


def test_a_run_that_exceeds_its_power_limit_says_by_how_much():
    with pytest.warns(relaynet.InputWarning, match="exceeded their power limit"):
        run = relaynet.run(MISHEARING, engine="local")
    most = np.max(np.sum(abs(run.weights) ** 2, axis=1))
    assert run.summary["largest_power"] == pytest.approx(most)
    assert f"up to {most:.0%} of the total power" in run.summary["notes"][0]


def test_a_study_names_the_points_that_exceed_their_power_limit():
    more = {"study.trials": 3, "sweep.feedback.flip": [0, 0.1]}
    with pytest.warns(relaynet.InputWarning, match=r"limit at 1 of 2 points \(most in row 2"):
        results = study_in_process(MISHEARING | more).results
    assert results["largest_power"][0] == pytest.approx(1)
    assert results["largest_power"][1] > max(1.1, results["power"][1])


def test_relays_that_join_with_their_own_power_break_no_limit_but_raise_the_total():
    keys = {"frames": 8, "network": {"relays": 2, "max_relays": 3}, "beamformer.scheme": "delta"}
    with warnings.catch_warnings(action="error", category=relaynet.InputWarning):
        run = relaynet.run(keys | {"events": events((2, "join", 2))}, engine="local")
    assert run.summary["power"] == pytest.approx(1.5)
    assert run.summary["notes"][0].startswith("More relays were active than at the start")


def test_a_sweep_that_a_baseline_ignores_is_warned_of_unless_a_scheme_uses_it():
    keys = {"frames": 4, "study.trials": 2, "sweep.feedback.delay": [0, 1]}
    with pytest.warns(relaynet.InputWarning, match=r"sweeping feedback\.delay has no effect"):
        study_in_process(keys | {"beamformer.scheme": "best-relay"})
    with warnings.catch_warnings(action="error", category=relaynet.InputWarning):
        mixed = study_in_process(keys | {"sweep.beamformer.scheme": ["best-relay", "delta"]})
    assert mixed.summary["notes"] == []


def test_any_sweep_that_changed_nothing_is_noted():
    sweep = {"membership.timeout": [4, 16], "network.snr_db": [0, 10]}
    keys = {"frames": 4, "study.trials": 2, "beamformer.scheme": "delta", "sweep": sweep}
    (note,) = study_in_process(keys).summary["notes"]
    assert note.startswith("The values of membership.timeout all gave exactly the same results")


def test_a_study_on_a_trace_says_that_every_trial_has_the_same_channel(tmp_path):
    np.savez(tmp_path / "walk.npz", h=np.ones((4, 3)), g=np.ones((4, 3)))
    channel = {"model": "trace", "file": str(tmp_path / "walk.npz")}
    keys = {"frames": 4, "channel": channel, "study.trials": 2, "beamformer.scheme": "optimal"}
    note = study_in_process(keys).summary["notes"][0]
    assert "every trial has the same channel" in note
    checked = invoke("check", "realistic", *sets(**keys), "--json")
    assert note in json.loads(checked.stdout)["notes"]
