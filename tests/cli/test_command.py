"""The `relaynet` command as a process, on the local engine."""

import json
import os
import signal
import subprocess

import numpy as np
import pytest

import relaynet
from tests.support.helpers import (
    RELAYNET,
    cli,
    python,
    rows_on_disk,
    same_frames,
    sets,
    started,
    wait_frames,
)
from tests.support.in_process import invoke

LOCAL = ("--engine", "local")


def test_a_run_prints_its_summary_and_leaves_a_folder_that_runs_again(tmp_path):
    done = cli("run", "failures", *LOCAL, cwd=tmp_path)
    assert done.returncode == 0
    assert all(words in done.stdout for words in ("SNR", "kill 0", "Audit passed"))
    assert "\x1b" not in done.stdout + done.stderr
    (folder,) = (tmp_path / "runs").iterdir()
    again = cli("run", folder / "scenario.toml", *LOCAL, "--out", tmp_path / "again", "--json")
    assert json.loads(again.stdout)["status"] == "finished"
    assert same_frames(folder, tmp_path / "again")
    assert np.load(folder / "weights.npy").shape == (900, 6)


def test_bad_input_exits_with_2_and_no_traceback(tmp_path):
    done = cli("run", "--set", "netwrok.relays=4", "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: paper: netwrok is not a key. Did you mean network?")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("arguments", [["--help"], ["run", *LOCAL]])
def test_ray_is_not_imported_unless_it_is_needed(tmp_path, arguments):
    script = f"""
import sys
from relaynet.cli.app import app
app({arguments}, standalone_mode=False)
assert not {{"ray", "numba", "matplotlib"}} & set(sys.modules)
"""
    python(script, tmp_path)


def test_a_relays_process_loads_nothing_heavy_and_nothing_of_the_medium(tmp_path):
    script = "import sys, relaynet.cluster.ray_actors, relaynet.actors.relay.node"
    loaded = set(python(f"{script}; print(*sys.modules)", tmp_path).split())
    assert "relaynet.actors.relay.node" in loaded
    assert not loaded & {"scipy", "numba", "matplotlib"}
    assert not loaded & {"relaynet.actors.medium", "relaynet.scenarios"}


def test_an_injected_event_is_logged_and_replayed_after_a_kill(tmp_path):
    out = tmp_path / "run"
    with started("run", *LOCAL, "--out", out, *sets(frames=10**6, pace=300)) as launcher:
        wait_frames(out, 10)
        frame = json.loads(cli("inject", out, "Kill", 1, "--json").stdout)["frame"]
        assert "there is no relay 9" in invoke("inject", out, "kill", 9).stderr
        wait_frames(out, 30)
        before = rows_on_disk(out)
        launcher.send_signal(signal.SIGKILL)
    run = relaynet.load(out)
    assert run.summary["status"] == "interrupted"
    assert len(run.weights) >= len(run.gap) >= before
    assert run.events == [{"frame": frame, "action": "kill", "relay": 1, "cause": "injected"}]
    assert run.frames["active"][[frame - 1, frame]].tolist() == [3, 2]
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again").folder)
    assert "has ended" in invoke("inject", out, "kill", 0).stderr


def test_a_built_in_can_be_listed_written_out_edited_and_checked(tmp_path):
    assert "realistic" in invoke("scenarios").stdout
    assert invoke("scenarios", "failures", "--out", tmp_path / "mine.toml").exit_code == 0
    text = (tmp_path / "mine.toml").read_text()
    assert "# Pilot symbols in a frame" in text
    (tmp_path / "mine.toml").write_text(text.replace("\nrelays = 6", "\nrelays = 9"))
    assert "9 relays, 900 frames, 5 events" in invoke("check", tmp_path / "mine.toml").stdout


@pytest.mark.parametrize(
    ("command", "redirection"),
    [
        (["run", "--engine=local"], ""),
        (["run", "--engine=local"], ">&- 2>&-"),
        (["study", "paper", "--workers=1", *sets(study__trials=8)], ""),
    ],
)
def test_work_goes_on_when_nobody_reads_its_output(tmp_path, command, redirection):
    reading, writing = os.pipe()
    os.close(reading)
    shell = ["sh", "-c", f'exec "$@" {redirection}', "sh"]
    with os.fdopen(writing) as pipe:
        line = [*shell, *RELAYNET, *command, "--out", tmp_path]
        subprocess.run(line, stdout=pipe, stderr=pipe, check=True, timeout=240)
    assert relaynet.load(tmp_path).summary["status"] == "finished"


@pytest.mark.parametrize("command", [[], ["run"], ["reproduce"]])
def test_help_shows_no_value_after_a_flag(command):
    shown = invoke(*command, "--help").output
    assert "Show this message" in shown
    assert "bool" not in shown.lower()
