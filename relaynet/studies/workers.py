"""Where blocks run: processes on this machine, or tasks on a Ray cluster."""

import gc
import multiprocessing
import os
import signal
import threading
import time
import typing
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from relaynet.cluster import open_files
from relaynet.errors import RunError
from relaynet.progress import Stop
from relaynet.standard_streams import outlast_readers
from relaynet.studies.grid import Point
from relaynet.studies.tally import Tally

STARTUP_S = 300.0
"""Long enough to compile the kernels on a slow machine."""

_POOL_FILES = 24
"""What this process has open besides a pipe to each worker."""
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Otherwise glibc returns each tile's arrays to the system, and faults them in again.
    **dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), str(2**25)),
}

Outcome = Tally | RunError
"""An error that is returned is the study's own. One that is raised means a lost worker."""


class Workers(typing.Protocol):
    count: int
    window: int
    """How many blocks to keep under way."""

    def submit(self, point: Point, trials: range) -> Future[Outcome]: ...

    def reset(self) -> None:
        """Gives up all blocks that are under way, and replaces the workers that were lost."""

    def close(self) -> None: ...


def _work(point: Point, trials: range) -> Outcome:
    from relaynet.studies.blocks import run_block  # Only workers need Numba.

    try:
        return run_block(point, trials)
    except RunError as error:
        return error


def _prepare(parent: int, points: list[Point]) -> None:
    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    outlast_readers()  # A plug-in may print.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    from relaynet.studies.blocks import warm_up

    with suppress(RunError):  # The first block will report it.
        warm_up(points)
    gc.freeze()  # Or every full collection would walk through all of Numba.


def _tell_pid() -> int:
    time.sleep(0.02)
    return os.getpid()


class LocalWorkers:
    def __init__(self, count: int | None, samples: list[Point], stop: Stop) -> None:
        """`samples` has a point for each kernel that should be ready before the clock starts."""
        import loky

        self.count = count or loky.cpu_count()
        open_files.require(_POOL_FILES + self.count, f"a study with {self.count:,} workers")
        self.window = 4 * self.count
        self._samples = samples
        self._stop = stop
        self._start()

    def submit(self, point: Point, trials: range) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        try:
            future = self._pool.submit(_work, point, trials)
        except RuntimeError as broken_pool:
            future.set_exception(broken_pool)
        return future

    def reset(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        if self._was_daemon:
            multiprocessing.current_process().daemon = True

    def _start(self) -> None:
        import loky

        # A worker of `multiprocessing.Pool` may have no children, lest they outlive it. Ours end
        # with their parent.
        self._was_daemon = multiprocessing.current_process().daemon
        if self._was_daemon:
            multiprocessing.current_process().daemon = False
        # Unlike the standard library's pool, this one does not import the user's script again.
        self._pool = loky.ProcessPoolExecutor(
            self.count,
            initializer=_prepare,
            initargs=(os.getpid(), self._samples),
            env=_ENVIRONMENT,
        )
        seen: set[int] = set()
        calls: set[Future[int]] = set()
        deadline = time.monotonic() + STARTUP_S
        with suppress(RuntimeError):  # A broken pool shows again in the first block.
            while (
                len(seen) < self.count and time.monotonic() < deadline and not self._stop.requested
            ):
                calls |= {self._pool.submit(_tell_pid) for _ in range(self.count - len(calls))}
                done, calls = wait(calls, timeout=0.1)
                seen |= {call.result() for call in done}


class RayWorkers:
    def __init__(self, count: int | None) -> None:
        import ray

        from relaynet.cluster.hosts import check_hosts, live_hosts

        check_hosts(live_hosts())
        if not (cpus := int(ray.cluster_resources().get("CPU", 0))):
            raise RunError("the cluster offers no CPUs. Start a node with --num-cpus above 0.")
        self.count = min(count or cpus, cpus)
        self.window = self.count if count else 2 * cpus
        self._ray: Any = ray
        options = {"num_cpus": 1, "max_retries": 0, "scheduling_strategy": "SPREAD"}
        self._task = self._ray.remote(**options)(_work)
        self._calls: dict[Future[Outcome], Any] = {}

    def submit(self, point: Point, trials: range) -> Future[Outcome]:
        call = self._task.remote(point, trials)
        future: Future[Outcome] = call.future()
        self._calls = {f: c for f, c in self._calls.items() if not f.done()} | {future: call}
        return future

    def reset(self) -> None:
        for call in self._calls.values():
            self._ray.cancel(call, force=True)
        self._calls = {}

    def close(self) -> None:
        self.reset()
