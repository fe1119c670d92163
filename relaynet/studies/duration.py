"""Estimates how long a study will take, without running any of it but its programs.

A *point* is one scenario of a study. Each engine's time is a sum of a few terms, whose factors were
measured on one machine. A short test of this machine's speed then scales the sum. All factors are
in microseconds. `python -m benchmarks.duration` compares the estimates with real times.
"""

import functools
import math
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.cluster.programs import prepare_for_programs
from relaynet.emulation.supervisor import emulate
from relaynet.scenarios.keys import LARGE_SCHEMES, Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import engine_for, has_copy_per_relay, is_exact, why_on_nodes
from relaynet.studies.engines.sizes import block_size, tile_size
from relaynet.studies.grid import Grid, Point

_SPEED_TEST_S = 0.003
"""What `speed_test_s` gives on the machine that the factors were measured on."""
_TIMING_S = 0.2
"""For how long the frames of a trial with programs are timed."""
_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


class Duration(NamedTuple):
    """The estimate for a study's remaining work. Start-up and compiling are left out."""

    seconds: float
    """The time on one core of this machine."""
    is_upper_bound: bool
    """Whether the points may stop early, at the study's precision."""
    notes: list[str]
    """Sentences on the keys that make the study slow, and on what the estimate cannot know."""

    def sentences(self, cores: int = 1) -> list[str]:
        """Returns the estimate in words, for one core and for `cores` of them, with its notes."""
        about = "at most about" if self.is_upper_bound else "about"
        text = f"The trials will take {about} {_in_words(self.seconds)} on one core"
        if cores > 1 and self.seconds > 2:
            text += f", or {_in_words(self.seconds / cores)} on {cores:,} cores"
        return [f"{text}.", *self.notes]


def estimate_duration(grid: Grid, first_trials: Mapping[int, int] | None = None) -> Duration:
    """Estimates the time of a whole study, or of the work that is left.

    `first_trials` has the first trial still to run for each unfinished point, by the point's index.
    """
    if first_trials is None:
        first_trials = dict.fromkeys(range(len(grid.points)), 0)
    points = [grid.points[index] for index in first_trials]
    seconds = [
        trial_seconds(point) * (point.settings.trials - first)
        for point, first in zip(points, first_trials.values(), strict=True)
    ]
    notes = _notes_on_slow_points(points, seconds) + _notes_on_resync(points, seconds)
    if grid.settings.precision is not None:
        notes.append("A point stops sooner if it reaches study.precision.")
    if plugins := {name: None for point in points for name in point.scenario.plugins}:
        notes.append(f"The estimate takes {', '.join(plugins)} to be as fast as the examples.")
    if any(point.scenario.programs and point.timed_s is None for point in points):
        notes.append(
            "The estimate takes the programs to be as fast as the example in C. `relaynet study` "
            "times them before it starts."
        )
    return Duration(sum(seconds), grid.settings.precision is not None, notes)


def with_likely_forms(grid: Grid) -> Grid:
    """Returns the grid with each point's `own_state` guessed from the text of a user's scheme.

    The two forms of scheme differ a hundredfold in speed, and without `--trust-plugins` the
    command `check` may not run a user's code.
    """

    def guessed(point: Point) -> Point:
        if (plugin := point.scenario.plugins.get(point.scenario.beamformer.scheme)) is None:
            return point
        return replace(point, own_state=any("PerRelayScheme" in text for text in plugin.texts))

    return replace(grid, points=list(map(guessed, grid.points)))


def with_programs_timed(grid: Grid) -> Grid:
    """Returns the grid with the `timed_s` of each point that has programs.

    Nothing but running a program tells its speed. So this runs the first frames of one trial, for
    each set of programs and each number of relays.

    Raises:
        InputError: A program cannot be started.
        RunError: A program breaks the protocol.
    """
    times: dict[object, tuple[float, float]] = {}

    def timed(point: Point) -> Point:
        if not (scenario := point.scenario).programs:
            return point
        if (key := (scenario.programs, scenario.network.relays)) not in times:
            prepare_for_programs(scenario, by_starting=True)
            times[key] = _time_frames(scenario)
        start_s, frame_s = times[key]
        return replace(point, timed_s=start_s + frame_s * (scenario.frames - 1))

    return replace(grid, points=list(map(timed, grid.points)))


def _time_frames(scenario: Scenario) -> tuple[float, float]:
    """Returns the seconds until a trial's first frame is done, and those of a later frame."""
    setups = NodeSetups(scenario.unrecorded())
    setups.scheme()  # A worker loads it only once for many trials.
    moments = [time.monotonic()]
    with closing(emulate(setups, batch_s=0)) as records:
        for _ in records:
            moments.append(time.monotonic())
            if moments[-1] > moments[1] + _TIMING_S:
                break
    return moments[1] - moments[0], (moments[-1] - moments[1]) / max(len(moments) - 2, 1)


def _notes_on_slow_points(points: list[Point], seconds: list[float]) -> list[str]:
    """Returns a sentence for each cause that keeps some points from the compiled engines."""
    by_cause = defaultdict(list)
    for point, point_s in zip(points, seconds, strict=True):
        if (engine := engine_for(point)) == "nodes":
            by_cause[f'the slow engine "nodes", because of {why_on_nodes(point)}'].append(point_s)
        elif engine == "tile loop" and not point.own_state:
            cause = "the slow form of the tile loop, because beamformer.scheme has shared state"
            by_cause[cause].append(point_s)
    return [
        f"{len(slow):,} of {len(points):,} points, with {sum(slow) / sum(seconds):.0%} of the "
        f"time, will run on {cause}."
        for cause, slow in by_cause.items()
    ]


def _notes_on_resync(points: list[Point], seconds: list[float]) -> list[str]:
    """Returns what unprotected feedback would save, for the points that it takes off the nodes."""
    now_s = then_s = 0.0
    for point, point_s in zip(points, seconds, strict=True):
        if not point.scenario.feedback.is_faulty:
            continue
        feedback = point.scenario.feedback.model_copy(update={"resync": False})
        plain = replace(point, scenario=point.scenario.model_copy(update={"feedback": feedback}))
        if engine_for(point) != engine_for(plain):
            now_s += point_s
            then_s += point_s * trial_seconds(plain) / trial_seconds(point)
    if not now_s:
        return []
    return [
        f"With feedback.resync = false, those points would take about {_in_words(then_s)} on one "
        f"core, and not {_in_words(now_s)}. That is another protocol: as in the paper, the relays "
        "then believe every bit that they hear."
    ]


def _in_words(seconds: float) -> str:
    """Returns a time to two digits, in the largest unit of which it has at least two.

    >>> _in_words(0.01), _in_words(95), _in_words(2412), _in_words(4e7)
    ('a second', '95 seconds', '40 minutes', '460 days')
    """
    unit, unit_s = next((pair for pair in _UNITS if seconds >= 2 * pair[1]), ("seconds", 1))
    count = round(float(f"{seconds / unit_s:.2g}"))
    return f"{count:,} {unit}" if count > 1 else "a second"


@functools.cache
def speed_test_s() -> float:
    """Returns the processor time of a fixed mix of arithmetic and function calls, in seconds."""
    angles, times = np.linspace(0, 1, 128), []
    for _ in range(15):
        began = time.thread_time()
        for _ in range(500):
            np.exp(1j * angles).sum()
        times.append(time.thread_time() - began)
    return min(times) or _SPEED_TEST_S  # Some clocks are too coarse to tell.


def trial_seconds(point: Point) -> float:
    """Returns the expected time of one of a point's trials on this machine, in seconds."""
    if point.timed_s is not None:
        return point.timed_s
    scenario, block = point.scenario, block_size(point)
    recorded = len(range(0, scenario.frames, point.every))
    tiles = math.ceil(block / tile_size(point))
    block_us = 1000 + 8 * recorded + tiles * scenario.frames * _tile_frame_us(point)
    frame_us = _frame_us(point) + _copies_us(point)
    trial_us = _trial_us(point) + scenario.frames * frame_us + 0.015 * recorded
    trial_us += scenario.program_count * (2000 + 40 * scenario.frames)
    return 1e-6 * (trial_us + block_us / block) * speed_test_s() / _SPEED_TEST_S


def _tile_frame_us(point: Point) -> float:
    """Returns what a frame costs once for all trials that are computed together."""
    match engine_for(point):
        case "tile loop":
            return 350
        case "baseline":
            return 100 if _baseline_changes(point) else 1 + 7 * point.scenario.has_events
        case _:
            return 0


def _baseline_changes(point: Point) -> bool:
    """Returns whether a baseline has to work out new weights in every frame."""
    scenario = point.scenario
    is_static = scenario.channel.model in ("rayleigh", "rician", "fixed")
    is_adaptive = scenario.beamformer.scheme == "random-phase"
    return not is_static or scenario.has_radio_faults or is_adaptive


def _trial_us(point: Point) -> float:
    """Returns what a trial costs besides its frames: its channels, its nodes and its events."""
    scenario, engine = point.scenario, engine_for(point)
    relays, churn = scenario.max_relays, scenario.churn
    if engine == "nodes" or (engine == "tile loop" and not point.own_state):
        trial_us = 2000 + 40.0 * relays
    else:
        trial_us = 25 + 5 * relays if engine == "tile loop" else 0.5 * relays
    if scenario.has_own_channel:
        trial_us += 200 + 30 * relays
    if scenario.has_events:
        turnover = min(churn.birth, churn.crash + churn.departure)
        trial_us += 250 + 45 * (len(scenario.events) + 2 * relays * scenario.frames * turnover)
    return trial_us


def _channel_us(scenario: Scenario) -> float:
    """Returns what the channel of one frame costs. A user's model counts as one of the examples."""
    relays, symbols = scenario.max_relays, scenario.frame.pilots + scenario.frame.data
    channel_us = relays * (0.1 if scenario.has_radio_faults else 0)
    if scenario.has_own_channel:
        return channel_us + (10 + 0.25 * relays * symbols if scenario.doppler else 1)
    return channel_us + relays * (0.35 if scenario.channel.model == "jakes" else 0)


def _copies_us(point: Point) -> float:
    """Returns what a frame costs more if the relays keep their own copies of the weights."""
    scenario, relays = point.scenario, point.scenario.max_relays
    if has_copy_per_relay(point):
        return 0.1 * relays + (0.025 if point.own_state else 0.01) * relays**2
    return 0.05 * relays * scenario.feedback.is_faulty


def _frame_us(point: Point) -> float:
    """Returns what one frame of one trial costs."""
    scenario, frame = point.scenario, point.scenario.frame
    relays, symbols = scenario.max_relays, frame.pilots + frame.data
    samples = symbols * (relays + 1)
    tracks = frame.estimation == "pilots" and frame.channel_estimate == "tracking"
    channel_us = _channel_us(scenario)
    detects_twice = tracks or scenario.beamformer.scheme in LARGE_SCHEMES
    detection_us = symbols * (0.06 if frame.modulation == "16qam" else 0.03) if detects_twice else 0
    match engine_for(point):
        case "lane kernel":
            counted = len(point.counted_frames) / scenario.frames if point.counts_errors else 0
            return 0.0025 * relays + 0.03 * counted
        case "baseline":
            still_us = 0.003 * scenario.has_events
            return channel_us + relays * (0.08 if _baseline_changes(point) else still_us)
        case "trial kernel" if is_exact(point):
            return channel_us + 0.012 * relays + (0.2 if scenario.perturbs else 0.6)
        case "trial kernel":
            frame_us = channel_us + 0.0065 * samples + detection_us
            if tracks and relays <= tracking.MAX_RELAYS:
                frame_us += 0.006 * relays**2
            return frame_us
        case "tile loop":
            frame_us = channel_us + (0.45 if scenario.has_limited_optimum else 0.25) * relays
            if not is_exact(point):
                frame_us += 0.01 * samples + 2 * detection_us
            return frame_us if point.own_state else frame_us + 300
        case "nodes":
            frame_us = 400 + relays + 0.04 * samples + (250 if tracks else 0)
            if mishearing := scenario.feedback.flip + scenario.feedback.loss:
                # Relays that have heard different broadcasts are computed one by one.
                frame_us += 150 + relays * (5 + 1400 * min(mishearing, 0.2))
            return frame_us
