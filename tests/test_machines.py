"""Machines unlike the developer's: other file systems, limits, neighbours and systems."""

import errno
import fcntl
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from unittest.mock import MagicMock

import psutil
import pytest
from typer.testing import CliRunner

import relaynet
from relaynet.actors.links.link import Station
from relaynet.cli.app import app
from relaynet.cluster import processes
from relaynet.cluster.sandbox import scratch_folder
from relaynet.emulation import resources
from relaynet.emulation.engine import Process
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.resources import available_bytes
from relaynet.emulation.stepping import stepping
from relaynet.messages.records import Event
from relaynet.progress import Stop
from relaynet.records import folders, locks
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import (
    RELAYNET,
    can_unshare,
    cli,
    ignore,
    scenario_for,
    sets,
    wait_for,
    wait_frames,
)

SHORT = {"frames": 5}
SMALL_STUDY = {"frames": 20, "beamformer": {"step": 0.1}, "study": {"trials": 8}}


def script_in(folder, text):
    (folder / "script.py").write_text(textwrap.dedent(text))
    return [sys.executable, folder / "script.py"]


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


@pytest.mark.parametrize("kind", ["study", "scale", "reproduction"])
@pytest.mark.parametrize("length", [0, 9, 60])
def test_a_cut_manifest_counts_as_none(tmp_path, kind, length):
    with folders.claim(tmp_path, kind, {}):
        os.truncate(tmp_path / folders.MANIFEST, length)
    folders.prepare(tmp_path, kind, "")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not can_unshare(), reason="needs a mount namespace")
def test_a_run_that_met_a_full_disk_works_once_there_is_room(tmp_path):
    script = """
        import os, pathlib, pytest, shutil, relaynet
        for pages in range(6):
            filler = pathlib.Path("disk/filler")
            room = pages * os.statvfs("disk").f_bsize
            filler.write_bytes(bytes(shutil.disk_usage("disk").free - room))
            with pytest.raises((OSError, relaynet.RelaynetError), match="No space left|disk has"):
                relaynet.run({"frames": 5}, engine="local", out="disk/run")
            filler.unlink()
            assert len(relaynet.run({"frames": 5}, engine="local", out="disk/run").gap) == 5
            shutil.rmtree("disk/run")
    """
    mount = 'mkdir disk && mount -t tmpfs -o size=4m tmpfs disk && exec "$@"'
    command = ["unshare", "--mount", "sh", "-c", mount, "sh", *script_in(tmp_path, script)]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"record.every": 50},
        {"record.every": 50, "network.max_relays": 1000},
        {"record.every": 50, "feedback": {"flip": 0.01, "loss": 0.01}},
    ],
    ids=str,
)
def test_the_size_of_a_record_is_estimated_to_a_quarter(keys):
    keys = {"frames": 300, "network.relays": 100, "beamformer.scheme": "steer"} | keys
    run = relaynet.run({}, overrides=keys, engine="local")
    size = sum(path.stat().st_size for path in run.folder.rglob("*.*"))
    estimate = sum(resources.record_bytes(NodeSetups(scenario_for(**keys)), 300))
    assert estimate == pytest.approx(size, rel=0.25)


def test_a_run_too_large_for_its_disk_is_refused_with_the_key_to_set(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: MagicMock(free=10**6))
    keys = {"network.relays": 200, "frames": 400, "record.every": 1}
    with pytest.raises(
        relaynet.InputError, match=r"about 4\.\d+ MB, and its disk has 1 MB"
    ) as error:
        relaynet.run("many", overrides=keys, engine="local", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    keys["record.every"] = int(re.search(r"record.every = (\d+)", str(error.value))[1])
    run = relaynet.run("many", overrides=keys, engine="local")
    assert sum(path.stat().st_size for path in run.folder.rglob("*.*")) < 10**6


def test_an_overwrite_that_met_a_full_disk_works_again_and_keeps_the_users_file(tmp_path):
    (tmp_path / folders.MANIFEST).touch()
    (tmp_path / "notes.txt").write_text("mine")
    assert len(relaynet.run(SHORT, engine="local", out=tmp_path, overwrite=True).gap) == 5
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "files", [{"manifest.json": "", "scenario.toml": "# mine"}, {"manifest.json": '{"mine": '}]
)
def test_the_users_files_are_not_taken_for_what_a_full_disk_left(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(relaynet.InputError):
        relaynet.run(SHORT, engine="local", out=tmp_path, overwrite=True)
    with pytest.raises(relaynet.InputError):
        relaynet.study(SMALL_STUDY, out=tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize("limited", ["", "job", "job/step"])
@pytest.mark.parametrize("root", ["/", "/container"])
@pytest.mark.parametrize(
    ("entry", "kind", "limit_file", "no_limit", "used"),
    [
        ("0:", "cgroup2", "memory.max", "max", "anon"),
        ("4:cpu,memory", "cgroup", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_a_memory_limit_on_any_enclosing_cgroup_is_seen(
    tmp_path, monkeypatch, limited, root, entry, kind, limit_file, no_limit, used
):
    mount = tmp_path / "mount"
    for group in ("", "job", "job/step", "other"):
        (mount / group).mkdir()
        limit = {limited: 5000, "other": 1}.get(group, no_limit)
        (mount / group / limit_file).write_text(f"{limit}\n")
        (mount / group / "memory.stat").write_text(f"{used} 1000\nfile 3000\n")
    (tmp_path / "cgroup").write_text(f"9:pids:/other\n{entry}:{root.rstrip('/')}/job/step\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {mount} rw - {kind} none rw,memory\n")
    monkeypatch.setattr(resources, "_PROC", tmp_path)
    assert available_bytes() == 4000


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
    expected = relaynet.study(SMALL_STUDY, workers=1).results["mean_gap"].item()
    assert (done.stdout.split(), done.stderr) == ([repr(expected), "True"], "")


@pytest.mark.parametrize("command", [["run"], ["study", "paper-gap", "--workers", 64]])
def test_too_low_a_hard_limit_on_open_files_is_refused_by_name(tmp_path, command):
    done = cli(*command, "--out", tmp_path, prefix=["sh", "-c", 'ulimit -n 64 && exec "$@"', "sh"])
    assert done.returncode == 2
    assert "open files, and the limit is 64" in done.stderr
    assert "Starting Ray" not in done.stderr


def test_the_soft_limit_on_open_files_is_raised_as_far_as_the_hard_one(tmp_path):
    script = """
        import pytest, resource
        from relaynet.cluster.open_files import require_for_actors
        resource.setrlimit(resource.RLIMIT_NOFILE, (64, 200))
        require_for_actors(30)
        assert resource.getrlimit(resource.RLIMIT_NOFILE) == (200, 200)
        with pytest.raises(ValueError, match="60 actors .* the limit is 200"):
            require_for_actors(60)
    """
    subprocess.run(script_in(tmp_path, script), check=True, timeout=120)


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
    shown = CliRunner().invoke(app, [*command, "--help"]).output
    assert "Show this message" in shown
    assert "bool" not in shown.lower()


def deny(*_):
    raise psutil.AccessDenied


def test_sockets_are_read_without_the_right_to_list_the_whole_systems(monkeypatch):
    monkeypatch.setattr(psutil, "net_connections", deny)
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert (server.getsockname(), None) in processes.sockets_of([os.getpid()])[os.getpid()]
    monkeypatch.setattr(psutil.Process, "net_connections", deny)
    assert processes.sockets_of([os.getpid()]) == {}


@pytest.fixture
def engine(monkeypatch):
    """A Ray engine whose medium and first relay are stand-ins, in this process."""
    from relaynet.emulation import ray_engine as engine

    host = engine.Host("", "127.0.0.1", 0, 1)
    monkeypatch.setattr(engine, "live_hosts", lambda: [host])
    made = engine.RayEngine(NodeSetups(scenario_for(SHORT)), True, Stop())
    for station in (None, Station("relay", 0)):
        made._actors[station] = engine.Actor(MagicMock(), host, os.getpid())
    return made


def test_memory_that_cannot_be_measured_is_null(engine, monkeypatch):
    assert engine.describe()["memory_mib"] > 0
    monkeypatch.setattr(psutil.Process, "memory_full_info", deny)
    assert engine.describe()["memory_mib"] is engine.describe()["relay_process_mib"] is None


@pytest.fixture
def out_of_memory(engine, monkeypatch):
    """Makes the calls to one actor fail as after Ray's memory monitor. The rest give `answer`."""
    import ray

    def kill(station, answer=None):
        dead = engine._actors[station].handle
        dead.__ray_ready__ = dead.advance

        def get(call, timeout=None):
            if call is dead.advance.remote.return_value:
                raise ray.exceptions.OutOfMemoryError("1 worker(s) were killed")
            return answer

        monkeypatch.setattr(ray, "wait", lambda calls, **_: (calls, []))
        monkeypatch.setattr(ray, "get", get)
        monkeypatch.setattr(ray, "is_initialized", lambda: True)

    return kill


def test_a_medium_that_ray_ends_for_memory_fails_the_run_with_a_summary(
    engine, out_of_memory, tmp_path
):
    out_of_memory(None)
    engine.start = lambda *_: None
    engine.process = lambda _: Process("here", 0)
    setups = NodeSetups(scenario_for(SHORT))
    with stepping(setups, RunOptions(tmp_path), engine, ignore, Stop()) as stepper:
        stepper.step()
    with pytest.raises(relaynet.RunError, match=r"medium's process died: .* out of memory"):
        folders.require_finished(tmp_path)


def test_a_relay_that_ray_ends_for_memory_is_noted_with_the_cause(engine, out_of_memory):
    death = Event(frame=3, action="kill", relay=0, cause="observed")
    batch = MagicMock(lost=None, records=[MagicMock(observed=[death])])
    out_of_memory(Station("relay", 0), batch)
    assert engine.advance(None, 5, 0.1) is batch
    assert engine.describe()["notes"] == [
        "The process of relay 0 died: Ray ended it because its host was out of memory."
    ]


def write_users_modules(folder):
    """With names that ours have too."""
    (folder / "actors.py").write_text("relay = 'mine'")
    (folder / "messages").mkdir()
    (folder / "messages/__init__.py").write_text("frames = 'mine'")
    (folder / "messages/base.py").write_text("pack = 'mine'")


@pytest.mark.parametrize("first", ["import actors, messages.base", "pass"])
def test_the_users_own_actors_and_messages_import_beside_ours(tmp_path, first):
    write_users_modules(tmp_path)
    script = f"""
        {first}
        import relaynet
        run = relaynet.run({SHORT}, engine="local")
        import actors, messages.base
        assert actors.relay == messages.frames == messages.base.pack == "mine"
        assert relaynet.audit(run.folder).passed
    """
    subprocess.run(script_in(tmp_path, script), cwd=tmp_path, check=True, timeout=120)


def test_a_plugin_in_a_study_gets_the_users_modules_from_a_path_added_late(tmp_path):
    (tmp_path / "lib").mkdir()
    write_users_modules(tmp_path / "lib")
    rule = """
        from messages.base import pack
        class Rule:
            def size(self, state): return {"mine": 0.1}[pack]
    """
    (tmp_path / "rule.py").write_text(textwrap.dedent(rule))
    script = f"""
        import sys
        from relaynet import study
        sys.path.append("lib")
        study({SMALL_STUDY}, overrides={{"beamformer.step": "rule.py:Rule"}}, workers=1)
    """
    subprocess.run(script_in(tmp_path, script), cwd=tmp_path, check=True, timeout=240)
