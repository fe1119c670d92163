"""A later study uses the workers of an earlier one, and gives what it would in a new program."""

import fcntl
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import relaynet
from relaynet.studies.kept_workers import end_kept_workers, kept_workers
from tests.support.helpers import SMALL_STUDY, is_running, point_of, script_in, wait_for
from tests.support.in_process import study_in_process
from tests.support.turning import scheme_in

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")


@pytest.fixture(autouse=True)
def no_kept_workers():
    yield
    end_kept_workers()


def next_workers(count=1):
    """Returns the workers that a study would get. They start no process until they get work."""
    with kept_workers(count, []) as workers:
        return workers


def worker_process():
    with kept_workers(1, []) as workers:
        return psutil.Process(workers.submit(os.getpid).result(60))


def gap_of(definition, study=relaynet.study):
    return study(definition, workers=1).results["mean_gap"].item()


@on_linux
def test_nothing_that_a_plugin_did_or_read_reaches_the_next_study(lab, tmp_path):
    def turning(code):
        scenario = scheme_in(tmp_path, f"    def turn(self, relay, frame): {code}")
        return scenario | {"frames": 12, "study": {"trials": 2}}

    def gap_with(angle):
        return gap_of(turning(f"return {angle} * relay.normal(frame)"), study_in_process)

    worker = worker_process()
    vandal = f"""
        if os.getpid() != {os.getpid()} and np.pi != 3:
            import fcntl
            np.pi, np.lock, os.environ["LAB_ANGLE"] = 3, open("lock", "w"), "1"
            fcntl.flock(np.lock, fcntl.LOCK_EX)
        return 0.1
    """
    gap_of(turning(vandal))
    with (lab / "lock").open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)

    reader = (
        "import lab_a; angle = lab_a.ANGLE * np.pi + float(os.getenv('LAB_ANGLE', 0)); "
        "return angle * relay.normal(frame)"
    )
    for factor, datum in (("1", "0.125"), ("0.25", "0.0625")):
        (lab / "lab_a.py").write_text(f"ANGLE = {factor} * float(open('a.txt').read())")
        (lab / "a.txt").write_text(datum)
        sys.modules.pop("lab_a", None)
        study = relaynet.study(turning(reader), workers=1)
        assert study.results["mean_gap"] == [gap_with(f"{factor} * {datum} * np.pi")]
        inputs = json.loads((study._folder / "plugin_inputs.json").read_text())
        assert set(inputs) == {str(lab / "lab_a.py"), str(lab / "a.txt"), "$LAB_ANGLE"}
    assert (worker_process(), worker.children()) == (worker, [])


@on_linux
def test_a_fork_that_fails_leaks_or_ends_is_noticed(tmp_path):
    def allow_little():
        from relaynet.studies import forks

        forks.MOST_LEAKED_BYTES, forks._load_shared_code = 2**24, lambda on_tile_loop: None

    def leak():
        sys.leaked = b"x" * 2**25

    with kept_workers(1, []) as workers:
        workers.submit(allow_little).result(60)
    with kept_workers(1, [point_of(**scheme_in(tmp_path, "    pass"))]) as workers:
        first = workers.submit(os.getpid).result(60)
        assert "invalid literal" in str(workers.submit(int, "x").exception(60))
        assert workers.submit(os.getpid).result(60) == first
        workers.submit(leak).result(60)
        assert workers.submit(os.getpid).result(60) != first
        assert "exit code 7" in str(workers.submit(os._exit, 7).exception(60))


CHANGES = {
    "folder": lambda patch, folder: patch.chdir(folder),
    "variable": lambda patch, folder: patch.setenv("LAB_ANGLE", "1"),
    "path": lambda patch, folder: patch.syspath_prepend(folder),
    "arguments": lambda patch, folder: patch.setattr(sys, "argv", ["other.py"]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_workers_are_replaced_if_new_ones_would_differ(change, monkeypatch, tmp_path):
    first = next_workers()
    assert next_workers() is first
    CHANGES[change](monkeypatch, tmp_path)
    assert next_workers() is not first


def test_workers_are_replaced_for_another_standard_output_or_count(capfd):
    first = next_workers()
    with capfd.disabled():
        second = next_workers()
        assert second is not first
        assert next_workers(2).count == 2


def test_a_study_in_another_thread_gets_workers_of_its_own():
    next_workers()
    with kept_workers(1, []) as mine, ThreadPoolExecutor() as threads:
        assert threads.submit(next_workers).result(60) is not mine


def test_workers_are_not_kept_after_an_interruption_or_with_work_under_way():
    with pytest.raises(KeyboardInterrupt), kept_workers(1, []) as interrupted:
        raise KeyboardInterrupt
    with kept_workers(1, []) as busy:
        sleeping = busy.submit(time.sleep, 600)
    assert sleeping.done()
    assert len({interrupted, busy, next_workers()}) == 3


def test_a_worker_that_died_idle_is_replaced_and_an_idle_one_ends(monkeypatch):
    worker_process().kill()
    assert gap_of(SMALL_STUDY) == gap_of(SMALL_STUDY, study_in_process)
    monkeypatch.setattr("relaynet.studies.kept_workers._IDLE_S", 0.2)
    with kept_workers(1, []) as workers:
        worker = psutil.Process(workers.submit(os.getpid).result(60))
    wait_for(lambda: not is_running(worker), 60)


def test_a_program_forks_and_exits_cleanly_with_kept_workers(tmp_path):
    script = """
        import os, signal, sys
        from relaynet.studies import kept_workers as kept

        def worker():
            with kept.kept_workers(1, []) as workers:
                return workers.submit(os.getpid).result()

        kept._IDLE_S = 600
        worker()
        if os.fork() == 0:
            sys.exit(kept.can_keep([]))
        print(os.wait()[1], pid := worker())
        os.kill(pid, signal.SIGSTOP)  # Not even this may hold up the exit.
    """
    done = subprocess.run(script_in(tmp_path, script), capture_output=True, text=True, timeout=120)
    status, pid = map(int, done.stdout.split())
    assert (status, done.stderr, psutil.pid_exists(pid)) == (0, "", False)
