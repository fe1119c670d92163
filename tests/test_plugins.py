import re
import shutil

import numpy as np
import pytest

import relaynet
from tests.helpers import ROOT, cli, dotted, frames_of, same_frames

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
    study = relaynet.study({"study": {"trials": 1}}, overrides=keys)
    assert study.convergence["mean_gap"] == pytest.approx(run.gap)
    (tmp_path / "mine.py").unlink()
    assert same_frames(
        run.folder, relaynet.run(run.folder / "scenario.toml", engine="local").folder
    )


def test_a_users_perturbation_set_runs_in_the_kernel(tmp_path):
    keys = with_source(tmp_path, ALL_FOUR, {"beamformer.perturbations": "Backwards"})
    study = relaynet.study("paper", overrides=keys | {"study.trials": 1})
    assert study.summary["engines"] == ["trial kernel"]
    assert study.convergence["mean_gap"] == pytest.approx(frames_of("paper", **keys)["gap"])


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
    engine = ["--engine", "local"] if command == "run" else []
    done = cli(command, "paper", "--out", tmp_path / "out", f"--set={key}={reference}", *engine)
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
        cli(*arguments).returncode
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
    assert cli("audit", folder, "--trust-plugins").returncode == 0
    assert trace.exists()


def test_a_missing_class_is_refused_before_the_start(tmp_path):
    keys = with_source(tmp_path, ALL_FOUR, dotted({"beamformer__step": "Patent"}))
    with pytest.raises(relaynet.InputError, match=r"has no class Patent\. It has: Patient"):
        relaynet.run({}, overrides=keys)
