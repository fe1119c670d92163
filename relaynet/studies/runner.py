"""Runs a study block by block, so that it can stop anywhere and resume to the same numbers.

A *point* is one scenario of the study, and a *block* is some consecutive trials of a point. A
point's *tally* holds the sums over its trials so far.

Blocks are added to a point's tally strictly in order, and the decision to stop early looks at the
tally alone. So neither the number of workers nor an interruption can change a result.
"""

import functools
import itertools
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from relaynet.actors.links import clock
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.auditing.tryout import check_isolation
from relaynet.cluster.capacity import usable_cores
from relaynet.cluster.driver import RayOptions, with_ray
from relaynet.errors import InputError, RunError, warn
from relaynet.progress import Report, Stage, Stop, stop_on_signals
from relaynet.records import folders
from relaynet.scenarios.advice import warn_of_link_budget, warn_of_stalling
from relaynet.scenarios.schemes import check_own_scheme
from relaynet.studies import corrections, tables
from relaynet.studies.duration import (
    Duration,
    estimate_duration,
    trial_seconds,
    with_programs_timed,
)
from relaynet.studies.engines.choice import engine_for
from relaynet.studies.engines.sizes import (
    block_patience_s,
    block_size,
    is_complete,
)
from relaynet.studies.grid import Grid, Point
from relaynet.studies.kept_workers import can_keep, kept_workers
from relaynet.studies.memory import room_for_workers, worker_bytes
from relaynet.studies.notes import warn_of_ignored_sweeps, warn_of_repeated_channels
from relaynet.studies.resuming import resume_or_extend
from relaynet.studies.stored_inputs import StoredInputs
from relaynet.studies.tally import Tally
from relaynet.studies.workers import (
    BlockResult,
    LocalWorkers,
    RayWorkers,
    Workers,
    count_local_workers,
    make_ready,
    work,
)

_SAVE_EVERY_S = 1.0
_ATTEMPTS = 4
_MOST_WORKERS = 4096


def run_study(
    grid: Grid,
    folder: Path,
    workers: int | None,
    ray: RayOptions,
    report: Report,
    announce: Callable[[Duration, int], None] | None = None,
    keep_workers: bool = False,
) -> None:
    """Runs, resumes or extends a study in `folder`, and writes its results there.

    The folder's summary says how the study ended. With `workers` None, every CPU is used.
    Before the first trial, `announce` is given the estimate for the work that is left, and how many
    of this machine's cores will share it: 1 on a cluster, whose size is not known yet.
    With `keep_workers`, workers on this machine may stay for this process's next study.
    """
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers = {workers}: must be from 1 to {_MOST_WORKERS}")
    if (raw := grid.raw.with_stored_classes(folder / "plugins")) is not grid.raw:
        grid = Grid.of(raw)
    grid = with_programs_timed(with_schemes_checked(grid))
    warn_of_stalling([point.scenario for point in grid.points])
    warn_of_link_budget(point.scenario for point in grid.points)
    warn_of_repeated_channels(grid)
    warn_of_ignored_sweeps(grid)
    folder = folder.absolute()
    if ray.embedded and not (folder / "tallies").exists():
        room_for_workers(grid.points)  # A study that is too large then leaves no folder.
    folders.prepare(folder, "study", "")
    details = {"revision": corrections.REVISION} | tables.describe(grid)
    with folders.claim(folder, "study", details), stop_on_signals() as stop:
        (inputs := StoredInputs(folder)).require_unchanged()
        grid = resume_or_extend(grid, folder)
        (folder / "summary.json").unlink(missing_ok=True)
        starts: dict[int, int] = {}
        with folders.noting_status() as summary:
            if starts := _first_missing_trials(grid, folder):
                cores = 1
                if ray.embedded:
                    workers = count_local_workers(workers, [grid.points[i] for i in starts])
                    cores = min(workers, usable_cores())
                if announce:
                    announce(estimate_duration(grid, starts), cores)
                if ray.embedded:
                    with _local_workers(grid, workers or 1, keep_workers) as local:
                        _Scheduler(grid, folder, starts, local, report, stop).run()
                else:
                    task = functools.partial(_compute_on_ray, grid, folder, starts, workers)
                    with_ray(task, ray, report, stop)
        report(Stage("Writing the results"))
        summary |= tables.write_results(grid, folder)
        doubts = StoredInputs(folder).doubts(inputs, has_added_trials=any(starts.values()))
        folders.write_summary(folder, summary | {"notes": [*summary["notes"], *doubts]})
        for doubt in doubts:
            warn(doubt)
        if summary["status"] == "finished":
            stop.check()  # A signal that came too late for this study ends the work around it.


def with_schemes_checked(grid: Grid) -> Grid:
    """Loads and checks the user's schemes, and returns the grid with what only their code can tell.

    That is the defaults of their parameters, and each point's `own_state`.
    """
    points = []
    for point in grid.with_own_parameters().points:
        scheme = check_own_scheme(point.scenario)
        check_isolation(scheme, point.scenario)
        is_per_relay = isinstance(scheme, PerRelayScheme)
        points.append(replace(point, own_state=True) if is_per_relay else point)
    return replace(grid, points=points)


def _first_missing_trials(grid: Grid, folder: Path) -> dict[int, int]:
    """Returns the first trial that the stored tally lacks, for each unfinished point's index."""
    starts = {}
    for index, point in enumerate(grid.points):
        tally = tables.load_tally(folder, index, point)
        if not is_complete(point, tally):
            starts[index] = tally.trials
    return starts


def _local_workers(grid: Grid, count: int, keep: bool) -> AbstractContextManager[Workers]:
    """Returns `count` workers on this machine, for the length of a `with` block."""
    if keep and can_keep(grid.points):
        return kept_workers(count, grid.points)
    return closing(LocalWorkers(count))


def _compute_on_ray(
    grid: Grid, folder: Path, starts: dict[int, int], count: int | None, report: Report, stop: Stop
) -> None:
    """Runs each unfinished point from its trial in `starts` on, on `count` workers."""
    each_bytes = worker_bytes(grid.points[index] for index in starts)
    with closing(RayWorkers(count, each_bytes, report, stop)) as workers:
        _Scheduler(grid, folder, starts, workers, report, stop).run()


def _kernel_of(point: Point) -> object:
    """Returns a key that is equal for points that need the same compiled code.

    Every engine needs some compiled code, if only to tally its gaps.
    """
    scenario, engine = point.scenario, engine_for(point)
    if engine == "lane kernel":
        return scenario.max_relays
    estimator = (scenario.frame.estimation, scenario.frame.channel_estimate)
    if engine == "tile loop":  # Only a scheme's code tells whether it needs the compiled tracking.
        return scenario.beamformer.scheme, estimator
    tracks = estimator == ("pilots", "tracking")
    loop = "perturbation" if scenario.perturbs else scenario.beamformer.scheme
    return (loop, tracks) if engine == "trial kernel" else engine


class _Block(NamedTuple):
    """Some consecutive trials of the point with the index `point`."""

    point: int
    trials: range


class _Scheduler:
    """Keeps the workers busy with blocks, and adds the results to the tallies in order.

    `starts` has the first trial still to run for each unfinished point, by the point's index.
    """

    def __init__(
        self,
        grid: Grid,
        folder: Path,
        starts: dict[int, int],
        workers: Workers,
        report: Report,
        stop: Stop,
    ) -> None:
        self._points = grid.points
        self._folder = folder
        self._starts = starts
        self._workers = workers
        self._report = report
        self._stop = stop
        self._id = uuid.uuid4().hex
        self._inputs = StoredInputs(folder)
        self._complete: set[int] = set()
        self._blocks = self._all_blocks()
        self._under_way: deque[tuple[_Block, Future[BlockResult]]] = deque()
        self._preparing_s = 0.0
        """The time spent on starting workers and compiling, which is not counted as computing."""

    def run(self) -> None:
        """Completes the points one after another, and saves the current tally every second."""
        self._prepare_workers()
        trials = self._points[0].settings.trials
        costs = {i: trial_seconds(self._points[i]) for i in self._starts}
        total = sum(costs[i] * (trials - start) for i, start in self._starts.items())
        done, saved_at = 0.0, time.monotonic()
        for number, (index, start) in enumerate(self._starts.items(), 1):
            point = self._points[index]
            text = f"Point {number} of {len(self._starts)} ({engine_for(point)})"
            tally = tables.load_tally(self._folder, index, point)
            began = self._computing_s() - tally.seconds
            try:
                while not is_complete(point, tally):
                    self._report(Stage(text, done + costs[index] * (tally.trials - start), total))
                    tally.merge(self._next_result())
                    tally.seconds = self._computing_s() - began
                    if time.monotonic() > saved_at + _SAVE_EVERY_S:
                        self._save(index, tally)
                        saved_at = time.monotonic()
            finally:
                self._save(index, tally)
            self._complete.add(index)
            done += costs[index] * (trials - start)

    def _save(self, index: int, tally: Tally) -> None:
        self._inputs.save()  # First, so that no stored trial has an input that is not stored.
        tables.save_tally(self._folder, index, tally)

    def _computing_s(self) -> float:
        """Reads a clock, in seconds, that leaves out the time spent on preparing workers."""
        return time.perf_counter() - self._preparing_s

    def _prepare_workers(self) -> None:
        """Has the workers load each kernel that the unfinished points need."""
        began, points = time.perf_counter(), (self._points[index] for index in self._starts)
        samples = {_kernel_of(point): point for point in points}
        make_ready(self._workers, self._id, list(samples.values()), self._report, self._stop)
        self._preparing_s += time.perf_counter() - began

    def _all_blocks(self) -> Iterator[_Block]:
        """Yields the blocks in order, without the rest of a point that has stopped early."""
        for index, start in self._starts.items():
            size, trials = block_size(self._points[index]), self._points[index].settings.trials
            # The blocks end where they would from trial 0, also if the study has been extended.
            for first in range(start - start % size, trials, size):
                if index in self._complete:
                    break
                yield _Block(index, range(max(first, start), min(first + size, trials)))

    def _submit_more(self) -> None:
        """Submits the next blocks, until as many are under way as the workers can take."""
        wanted = (block for block in self._blocks if block.point not in self._complete)
        for block in itertools.islice(wanted, self._workers.window - len(self._under_way)):
            future = self._workers.submit(work, self._id, self._points[block.point], block.trials)
            self._under_way.append((block, future))

    def _take_back(self) -> None:
        """Puts the blocks under way back in front of the rest, since fewer workers may be left."""
        self._blocks = itertools.chain([block for block, _ in self._under_way], self._blocks)
        self._under_way.clear()

    def _next_result(self) -> Tally:
        """Returns the tally of the next block in order, and submits further blocks.

        If that block's worker is lost or stuck, the workers are reset, and all blocks under way are
        submitted again. Each new attempt waits twice as long.
        """
        while self._under_way and self._under_way[0][0].point in self._complete:
            self._under_way.popleft()
        for attempt in range(_ATTEMPTS):
            self._submit_more()
            block, future = self._under_way[0]
            point, slack_s = self._points[block.point], self._workers.patience_s
            self._wait(future, block_patience_s(point, len(block.trials), slack_s) * 2**attempt)
            if future.done() and future.exception() is None:
                self._under_way.popleft()
                if isinstance(result := future.result(), RunError):
                    raise result
                tally, news = result
                self._inputs.add(news)
                return tally
            cause = future.exception() if future.done() else "no answer"
            self._workers.reset()
            self._prepare_workers()
            self._take_back()
        raise RunError(f"trials from {block.trials.start} on failed {_ATTEMPTS} times: {cause}")

    def _wait(self, future: Future[BlockResult], patience_s: float) -> None:
        """Waits for a block for up to `patience_s` seconds, and heeds a request to stop."""
        for turn_s in clock.turns(patience_s):
            self._stop.check()
            if future.done() or wait([future], timeout=turn_s).done:
                return
