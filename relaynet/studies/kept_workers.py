"""Keeps a study's local workers for the next study, since new ones take a second to start.

The next study must give what it would give in a new program. Three rules see to that:

- A kept worker has run no plug-in itself. It leaves that to a fork, which ends with the study.
- Workers are kept only if their study finished, and left no block under way.
- They are used again only if new workers would inherit the same from this process.

A study takes the kept workers for itself, so a study in another thread starts its own.
"""

import functools
import multiprocessing
import os
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from relaynet.studies.engines.choice import engine_for
from relaynet.studies.forks import call_in_fork, end_forks
from relaynet.studies.grid import Point
from relaynet.studies.workers import LocalWorkers, Workers

T = TypeVar("T")

_IDLE_S = 10.0
"""How long workers are kept without a study."""


class _KeepableWorkers(LocalWorkers):
    """Local workers that can serve one study after another."""

    def begin(self, points: list[Point]) -> None:
        """Starts on the study of these points."""
        self._has_plugins = _has_plugins(points)
        self._on_tile_loop = any(engine_for(point) == "tile loop" for point in points)
        self._study = uuid.uuid4().hex
        self._calls: list[Future[Any]] = []

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        from loky.backend.reduction import dumps

        if self._has_plugins:
            call = bytes(dumps(functools.partial(function, *arguments)))
            function, arguments = call_in_fork, (self._study, self._on_tile_loop, call)
        future = super().submit(function, *arguments)
        self._calls = [*(call for call in self._calls if not call.done()), future]
        return future

    def finish(self) -> bool:
        """Ends the study's forks, and returns whether nothing of the study is left."""
        if not all(call.done() for call in self._calls):
            return False
        return not self._has_plugins or end_forks(list(self._pool._processes))


class _Kept(NamedTuple):
    """Idle workers, what they inherited at their start, and the timer that will end them."""

    workers: _KeepableWorkers
    inherited: object
    timer: threading.Timer


_kept: _Kept | None = None
_lock = threading.RLock()
_first_pid = os.getpid()


def can_keep(points: list[Point]) -> bool:
    """Returns whether this process can keep the workers of a study of these points."""
    # A child process may end without the steps that would end its workers.
    is_child = multiprocessing.parent_process() is not None or os.getpid() != _first_pid
    # On macOS, the system's own libraries can crash in a fork.
    return not is_child and (sys.platform == "linux" or not _has_plugins(points))


@contextmanager
def kept_workers(count: int, points: list[Point]) -> Iterator[Workers]:
    """Yields `count` workers for one study: the kept ones if they fit. Then keeps them, if safe."""
    inherited = _inherited()
    workers = _take(count, inherited) or _KeepableWorkers(count)
    is_clean = False
    try:
        workers.begin(points)
        yield workers
        is_clean = workers.finish()
    finally:
        if is_clean:
            _keep(workers, inherited)
        else:
            workers.close()


def end_kept_workers() -> None:
    """Ends the kept workers, if there are any."""
    global _kept
    with _lock:
        kept, _kept = _kept, None
        if kept:
            kept.timer.cancel()
            kept.workers.close()


def _has_plugins(points: list[Point]) -> bool:
    return any(point.scenario.plugins for point in points)


def _inherited() -> object:
    """Returns what a worker that started now would get from this process."""
    files = {}
    for file in (".", 1, 2):  # The working folder, and standard output and error.
        with suppress(OSError):
            status = os.stat(file)  # noqa: PTH116
            files[file] = status.st_dev, status.st_ino
    return files, Path.cwd(), dict(os.environ), list(sys.path), list(sys.argv)


def _take(count: int, inherited: object) -> _KeepableWorkers | None:
    """Returns the kept workers if they fit, and otherwise ends them."""
    global _kept
    with _lock:
        if _kept and (_kept.workers.count, _kept.inherited) == (count, inherited):
            kept, _kept = _kept, None
            kept.timer.cancel()
            return kept.workers
        end_kept_workers()
        return None


def _keep(workers: _KeepableWorkers, inherited: object) -> None:
    """Keeps these workers in place of any others, until the idle time or the program ends."""
    global _kept
    with _lock:
        end_kept_workers()
        _kept = _Kept(workers, inherited, threading.Timer(_IDLE_S, end_kept_workers))
        _kept.timer.daemon = True
        try:
            # `atexit` would come after loky's own step, which waits for the workers without bound.
            threading._register_atexit(end_kept_workers)  # type: ignore[attr-defined]
            _kept.timer.start()
        except RuntimeError:  # The program is already ending.
            end_kept_workers()


def _before_fork() -> None:
    """Ends the kept workers, which a fork of the program would take for children of its own."""
    _lock.acquire()
    end_kept_workers()


os.register_at_fork(
    before=_before_fork, after_in_parent=_lock.release, after_in_child=_lock.release
)
