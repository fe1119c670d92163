"""Folders that earlier releases wrote. They are never written again."""

import inspect
import json
import re
import shutil
import warnings

import numpy as np
import pytest

import relaynet
from relaynet.display.html import write_report
from relaynet.quality import LINK_RESULTS
from relaynet.records.spreadsheets import read_csv
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.engines.blocks import run_block
from relaynet.studies.engines.choice import LANE_KERNEL, TRIAL_KERNEL, engine_for
from relaynet.studies.engines.stored import on_stored_engines
from relaynet.studies.grid import Grid
from tests.support import shrinking
from tests.support.helpers import SMALL_STUDY, STORED
from tests.support.in_process import study_in_process

RUNS = sorted(path.name for path in STORED.glob("run*"))
STUDIES = sorted(path.name for path in STORED.glob("study*"))
WRONG_ROWS = {"study-coupled": ["2"], "study-two-parts": ["1"]}
LARGEST = "largest_broadcast_bits"


def assert_same_columns(found, stored):
    """Counts and feedback bits must be equal. Other numbers may differ by rounding."""
    for name, values in stored.items():
        if values.dtype.kind != "f":
            assert found[name].tolist() == values.tolist(), name
            continue
        assert found[name] == pytest.approx(values, rel=1e-6, abs=1e-9, nan_ok=True), name
        if name == "bit_errors":  # Where the BER is exact, `bit_errors` is a mean and no count.
            counted = stored["ber_method"] == "counted"
            assert found[name][counted].tolist() == values[counted].tolist(), name


def has_largest_broadcast(study):
    return LARGEST in (study.folder / "results.csv").read_text()


def assert_same_study(found, stored):
    """Compares the columns that the stored files have."""
    assert_same_columns(found.results, read_csv(stored.folder / "results.csv"))
    for table in ("convergence", "recovery", "around_events"):
        assert_same_columns(getattr(found, table), getattr(stored, table))


@pytest.mark.parametrize("name", RUNS)
def test_a_stored_run_opens_passes_its_audit_and_replays(name):
    run = relaynet.load(STORED / name)
    frames, relays = run.scenario["frames"], run.scenario["network"]["max_relays"]
    kept = range(0, frames, run.scenario["record"]["every"])
    assert (run.weights.shape, run.summary["status"]) == ((len(kept), relays), "finished")
    assert len(run.events) == len(run.summary["events"])
    assert relaynet.audit(run.folder, trust_plugins=True).passed
    again = relaynet.replay(run.folder, trust_plugins=True)
    for column, values in run.frames.items():
        assert again.frames[column] == pytest.approx(values, rel=0, abs=1e-9), column
    assert_same_columns(again.frames, run.frames)
    assert again.weights == pytest.approx(run.weights, abs=1e-9)
    assert again.summary["events"] == [pytest.approx(event) for event in run.summary["events"]]
    # An older run's loss is known only if its optimum, which frames.csv has, is S-SP.
    beamformer = run.scenario["beamformer"]
    has_loss = (beamformer["constraint"], beamformer["objective"]) == ("sum", "snr")
    wanted = {name: again.summary[name] for name in LINK_RESULTS}
    wanted |= {} if has_loss else {"loss_db": None}
    assert {name: run.summary[name] for name in LINK_RESULTS} == pytest.approx(wanted)
    assert run.summary[LARGEST] == again.summary[LARGEST] == run.frames["broadcast_bits"].max()


def test_a_stored_run_with_frames_missing_has_no_largest_broadcast(tmp_path):
    frames = shutil.copytree(STORED / "run-events", tmp_path / "run") / "frames.csv"
    frames.write_text("".join(frames.read_text().splitlines(keepends=True)[:3]))
    assert relaynet.load(frames.parent).summary[LARGEST] is None
    frames.unlink()
    assert relaynet.load(frames.parent).summary[LARGEST] is None


@pytest.mark.parametrize("name", STUDIES)
def test_a_stored_study_opens_has_a_report_and_says_which_rows_are_wrong(name, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        study = relaynet.load(shutil.copytree(STORED / name, tmp_path / name))
        told = " ".join(str(w.message) for w in caught if w.category is relaynet.InputWarning)
        report = write_report(study.folder, False).read_text()
    assert study.results["ber"].tolist() == [row["ber"] for row in study.summary["results"]]
    assert "Curves" in report
    if not has_largest_broadcast(study):
        assert np.isnan(study.results[LARGEST]).all()
        assert {row[LARGEST] for row in study.summary["results"]} == {None}
    for text in (told, report, " ".join(study.summary["notes"])):
        assert re.findall(r"wrong in row (\d+),", text) == WRONG_ROWS.get(name, [])


def test_resuming_a_study_corrects_its_wrong_rows_and_keeps_the_others(tmp_path):
    folder = shutil.copytree(STORED / "study-coupled", tmp_path / "study")
    kept = (folder / "tallies/point-0.npz").read_bytes()
    with pytest.warns(relaynet.InputWarning, match="row 2 is computed again"):
        corrected = study_in_process(folder / "study.toml", out=folder, draw=True)
    point = Grid.of(RawScenario.read(folder / "study.toml")).points[1]
    assert corrected.results["bit_errors"][1] == pytest.approx(run_block(point, range(32)).errors)
    assert (folder / "tallies/point-0.npz").read_bytes() == kept
    (note,) = corrected.summary["notes"]
    assert note.startswith("An earlier release stored some points without their rate")


def test_a_finished_study_of_random_phase_without_churn_keeps_its_numbers(tmp_path):
    stored = relaynet.load(STORED / "study-random-phase")
    folder = shutil.copytree(stored.folder, tmp_path / "study")
    assert_same_study(study_in_process(folder / "study.toml", out=folder), stored)


def test_a_stored_studys_file_gives_its_numbers_again():
    study = relaynet.load(STORED / "study")
    again = study_in_process(study.folder / "study.toml")
    assert again.results["ber"] == pytest.approx(study.results["ber"])


@pytest.mark.parametrize("name", ["steer", "kernel-events", "jakes", "radios"])
def test_the_kernels_give_a_stored_studys_trials_again(name, tmp_path):
    stored = relaynet.load(STORED / f"study-{name}")
    folder = shutil.copytree(stored.folder, tmp_path / "study")
    shutil.rmtree(folder / "tallies")
    assert_same_study(study_in_process(folder / "study.toml", out=folder), stored)


def test_a_study_that_was_interrupted_resumes_on_every_engine(tmp_path):
    folder = shutil.copytree(STORED / "study-engines-half", tmp_path / "study")
    assert relaynet.load(folder).results["trials"].tolist() == [48, 21]
    resumed = relaynet.study(folder / "study.toml", out=folder, workers=1)
    assert resumed.summary["engines"] == ["baseline", "lane kernel", "nodes", "trial kernel"]
    assert_same_study(resumed, relaynet.load(STORED / "study-engines-whole"))


def test_a_half_finished_study_resumes_to_the_numbers_of_its_release(tmp_path):
    folder = shutil.copytree(STORED / "study-half", tmp_path / "study")
    assert relaynet.load(folder).results["trials"].tolist() == [160, 90]
    resumed = study_in_process(folder / "study.toml", out=folder)
    whole = relaynet.load(STORED / "study-whole")
    for column in ("trials", "ber", "ber_low", "ber_high", "mean_gap", "share_within"):
        assert resumed.results[column] == pytest.approx(whole.results[column], rel=1e-9), column
    # Only the last point has no trials from the earlier release.
    assert np.isnan(resumed.results[LARGEST]).tolist() == [True, True, False]
    assert resumed.convergence["gap_q10"][0] < -0.3 < 0 < whole.convergence["gap_q10"][0]


def test_a_study_whose_file_would_now_be_refused_keeps_its_names():
    assert relaynet.load(STORED / "study-refused-cases").results["case"].tolist() == ["1.1", "1.10"]


def test_a_study_with_events_that_began_on_the_nodes_resumes_there(tmp_path):
    folder = shutil.copytree(STORED / "study-events", tmp_path / "study")
    (folder / "tallies/point-1.npz").unlink()
    resumed = study_in_process(folder / "study.toml", out=folder, draw=True)
    whole = relaynet.load(STORED / "study-events")
    for column in ("events", "engine", "trials", "bit_errors"):
        assert resumed.results[column].tolist() == whole.results[column].tolist()
    assert np.isnan(resumed.results["outage"]).tolist() == [True, False]
    assert np.isnan(resumed.results[LARGEST]).tolist() == [True, False]
    assert (resumed.recovery["events"].tolist(), resumed.recovery["action"][0]) == ([16], "leave")
    assert resumed.recovery["sweep.events"][0] == whole.results["events"][1]
    assert len(resumed.summary["notes"]) == 1
    assert "stored without outage and recovery" in resumed.summary["notes"][0]


@pytest.mark.parametrize(("name", "engine"), [("own-scheme", "nodes"), ("tile-loop", "tile loop")])
def test_a_study_of_a_users_scheme_resumes_on_the_engine_that_it_began_on(tmp_path, name, engine):
    stored = relaynet.load(STORED / f"study-{name}")
    folder = shutil.copytree(stored.folder, tmp_path / "study")
    definition = shutil.copy(
        folder / "study.toml", shutil.copytree(folder / "plugins/0", tmp_path / "own")
    )
    (folder / "tallies/point-1.npz").unlink()
    assert_same_study(study_in_process(definition, out=folder), stored)
    assert stored.summary["engines"] == [engine]
    assert study_in_process(definition).summary["engines"] == ["tile loop"]


def test_a_study_of_bad_feedback_that_began_on_the_nodes_resumes_there(tmp_path):
    stored = relaynet.load(STORED / "study-bad-feedback")
    folder = shutil.copytree(stored.folder, tmp_path / "study")
    shutil.rmtree(folder / "tallies")
    assert_same_study(study_in_process(folder / "study.toml", out=folder), stored)
    assert stored.summary["engines"] == ["nodes"]
    assert study_in_process(folder / "study.toml").summary["engines"] == ["trial kernel"]


def test_a_study_resumes_on_the_engines_that_its_manifest_lists(tmp_path):
    def resume_with(engines):
        manifest = json.loads((tmp_path / "manifest.json").read_text())
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"engines": engines}))
        shutil.rmtree(tmp_path / "tallies")
        return study_in_process(SMALL_STUDY, out=tmp_path)

    assert study_in_process(SMALL_STUDY, out=tmp_path).summary["engines"] == ["trial kernel"]
    assert json.loads((tmp_path / "manifest.json").read_text())["engines"] == ["trial kernel"]
    assert resume_with(["nodes"]).summary["engines"] == ["nodes"]
    with pytest.raises(relaynet.InputError, match=r"manifest\.json: the file is damaged"):
        resume_with(["lane kernel"])


def test_a_study_stays_on_its_kernel_when_a_faster_one_learns_to_run_it(tmp_path, monkeypatch):
    definition = SMALL_STUDY | {"frame": {"estimation": "ideal"}}
    with monkeypatch.context() as earlier_release:
        earlier_release.delitem(LANE_KERNEL, "frames")
        study_in_process(definition, out=tmp_path)
    extended = study_in_process(definition, overrides={"study.trials": 12}, out=tmp_path)
    assert extended.summary["engines"] == ["trial kernel"]
    assert study_in_process(definition).summary["engines"] == ["lane kernel"]


@pytest.mark.parametrize("name", ["engines-whole", "events", "jakes", "radios", "steer", "whole"])
def test_an_early_study_keeps_its_engines_when_the_kernels_learn_everything(name, monkeypatch):
    for kernel in (LANE_KERNEL, TRIAL_KERNEL):
        for key in kernel:
            monkeypatch.setitem(kernel, key, lambda value: True)
    stored = relaynet.load(STORED / f"study-{name}")
    manifest = json.loads((stored.folder / "manifest.json").read_text())
    grid = Grid.of(RawScenario.read(stored.folder / "study.toml"))
    held = on_stored_engines(grid, manifest, stored.folder)
    assert "engines" not in manifest
    assert list(map(engine_for, held.points)) == stored.results["engine"].tolist()


@pytest.mark.parametrize("name", ["own-state", "extended", "class"])
def test_a_stored_study_repeats_and_extends_to_the_numbers_of_its_release(name, tmp_path):
    """Each folder `study-NAME-more` is what the release made of `study-NAME` with 30 trials."""
    stored, more = (relaynet.load(STORED / f"study-{name}{end}") for end in ("", "-more"))
    folder = shutil.copytree(stored.folder, tmp_path / "study")
    definition = folder / "study.toml"
    if name == "own-state":
        definition = shutil.copy(
            definition, shutil.copytree(folder / "plugins/0", tmp_path / "own")
        )
    assert_same_study(study_in_process(definition), stored)
    assert_same_study(study_in_process(definition, out=folder), stored)
    extended = study_in_process(definition, overrides={"study.trials": 30}, out=folder)
    assert_same_study(extended, more)


def test_the_script_that_made_a_study_of_its_class_still_resumes_and_extends_it(tmp_path):
    folder = shutil.copytree(STORED / "study-class", tmp_path / "study")
    for trials, name in ((12, "study-class"), (30, "study-class-more")):
        found = study_in_process(shrinking.definition(trials), out=folder)
        assert_same_study(found, relaynet.load(STORED / name))


def test_a_study_of_a_class_extends_under_a_python_that_dedents_docstrings(tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / "study-class", tmp_path / "study")
    monkeypatch.setattr(shrinking.Shrinking, "__doc__", inspect.getdoc(shrinking.Shrinking) + "\n")
    found = study_in_process(shrinking.definition(30), out=folder)
    assert_same_study(found, relaynet.load(STORED / "study-class-more"))
    monkeypatch.setattr(shrinking, "LIMITS", shrinking.Limits(least=0.5))
    with pytest.raises(relaynet.InputError, match="holds a different study"):
        study_in_process(shrinking.definition(30), out=folder)


def test_an_older_study_says_that_it_lacks_its_trials_and_keeps_those_of_new_points(tmp_path):
    folder = shutil.copytree(STORED / "study-half", tmp_path / "study")
    with pytest.raises(relaynet.InputError, match="an earlier release stored only their sums"):
        _ = relaynet.load(folder).trials
    resumed = study_in_process(folder / "study.toml", out=folder)
    assert np.isnan(resumed.results["loss_db"]).tolist() == [
        False,
        True,
        False,
    ]  # Row 1 began anew.
    with pytest.warns(relaynet.InputWarning, match="1 of the 3 points lack their single trials"):
        assert resumed.trials["ber"].mean() == pytest.approx(resumed.results["ber"][::2].mean())
