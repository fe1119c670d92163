"""Working with Ray from a driver process of its own.

A separate driver keeps Ray's environment variables, signal handlers and log lines out of the
caller's process, and lets either process clean up when the other is killed. The driver leads a new
session, which this machine's processes of a *private* Ray inherit: a Ray that we start for one
piece of work. A private Ray on this machine alone is called *embedded*. If the caller already runs
a Ray, that one is used from the caller's process, with no driver.

This module is the caller's side, and `driver_main.py` is the driver's.
"""

import functools
import math
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

from relaynet.actors.links import clock
from relaynet.cluster import open_files
from relaynet.cluster.host_list import SLOW_S, HostList, read_hosts, warn_of_idle_nodes
from relaynet.cluster.network import why_unreachable
from relaynet.cluster.processes import end_session
from relaynet.cluster.sandbox import driver_environment, scratch_folder
from relaynet.errors import InputError, RunError
from relaynet.progress import Report, Stage, Status, Stop

Target = TypeVar("Target")

Task = Callable[[Report, Stop], None]
"""Work that runs once to its end. It reports its progress, and can be asked to stop."""
Service = Callable[[Report, Stop], AbstractContextManager[Target]]
"""Work that stays open as a context manager, and gives an object that takes calls."""
Call = Callable[[Callable[[Target], Any]], Any]
"""Applies a function to a service's object, in the process that holds it, and returns the result.
"""

STOP = "stop"
"""The message that asks the driver to stop its work."""
STOP_WITHIN_S = 8.0
SOCKET = "launcher.socket"
"""Where in the scratch folder we wait for a driver that srun starts. srun passes on no pipe."""
_DRIVER = (sys.executable, "-P", "-m", "relaynet.cluster.driver_main")
_START_S = 120.0
_JOIN_S = 40.0


class RayOptions(NamedTuple):
    """Which Ray to use, and whether to show its log."""

    address: str | None = None
    """The address of a cluster to join. With None, Ray is the caller's own or a private one."""
    logs: bool = False
    hosts: HostList | None = None
    """The hosts to start a private Ray on. With None, a private Ray has this machine alone."""

    @property
    def already_running(self) -> bool:
        """Whether the Ray to use is one that the caller has started in this process."""
        ray = sys.modules.get("ray")
        is_chosen = self.address is not None or self.hosts is not None
        return not is_chosen and ray is not None and bool(ray.is_initialized())

    @property
    def private(self) -> bool:
        """Whether a Ray has to be started for the work."""
        return self.address is None and not self.already_running

    @property
    def embedded(self) -> bool:
        """Whether a Ray has to be started for the work, on this machine alone."""
        return self.private and not (self.hosts and self.hosts.others)


def choose_ray(
    address: str | None = None, hosts: str | Sequence[str] | None = None, logs: bool = False
) -> RayOptions:
    """Returns the options for a user's arguments. Warns if they leave a Slurm job's nodes idle."""
    if address is not None and hosts is not None:
        raise InputError(
            "give an address or hosts, not both. An address joins a Ray cluster that is running, "
            "and hosts have a new one started."
        )
    options = RayOptions(address, logs, None if hosts is None else read_hosts(hosts))
    if options.private and hosts is None:
        warn_of_idle_nodes()
    return options


class Answer(NamedTuple):
    """The driver's reply to one request: a value, or an error after which the service goes on."""

    value: Any = None
    refusal: InputError | None = None


class _EndedError(Exception):
    """The service has ended without raising an error."""


def with_ray(task: Task, options: RayOptions, report: Report, stop: Stop) -> None:
    """Runs a task to its end, in a process that is connected to Ray."""
    with on_ray(functools.partial(_task_as_service, task), options, report, stop):
        pass


@contextmanager
def _task_as_service(task: Task, report: Report, stop: Stop) -> Iterator[None]:
    """Runs a task as the start of a service that takes no calls."""
    task(report, stop)
    yield


@contextmanager
def in_place(service: Service[Target], report: Report, stop: Stop) -> Iterator[Call[Target]]:
    """Opens a service in this process, and yields the function that makes calls to it."""
    with service(report, stop) as target:
        yield lambda function: function(target)


@contextmanager
def on_ray(
    service: Service[Target], options: RayOptions, report: Report, stop: Stop
) -> Iterator[Call[Target]]:
    """Opens a service where Ray is connected, and yields the function that makes calls to it.

    If a call raises anything but an InputError, the caller must leave the block.
    """
    if options.already_running:
        with in_place(service, report, stop) as call:
            yield call
        return
    with _driver(options, report, stop) as (pipe, log), suppress(_EndedError):

        def ask(message: object, patience_s: float = math.inf) -> Any:
            """Sends the driver a request, and returns the value of its answer.

            By default there is no time limit: once Ray is up, the service bounds its own waits.
            """
            try:
                pipe.send(message)
                return _await_answer(pipe, patience_s, report, stop)
            except (EOFError, ConnectionError):
                stop.check()
                raise RunError(f"Ray's driver process died.{_last_words(log)}") from None

        if options.private:
            what, patience_s = "Ray did not start", _START_S
            if options.hosts and options.hosts.others:
                patience_s += 3 * options.hosts.timeout_s  # One for each answer of a host.
        else:
            what, patience_s = f"no Ray answered at {options.address}", _JOIN_S
        if not ask(options, patience_s):
            raise RunError(f"{what} within {patience_s:.0f} s. --ray-logs shows what it was doing.")
        try:
            ask(service)
        except _EndedError:  # The service was stopped while it was starting.
            raise KeyboardInterrupt from None
        yield ask
        ask(None)


@contextmanager
def _driver(
    options: RayOptions, report: Report, stop: Stop
) -> Iterator[tuple[Connection, BinaryIO]]:
    """Starts a driver process, and yields the pipe to it and its log.

    When the block ends, so does every process of the driver's session.
    """
    open_files.require_for_actors(open_files.FEWEST_ACTORS)
    if options.address is not None:
        _check_reachable(options.address)
        report(Stage(f"Joining {options.address}"))
    else:
        others = len(options.hosts.others) if options.hosts else 0
        report(Stage(f"Starting Ray on {others + 1:,} machines" if others else "Starting Ray"))
    with scratch_folder() as (scratch, lock), (scratch / "driver.log").open("a+b") as log:
        output, hosts = 2 if options.logs else log.fileno(), options.hosts
        if hosts and hosts.by_slurm and hosts.own:
            starting = _start_as_step(hosts, hosts.own, scratch, output, log, report, stop)
        else:
            starting = _start_as_child(options.address, scratch, output, lock)
        with starting as pipe:
            yield pipe, log


@contextmanager
def _start_as_child(
    address: str | None, scratch: Path, output: int, lock: int
) -> Iterator[Connection]:
    """Yields the pipe to a driver that is a child of this process, and holds `lock` with it."""
    ours, theirs = Pipe()
    command = [*_DRIVER, str(theirs.fileno()), str(scratch)]
    environment, descriptors = driver_environment(scratch, address), (theirs.fileno(), lock)
    with _session(command, output, cwd=scratch, env=environment, pass_fds=descriptors), ours:
        theirs.close()
        yield ours


@contextmanager
def _start_as_step(
    hosts: HostList,
    node: str,
    scratch: Path,
    output: int,
    log: BinaryIO,
    report: Report,
    stop: Stop,
) -> Iterator[Connection]:
    """Yields the pipe to a driver that srun starts on this node. `driver_step.py` says why."""
    command = hosts.command(node, "relaynet.cluster.driver_step", str(scratch))
    listener = socket.create_server(str(scratch / SOCKET), family=socket.AF_UNIX)
    # The listener is closed first, so that a driver which comes too late ends at once.
    with _session(command, output, cwd="/", env=hosts.environment) as srun, listener:
        slow_at = clock.now() + SLOW_S
        for turn_s in clock.turns(hosts.timeout_s):
            stop.check()
            if clock.now() > slow_at:
                report(hosts.waiting_for(node))
            if wait([listener], turn_s):
                with Connection(listener.accept()[0].detach()) as pipe:
                    yield pipe
                return
            if srun.poll() is not None:
                problem = f"srun did not start Ray's driver on {node}."
                raise RunError(f"{problem} {hosts.advice_for(node, '')}{_last_words(log)}")
        raise RunError(f"host {node} {hosts.too_late()}")


@contextmanager
def _session(command: list[str], output: int, **settings: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Starts a command in a new session. After the block, gives it time to end, and ends it."""
    leader = subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=output,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        **settings,
    )
    try:
        yield leader
    finally:
        with suppress(subprocess.TimeoutExpired):
            leader.wait(STOP_WITHIN_S)
        end_session(leader.pid)
        leader.poll()


def _await_answer(pipe: Connection, patience_s: float, report: Report, stop: Stop) -> Any:
    """Returns the value of the driver's next answer, or None if none comes in time.

    Meanwhile the driver's reports are passed on and its errors raised, and a request to stop is
    sent to the driver.
    """
    deadline, stopping = clock.now() + patience_s, False
    while clock.now() < deadline:
        if stop.requested and not stopping:
            pipe.send(STOP)
            deadline, stopping = clock.now() + STOP_WITHIN_S, True
        if not pipe.poll(clock.TURN_S):
            continue
        match message := pipe.recv():
            case Stage() | Status():
                report(message)
            case BaseException():
                stop.check()  # What fails while it is being stopped has no fault of its own.
                raise message
            case None:
                raise _EndedError
            case Answer(value, refusal) if not stop.requested:
                if refusal:
                    raise refusal
                return value
    stop.check()
    return None


def _check_reachable(address: str) -> None:
    """Fails at once on a malformed or unreachable address, which Ray would retry for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
        raise InputError(
            f"--address {address}: give HOST:PORT as `ray start --head` prints it, or auto"
        )
    if problem := why_unreachable(host.strip("[]"), int(port)):
        raise RunError(f"cannot reach a Ray cluster at {address}: {problem}")


def _last_words(log: BinaryIO) -> str:
    """Returns the end of the driver's log for an error message, or "" if the log is empty."""
    log.seek(0)
    lines = log.read().decode(errors="replace").splitlines()[-10:]
    return "\n  ".join([" Its last words:", *lines]) if lines else ""
