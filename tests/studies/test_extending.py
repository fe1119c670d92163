"""Extending a stored study by trials, precision, values and cases, and refusing other changes."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import relaynet
from relaynet.records import folders
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.engines import blocks
from tests.support.helpers import ROOT, STORED, dotted, sets
from tests.support.in_process import invoke, studies_in_process, study_in_process

FIRST = {
    "frames": 12,
    "network": {"snr_db": 4},
    "beamformer": {"step": 0.3},
    "study": {"trials": 21, "warmup": 4},
    "sweep": {"network.relays": [2, 4]},
    "cases": {"ideal": {"frame.estimation": "ideal"}, "equal": {"beamformer.scheme": "none"}},
}
MORE_CASES = {
    "churn": {"churn": {"crash": 0.05, "birth": 0.2}},
    **FIRST["cases"],
    "delta": {"beamformer.scheme": "delta", "beamformer.step": "auto"},
}
PRECISE = {"frames": 1, "beamformer.scheme": "none", "network.snr_db": 4}


@pytest.fixture
def computed(monkeypatch):
    """Counts how often each trial of each point is computed, other than to warm a worker up."""
    counts, run_block = Counter(), blocks.run_block

    def counting(point, trials):
        if point.scenario.frames > 1 or len(trials) > 1:
            counts.update((*point.labels.values(), trial) for trial in trials)
        return run_block(point, trials)

    monkeypatch.setattr(blocks, "run_block", counting)
    return counts


def study(folder=None, definition=FIRST, **keys):
    return study_in_process(definition, out=folder, overrides=dotted(keys))


def assert_same_tables(found, wanted):
    for table in ("results", "convergence", "recovery", "around_events"):
        assert list(getattr(found, table)) == list(getattr(wanted, table))
        for name, column in getattr(wanted, table).items():
            expected = column.tolist()
            if column.dtype.kind == "f":
                expected = pytest.approx(expected, rel=1e-7, abs=1e-9, nan_ok=True)
            assert getattr(found, table)[name].tolist() == expected, name


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "keys",
    [
        {"study__trials": 50},
        {"sweep__network__relays": [4, 3, 2]},
        {"cases": MORE_CASES},
        {"sweep__network__snr_db": [0, 4]},
        {"study__trials": 33, "sweep__network__relays": [1, 2, 4], "cases": MORE_CASES},
    ],
    ids=["trials", "values", "cases", "a key that was fixed", "all at once"],
)
def test_an_extension_does_only_the_new_work_and_equals_a_new_study(tmp_path, computed, keys):
    study(tmp_path)
    extended = study(tmp_path, **keys)
    assert computed.total() == extended.results["trials"].sum()
    assert_same_tables(extended, study(**keys))
    computed.clear()
    study(tmp_path, **keys)
    assert not computed


def test_a_study_on_every_other_engine_extends_again_and_again(tmp_path, computed):
    cases = MORE_CASES | {"flips": {"feedback.flip": 0.05}}
    for trials in (2, 3, 7):
        extended = study(tmp_path, cases=cases, study__trials=trials)
    assert set(computed.values()) == {1}
    assert len(extended.summary["engines"]) == 5
    assert_same_tables(extended, study(cases=cases, study__trials=7))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"trials": 20_000, "precision": 0.1}, {"trials": 20_000, "precision": 0.02}),
        ({"trials": 20_000, "precision": 0.1}, {"trials": 20_000}),
        ({"trials": 1000, "precision": 0.02}, {"trials": 50_000, "precision": 0.02}),
        ({"trials": 9000, "precision": 0.1}, {"trials": 50_000, "precision": 0.1}),
        ({"trials": 1000}, {"trials": 50_000, "precision": 0.02}),
    ],
)
def test_an_extended_point_stops_where_a_new_study_would(tmp_path, computed, before, after):
    at_first = study(tmp_path, PRECISE, study=before).results["trials"]
    extended = study(tmp_path, PRECISE, study=after)
    assert set(computed.values()) == {1}
    assert extended.results["trials"] > at_first
    assert_same_tables(extended, study(None, PRECISE, study=after))


def test_a_study_without_cases_can_gain_some(tmp_path, computed):
    plain = FIRST | {"cases": None}
    study(tmp_path, plain)
    computed.clear()
    study(tmp_path, plain, cases={"equal": {"beamformer.scheme": "none"}, "as before": {}})
    assert {case for _, case, _ in computed} == {"equal"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"seed": 2}, "seed = 1, not 2"),
        ({"study__trials": 20}, "study.trials = 21, not 20"),
        ({"study__trials": 99, "study__warmup": 5}, r"It has study.warmup = 4, not 5\."),
        ({"study__precision": 0.1}, "study.precision = unset, not 0.1"),
        ({"sweep__network__relays": [2, 3]}, "4 in sweep.network.relays"),
        ({"sweep": None}, "sweep.network.relays, which this study lacks"),
        ({"sweep__network__snr_db": [0, 8]}, r"network.snr_db = 4.0, not 0.0\."),
        ({"cases__equal": None}, 'case "equal" has beamformer.scheme = "none", not "plus-minus"'),
        ({"cases": {"ideal": FIRST["cases"]["ideal"]}}, '"equal" in cases'),
    ],
)
def test_any_other_change_is_refused_with_its_key_and_changes_no_file(tmp_path, keys, words):
    study(tmp_path)
    before = files_in(tmp_path)
    with pytest.raises(relaynet.InputError, match=words):
        study(tmp_path, **keys)
    assert files_in(tmp_path) == before


def test_a_looser_precision_is_refused(tmp_path):
    study(tmp_path, PRECISE, study={"trials": 200, "precision": 0.1})
    with pytest.raises(relaynet.InputError, match=r"study.precision = 0.1, not 0.2"):
        study(tmp_path, PRECISE, study={"trials": 400, "precision": 0.2})


def test_a_changed_file_is_refused_with_the_key_that_names_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scheme = Path(shutil.copy(ROOT / "examples/random_phase.py", tmp_path))
    np.savez("walk.npz", h=np.ones((5, 3)), g=np.ones((5, 3)))
    own = {
        "frames": 5,
        "beamformer": {"scheme": "random_phase.py:RandomPhase", "constraint": "per-relay"},
        "channel": {"model": "trace", "file": "walk.npz"},
    }
    study("out", own, study__trials=2)
    assert study("out", own, study__trials=3).results["trials"] == 3
    np.savez("walk.npz", h=np.ones((5, 3)), g=2 * np.ones((5, 3)))
    with pytest.raises(relaynet.InputError, match=r'changed: channel.file = "walk.npz"\. '):
        study("out", own, study__trials=4)
    scheme.write_text(scheme.read_text() + "\n# Edited.")
    with pytest.raises(relaynet.InputError, match=r"changed: beamformer\.scheme = "):
        study("out", own, study__trials=4)


def test_a_class_extends_its_study_until_the_class_changes(tmp_path):
    class Rule:
        step = 0.2

        def size(self, state):
            return self.step

    own = {"frames": 3, "beamformer": {"step": Rule}}
    study(tmp_path, own, study__trials=2)
    assert study(tmp_path, own, study__trials=3).results["trials"] == 3
    Rule.step = 0.3
    with pytest.raises(relaynet.InputError, match=r"It has beamformer\.step = .*Rule"):
        study(tmp_path, own, study__trials=4)


def test_the_code_of_a_stored_study_is_not_run_to_compare_it(tmp_path):
    code = (ROOT / "examples/selection.py").read_text()
    (tmp_path / "theirs.py").write_text(code)
    small = {"frames": 2, "study": {"trials": 1, "engine": "nodes"}}
    study(tmp_path / "out", small, beamformer__scheme=f"{tmp_path}/theirs.py:Selection")
    (tmp_path / "theirs.py").write_text(f"{code}\nopen({str(tmp_path / 'ran')!r}, 'w').close()")
    with pytest.raises(relaynet.InputError, match=r"beamformer\.scheme"):
        study(tmp_path / "out", small)
    assert not (tmp_path / "ran").exists()


def test_values_that_toml_cannot_hold_do_not_stop_an_extension(tmp_path):
    odd = {
        "frames": 3,
        "beamformer.scheme": "none",
        "channel": {"model": "fixed", "h": np.array([1j, 2, 1]), "g": [1, 1 - 1j, 1]},
        "sweep": {"radio.phase_bits": [None, 2], "network.snr_db": np.arange(2)},
    }
    study(tmp_path, odd, study__trials=2)
    assert study(tmp_path, odd, study__trials=3).results["trials"].tolist() == [3] * 4


def test_the_folders_own_file_can_be_edited_and_run(tmp_path):
    study(tmp_path)
    file = tmp_path / "study.toml"
    file.write_text(file.read_text().replace("[2, 4]", "[2, 3, 4]"))
    with studies_in_process():
        assert invoke("study", file, "--out", tmp_path, *sets(study__trials=30)).exit_code == 0
    assert RawScenario.read(file).get("study.trials") == 30
    wanted = study(sweep__network__relays=[2, 3, 4], study__trials=30)
    assert_same_tables(relaynet.load(tmp_path), wanted)


@pytest.mark.parametrize(
    ("module", "name"), [(shutil, "copyfile"), (folders, "write_json"), (Path, "rename")]
)
def test_a_crash_in_an_extension_loses_no_trial(tmp_path, monkeypatch, computed, module, name):
    def crash(*arguments):
        raise SystemError

    study(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(module, name, crash)
        with pytest.raises(SystemError):
            study(tmp_path, sweep__network__relays=[1, 2, 4])
    extended = study(tmp_path, sweep__network__relays=[3, 1, 2, 4])
    assert set(computed.values()) == {1}
    assert_same_tables(extended, study(sweep__network__relays=[3, 1, 2, 4]))
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("name", ["study", "study-steer", "study-engines-half", "study-events"])
def test_a_folder_of_an_earlier_release_is_extended_on_its_own_engines(tmp_path, computed, name):
    stored = relaynet.load(STORED / name)
    folder = shutil.copytree(stored.folder, tmp_path / "study")
    trials = RawScenario.read(folder / "study.toml").get("study.trials") + 2
    extended = study(folder, STORED / name / "study.toml", study__trials=trials)
    assert set(extended.results["trials"]) == {trials}
    assert computed.total() == extended.results["trials"].sum() - stored.results["trials"].sum()
    engines = stored.results["engine"].tolist()
    assert extended.results["engine"].tolist()[: len(engines)] == engines


def test_a_folder_of_the_first_release_gains_a_value_and_equals_a_new_study(tmp_path):
    folder, file = shutil.copytree(STORED / "study", tmp_path / "s"), STORED / "study/study.toml"
    keys = {"sweep__network__snr_db": [2, 6, 10], "study__trials": 100}
    extended, new = study(folder, file, **keys), study(None, file, **keys)
    for column in ("ber", "ber_high", "mean_gap", "share_within"):
        assert extended.results[column] == pytest.approx(new.results[column], rel=1e-6)


def test_an_extension_corrects_the_wrong_rows_of_an_earlier_release(tmp_path):
    folder = shutil.copytree(STORED / "study-coupled", tmp_path / "study")
    file = STORED / "study-coupled/study.toml"
    with pytest.warns(relaynet.InputWarning, match="row 2 is computed again"):
        extended = study(folder, file, study__trials=40)
    assert extended.results["ber"] == pytest.approx(
        study(None, file, study__trials=40).results["ber"]
    )


@pytest.mark.parametrize(("first", "last"), [(0.1, 1), (-0.6, 0.7)])
def test_swept_values_that_differ_by_rounding_are_one(first, last, tmp_path, computed):
    coarse, fine = (np.arange(first, last, step) for step in (0.2, 0.1))
    assert not set(coarse) <= set(fine)
    small = {"frames": 2, "beamformer": {"scheme": "optimal"}, "study": {"trials": 4}}
    study(tmp_path, small | {"sweep": {"network.snr_db": coarse}})
    refined = study(tmp_path, small | {"sweep": {"network.snr_db": fine}})
    assert refined.results["network.snr_db"].tolist() == fine.tolist()
    assert computed.total() == 4 * len(fine)
    with pytest.raises(relaynet.InputError, match=r"in sweep\.network\.snr_db, which this study"):
        study(tmp_path, small | {"sweep": {"network.snr_db": fine + 1e-9}})


def test_a_whole_number_may_be_off_by_rounding_and_by_no_more():
    small = {"frames": 2, "beamformer": {"scheme": "optimal"}, "study": {"trials": 2}}
    relays = np.geomspace(2, 16, 4)
    found = study(None, small | {"sweep": {"network.relays": relays}}).results
    assert found["network.relays"].tolist() == [2, 4, 8, 16] != relays.tolist()
    with pytest.raises(relaynet.InputError, match="whole number"):
        study(None, small | {"sweep": {"network.relays": relays + 1e-9}})
