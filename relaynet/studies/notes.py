"""What a study says besides its numbers, where those could mislead."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from relaynet.actors.plugins import FAILURES, PluginModules
from relaynet.emulation.control_bits import ControlLoad, study_notes
from relaynet.emulation.excess_power import MOST_POWER, power_notes
from relaynet.emulation.program_logs import PROGRAM_NOTE_OPENING
from relaynet.errors import warn
from relaynet.scenarios.keys import Geometry, Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.grid import Grid, Point
from relaynet.studies.tally import Tally

Result = Mapping[str, Any]
"""A point's row of results.csv."""

_MOST_NAME_CHARACTERS = 160
_FOR_RUNS = ("pace", "cluster.", "record.")
_FOR_LEARNING = (
    *("feedback.", "membership.", "frame.estimation", "frame.channel_estimate"),
    "beamformer.perturbation",
)
_FOR_STEPS = ("beamformer.step", "beamformer.forgetting")
"""These three are the beginnings of the keys that a study, or a baseline in it, may ignore."""


def warn_of_ignored_sweeps(grid: Grid) -> None:
    """Warns of each swept key that is known to have no effect on any point."""
    schemes = {point.scenario.beamformer.scheme for point in grid.points}
    has_only_baselines = all(point.scenario.is_baseline for point in grid.points)
    by_baselines = _FOR_LEARNING if "random-phase" in schemes else (*_FOR_LEARNING, *_FOR_STEPS)
    for key in grid.points[0].labels:
        if key.startswith(_FOR_RUNS):
            warn(f"sweeping {key} has no effect, since that key is only for runs")
        elif has_only_baselines and key.startswith(by_baselines):
            warn(f"sweeping {key} has no effect, since a baseline is given the exact channels")


def warn_of_repeated_channels(grid: Grid) -> None:
    """Warns of a user's channel model whose random numbers start anew whenever its file is loaded.

    All trials would then have one channel. This runs each such model for one frame of two trials.
    """

    def trials_differ(setups: NodeSetups) -> bool:
        first, second = (setups.for_trial(trial).channels().at(0) for trial in range(2))
        return not np.array_equal(first, second)

    scenarios = (point.scenario for point in grid.points)
    own_models = {s.channel.model: s for s in scenarios if s.channel.model in s.plugins}
    for name, scenario in own_models.items():
        setups, repeats = NodeSetups(scenario.model_copy(update={"geometry": Geometry()})), False
        with suppress(*FAILURES):  # The first trial reports a failure, with node and frame.
            if not trials_differ(setups):
                with PluginModules():
                    repeats = trials_differ(setups)
        if repeats:
            warn(
                f"{name} gives every trial the same channel, because its file is loaded anew for "
                "each trial. Draw from layout.random(relay), not from a generator in the file."
            )


def notes_on_channels(scenarios: Sequence[Scenario]) -> list[str]:
    """Returns a note if the trials of some point all have one channel, or else no note."""
    models = {
        scenario.channel.model: None
        for scenario in scenarios
        if scenario.channel.model in ("trace", "fixed")
        and not (scenario.geometry.radius or scenario.geometry.shadowing_db)
    }
    return [
        f'With channel.model = "{model}", every trial has the same channel. The results and their '
        "intervals hold for that channel alone, and say nothing of other channels."
        for model in models
    ]


def _notes_on_deafness(scenarios: Sequence[Scenario]) -> Iterator[str]:
    if any(scenario.is_baseline and scenario.deafens for scenario in scenarios):
        yield "A baseline needs no broadcasts, so the action deafen has no effect on it."


def notes_on_results(grid: Grid, results: Sequence[Result]) -> list[str]:
    """Returns the notes that follow from the rows of results.csv, the most important first."""
    scenarios, loads = [point.scenario for point in grid.points], {}
    for result in results:
        if load := control_load(grid.points[result["point"]], result):
            loads[_name_of(grid, result)] = load
    return [
        *_notes_on_power(grid, results),
        *study_notes(loads, scenarios),
        *notes_on_channels(scenarios),
        *_notes_on_deafness(scenarios),
        *_notes_on_equal_points(list(grid.points[0].labels), results),
    ]


def control_load(point: Point, result: Result) -> ControlLoad | None:
    """Returns the control bits in a point's row of results, or None if the row has none."""
    if result["broadcast_bits_per_frame"] is None:
        return None
    return ControlLoad(
        point.scenario,
        point.control_frames,
        broadcast_bits_per_frame=result["broadcast_bits_per_frame"],
        uplink_bits_per_frame=result["uplink_bits_per_frame"],
        mean_active=result["mean_active"] or 0,
        largest_broadcast_bits=result["largest_broadcast_bits"],
    )


def _name_of(grid: Grid, result: Result) -> str:
    """Returns the words by which a note names a point: its row of the results, and its labels."""
    index = result["point"]
    labels = ", ".join(f"{key} = {value}" for key, value in grid.points[index].labels.items())
    return textwrap.shorten(f"row {index + 1}: {labels}", _MOST_NAME_CHARACTERS, placeholder=" …")


def _notes_on_power(grid: Grid, results: Sequence[Result]) -> Iterator[str]:
    """Yields a note on the points that sent more than P̄: for a fixed gain, and by constraint."""
    over = defaultdict(list)
    for result in results:
        if (result["largest_power"] or 0) > MOST_POWER:
            scenario = grid.points[result["point"]].scenario
            over[scenario.has_fixed_gain or scenario.beamformer.constraint].append(result)
    for rows in over.values():
        worst, where = max(rows, key=lambda row: row["largest_power"]), ""
        if len(grid.points) > 1:
            where = f" at {len(rows):,} of {len(grid.points):,} points"
            where += f" (most in {_name_of(grid, worst)})"
        yield from power_notes(grid.points[worst["point"]].scenario, worst["largest_power"], where)


def _notes_on_equal_points(swept: Sequence[str], results: Sequence[Result]) -> Iterator[str]:
    """Yields a note for each swept key whose values all gave the very same results."""
    numbers = [
        repr([value for name, value in row.items() if name not in (*swept, "point")])
        for row in results
    ]
    for key in swept:
        groups = defaultdict(list)
        for row, own in zip(results, numbers, strict=True):
            groups[tuple(row[other] for other in swept if other != key)].append(own)
        if len(groups) < len(results) and all(len(set(group)) == 1 for group in groups.values()):
            what = "The cases" if key == "case" else f"The values of {key}"
            yield f"{what} all gave exactly the same results, and so had no effect."


def notes_on_trials(index: int, tally: Tally, actions: Sequence[str]) -> Iterator[str]:
    """Yields the notes on events and on missing results, for a point with these actions."""
    if tally.skipped_events:
        yield (
            f"In row {index + 1} of the results, {tally.skipped_events:,} planned events of its "
            f"{tally.trials:,} trials had become impossible, wholly or in part, and were skipped."
        )
    if tally.program_failures:
        yield (
            f"{PROGRAM_NOTE_OPENING} in row {index + 1} of the results. Crashes and hangs in its "
            f"{tally.trials:,} trials: {tally.program_failures:,}. Each counts as an event of its "
            "relay. A study keeps no logs, so find the cause with `relaynet run`."
        )
    if not tally.is_whole:
        yield (
            "Some trials were stored without outage and recovery, so their points have neither, "
            "nor a rate, a loss or single trials. Run the study in a new folder to get them."
        )
    elif not tally.has_link:
        yield from notes_on_older_trials(actions)


def notes_on_older_trials(actions: Iterable[str]) -> Iterator[str]:
    """Yields the notes on trials of an earlier release, in which these actions occurred."""
    yield (
        "An earlier release stored some points without their rate, loss, power, single trials and "
        "the link's recovery. Run the study in a new folder to get them."
    )
    if {"stick", "garble"} & set(actions):
        yield (
            "In those points, `recovery_frames` after stick or garble may count a trial's lucky "
            "last frames as a recovery."
        )
