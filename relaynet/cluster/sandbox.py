"""A scratch folder and an environment that keep Ray to its hosts and out of the user's home."""

import importlib.util
import os
import shutil
import signal
import site
import socket
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NoReturn

from relaynet.cluster.environment import (
    ONE_THREAD,
    token_path,
    with_private_folders,
    with_working_folder,
)
from relaynet.cluster.processes import end_session
from relaynet.records import locks

OBJECT_STORE_BYTES = 256 * 2**20
_PREFIX = "relaynet-"
_LOCK = "relaynet.lock"
_HOST = "host"
"""The file in a scratch folder that names its host, since hosts may share a temporary folder."""
_LONGEST_PARENT = 22
"""The longest path, in bytes, of a folder that may hold the scratch folder.

Ray's socket paths add up to 85 bytes to it, and a socket's path may have 107.
"""

_ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # One report is sent even when reports are off.
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    # Under `uv run`, Ray would pack the working folder and rebuild the environment per worker.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Despite its name, this keeps Ray on loopback on Linux, unless Ray is given another address. It
# also keeps Ray from looking up the route to a public address in order to find its own.
_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_PRIVATE = {
    **ONE_THREAD,
    "RAY_AUTH_MODE": "token",
    # These cost idle time in every actor, and nothing reads them.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
    # The largest value turns gRPC's pings off. Their deadlines run on while a job is suspended.
    "RAY_grpc_keepalive_time_ms": str(2**31 - 1),
    "RAY_grpc_client_keepalive_time_ms": str(2**31 - 1),
    # After a cut, TCP may take as long again to notice that the network is back. These let a host
    # stay through a cut of a minute: Ray gives up after 12 checks of 13 s, and not after 5.
    "RAY_health_check_failure_threshold": "12",
    "RAY_gcs_rpc_server_reconnect_timeout_s": "150",
    # Many actors on few cores start slowly.
    "RAY_worker_register_timeout_seconds": "120",
}


@contextmanager
def scratch_folder() -> Iterator[tuple[Path, int]]:
    """Yields a temporary folder, and the descriptor of a lock that marks the folder as in use."""
    parent = Path(tempfile.gettempdir())
    if len(os.fsencode(parent)) > _LONGEST_PARENT:
        parent = Path("/tmp")
    _remove_abandoned(parent)
    scratch = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    try:
        (scratch / _HOST).write_text(socket.gethostname())
        with locks.hold(scratch / _LOCK) as lock:
            yield scratch, lock.fileno()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def run_in_session(work: Callable[[], None], scratch: Path, stop_with: signal.Signals) -> None:
    """Does `work` in a child that has a session of its own, and a private Ray's environment.

    This is for a process that ssh or srun has started. A signal to that process reaches the child
    as `stop_with`. Once the child has ended, its session is ended and `scratch` is removed. Either
    process does so if the other has been killed.
    """
    if not (child := os.fork()):
        try:
            os.setsid()
            os.chdir(scratch)
            environment = driver_environment(scratch, None)
            os.environ.clear()
            os.environ.update(environment)
            work()
        except Exception:
            traceback.print_exc()
        finally:
            exit_session(scratch)
    signals = (signal.SIGHUP, signal.SIGINT, signal.SIGTERM)
    for number in signals:
        signal.signal(number, lambda *details: os.kill(child, stop_with))
    with suppress(ProcessLookupError):  # A signal came just as the child had ended.
        os.waitpid(child, 0)
        for number in signals:
            signal.signal(number, signal.SIG_IGN)
    end_session(child)
    shutil.rmtree(scratch, ignore_errors=True)


def exit_session(scratch: Path) -> NoReturn:
    """Ends this process and the rest of the session that it leads, and removes its folder."""
    # `ray.shutdown` would leave stopped workers behind. A cluster ends the job when we are gone.
    end_session(os.getpid())
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _remove_abandoned(parent: Path) -> None:
    """Removes this user's scratch folders that are over a minute old and no longer locked.

    A folder stays behind only if the launcher and the driver were both killed. Another host's
    folder is left to that host, whose locks may not show here.
    """
    for path in parent.glob(f"{_PREFIX}*/{_LOCK}"):
        with suppress(OSError):
            status = path.lstat()
            is_old = status.st_mtime < time.time() - 60
            if status.st_uid != os.geteuid() or not is_old or locks.is_held(path):
                continue
            host = path.with_name(_HOST)  # Earlier releases wrote none.
            if not host.exists() or host.read_text() == socket.gethostname():
                shutil.rmtree(path.parent)


def driver_environment(scratch: Path, address: str | None) -> dict[str, str]:
    """Returns the environment variables for the process that connects to Ray.

    With an `address` the process joins that cluster. Without one it starts a node of a private
    Ray, which gets a home folder inside `scratch`.
    """
    environment = with_working_folder(os.environ) | {"PYTHONPATH": python_path()}
    if address is not None:
        if path := environment.get("RAY_AUTH_TOKEN_PATH"):
            environment["RAY_AUTH_TOKEN_PATH"] = str(Path(path).absolute())
        on_loopback = address.startswith(("127.", "localhost:", "[::1]:"))
        return environment | _ALWAYS | (_LOOPBACK if on_loopback else {})

    # Settings meant for some other cluster must not reach this one.
    environment = {key: value for key, value in environment.items() if not key.startswith("RAY_")}
    home = scratch / "home"
    home.mkdir()
    # Without this file, Ray asks the cloud providers' metadata addresses where it is running.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    if not _ray_has_bytecode():
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        environment["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    environment["PYTHONUSERBASE"] = site.getuserbase()
    return with_private_folders(environment, home, scratch) | _ALWAYS | _LOOPBACK | _PRIVATE


def store_token(token: str) -> None:
    """Sets the token of the Ray that this process starts, in the home of `driver_environment`."""
    path = token_path()
    path.parent.mkdir(mode=0o700)
    path.touch(mode=0o600)
    path.write_text(token)


def object_store_folder(scratch: Path) -> str:
    """Returns the folder for Ray's shared memory: /dev/shm, unless that is as small as Docker's."""
    usual = Path("/dev/shm")
    is_roomy = usual.is_dir() and shutil.disk_usage(usual).free > 2 * OBJECT_STORE_BYTES
    return str(usual if is_roomy else scratch)


def leave_out_services(keep_logs: bool) -> None:
    """Makes the Ray that this process starts do without services that a run never uses.

    Each is a Python process of its own, and together they take a sixth of the start-up's work.
    `ray.init` has no arguments for this.
    """
    from ray._private.node import Node

    unused = ["start_monitor", "start_api_server"]  # The autoscaler, and the dashboard's server.
    if not keep_logs:
        unused.append("start_log_monitor")
    for name in unused:
        getattr(Node, name)  # Fails if Ray has renamed the method, which would then still run.
        setattr(Node, name, lambda *arguments, **options: None)


def why_no_start(error: Exception, scratch: Path) -> str:
    """Returns why a node of a private Ray failed to start with this error.

    If the node's main process has ended, Ray's error only guesses. The cause is in that process's
    log, which is removed with the scratch folder.
    """
    logs = scratch.glob("session_latest/logs/raylet.*")
    lines = [line for log in logs for line in log.read_text(errors="replace").splitlines()]
    failed_checks = [line for line in lines if "Check failed" in line]
    if any("Timed out waiting for file" in line for line in failed_checks):
        return (
            "one of its helper processes was too slow to load, or failed. This happens when Python "
            "is on a busy shared file system. Give the command again, since the files are now "
            "likely to be cached, or install relaynet on a local disk."
        )
    return (failed_checks[0] if failed_checks else str(error)).strip() or repr(error)


def python_path() -> str:
    """Returns the PYTHONPATH for Ray's processes, made absolute as they work in another folder."""
    paths = [Path(entry) for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    # A program in a checkout may have found relaynet beside itself, without installing it.
    checkout = Path(__file__).parents[2]
    is_on_path = any(Path(entry).absolute() == checkout for entry in sys.path)
    if is_on_path and (checkout / "pyproject.toml").exists():
        paths.insert(0, checkout)
    return os.pathsep.join(str(path.absolute()) for path in paths)


def _ray_has_bytecode() -> bool:
    """Returns whether Ray was installed with its bytecode.

    Without bytecode every actor compiles Ray anew, which doubles the start-up time.
    """
    spec = importlib.util.find_spec("ray")
    return spec is not None and spec.cached is not None and Path(spec.cached).exists()
