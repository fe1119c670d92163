"""Running a task with Ray, in a driver process of its own.

That keeps Ray's environment variables, signal handlers and log lines out of the caller's process,
and lets either process clean up when the other is killed. The driver leads a new session, which
every process of an embedded Ray inherits. A Ray that the caller already runs is used in place.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

import psutil

from relaynet.cluster import open_files
from relaynet.cluster.sandbox import driver_environment, scratch_folder
from relaynet.errors import InputError, RunError
from relaynet.progress import Report, Stage, Status, Stop

Task = Callable[[Report, Stop], None]

READY = "ready"
STOP_WITHIN_S = 8.0
_DRIVER = (sys.executable, "-P", "-m", "relaynet.cluster.driver_main")
_START_S = 120.0
_JOIN_S = 40.0
_REACH_S = 5.0


class RayOptions(NamedTuple):
    address: str | None = None
    logs: bool = False

    @property
    def callers(self) -> bool:
        ray = sys.modules.get("ray")
        return self.address is None and ray is not None and bool(ray.is_initialized())

    @property
    def embedded(self) -> bool:
        return self.address is None and not self.callers


def with_ray(task: Task, options: RayOptions, report: Report, stop: Stop) -> None:
    if options.callers:
        task(report, stop)
        return
    open_files.require_for_actors(open_files.FEWEST_ACTORS)
    if options.address is not None:
        _check_reachable(options.address)
    report(Stage("Starting Ray" if options.embedded else f"Joining {options.address}"))
    ours, theirs = Pipe()
    with scratch_folder() as (scratch, lock), (scratch / "driver.log").open("wb") as log, ours:
        with theirs:
            driver = subprocess.Popen(
                [*_DRIVER, str(theirs.fileno()), str(scratch)],
                cwd=scratch,
                env=driver_environment(scratch, options.address),
                stdin=subprocess.DEVNULL,
                stdout=2 if options.logs else log,
                stderr=subprocess.STDOUT,
                pass_fds=(theirs.fileno(), lock),
                start_new_session=True,
            )
        try:
            ours.send((task, options))
            _follow(ours, options, report, stop)
        except (EOFError, ConnectionError):
            stop.check()
            raise RunError(f"Ray's driver process died.{_tail(scratch / 'driver.log')}") from None
        finally:
            ours.close()
            with suppress(subprocess.TimeoutExpired):
                driver.wait(STOP_WITHIN_S)
            end_session(driver.pid)
            driver.poll()


def _follow(pipe: Connection, options: RayOptions, report: Report, stop: Stop) -> None:
    """Once Ray is up, the task bounds its own waits."""
    patience_s = _START_S if options.embedded else _JOIN_S
    deadline, stopping = time.monotonic() + patience_s, False
    while time.monotonic() < deadline:
        if stop.requested and not stopping:
            pipe.send(None)
            deadline, stopping = time.monotonic() + STOP_WITHIN_S, True
        if not pipe.poll(0.05):
            continue
        match message := pipe.recv():
            case Stage() | Status():
                report(message)
            case BaseException():
                raise message
            case None:
                return
            case _ if not stopping:
                deadline = float("inf")
    stop.check()
    what = "Ray did not start" if options.embedded else f"no Ray answered at {options.address}"
    raise RunError(f"{what} within {patience_s:.0f} s. --ray-logs shows what it was doing.")


def _check_reachable(address: str) -> None:
    """Ray would retry for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"--address {address}: give HOST:PORT as `ray start --head` prints it, or auto"
        )
    try:
        socket.create_connection((host.strip("[]"), int(port)), _REACH_S).close()
    except (OSError, UnicodeError) as error:
        raise RunError(f"cannot reach a Ray cluster at {address}: {error}") from None


def end_session(leader: int) -> None:
    """Kills every other process of the driver's session, stopped ones too."""
    for _ in range(100):
        members = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if pid != os.getpid() and os.getsid(pid) == leader:
                    process = psutil.Process(pid)
                    if process.status() != psutil.STATUS_ZOMBIE:
                        process.kill()
                        members.append(pid)
        if not members:
            return
        time.sleep(0.02)


def _tail(log: Path) -> str:
    lines = log.read_text(errors="replace").splitlines()[-10:] if log.exists() else []
    return "\n  ".join([" Its last words:", *lines]) if lines else ""
