"""The command and the Python interface, on the local engine."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

import relaynet
from tests.support.helpers import cli, events, rows_on_disk, same_frames, sets, started, wait_frames

LOCAL = ("--engine", "local")


def python(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=folder, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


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


def test_a_folder_is_overwritten_only_when_asked_and_only_if_it_is_a_run(tmp_path):
    relaynet.run("paper", engine="local", out=tmp_path)
    (tmp_path / "mine.txt").write_text("keep me")
    with pytest.raises(relaynet.InputError, match="--overwrite"):
        relaynet.run("paper", engine="local", out=tmp_path)
    assert len(relaynet.run({"frames": 7}, engine="local", out=tmp_path, overwrite=True).gap) == 7
    assert (tmp_path / "mine.txt").exists()
    with pytest.raises(relaynet.InputError, match="other files"):
        relaynet.run("paper", engine="local", out=tmp_path.parent, overwrite=True)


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


def test_a_user_keeps_their_own_actors_module(tmp_path):
    (tmp_path / "actors.py").write_text("mine = 7")
    script = "import actors, relaynet; print(actors.mine, len(relaynet.run(engine='local').gap))"
    assert python(script, tmp_path).split() == ["7", "200"]


def test_an_injected_event_is_logged_and_replayed_after_a_kill(tmp_path):
    out = tmp_path / "run"
    with started("run", *LOCAL, "--out", out, *sets(frames=10**6, pace=300)) as launcher:
        wait_frames(out, 10)
        frame = json.loads(cli("inject", out, "Kill", 1, "--json").stdout)["frame"]
        assert "there is no relay 9" in cli("inject", out, "kill", 9).stderr
        wait_frames(out, 30)
        before = rows_on_disk(out)
        launcher.send_signal(signal.SIGKILL)
    run = relaynet.load(out)
    assert run.summary["status"] == "interrupted"
    assert len(run.weights) >= len(run.gap) >= before
    assert run.events == [{"frame": frame, "action": "kill", "relay": 1, "cause": "injected"}]
    assert run.frames["active"][[frame - 1, frame]].tolist() == [3, 2]
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again").folder)
    assert "has ended" in cli("inject", out, "kill", 0).stderr


def test_a_built_in_can_be_listed_written_out_edited_and_checked(tmp_path):
    assert "realistic" in cli("scenarios").stdout
    assert cli("scenarios", "failures", "--out", tmp_path / "mine.toml").returncode == 0
    text = (tmp_path / "mine.toml").read_text()
    assert "# Pilot symbols in a frame" in text
    (tmp_path / "mine.toml").write_text(text.replace("\nrelays = 6", "\nrelays = 9"))
    assert "9 relays, 900 frames, 5 events" in cli("check", tmp_path / "mine.toml").stdout


def test_the_destination_believes_in_a_dead_relay_until_it_drops_it():
    run = relaynet.run("paper", overrides={"events": events((50, "kill", 0))}, engine="local")
    belief, power = np.load(run.folder / "belief.npy"), np.abs(run.weights) ** 2
    noticed = run.summary["events"][0]["noticed_frame"]
    assert belief[:50] == pytest.approx(power[:50], rel=1e-6)
    assert (belief[50:noticed, 0] > 0.5).all()
    assert noticed > 50
    assert not power[50:, 0].any()
    assert np.isnan(belief[noticed:, 0]).all()
    assert belief[noticed + 1 :, 1:] == pytest.approx(power[noticed + 1 :, 1:], rel=1e-6)


def test_weights_can_be_thinned():
    whole, thinned = (
        relaynet.run("paper", overrides={"record.every": n}, engine="local") for n in (1, 7)
    )
    assert np.array_equal(thinned.weights, whole.weights[::7])


def test_a_folder_from_a_later_release_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"format_version": 2, "kind": "run"}')
    with pytest.raises(relaynet.InputError, match="Upgrade relaynet"):
        relaynet.load(tmp_path)
