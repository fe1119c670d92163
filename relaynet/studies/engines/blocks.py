"""What a study's worker does: it runs one block of trials, and returns their tally.

A *block* is some consecutive trials of a *point*, which is one scenario of the study. A block runs
in *tiles* of trials that are computed at once. The *tally* holds the sums over all the trials.
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relaynet.emulation.recovery import History, HistoryWriter
from relaynet.emulation.schedule import Skipped
from relaynet.emulation.supervisor import Frames, happenings
from relaynet.errors import RunError
from relaynet.messages.base import Integers
from relaynet.messages.records import Event, FrameRecord
from relaynet.quality import frame_terms
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.studies.engines.baselines import run_baseline
from relaynet.studies.engines.choice import engine_for
from relaynet.studies.engines.compiled import CompiledPoint
from relaynet.studies.engines.kernels.statistics import add_gaps
from relaynet.studies.engines.sizes import tile_size
from relaynet.studies.engines.tile_loop import run_tile
from relaynet.studies.event_tally import counted, keys_in
from relaynet.studies.grid import Point
from relaynet.studies.histogram import count_negative
from relaynet.studies.outcomes import OnHistory, Outcomes, add_control_bits, add_frames
from relaynet.studies.tally import Tally

Simulate = Callable[[range, Outcomes, OnHistory], None]
"""Runs the trials of one tile, fills in their outcomes, and reports their events."""


def simulator(point: Point) -> Simulate:
    """Returns the function that runs a point's trials, on the engine that suits the point."""
    match engine_for(point):
        case "lane kernel":
            return CompiledPoint(point).in_lanes
        case "trial kernel":
            return CompiledPoint(point).one_by_one
        case "tile loop":
            return functools.partial(run_tile, point)
        case "baseline":
            return functools.partial(run_baseline, point)
        case "nodes":
            return functools.partial(_run_nodes, point)


def run_block(point: Point, trials: range) -> Tally:
    """Runs some trials of a point, tile by tile, and returns their tally."""
    rows = len(point.recorded_frames)
    tally = Tally.empty(rows)
    size = tile_size(point)
    keys: list[Integers] = []
    kept = [tally.kept]

    def take(history: History, skipped: int) -> None:
        tally.skipped_events += skipped
        tally.program_failures += sum(event.is_program_failure for event in history.events)
        if history.events:
            keys.append(keys_in(history, point.settings.warmup, point.scenario.target_snr_db))

    with reporting_plugins():
        simulate = simulator(point)
        for start in range(0, len(trials), size):
            tile = trials[start : start + size]
            gaps, errors, sums, _ = outcomes = Outcomes.empty(point, len(tile))
            simulate(tile, outcomes, take)
            add_gaps(gaps, point.settings.gap_threshold, tally.gap_sums, tally.histogram)
            tally.add(negative=count_negative(gaps))
            tally.add_errors(errors)
            tally.add_means(sums, len(point.counted_frames), len(point.control_frames))
            kept.append(tally.add_link(point, tile, outcomes))
    tally.events, tally.kept = counted(keys), np.hstack(kept)
    return tally


def warm_up(point: Point) -> None:
    """Compiles or loads a point's kernels, by running one frame of one trial."""
    if engine_for(point) == "nodes":  # The nodes need only the kernel that tallies gaps.
        tally = Tally.empty(1)
        add_gaps(np.zeros((1, 1)), 0.0, tally.gap_sums, tally.histogram)
    else:
        scenario = point.scenario.model_copy(update={"frames": 1, "events": ()})
        settings = point.settings.model_copy(update={"warmup": 0})
        run_block(replace(point, scenario=scenario, settings=settings), range(1))


def _run_nodes(point: Point, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
    """Runs each trial on the nodes' own code in this process, and fills in its outcomes."""
    setups = NodeSetups(point.scenario.unrecorded())
    for column, trial in enumerate(trials):
        writer, skipped = HistoryWriter(setups.scheme()), 0
        try:
            for happening in happenings(setups.for_trial(trial)):
                if isinstance(happening, Event):
                    writer.event(happening)
                elif isinstance(happening, Skipped):
                    skipped += 1
                elif isinstance(happening, Frames):
                    for record in happening.records:
                        writer.frame(record)
                        _count(point, record, outcomes, column)
        except RunError as error:
            raise RunError(f"in trial {trial}, {error}") from None
        history = writer.history()
        outcomes.gaps[:, column] = history.gaps[point.recorded_frames]
        outcomes.snr_sums[:] += 10 ** (history.snr_db[point.recorded_frames] / 10)
        on_history(history, skipped)


def _count(point: Point, record: FrameRecord, outcomes: Outcomes, column: int) -> None:
    """Adds a frame after the warm-up to the errors and sums of the trial in `column`."""
    sums = outcomes.sums[column]
    if record.frame in point.counted_frames:
        if point.counts_errors:
            outcomes.errors[column] += record.bit_errors
        snr = 10 ** (record.snr_db / 10)
        add_frames(
            sums, frame_terms(point.scenario, snr, record.ssp_snr, record.sent_power), record.active
        )
    if record.frame in point.control_frames:
        add_control_bits(sums, record.broadcast_bits, record.uplink_bits)
