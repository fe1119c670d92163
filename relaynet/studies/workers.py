"""The workers of a study: processes on this machine, or tasks on a Ray cluster.

A worker is given a *block*, which is some consecutive trials of one of the study's scenarios (a
*point*). The worker returns a *tally*, which holds the sums over those trials.
"""

import functools
import gc
import multiprocessing
import os
import signal
import socket
import threading
import time
import typing
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, TypeVar

from relaynet.actors.links import clock
from relaynet.actors.plugins import out_of_memory
from relaynet.auditing.plugin_inputs import Digests, PluginInputs
from relaynet.cluster import open_files
from relaynet.cluster.capacity import usable_cores
from relaynet.cluster.environment import ONE_THREAD, return_to_own_folders
from relaynet.errors import RunError, warn
from relaynet.progress import Report, Stage, Stop
from relaynet.standard_streams import outlast_readers
from relaynet.studies.grid import Point
from relaynet.studies.memory import room_for_workers, worker_shares
from relaynet.studies.tally import Tally

if TYPE_CHECKING:
    from relaynet.cluster.hosts import Host

T = TypeVar("T")

_READY_WITHIN_S = 3600.0
"""The time allowed for compiling, which takes a minute, or far longer on a crowded machine."""
_NEXT_WORKER_S = 3.0
"""How long to look for one more worker, once those that have answered are ready."""
_ANSWER_S = 0.02
"""The least time that a worker takes to answer, which leaves the next call to another worker."""
_FEEDER_S = 1.0
"""The longest wait for the pool's feeder thread, which never ends if it is stuck on a full pipe."""
_POOL_FILES = 24
"""How many files this process has open, besides a pipe to each worker."""
MOST_LEAKED_BYTES = 2**30
"""How much a worker may grow before it is replaced."""
_ENVIRONMENT = {
    **ONE_THREAD,
    # Otherwise glibc returns each tile's arrays to the system, and faults them in again.
    **dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(2**25)),
    # Compiling several kernels grows a worker by more than the 300 MB that loky takes for a leak.
    "LOKY_MAX_MEMORY_LEAK_SIZE": str(MOST_LEAKED_BYTES),
}

BlockResult = tuple[Tally, Digests] | RunError
"""A block's tally and its plug-ins' inputs, or the error that the study's own code ran into.

Such an error is returned and not raised, because a raised error means that the worker was lost.
"""


class Workers(typing.Protocol):
    """A pool of `count` workers, which run functions in other processes."""

    count: int
    window: int
    """How many blocks to keep under way."""
    patience_s: float
    """How late a block may be, beyond its expected time, before its worker counts as stuck."""

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]: ...

    def reset(self) -> None:
        """Gives up all blocks that are under way, and replaces the workers that were lost."""

    def close(self) -> None:
        """Gives up all blocks that are under way, and releases the workers."""


@functools.lru_cache(maxsize=1)
def _inputs_in(study: str) -> PluginInputs:
    """Returns this worker's watch on the plug-ins of one study. A worker of Ray may get several."""
    return PluginInputs()


def _watching(study: str, point: Point) -> AbstractContextManager[object]:
    return _inputs_in(study) if point.scenario.plugins else nullcontext()


def work(study: str, point: Point, trials: range) -> BlockResult:
    """Runs one block in a worker. `study` is a text that tells the study from any other."""
    from relaynet.studies.engines.blocks import run_block  # Only workers need Numba.

    try:
        with _watching(study, point):
            tally = run_block(point, trials)
        return tally, _inputs_in(study).take()
    except RunError as error:
        return error
    except MemoryError as error:
        return RunError(out_of_memory(error))


def _warm_up(study: str, samples: list[Point], least_s: float = 0.0) -> tuple[str, int]:
    """Compiles or loads the kernels of these points, and returns the worker's host and pid.

    The call takes `least_s` seconds or more.
    """
    from relaynet.studies.engines.blocks import warm_up

    answer_at = time.monotonic() + least_s
    for point in samples:
        with suppress(RunError), _watching(study, point):  # The first block will report the error.
            warm_up(point)
    gc.freeze()  # Or every full collection would walk through all of Numba.
    time.sleep(max(0.0, answer_at - time.monotonic()))
    return socket.gethostname(), os.getpid()


def make_ready(
    workers: Workers, study: str, samples: list[Point], report: Report, stop: Stop
) -> None:
    """Returns when the workers have the kernels of `samples`, so that no block has to compile.

    Each kernel is compiled by one worker, and the others then load it from the cache. The loss of a
    worker is ignored here, because the first block will show the loss again.
    """
    began = clock.now()

    def results(calls: list[Future[T]], text: str) -> list[T]:
        """Waits for the calls while reporting `text`, and returns the results that came."""
        while pending := wait(calls, timeout=clock.TURN_S).not_done:
            stop.check()
            if (waited_s := clock.now() - began) > _READY_WITHIN_S:
                raise RunError(f"the workers were not ready after {waited_s / 60:.0f} minutes")
            report(Stage(f"{text} ({waited_s:.0f} s)", len(calls) - len(pending), len(calls)))
        return [call.result() for call in calls if call.exception() is None]

    one_each = [workers.submit(_warm_up, study, [sample]) for sample in samples]
    results(one_each, "Loading kernels, which are compiled on first use")
    ready: set[tuple[str, int]] = set()
    deadline = clock.now() + _NEXT_WORKER_S
    while len(ready) < workers.count and clock.now() < deadline:
        stop.check()
        calls = [workers.submit(_warm_up, study, samples, _ANSWER_S) for _ in range(workers.count)]
        if not (answered := set(results(calls, "Starting workers"))):
            return
        if not answered <= ready:
            ready, deadline = ready | answered, clock.now() + _NEXT_WORKER_S


def start_worker(parent: int) -> None:
    """Makes a new worker ignore Ctrl-C, and end when the process `parent` ends."""

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    outlast_readers()  # A plug-in may print.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()


def count_local_workers(wanted: int | None, points: list[Point]) -> int:
    """Returns how many workers to start here: by default one for each core, if memory allows.

    Raises:
        InputError: A point does not fit in memory, or this process may not open enough files.
    """
    count, room = wanted or usable_cores(), room_for_workers(points)
    open_files.require(_POOL_FILES + count, f"a study with {count:,} workers")
    if wanted and room < wanted:
        warn(f"workers = {wanted}: the free memory allows only {room}, so the study uses {room}")
    return min(count, room)


class LocalWorkers:
    """`count` worker processes on this machine."""

    patience_s = 30.0

    def __init__(self, count: int) -> None:
        self.count = count
        self.window = 4 * self.count
        self._start()

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        future: Future[T] = Future()
        try:
            future = self._pool.submit(function, *arguments)
        except RuntimeError as broken_pool:
            future.set_exception(broken_pool)
        return future

    def reset(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        queue = self._pool._call_queue
        self._pool.shutdown(kill_workers=True)
        # loky does not wait for the thread that feeds calls to the workers. If that thread were the
        # last to hold the queue, it would remove the queue's semaphores. An exit could cut it off
        # in the middle of that, and loky would then print a warning of a leak.
        if queue and queue._thread:
            queue._thread.join(_FEEDER_S)
        if self._was_daemon:
            multiprocessing.current_process().daemon = True

    def _start(self) -> None:
        import loky

        # A worker of `multiprocessing.Pool` may have no children, lest they outlive it. Our
        # workers end with their parent, so it is safe to lift that ban.
        self._was_daemon = multiprocessing.current_process().daemon
        if self._was_daemon:
            multiprocessing.current_process().daemon = False
        # Unlike the standard library's pool, this one does not import the user's script again.
        self._pool = loky.ProcessPoolExecutor(
            self.count, initializer=start_worker, initargs=(os.getpid(),), env=_ENVIRONMENT
        )


def _in_own_folders(function: Callable[..., T], *arguments: Any) -> T:
    """Calls a function in a worker of Ray, with the user's home and working folder."""
    return_to_own_folders()
    return function(*arguments)


class RayWorkers:
    """Tasks on a Ray cluster: up to `count` at a time, or by default as many as the hosts can run.

    A host runs one task for each of its cores, or fewer if its memory is short.
    """

    patience_s = 300.0
    """The wait is long, since Ray may start a new process on a host that has yet to compile."""

    def __init__(self, count: int | None, each_bytes: float, report: Report, stop: Stop) -> None:
        import ray

        from relaynet.cluster.hosts import live_hosts, measured_hosts

        self._ray: Any = ray
        self._wanted = count
        self._report = report
        self._stop = stop
        self._task = self._ray.remote(max_retries=0)(_in_own_folders)
        self._calls: dict[Future[Any], tuple[Any, Host]] = {}
        hosts = measured_hosts(live_hosts(), stop)
        self._shares = worker_shares(hosts, each_bytes)
        # Other jobs may hold a host's CPUs. Any free CPU will then do, unless memory is short.
        self._any_will_do = all(self._shares.get(host, 0) == host.cores for host in hosts)
        self._use(list(self._shares))

    def _use(self, hosts: list["Host"]) -> None:
        """Has further blocks go to these hosts alone."""
        self._hosts = hosts
        most = sum(self._shares[host] for host in hosts)
        self.count = min(self._wanted or most, most)
        # Blocks may queue in Ray only if Ray itself would run no more than `count` at once.
        is_exact = self.count == self._ray.cluster_resources().get("CPU")
        self.window = 2 * self.count if is_exact else self.count

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        self._calls = {future: call for future, call in self._calls.items() if not future.done()}
        busy = Counter(host for _, host in self._calls.values())
        host = min(self._hosts, key=lambda host: busy[host] / self._shares[host])
        options = host.options(self._any_will_do) | {"num_cpus": 1}
        call = self._task.options(**options).remote(function, *arguments)
        future: Future[T] = call.future()
        self._calls[future] = (call, host)
        return future

    def reset(self) -> None:
        from relaynet.cluster.hosts import answering

        self.close()
        left = answering(list(self._shares), self._stop) or self._hosts
        if lost := [host.name for host in self._hosts if host not in left]:
            self._report(Stage(f"No answer from {', '.join(lost)}: the other hosts take over"))
        self._use(left)

    def close(self) -> None:
        for call, _ in self._calls.values():
            self._ray.cancel(call, force=True)
        self._calls = {}
