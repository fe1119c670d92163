"""A user's step rules, perturbation sets, estimators and channel models."""

import json
import re
import shutil

import numpy as np
import pytest

import relaynet
from relaynet.studies.engines.choice import engine_for
from tests.support.helpers import (
    ROOT,
    STORED,
    cli,
    dotted,
    events,
    frames_of,
    point_of,
    same_frames,
    sets,
    tally_of,
)
from tests.support.in_process import invoke, study_in_process

ALL_FOUR = """
import numpy as np
from relaynet.plugins import Estimate

class Patient:
    def size(self, state):
        return 0.3 / (1 + state.level)

    def advise(self, state, outcome):
        return min(state.level + 1, 7)

class Backwards:
    def __init__(self, size, seed):
        self.matrix = np.eye(size)[::-1]

    def column(self, count):
        return self.matrix[count % len(self.matrix)]

class Energy:
    def estimate(self, reception):
        pilots = reception.samples[: reception.pilots.size]
        halves = pilots.reshape(reception.probe_count, -1)
        return Estimate(tuple(np.abs(halves.mean(axis=1)) ** 2), pilots.mean())

class Ring:
    def __init__(self, layout):
        turns = [layout.random(relay).random(2) for relay in range(len(layout.distances))]
        self.values = np.exp(2j * np.pi * np.transpose(turns)) / layout.distances

    def coefficients(self, frame):
        return self.values
"""
KEYS = {
    "beamformer.step": "Patient",
    "beamformer.perturbations": "Backwards",
    "frame.channel_estimate": "Energy",
    "channel.model": "Ring",
}


def with_source(folder, source, keys):
    (folder / "mine.py").write_text(source)
    return {key: f"{folder / 'mine.py'}:{name}" for key, name in keys.items()}


def test_the_worked_example_beats_the_papers_step():
    run = relaynet.run(ROOT / "examples/halving.toml", engine="local")
    assert run.gap[-1] < 0.001 < relaynet.run("paper", engine="local").gap[-1]


def test_all_four_kinds_run_are_audited_stored_and_studied(tmp_path):
    keys = with_source(tmp_path, ALL_FOUR, KEYS) | {"network.snr_db": 30}
    run = relaynet.run({}, overrides=keys, engine="local")
    assert run.gap[-20:].mean() < 0.1 < run.gap[0]
    assert run.summary["audit"]["passed"]
    assert run.summary["broadcast_bits"] == 200 + 3 * 6
    study = relaynet.study({"study": {"trials": 1}}, overrides=keys, workers=1)
    assert study.convergence["mean_gap"] == pytest.approx(run.gap)
    (tmp_path / "mine.py").unlink()
    assert same_frames(
        run.folder, relaynet.run(run.folder / "scenario.toml", engine="local").folder
    )


def test_a_users_perturbation_set_runs_in_the_kernel(tmp_path):
    keys = with_source(tmp_path, ALL_FOUR, {"beamformer.perturbations": "Backwards"})
    study = study_in_process("paper", overrides=keys | {"study.trials": 1})
    assert study.summary["engines"] == ["trial kernel"]
    assert study.convergence["mean_gap"] == pytest.approx(frames_of("paper", **keys)["gap"])


BOTH = f"{STORED}/study-two-parts/plugins/0/both.py:Both"


@pytest.mark.parametrize("key", ["beamformer.step", "beamformer.scheme", "frame.channel_estimate"])
def test_a_perturbation_set_that_is_another_part_too_runs_the_nodes_code(key):
    engine = "tile loop" if key == "beamformer.scheme" else "nodes"
    assert engine_for(point_of(**{key: BOTH, "beamformer.perturbations": BOTH})) == engine


def test_a_step_rule_that_is_also_the_perturbation_set_keeps_its_small_step():
    keys = {"beamformer": {"step": BOTH, "perturbations": BOTH}, "frame__estimation": "ideal"}
    gap = tally_of(16, frames=100, **keys).convergence()["mean_gap"][-1]
    assert gap == pytest.approx(0.65, abs=0.005)


@pytest.mark.parametrize(
    ("key", "method", "where"),
    [
        ("beamformer.step", "size(self, state): return 0.1 / (state.age != 7)", "relay 0"),
        ("channel.model", "coefficients(self, k): return [[1 / (k != 7)] * 3] * 2", "the medium"),
    ],
)
@pytest.mark.parametrize("command", ["run", "study"])
def test_an_error_names_the_node_the_frame_and_the_users_line(
    tmp_path, key, method, where, command
):
    source = f"class Bad:\n    def __init__(self, *given): pass\n    def {method}\n"
    (reference,) = with_source(tmp_path, source, {key: "Bad"}).values()
    flags = ["--engine", "local"] if command == "run" else ["--workers", 1]
    done = cli(command, "paper", "--out", tmp_path / "out", f"--set={key}={reference}", *flags)
    assert done.returncode == 1
    assert f"{where} failed in frame 7" in done.stderr
    assert 'File "mine.py", line 3' in done.stderr
    assert method in done.stderr
    assert "actors/" not in done.stderr
    assert not re.search(r"tables|\.csv|plot", done.stdout)


@pytest.mark.parametrize(
    ("key", "method", "complaint"),
    [
        ("beamformer.step", "size(self, state): return float('nan')", "finite size"),
        ("beamformer.perturbations", "column(self, count): return [1, 2]", "3 finite numbers"),
        ("frame.channel_estimate", "estimate(self, reception): return 1.0", "an Estimate"),
        ("channel.model", "coefficients(self, frame): return [1, 2]", r"shape \(2, 3\)"),
    ],
)
def test_a_wrong_result_is_explained(tmp_path, key, method, complaint):
    source = f"class Bad:\n    def __init__(self, *given): pass\n    def {method}\n"
    with pytest.raises(relaynet.RunError, match=complaint):
        relaynet.run({}, overrides=with_source(tmp_path, source, {key: "Bad"}), engine="local")


def test_opening_a_folder_runs_none_of_its_code_unless_asked(tmp_path):
    trace = tmp_path / "it-ran"
    source = f"open({str(trace)!r}, 'w').close()\n{ALL_FOUR}"
    run = relaynet.run({}, overrides=with_source(tmp_path, source, KEYS), engine="local")
    folder = shutil.copytree(run.folder, tmp_path / "theirs")
    trace.unlink()
    codes = [
        invoke(*arguments).exit_code
        for arguments in (
            ("check", folder / "scenario.toml"),
            ("report", folder),
            ("audit", folder),
            ("replay", folder, "--out", tmp_path / "again"),
            ("export", folder, "--out", tmp_path / "channels.npz"),
        )
    ]
    assert codes == [0, 0, 1, 2, 2]
    assert np.array_equal(relaynet.load(folder).weights, run.weights)
    assert not trace.exists()
    assert invoke("audit", folder, "--trust-plugins").exit_code == 0
    assert trace.exists()


def test_a_missing_class_is_refused_before_the_start(tmp_path):
    keys = with_source(tmp_path, ALL_FOUR, dotted({"beamformer__step": "Patent"}))
    with pytest.raises(relaynet.InputError, match=r"has no class Patent\. It has: Patient"):
        relaynet.run({}, overrides=keys)


RULE = {"beamformer.step": "Rule"}
SEEDED_AT_THE_TOP = """
import numpy as np
RANDOM = np.random.default_rng(7)
class Model:
    def __init__(self, layout): self.values = RANDOM.normal(size=(2, 3)) + 1j
    def coefficients(self, frame): return self.values
"""


def test_every_run_and_every_copy_of_a_channel_model_starts_its_file_anew(tmp_path):
    keys = with_source(tmp_path, SEEDED_AT_THE_TOP, {"channel.model": "Model"})
    scenario = {"frames": 5, "events": events((0, "kill", "strongest"))}
    first, second = (relaynet.run(scenario, overrides=keys, engine="local") for _ in range(2))
    h, g = (np.random.default_rng(7).normal(size=(2, 3)) + 1j).astype(str)
    fixed = relaynet.run(scenario | {"channel": {"model": "fixed", "h": h, "g": g}}, engine="local")
    assert same_frames(first.folder, fixed.folder)
    assert same_frames(second.folder, fixed.folder)


def test_a_study_warns_of_a_model_whose_trials_would_all_be_the_same(tmp_path):
    keys = with_source(tmp_path, SEEDED_AT_THE_TOP, {"channel.model": "Model"})
    with pytest.warns(relaynet.InputWarning, match=r"the same channel.*layout\.random"):
        study_in_process({"frames": 2, "study": {"trials": 2}}, overrides=keys)


def test_a_nodes_classes_share_their_module_and_nodes_do_not(tmp_path):
    source = """
import pickle
from relaynet.plugins import Estimate
SEEN = []
class Rule:
    def __init__(self): self.frames = 0
    def size(self, state):
        assert type(pickle.loads(pickle.dumps(self))) is Rule
        assert len(SEEN) - self.frames in (0, 1), "a relay sees what the destination received"
        return 0.1
    def advise(self, state, outcome):
        self.frames += 1
        assert len(SEEN) == self.frames, "the destination has two modules"
class Listener:
    def estimate(self, reception):
        SEEN.append(reception)
        return Estimate((1.0, 2.0), 1.0)
"""
    keys = with_source(tmp_path, source, RULE | {"frame.channel_estimate": "Listener"})
    assert relaynet.run({"frames": 9}, overrides=keys, engine="local").summary["audit"]["passed"]


def test_the_audits_copy_of_a_relay_has_one_module_too(tmp_path):
    source = """
STEPS = [0.1]
class Rule:
    def size(self, state): return STEPS[-1] if state.age else 0.1
class Set:
    def __init__(self, size, seed): STEPS.append(1 / size)
    def column(self, count): return [1, 1j**count, 0]
"""
    keys = with_source(tmp_path, source, RULE | {"beamformer.perturbations": "Set"})
    assert relaynet.run({"frames": 9}, overrides=keys, engine="local").summary["audit"]["passed"]


def test_numbas_cache_keeps_apart_two_plugins_of_the_same_name(tmp_path, monkeypatch):
    source = """
import numba
@numba.njit(cache=True)
def step(age): return {}
class Rule:
    def size(self, state): return step(state.age)
"""
    folders = {0.1: tmp_path, 0.5: tmp_path / "large"}
    for step, folder in folders.items():
        folder.mkdir(exist_ok=True)
        with_source(folder, source.format(step), {})
    monkeypatch.chdir(tmp_path)
    for step, name in ((0.1, "mine.py"), (0.5, "large/mine.py"), (0.1, "mine.py")):
        found, wanted = (
            frames_of("paper", frames=9, beamformer__step=s) for s in (f"{name}:Rule", step)
        )
        assert found["weights"] == pytest.approx(wanted["weights"])


@pytest.mark.parametrize(
    ("key", "method", "words"),
    [
        ("beamformer.step", "size(self, state): return state.age < 7 or exit()", "relay 0"),
        ("channel.model", "coefficients(self, k): return k < 7 and ONES or sys.exit(0)", "medium"),
    ],
)
def test_a_plugin_that_exits_fails_the_run_with_the_node_and_the_frame(
    tmp_path, key, method, words
):
    start = "import sys\nONES = [[1] * 3] * 2\nclass Bad:\n    def __init__(self, *given): pass\n"
    keys = with_source(tmp_path, f"{start}    def {method}\n", {key: "Bad"})
    with pytest.raises(relaynet.RunError, match=f"(?s){words} failed in frame 7.*SystemExit"):
        relaynet.run({}, overrides=keys, engine="local", out=tmp_path / "run")
    summary = relaynet.load(tmp_path / "run").summary
    assert (summary["status"], summary["frames"]) == ("failed", 7)


@pytest.mark.parametrize("key", [*KEYS, "beamformer.scheme"])
def test_a_plugin_that_exits_as_it_is_loaded_is_an_error(tmp_path, key):
    keys = with_source(tmp_path, "raise SystemExit\nclass Bad: pass", {key: "Bad"})
    with pytest.raises(relaynet.RunError, match=r'(?s)"mine.py", line 1.*SystemExit'):
        relaynet.run({}, overrides=keys, engine="local")


@pytest.mark.parametrize("command", [["run", "--engine=local"], ["study", "--workers=1"]])
def test_what_a_plugin_prints_goes_to_standard_error(tmp_path, command):
    source = """
import atexit, os
print("loaded")
atexit.register(print, "leaving")
class Rule:
    def size(self, state):
        os.write(1, b"called")
        return 0.1
"""
    keys = with_source(tmp_path, source, RULE)
    if command[0] == "study":
        keys["study.trials"] = 1
    done = cli(*command, "paper", "--json", "--out", tmp_path / "out", *sets(frames=3, **keys))
    assert json.loads(done.stdout)["status"] == "finished"
    assert "loaded" in done.stderr
    assert "called" in done.stderr


@pytest.mark.parametrize("cache_is_writable", [True, False])
def test_a_plugin_has_a_file_of_its_own(tmp_path, monkeypatch, cache_is_writable):
    source = """
import inspect, pathlib
class Rule:
    def size(self, state):
        assert inspect.getsource(Rule) in pathlib.Path(__file__).read_text()
        return 0.1
"""
    keys = with_source(tmp_path, source, RULE)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / ("a" if cache_is_writable else "mine.py")))
    assert relaynet.run({"frames": 2}, overrides=keys, engine="local").summary["audit"]["passed"]


@pytest.mark.parametrize(
    "line", ["open(__file__.replace('mine', 'beside'))", "__import__('beside')"]
)
def test_a_plugin_that_needs_a_file_beside_it_is_told_what_to_do(tmp_path, line):
    (tmp_path / "beside.py").touch()
    keys = with_source(tmp_path, f"{line}\nclass Rule: pass", RULE)
    with pytest.raises(relaynet.RunError, match=r"runs from a copy.*full path"):
        relaynet.run({}, overrides=keys, engine="local")
