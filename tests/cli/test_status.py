"""`relaynet status`, of live, ended, killed and older runs."""

import json
import socket

import pytest

import relaynet
from relaynet.records import reader
from tests.support.helpers import STORED, events, sets, started, wait_frames
from tests.support.in_process import invoke


def status_of(folder):
    done = invoke("status", folder, "--json")
    assert done.exit_code == 0, done.stderr
    status = json.loads(done.stdout)
    return status | {"relays": {state: n for state, n in status["relays"].items() if n}}


def test_a_finished_run_has_its_last_frame_and_the_states_in_it():
    planned = events((2, "hang", 0), (3, "block", "0-1"), (4, "deafen", 2), (99, "leave", 3))
    keys = {"frames": 100, "network": {"relays": 5, "max_relays": 6}, "events": planned}
    run = relaynet.run(keys | {"beamformer": {"scheme": "delta"}}, engine="local")
    status = status_of(run.folder)
    assert (status["status"], status["frame"], status["snr_db"]) == ("finished", 99, run.snr_db[99])
    assert status["relays"] == {"running": 1, "absent": 2, "hung": 1, "deaf": 1, "blocked": 1}
    said = invoke("status", run.folder).stdout
    assert "finished, with 100 of 100 frames done" in said
    assert f"{run.snr_db[99]:.1f} dB, which is" in said
    assert "1 running, 2 absent, 1 hung, 1 deaf, 1 blocked" in said
    assert "leave 3 in frame 99, planned" in said


def test_a_live_run_shows_an_injected_event_at_once_and_drops_it_if_its_frame_never_runs():
    with relaynet.start({}, engine="local") as network:
        status = status_of(network.folder)
        assert (status["status"], status["frame"], status["snr_db"]) == ("running", None, None)
        network.inject("kill", "all")
        network.step(3)
        assert "no signal" in invoke("status", network.folder).stdout
        network.inject("join", f"{2 / 3:%}")
        status = status_of(network.folder)
        assert (status["frame"], status["snr_db"]) == (2, None)
        assert status["relays"] == {"running": 2, "absent": 1}
    run = network.result
    assert status_of(run.folder)["relays"] == {"absent": 3}
    assert (
        [e["action"] for e in run.events]
        == [e["action"] for e in run.summary["events"]]
        == ["kill"] * 3
    )
    assert relaynet.replay(run.folder).events == run.events


def test_a_killed_run_is_interrupted_whatever_its_last_line_was_cut_to(tmp_path):
    with started("run", "--engine=local", "--out", tmp_path, *sets(frames=10**6, pace=500)):
        wait_frames(tmp_path, 100)
        assert status_of(tmp_path)["status"] == "running"
        relaynet.inject(tmp_path, "block", f"host:{socket.gethostname()}")
        wait_frames(tmp_path, 1)
    with (tmp_path / "frames.csv").open("a") as file:
        file.write("77777,3,1,12.")
    status, frames = status_of(tmp_path), reader.read_frames(tmp_path)
    assert (status["status"], status["relays"]) == ("interrupted", {"blocked": 3})
    assert (status["frame"], status["snr_db"]) == (frames["frame"][-1], frames["snr_db"][-1])


def test_every_stored_run_has_a_status():
    folders = [path.parent for path in STORED.rglob("frames.csv")]
    assert folders
    for folder in folders:
        assert status_of(folder)["frame"] == len(reader.read_frames(folder)["frame"]) - 1


@pytest.mark.parametrize(
    ("name", "message"), [("none", "no such folder"), (".", "not a folder that")]
)
def test_what_is_no_run_is_refused(tmp_path, name, message):
    done = invoke("status", tmp_path / name)
    assert (done.exit_code, message in done.stderr) == (2, True)
