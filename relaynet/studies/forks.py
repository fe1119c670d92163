"""Runs a study's calls in a *fork* of a worker: a copy of its process, made for that study alone.

A plug-in can change anything in the process that runs it, and can import modules that the user
then edits. A worker that leaves all plug-in code to forks stays as it was, and can serve the next
study. A fork starts within milliseconds, and has the libraries that the worker has loaded.
"""

import functools
import gc
import importlib
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Iterable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import Any

import numpy as np
import psutil

from relaynet.auditing.plugin_inputs import PluginInputs
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.grid import Grid
from relaynet.studies.workers import MOST_LEAKED_BYTES, start_worker

_END_WITHIN_S = 5.0
_ON_TILE_LOOP = {"beamformer": {"scheme": "trim", "constraint": "per-relay"}}
_ON_NODES = {"study": {"engine": "nodes"}}


def call_in_fork(study: str, on_tile_loop: bool, call: bytes) -> Any:
    """Calls a function without arguments in this worker's fork for a study.

    Args:
        study: A text that tells the study from any other.
        on_tile_loop: Whether the study needs the kernels of the tile loop.
        call: The pickle of the function.

    Raises:
        RuntimeError: The function raised an exception, or the fork has ended.
    """
    _load_shared_code(on_tile_loop)
    fork = _fork_for(study)
    result = fork.call(call)
    if fork.has_leaked():  # loky replaces a worker that leaks, but does not know of its fork.
        fork.kill()
        _fork_for.cache_clear()
    return result


def end_forks(workers: Iterable[int]) -> bool:
    """Kills all that descends from the workers with these pids. Returns whether the forks ended."""
    forks = []
    for pid in workers:
        with suppress(psutil.Error):
            forks += (worker := psutil.Process(pid)).children()
            for process in worker.children(recursive=True):
                with suppress(psutil.Error):
                    process.kill()
    _, left = psutil.wait_procs(forks, timeout=_END_WITHIN_S)
    return not left


class _Fork:
    """A fork of this process, which makes the calls that it is sent until it is killed."""

    def __init__(self) -> None:
        parent = os.getpid()
        self._pipe, theirs = Pipe()
        # Python warns if there are other threads. A worker's threads only wait, and hold no lock.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            self._pid = os.fork()
        if self._pid == 0:
            try:
                _serve(theirs, parent)
            finally:
                os._exit(1)
        theirs.close()
        self._first_bytes = 0
        self._exit_code: int | None = None
        self._waiting = threading.Thread(target=self._wait_for_end, daemon=True)
        self._waiting.start()

    def call(self, call: bytes) -> Any:
        try:
            self._pipe.send_bytes(call)
            result, error = self._pipe.recv()
        except (EOFError, OSError):
            self._waiting.join(_END_WITHIN_S)
            result, error = None, f"a worker ended unexpectedly, with exit code {self._exit_code}"
        if error is not None:
            raise RuntimeError(error)
        return result

    def has_leaked(self) -> bool:
        """Returns whether the fork's memory has grown too much since this was first asked."""
        used_bytes = psutil.Process(self._pid).memory_info().rss
        self._first_bytes = self._first_bytes or used_bytes
        return used_bytes - self._first_bytes > MOST_LEAKED_BYTES

    def kill(self) -> None:
        os.kill(self._pid, signal.SIGKILL)

    def _wait_for_end(self) -> None:
        self._exit_code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])


@functools.lru_cache(maxsize=1)
def _fork_for(study: str) -> _Fork:
    return _Fork()


@functools.cache
def _load_shared_code(on_tile_loop: bool) -> None:
    """Does once in the worker what would otherwise take most of each fork's time."""
    from relaynet.studies.engines.blocks import warm_up

    # Numba sets itself up as it loads its first kernel, and even the nodes need a small one.
    built_in = _ON_TILE_LOOP if on_tile_loop else _ON_NODES
    warm_up(Grid.of(RawScenario.read(built_in)).points[0])
    with PluginInputs():  # Finds out which of the loaded modules are libraries.
        gc.freeze()


def _serve(pipe: Connection, parent: int) -> None:
    """In a new fork, answers each call with its result and None, or with None and its error."""
    start_worker(parent)
    importlib.invalidate_caches()  # The user may have written a module since the worker started.
    np.random.seed()  # noqa: NPY002  # Or all forks would draw the same "unseeded" numbers.
    while True:
        call = pipe.recv_bytes()
        try:
            pipe.send((pickle.loads(call)(), None))
        except BaseException as error:
            pipe.send((None, str(error)))
