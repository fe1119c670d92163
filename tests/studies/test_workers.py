"""The processes that compute a study's blocks."""

import os
import subprocess
import threading
import time

from loky.backend.queues import Queue

import relaynet
from relaynet.cluster.driver import RayOptions
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.grid import Grid
from relaynet.studies.runner import run_study
from relaynet.studies.workers import LocalWorkers
from tests.support.helpers import SMALL_STUDY, script_in
from tests.support.in_process import study_in_process


def test_a_study_inside_a_multiprocessing_pool_gives_the_same_numbers(tmp_path):
    script = f"""
        import multiprocessing, relaynet

        def gap(workers):
            study = relaynet.study({SMALL_STUDY}, workers=workers)
            return study.results["mean_gap"].item(), multiprocessing.current_process().daemon

        if __name__ == "__main__":
            with multiprocessing.Pool(1) as pool:
                print(*pool.apply(gap, [2]))
    """
    done = subprocess.run(script_in(tmp_path, script), capture_output=True, text=True, timeout=240)
    expected = study_in_process(SMALL_STUDY).results["mean_gap"].item()
    assert (done.stdout.split(), done.stderr) == ([repr(expected), "True"], "")


def test_slow_compiling_shows_progress_keeps_its_worker_and_is_no_computing(tmp_path, monkeypatch):
    """A perturbation set whose first use in a process is slow stands in for the compiler."""
    (tmp_path / "slow.py").write_text(
        "import os, pathlib, time\n"
        "class Slow:\n"
        "    def __init__(self, size, seed):\n"
        f"        mark = pathlib.Path({str(tmp_path)!r}, f'worker-{{os.getpid()}}')\n"
        "        time.sleep(0 if mark.exists() else 3)\n"
        "        mark.touch()\n"
        "    def column(self, count): return [1, 0, 0]\n"
    )
    monkeypatch.setattr(LocalWorkers, "patience_s", 1.5)
    keys = {"beamformer.perturbations": f"{tmp_path}/slow.py:Slow", "study.trials": 2}
    grid, shown = Grid.of(RawScenario.read("paper").override(keys)), []
    run_study(grid, tmp_path / "study", 1, RayOptions(), shown.append)
    assert len({stage.text for stage in shown if "compiled on first use" in stage.text}) >= 3
    assert len(list(tmp_path.glob("worker-*"))) == 1
    assert relaynet.load(tmp_path / "study").summary["compute_seconds"] < 3


def test_closing_waits_for_the_pools_thread_that_an_exit_would_cut_off(monkeypatch):
    feed, threads = Queue._feed, []

    def feed_and_end_late(*arguments):
        threads.append(threading.current_thread())
        feed(*arguments)
        time.sleep(0.1)

    monkeypatch.setattr(Queue, "_feed", staticmethod(feed_and_end_late))
    monkeypatch.setattr("relaynet.studies.workers._FEEDER_S", 60)
    workers = LocalWorkers(1)
    workers.submit(os.getpid).result(60)
    workers.close()
    assert [thread.is_alive() for thread in threads] == [False]


def test_closing_ends_although_a_call_is_stuck_in_the_pipe_to_the_workers(tmp_path):
    script = """
        import time
        from relaynet.studies.workers import LocalWorkers

        workers = LocalWorkers(1)
        workers.submit(time.sleep, 600)
        too_large_for_the_pipe = workers.submit(len, bytes(2**22))
        while not too_large_for_the_pipe.running():
            time.sleep(0.01)
        workers.close()
        workers.close()
    """
    done = subprocess.run(script_in(tmp_path, script), capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
