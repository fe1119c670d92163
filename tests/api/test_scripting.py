"""Stepping an emulation from a script."""

import gc
import math
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
import pytest

import relaynet
from relaynet.emulation import inbox
from tests.support.helpers import (
    events,
    is_running,
    logged,
    node,
    rows_on_disk,
    same_frames,
    wait_for,
    wait_frames,
)

ENGINES = ["local", pytest.param("ray", marks=pytest.mark.processes)]


@pytest.mark.parametrize("engine", ENGINES)
def test_a_stepped_run_equals_one_with_its_events_planned(engine):
    keys = {"events": events((80, "hang", 2)), "record.every": 7}
    with relaynet.start("paper", overrides=keys, engine=engine) as network:
        assert (network.frame, network.weights.any()) == (0, False)
        assert math.isnan(network.snr_db)
        network.step(80)
        strongest, before = abs(network.weights).argmax(), network.weights
        with pytest.raises(relaynet.InputError, match="frame 80: relay 2 is hung"):
            network.inject("leave", 2)
        assert network.inject("kill", strongest) == 80
        network.step()
        assert network.states == ["absent", "running", "hung"]
        network.step(29)
        assert relaynet.inject(network.folder, "resume", 2) == 110  # While the script waits.
        network.step(30)
        assert node(network.folder, "relay", 1)["pid"] != os.getpid() or engine == "local"

    story = events((80, "hang", 2), (80, "kill", 0), (110, "resume", 2))
    planned = relaynet.run("paper", overrides={"frames": 140, "events": story}, engine="local")
    run = network.result
    assert same_frames(run.folder, planned.folder)
    assert np.array_equal([before, network.weights], planned.weights[[79, 139]])
    assert (network.frame, network.snr_db, network.gap) == (140, run.snr_db[-1], run.gap[-1])
    assert network.optimum_snr_db == run.optimum_snr_db[-1]
    assert (run.summary["status"], run.summary["audit"]["passed"]) == ("finished", True)
    assert "equals its run in all 140 frames" in relaynet.replay(run.folder).summary["notes"][0]


def test_a_wrong_call_says_why_and_leaves_the_network_as_it_was():
    network = relaynet.start({"frames": 10}, engine="local")
    network.step(4)
    for call, words in [
        (lambda: network.step(7), r'only 6 of .* 10 frames .*"frames": 11'),
        (lambda: network.step(-1), "whole number"),
        (lambda: network.step(1.5), "whole number"),
        (lambda: network.inject("kil", 0), 'did you mean "kill"'),
        (lambda: network.inject("kill", 3), "there is no relay 3"),
        (lambda: network.result, "still open"),
    ]:
        with pytest.raises(relaynet.InputError, match=words):
            call()
    network.step(None)
    with pytest.raises(relaynet.InputError, match="has made its last frame"):
        network.inject("kill", 0)
    assert network.close() is network.close() is network.result
    assert (len(network.result.gap), network.result.events) == (10, [])
    with pytest.raises(relaynet.InputError, match="closed after 10 frames"):
        network.step()


@pytest.mark.parametrize("frames", [0, 5])
def test_a_block_may_be_left_right_after_an_event(frames):
    with relaynet.start(engine="local") as network:
        network.step(frames)
        network.inject("kill", 1)
    assert network.result.summary["frames"] == frames
    assert network.result.summary["events"] == network.result.events == []
    assert relaynet.replay(network.folder).summary["frames"] == frames


def test_waiting_for_the_script_counts_for_no_speed(monkeypatch):
    clock, waited = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(waited))
    with relaynet.start(engine="local") as network:
        for _ in range(3):
            waited.append(10**6)
            network.step(5)
    summary = network.result.summary
    assert 0 < summary["startup_seconds"] < 10**6
    assert 0 < 14 / summary["frames_per_second"] < 10**6


def test_a_failure_in_a_step_ends_the_run_and_keeps_its_frames(tmp_path):
    (tmp_path / "rule.py").write_text(
        "class Rule:\n    def size(self, state): return 0.1 / (state.age != 9)"
    )
    keys = {"beamformer.step": f"{tmp_path}/rule.py:Rule"}
    network = relaynet.start(overrides=keys, engine="local")
    with pytest.raises(relaynet.RunError, match="ZeroDivisionError"):
        network.step(50)
    assert (network.result.summary["status"], len(network.result.gap)) == ("failed", 9)


def test_ctrl_c_ends_a_step_and_between_steps_is_the_scripts_own(tmp_path):
    handler = signal.getsignal(signal.SIGINT)
    network = relaynet.start({"frames": 10**5, "pace": 200}, engine="local", out=tmp_path)
    assert signal.getsignal(signal.SIGINT) is handler
    threading.Thread(
        target=lambda: (wait_frames(tmp_path, 5), os.kill(os.getpid(), signal.SIGINT))
    ).start()
    with pytest.raises(KeyboardInterrupt):
        network.step(None)
    assert network.result.summary["status"] == "interrupted"


def test_a_network_that_nothing_refers_to_ends_and_takes_its_temporary_folder_along(tmp_path):
    relaynet.start(engine="local", out=tmp_path).step(3)
    folder = relaynet.start(engine="local").folder
    gc.collect()
    assert not folder.exists()
    summary = relaynet.load(tmp_path).summary
    assert (summary["status"], summary["frames"]) == ("interrupted", 3)


@pytest.mark.processes
def test_an_exception_in_the_block_leaves_no_process():
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(ZeroDivisionError), relaynet.start() as network:  # noqa: PT012
        network.inject("hang", 0)
        network.step(20)
        family = set(psutil.Process().children(recursive=True)) - before
        raise ZeroDivisionError
    assert len(family) > 8
    assert not any(map(is_running, family))
    summary = network.result.summary
    assert (summary["status"], summary["audit"]["passed"]) == ("interrupted", True)


@pytest.mark.processes
def test_a_forgotten_network_leaves_no_process_at_exit(tmp_path):
    script = (
        "import relaynet; n = relaynet.start(out='run'); n.step(9); n.inject('hang', 0); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, **pipes) as python:
        wait_frames(tmp_path / "run", 9)
        wait_for(lambda: logged(tmp_path / "run"))
        family = psutil.Process(python.pid).children(recursive=True)
        assert python.communicate(b"\n", timeout=60)[1] == b""
    assert len(family) > 8
    assert not any(map(is_running, family))
    assert relaynet.load(tmp_path / "run").summary["frames"] == 9


def was_stepped(folder, frames):
    with suppress(relaynet.InputError):
        inbox.step(folder, frames)
        return True
    return False


def test_a_pause_holds_a_script_until_it_is_stepped_or_its_holder_goes(tmp_path):
    with relaynet.start(engine="local", out=tmp_path) as network, ThreadPoolExecutor() as pool:
        network.step(3)
        with inbox.pausing(tmp_path):
            with pytest.raises(relaynet.InputError, match="waiting for its script"):
                inbox.step(tmp_path, 1)
            stepping = pool.submit(network.step, 20)
            wait_for(lambda: was_stepped(tmp_path, 4))
            wait_for(lambda: inbox.peek(tmp_path)[1].frame == 6)
            assert relaynet.inject(tmp_path, "kill", 1) == rows_on_disk(tmp_path) == 7
            assert inbox.peek(tmp_path)[0] == "paused"
        stepping.result(60)
        assert network.frame == 23
