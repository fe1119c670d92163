"""What is said beforehand about a study's time. `benchmarks.duration` measures how true it is."""

import json
import shutil

import pytest

from relaynet.scenarios.raw import RawScenario
from relaynet.studies import duration
from relaynet.studies.grid import Grid
from tests.support.helpers import PLUS_MINUS, RANDOM_PHASE, ROOT, SELECTION, STORED, dotted, sets
from tests.support.in_process import invoke, studies_in_process, study_in_process


@pytest.fixture(autouse=True)
def reference_machine(monkeypatch):
    monkeypatch.setattr(duration, "speed_test_s", lambda: duration._SPEED_TEST_S)


def estimate(first_trials=None, **keys):
    grid = Grid.of(RawScenario.read({"study.trials": 10**6}).override(dotted(keys)))
    return duration.estimate_duration(duration.with_likely_forms(grid), first_trials)


def test_the_estimate_follows_the_work_that_is_left_and_the_machines_speed(monkeypatch):
    whole = estimate().seconds
    assert estimate(study__trials=4 * 10**6).seconds == pytest.approx(4 * whole)
    assert estimate(sweep__seed=[1, 2, 3]).seconds == pytest.approx(3 * whole)
    assert estimate({2: 750_000}, sweep__seed=[1, 2, 3]).seconds == pytest.approx(whole / 4)
    monkeypatch.setattr(duration, "speed_test_s", lambda: 2 * duration._SPEED_TEST_S)
    assert estimate().seconds == pytest.approx(2 * whole)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"feedback__flip": 0.01},
            "feedback.resync, which protects the broadcasts against flips and losses.",
        ),
        ({"feedback__loss": 0.1, "churn__crash": 0.1}, "with relays that come, go or fail."),
        ({"study__engine": "nodes"}, "study.engine."),
        ({"beamformer__step": f"{ROOT}/examples/halving.py:Halving"}, "beamformer.step."),
        (
            {"beamformer__perturbations": "random", "frames": 10**5, "network__relays": 64},
            "beamformer.perturbations, with frames × relays over 4,194,304.",
        ),
        ({"beamformer__scheme": SELECTION}, "beamformer.scheme has shared state."),
    ],
)
def test_a_slow_engine_is_explained_by_the_key_that_causes_it(keys, cause):
    assert estimate(**keys).notes[0].endswith(cause)


def test_protected_feedback_is_told_what_it_would_save_without_protection():
    sweep = {"sweep__feedback__flip": [0, 0.01], "sweep__beamformer__scheme": ["steer", "delta"]}
    slow, saving = estimate(**sweep).notes
    assert slow.startswith("1 of 4 points, with 9")
    now, then = (
        duration._in_words(
            estimate(beamformer__scheme="steer", feedback={"flip": 0.01, "resync": resync}).seconds
        )
        for resync in (True, False)
    )
    assert saving.startswith(
        f"With feedback.resync = false, those points would take about {then} on one core, and not "
        f"{now}."
    )
    assert estimate(**sweep, feedback__resync=False).notes == []
    assert len(estimate(**sweep, churn__crash=0.1).notes) == 1  # There it would save nothing.


def test_a_users_scheme_with_own_state_is_known_to_be_fast_under_the_sum_constraint():
    (note,) = estimate(beamformer=PLUS_MINUS).notes
    assert note.endswith("to be as fast as the examples.")


def test_an_estimate_says_what_it_cannot_know():
    assert duration.Duration(2400, False, []).sentences(4) == [
        "The trials will take about 40 minutes on one core, or 10 minutes on 4 cores."
    ]
    assert "at most about" in estimate(study__precision=0.1).sentences()[0]
    (note,) = estimate(beamformer=RANDOM_PHASE).notes
    assert "RandomPhase to be as fast as the examples" in note


def test_check_gives_the_estimate_and_the_slow_key():
    keys = sets(feedback__flip=0.01, study__trials=10**6)
    result = json.loads(invoke("check", "paper", "--json", *keys).stdout)
    assert result["estimated_seconds"] > 50 * estimate().seconds
    text = invoke("check", "paper", *keys).stdout
    assert "hours on one core" in text
    assert result["notes"][0].endswith("against flips and losses.")
    assert "With feedback.resync = false, those points would take about" in text
    assert result["notes"][0] in text
    assert "estimated_seconds" not in json.loads(invoke("check", "paper", "--json").stdout)


def test_the_command_announces_only_work_that_is_left(tmp_path):
    command = ("study", "paper", "--json", "--out", tmp_path)
    keys = sets(frames=2, feedback__flip=0.01, study__trials=2)
    with studies_in_process():
        first, again = (invoke(*command, *keys) for _ in range(2))
    assert first.stderr.startswith("The trials will take about a second on one core.\n1 of 1 ")
    assert "because of feedback.resync" in first.stderr
    assert json.loads(first.stdout)["status"] == "finished"
    assert "will take" not in again.stderr


def test_a_program_is_told_only_of_a_long_study(tmp_path, monkeypatch, capsys):
    study_in_process({"frames": 2, "study": {"trials": 2, "engine": "nodes"}})
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(duration, "speed_test_s", lambda: 100.0)
    folder = shutil.copytree(STORED / "study-events", tmp_path / "study")
    (folder / "tallies/point-1.npz").unlink()
    study_in_process(folder / "study.toml", out=folder)
    assert "because of the trials that an earlier release stored" in capsys.readouterr().err
