"""A study does not mix trials whose plug-ins took different things from outside their text."""

import json
import os
import re
import shutil
import time
import warnings

import h5py
import numpy as np
import pytest
import scipy.io

import relaynet
from tests.support.in_process import study_in_process
from tests.support.turning import scheme_in

pytestmark = [
    pytest.mark.filterwarnings("error::relaynet.InputWarning"),
    pytest.mark.usefixtures("lab"),
]


@pytest.fixture
def study(tmp_path):
    """Studies a scheme whose largest turn is an expression, with any statements before it."""

    def study(lines, trials, out="study"):
        *before, angle = lines.split("; ")
        turn = "; ".join([*before, f"return ({angle}) * relay.normal(frame)"])
        scenario = scheme_in(tmp_path, f"    def turn(self, relay, frame): {turn}")
        definition = scenario | {"frames": 12, "study": {"trials": trials}}
        return study_in_process(definition, out=tmp_path / out)

    return study


def write_hdf5(angle):
    with h5py.File("a.h5", "w") as file:
        file["angle"] = angle


def writes(name, text, **others):
    def write(angle):
        for path, content in {name: text, **{f"{k}.py": v for k, v in others.items()}}.items():
            with open(path, "w") as file:  # noqa: PTH123
                file.write(content.format(angle))

    return write


READ = "float(open('a.txt').read())"
INPUTS = {
    # Each has the scheme's code, a function that sets the angle, and the name of the input.
    "NumPy": ("np.load('a.npy')", lambda angle: np.save("a.npy", angle), "a.npy"),
    "a text file, late": (f"{READ} if frame > 9 else 0.1", writes("a.txt", "{}"), "a.txt"),
    "MATLAB": (
        "import scipy.io; scipy.io.loadmat('a.mat')['angle'].item()",
        lambda angle: scipy.io.savemat("a.mat", {"angle": angle}),
        "a.mat",
    ),
    "HDF5": ("import h5py; h5py.File('a.h5')['angle'][()]", write_hdf5, "a.h5"),
    "a module": ("import lab_a; lab_a.ANGLE", writes("lab_a.py", "ANGLE = {}"), "lab_a.py"),
    "a module's module": (
        "import importlib; importlib.import_module('lab_a').ANGLE",
        writes("lab_b.py", "ANGLE = {}", lab_a="from lab_b import ANGLE"),
        "lab_b.py",
    ),
    "a module's file": (
        "import lab_a; lab_a.ANGLE",
        writes("a.txt", "{}", lab_a=f"ANGLE = {READ}"),
        "a.txt",
    ),
    "a file of code": (
        "import runpy; runpy.run_path('a.py')['ANGLE']",
        writes("a.py", "ANGLE = {}"),
        "a.py",
    ),
    "a variable": (
        "float(os.getenv('LAB_ANGLE'))",
        lambda angle: os.environ.update(LAB_ANGLE=str(angle)),
        "the variable LAB_ANGLE",
    ),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_a_changed_input_is_refused_by_name_and_an_unchanged_one_extends(
    kind, study, tmp_path, monkeypatch
):
    code, set_angle, name = INPUTS[kind]
    monkeypatch.setenv("LAB_ANGLE", "")
    set_angle(0.3)
    study(code, 4)
    before = {p: p.read_bytes() for p in (tmp_path / "study").rglob("*") if p.is_file()}
    set_angle(0.1)
    for trials in (4, 8):
        with pytest.raises(relaynet.InputError, match=f"{re.escape(name)}, which changed since"):
            study(code, trials)
    assert {path: path.read_bytes() for path in before} == before
    set_angle(0.3)
    if kind != "MATLAB":  # Its files hold the time of writing.
        extended, new = study(code, 8), study(code, 8, "new")
        assert extended.results["mean_gap"] == pytest.approx(new.results["mean_gap"])


class Learned:
    def __init__(self):
        self.step = float(np.load("step.npy"))

    def size(self, state):
        return self.step


def test_real_workers_report_the_file_of_a_class_from_a_script(tmp_path):
    definition = {"frames": 5, "beamformer": {"step": Learned}, "study": {"trials": 2}}
    np.save("step.npy", 0.3)
    relaynet.study(definition, out=tmp_path / "study", workers=1)
    stored = json.loads((tmp_path / "study/plugin_inputs.json").read_text())
    assert list(stored) == [str(tmp_path / "lab/step.npy")]
    np.save("step.npy", 0.003)
    with pytest.raises(relaynet.InputError, match=r"step\.npy, which changed"):
        relaynet.study(definition, out=tmp_path / "study", workers=1)


def test_a_file_that_changes_during_a_study_stops_it_and_keeps_the_trials_before(
    study, lab, tmp_path, monkeypatch
):
    (lab / "a.txt").write_text("0.3")
    monkeypatch.setattr("relaynet.studies.runner._SAVE_EVERY_S", -1)
    save = relaynet.studies.tables.save_tally

    def save_and_retrain(*arguments):
        save(*arguments)
        (lab / "a.txt").write_text("0.01")

    with monkeypatch.context() as patch:
        patch.setattr("relaynet.studies.tables.save_tally", save_and_retrain)
        with pytest.raises(relaynet.RunError, match=r"a\.txt, which changed during the study"):
            study(READ, 8)
    assert relaynet.load(tmp_path / "study").results["trials"] == [4]
    (lab / "a.txt").write_text("0.3")
    assert study(READ, 8).results["mean_gap"] == study("0.3", 8, "new").results["mean_gap"]


@pytest.mark.parametrize(
    "code",
    [
        "print(frame, file=open('log.txt', 'a')); np.savez('last.npz', frame); 0.2",
        "import tempfile; tempfile.NamedTemporaryFile().read(); 0.2",
        "import scipy.special, logging; logging.getLogger().debug(os.environ.copy()); 0.2",
        "os.environ.get('SLURM_JOB_ID'); 0.2",
    ],
    ids=["logs", "a temporary file", "libraries", "the job's number"],
)
def test_what_cannot_bear_on_the_numbers_is_no_input(code, study, tmp_path):
    study(code, 2)
    assert study(code, 4).summary["notes"] == []
    assert not (tmp_path / "study/plugin_inputs.json").exists()


@pytest.mark.parametrize(
    ("code", "doubt"),
    [
        ("np.save('a.npy', 0.2); np.load('a.npy')", r"both write and read \S+a\.npy"),
        ("frame or os.system('true'); 0.2", "use another program"),
        (f"{READ} if os.path.exists('a.txt') else 0.2", r"new trials read \S+a\.txt"),
    ],
)
def test_what_a_study_cannot_check_draws_a_warning_and_a_note(code, doubt, study, lab):
    with warnings.catch_warnings(action="ignore"):
        study(code, 2)
    (lab / "a.txt").write_text("0.1")
    os.utime(lab / "a.txt", (time.time() + 5,) * 2)
    with pytest.warns(relaynet.InputWarning, match=doubt):
        (note,) = study(code, 4).summary["notes"]
    assert re.search(doubt, note)


@pytest.mark.parametrize(("angle", "doubts"), [("0.3", 1), ("0.1", 2)])
def test_a_study_whose_files_have_moved_extends_with_a_warning(angle, doubts, study, lab):
    (lab / "a.txt").write_text("0.3")
    study(READ, 2)
    os.chdir(shutil.move(lab, lab.with_name("moved")))
    writes("a.txt", "{}")(angle)
    with pytest.warns(relaynet.InputWarning) as caught:
        assert study(READ, 4).results["trials"] == [4]
    told = [str(w.message) for w in caught if w.category is relaynet.InputWarning]
    assert len(told) == doubts
    assert "a.txt, which cannot be found here" in told[0]
