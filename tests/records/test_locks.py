"""A folder's lock on file systems that have no flock, or an unusual one."""

import errno
import fcntl
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

import relaynet
from relaynet.cluster.sandbox import scratch_folder
from relaynet.records import folders, locks
from tests.support.helpers import (
    SHORT,
    script_in,
    wait_for,
    wait_frames,
)


@pytest.fixture(params=[errno.ENOSYS])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.mark.parametrize("no_flock", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], indirect=True)
def test_without_flock_a_run_finishes_and_leaves_no_marker(no_flock, tmp_path):
    assert relaynet.run(SHORT, engine="local", out=tmp_path).summary["status"] == "finished"
    assert not list(tmp_path.glob(".*"))


def test_without_flock_a_run_is_live_until_it_is_killed(no_flock, tmp_path):
    script = """
        import fcntl, relaynet
        def refuse(*_): raise OSError(38, "Function not implemented")
        fcntl.flock = refuse
        relaynet.run({"frames": 10**6, "pace": 100}, engine="local", out="run")
    """
    out = tmp_path / "run"
    with subprocess.Popen(script_in(tmp_path, script), cwd=tmp_path) as writer:
        try:
            wait_frames(out, 2)
            assert relaynet.load(out).summary["status"] == "running"
            assert relaynet.inject(out, "kill", 0) > 0
            writer.send_signal(signal.SIGSTOP)
            os.waitpid(writer.pid, os.WUNTRACED)
            os.utime(*locks.markers(out / folders.LOCK), (0, 0))
            with pytest.raises(relaynet.InputError, match="is writing there"):
                relaynet.run(SHORT, engine="local", out=out, overwrite=True)
        finally:
            writer.kill()
    assert relaynet.load(out).summary["status"] == "interrupted"
    assert len(relaynet.run(SHORT, engine="local", out=out, overwrite=True).gap) == 5
    assert not list(out.glob(".*"))


def test_another_hosts_lock_lasts_while_it_is_refreshed(no_flock, tmp_path, monkeypatch):
    path = tmp_path / "lock"
    monkeypatch.setattr(locks, "_TOUCH_EVERY_S", 0.01)
    with locks.hold(path):
        (marker,) = locks.markers(path)
        monkeypatch.setattr("socket.gethostname", lambda: "another-host")
        os.utime(marker, (0, 0))
        wait_for(lambda: locks.is_held(path))
    marker.touch()
    assert locks.is_held(path)
    os.utime(marker, (0, 0))
    assert not locks.is_held(path)


def test_without_flock_rivals_never_hold_a_lock_together(no_flock, tmp_path):
    def enter(_):
        with suppress(relaynet.InputError), locks.hold(tmp_path / "lock"):
            (tmp_path / "inside").mkdir()
            (tmp_path / "inside").rmdir()
            return True

    with ThreadPoolExecutor(4) as pool:
        assert any(list(pool.map(enter, range(100))))


def test_without_flock_only_an_abandoned_scratch_folder_is_removed(no_flock):
    with scratch_folder() as (live, _):
        (abandoned := live.with_name(f"{live.name}-old")).mkdir()
        for folder in (live, abandoned):
            (folder / "relaynet.lock").touch()
            os.utime(folder / "relaynet.lock", (0, 0))
        with scratch_folder():
            assert (live.exists(), abandoned.exists()) == (True, False)


def test_work_is_done_where_a_locked_file_cannot_be_read(tmp_path, monkeypatch):
    """As on an SMB share: see "CIFS details" in flock(2)."""
    plain_open = Path.open

    def open_on_share(path, mode="r", *arguments, **options):
        file = plain_open(path, mode, *arguments, **options)
        if "r" in mode and locks_out(path):
            file.close()
            # It can be opened and tested for its lock, but every read fails.
            return os.fdopen(os.open(path, os.O_WRONLY), mode)
        return file

    def locks_out(path):
        with plain_open(path, "rb") as file, suppress(BlockingIOError):
            return bool(fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB))
        return True

    monkeypatch.setattr(Path, "open", open_on_share)
    for _ in range(2):
        with relaynet.start(SHORT, engine="local", out=tmp_path, overwrite=True) as network:
            assert relaynet.load(tmp_path).summary["status"] == "running"
            relaynet.inject(tmp_path, "kill", 0)
            network.step(None)
        assert network.result.summary["audit"]["passed"]


def test_a_folder_whose_manifest_an_earlier_release_has_locked_is_left_alone(tmp_path):
    relaynet.run(SHORT, engine="local", out=tmp_path)
    with locks.hold(tmp_path / folders.MANIFEST), pytest.raises(ValueError, match="is writing"):
        relaynet.run(SHORT, engine="local", out=tmp_path, overwrite=True)
