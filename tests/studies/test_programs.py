"""Studies whose relays are programs."""

import shutil

import pytest

import relaynet
from relaynet.records.folders import read_summary
from relaynet.scaling import run_scaling
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.duration import estimate_duration, with_programs_timed
from relaynet.studies.grid import Grid
from tests.support.helpers import ROOT, ignore
from tests.support.in_process import studies_in_process, study_in_process
from tests.support.programs import DELTA, PYTHON, doing, running_with, with_program


def test_a_program_runs_on_the_nodes_beside_the_built_in_scheme_and_a_baseline(tmp_path):
    cases = {
        "program": {},
        "built in": {"programs": []},
        "baseline": {"beamformer.scheme": "optimal"},
    }
    keys = with_program([*DELTA, str(tmp_path)], frames=30, study={"trials": 3, "engine": "nodes"})
    results = relaynet.study(keys | {"cases": cases}, workers=1).results
    assert results["engine"].tolist() == ["nodes", "nodes", "baseline"]
    assert results["mean_snr_db"][0] == pytest.approx(results["mean_snr_db"][1], abs=1e-9)
    assert not running_with(str(tmp_path))


def test_a_study_counts_the_crashes_of_its_programs():
    with pytest.warns(relaynet.InputWarning, match="Crashes and hangs in its 3 trials: 3"):
        study = study_in_process(with_program(doing("sys.exit()"), 1, study={"trials": 3}))
    assert study.results["engine"].tolist() == ["nodes"]
    assert [(row["action"], row["events"]) for row in study.summary["recovery"]] == [("kill", 3)]


def test_the_estimate_of_a_study_follows_its_programs_own_speed():
    slow = "read _; while read _; do sleep 0.05; echo 1 0 1 0 1 0 1 0 1 0 1 0; done"
    grid = Grid.of(RawScenario.read(with_program(["sh", "-c", slow], 0, frames=1000)))
    guess, timed = estimate_duration(grid), estimate_duration(with_programs_timed(grid))
    assert "as fast as the example in C" in str(guess.notes)
    assert timed.notes == [
        '1 of 1 points, with 100% of the time, will run on the slow engine "nodes", because of '
        "programs."
    ]
    assert timed.seconds >= 1000 * 1000 * 0.05 > guess.seconds


def test_a_study_moves_and_grows_with_its_program_but_refuses_a_changed_one(tmp_path, monkeypatch):
    (tmp_path / "first").mkdir()
    shutil.copy(ROOT / "examples/firmware/relay.py", tmp_path / "first")
    monkeypatch.chdir(tmp_path / "first")
    keys = with_program([*PYTHON, "relay.py"], 0)
    study_in_process(keys | {"study.trials": 2}, out="study")
    monkeypatch.chdir((tmp_path / "first").rename(tmp_path / "second"))
    assert study_in_process(keys | {"study.trials": 3}, out="study").results["trials"] == [3]
    with (tmp_path / "second/relay.py").open("a") as file:
        file.write("# Changed.\n")
    with pytest.raises(relaynet.InputError, match="content of a file has changed: programs = "):
        study_in_process(keys | {"study.trials": 3}, out="study")


def test_scale_tells_of_a_program_that_crashes_or_fails_the_audit(tmp_path):
    tables = [
        {"relays": 0, "command": doing("os.abort()", 0)},
        {"relays": 1, "command": doing("phase = os.getpid()")},
    ]
    raw = RawScenario.read(with_program(None, study={"trials": 2}) | {"programs": tables})
    with studies_in_process():
        run_scaling(raw, [2], tmp_path, None, ignore)
    crash, audit, *_ = read_summary(tmp_path)["notes"]
    assert crash.startswith("A program failed in the trials with 2 relays")
    assert "Audit FAILED on sufficiency: relay 1" in audit
