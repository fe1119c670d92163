"""Chooses the engine that runs a point's trials, the size of its blocks, and when to stop.

A *point* is one scenario of a study, and a *block* is the trials that a worker is given at a time.
A point's *tally* holds the sums over its trials so far. A *kernel* is an engine compiled by Numba.
The trial kernel runs one trial after another. The lane kernel runs many trials of a simple scenario
side by side, in the processor's vector lanes. The *tile loop* runs a scheme that has no kernel: it
alternates between the scheme's own code and a compiled medium.

A kernel runs a scenario only if the kernel declares that it can do the value of every key. So a key
that nobody has classified is never ignored: it sends its studies to the nodes' own code, and fails
a test. This module does not import the kernels, because only the workers need Numba.
"""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from relaynet.errors import InputError
from relaynet.scenarios.domains import PLUGIN
from relaynet.scenarios.keys import OWN_STATE_SCHEMES, PAPER_SCHEMES, Scenario
from relaynet.scenarios.validation import dotted_keys
from relaynet.studies.grid import Grid, Point, StudyEngine
from relaynet.studies.tally import Tally

Abilities = Mapping[str, Callable[[Any], bool]]
"""For each dotted key of a scenario, whether the kernel can do a given value."""

_MAX_LANE_RELAYS = 8
_MAX_TABLE_ENTRIES = 2**22
"""The most frames × relays for which a kernel is given a table of perturbations."""
_BLOCK_S = 0.2
"""The time that a block should take, in seconds."""
_FEWEST_BLOCKS = 16
_LONGEST_BLOCK_S = 5.0
"""The time that a block may take in order to fill a tile of the tile loop."""
_TILE_ROWS = 4096
"""About how many relays, over all trials, the tile loop should give a scheme in one call."""
_SHARED_STATE_TRIALS = 32
"""The most trials in a tile for a `Scheme`, whose code takes one trial at a time anyway."""
_FEWEST_TRIALS_TO_STOP = 100
_FEWEST_BAD_TRIALS_TO_STOP = 20
"""How many trials must have bit errors before the BER's precision may stop a point."""
_CAUTION_TO_STOP = 8
"""The further `caution` with which the mean gap's precision may stop a point.

The rule is tried after every block, and so has many chances to meet skewed gaps that look even.
"""


def _anything(value: Any) -> bool:
    return True


def _only_off(value: Any) -> bool:
    return not value


def _one_of(*values: Any) -> Callable[[Any], bool]:
    return values.__contains__


_ANY_VALUE = (
    # These have no bearing on a study.
    *("format_version", "pace", "record.audit", "record.every"),
    *("cluster.relays_per_actor", "cluster.link", "cluster.timeout_s"),
    # These act through the channels, which are drawn by the same code as for the nodes.
    *("seed", "network.distances", "channel.doppler", "channel.k_factor", "channel.h", "channel.g"),
    *("geometry.source", "geometry.destination", "geometry.relays", "geometry.centre"),
    *("geometry.radius", "geometry.reference_distance"),
    *("geometry.exponent", "geometry.shadowing_db"),
    # Both kernels do these themselves.
    *("frames", "network.snr_db", "frame.pilots", "frame.data"),
    *("beamformer.perturbation_seed", "beamformer.forgetting"),
    *("feedback.resync", "membership.timeout"),
)
"""The keys of which both kernels can do every value."""
_NO_VALUE = (
    *("feedback.flip", "feedback.loss", "feedback.delay"),
    *("channel.file", "channel.g_file", "channel.h_variable", "channel.g_variable"),
    *("channel.h_columns", "channel.g_columns", "channel.time_axis", "channel.real_columns"),
    *("channel.normalise", "beamformer.parameters"),
)
"""The keys that both kernels need to be unset or zero."""
_FAULTS = (
    *("events", "churn.birth", "churn.departure", "churn.crash"),
    *("radio.phase_noise_deg", "radio.frequency_offset", "radio.phase_bits", "radio.peak_power"),
    *("radio.common_phase_noise_deg", "radio.common_frequency_offset"),
)
"""The keys of events and radio faults, which only the trial kernel can do."""
_is_public_set = _one_of("dft", "hadamard", "identity", "random")

_BOTH_KERNELS: Abilities = {
    **dict.fromkeys(_ANY_VALUE, _anything),
    **dict.fromkeys(_NO_VALUE, _only_off),
    "beamformer.objective": _one_of("snr", "power"),
    "frame.modulation": _one_of("bpsk", "qpsk", "16qam"),
    "frame.channel_estimate": _one_of(None, "winner", "whole", "tracking"),
    "membership.birth": _one_of("restart", "catch-up"),
}

TRIAL_KERNEL: Abilities = {
    **_BOTH_KERNELS,
    **dict.fromkeys((*_FAULTS, "network.relays", "network.max_relays"), _anything),
    "beamformer.scheme": _one_of(*PAPER_SCHEMES, "steer"),
    "beamformer.constraint": _one_of("sum", "per-relay"),
    "beamformer.step": lambda step: isinstance(step, float) or step == "auto",
    # A user's vectors reach the kernel as a table.
    "beamformer.perturbations": lambda name: _is_public_set(name) or bool(PLUGIN.fullmatch(name)),
    "channel.model": _one_of("rayleigh", "rician", "fixed", "jakes"),
    "frame.estimation": _one_of("pilots", "ideal"),
}

LANE_KERNEL: Abilities = {
    **_BOTH_KERNELS,
    **dict.fromkeys(_FAULTS, _only_off),
    **dict.fromkeys(("network.relays", "network.max_relays"), lambda n: n <= _MAX_LANE_RELAYS),
    "beamformer.scheme": _one_of(*PAPER_SCHEMES),
    "beamformer.constraint": _one_of("sum"),
    # A unit vector times such a step cannot cancel the weights, which the lanes rely on.
    "beamformer.step": lambda step: isinstance(step, float) and step < 0.99,
    "beamformer.perturbations": _is_public_set,
    "channel.model": _one_of("rayleigh", "rician", "fixed"),
    "frame.estimation": _one_of("ideal"),
}

TILE_LOOP: Abilities = {
    **TRIAL_KERNEL,
    # The nodes' own code does these, and the channels of a trace come from the nodes' own reader.
    **dict.fromkeys((*_NO_VALUE, "frame.channel_estimate"), _anything),
    **dict.fromkeys(("beamformer.step", "beamformer.perturbations"), _anything),
    "beamformer.scheme": lambda name: name in OWN_STATE_SCHEMES or bool(PLUGIN.fullmatch(name)),
    "channel.model": _one_of("rayleigh", "rician", "fixed", "jakes", "trace"),
}

_KEYS = tuple(dotted_keys(Scenario))
_values_of = operator.attrgetter(*_KEYS)


def can_run(kernel: Abilities, scenario: Scenario) -> bool:
    """Returns whether a kernel declares that it can do the value of each of a scenario's keys."""
    values = zip(_KEYS, _values_of(scenario), strict=True)
    return all(key in kernel and kernel[key](value) for key, value in values)


def engine_for(point: Point) -> StudyEngine:
    """Returns the fastest engine that can run a point, unless the study asks for the nodes."""
    scenario = point.scenario
    if point.stored_engine:
        return point.stored_engine
    if scenario.is_baseline:
        return "baseline"
    if point.settings.engine == "nodes":
        return "nodes"
    # The kernels take the perturbations of all frames as one table. For the DFT set, the trial
    # kernel needs no table.
    table_fits = scenario.frames * scenario.max_relays <= _MAX_TABLE_ENTRIES
    if can_run(LANE_KERNEL, scenario) and table_fits and not scenario.has_events:
        return "lane kernel"
    needs_table = scenario.beamformer.perturbations != "dft"
    if can_run(TRIAL_KERNEL, scenario) and (table_fits or not needs_table):
        return "trial kernel"
    has_one_instant = scenario.trace is None or scenario.trace.values.shape[-1] == 1
    return "tile loop" if can_run(TILE_LOOP, scenario) and has_one_instant else "nodes"


def on_stored_engines(grid: Grid, manifest: Mapping[str, Any], place: Path) -> Grid:
    """Returns the grid with each point held to the engine that it has in the manifest at `place`.

    Engines draw different noise, so a study that changed its engine would end with other numbers.
    """
    if "engines" in manifest:
        engines = manifest["engines"]
    else:
        engines = [_first_engine(point, manifest) for point in grid.points]
    possible = [
        (engine_for(p), "baseline" if p.scenario.is_baseline else "nodes") for p in grid.points
    ]
    has_one_each = isinstance(engines, list) and len(engines) == len(possible)
    if not (has_one_each and all(map(operator.contains, possible, engines))):
        raise InputError(f"{place}: the file is damaged (its `engines` do not fit the study)")
    held = (replace(p, stored_engine=e) for p, e in zip(grid.points, engines, strict=True))
    return replace(grid, points=list(held))


def _first_engine(point: Point, manifest: Mapping[str, Any]) -> StudyEngine:
    """Returns the engine of a point in a study whose manifest is too old to list the engines."""
    # The kernels learnt to do events in the release that brought `outage_snr_db`.
    kernels_do_events = "outage_snr_db" in manifest.get("settings", {})
    scenario = point.scenario
    if scenario.has_events and not kernels_do_events and not scenario.is_baseline:
        return "nodes"
    return "nodes" if engine_for(point) == "tile loop" else engine_for(point)


def moves_in_frame(scenario: Scenario) -> bool:
    """Returns whether a built-in model's channel differs between the symbols of one frame."""
    return scenario.channel.model == "jakes" or scenario.radio.has_offset


def is_exact(point: Point) -> bool:
    """Returns whether a frame's error probability follows from its SNR alone."""
    return point.scenario.frame.estimation == "ideal" and not moves_in_frame(point.scenario)


def ber_method(point: Point) -> str:
    """Returns how a point's bit errors are found: "counted" symbol by symbol, or "exact".

    "exact" sums the error probability given the channel, which has the same mean as a count.
    """
    engine = engine_for(point)
    return "exact" if engine == "baseline" or (engine != "nodes" and is_exact(point)) else "counted"


def _has_random_faults(point: Point) -> bool:
    """Returns whether relays come and go at random, or may mishear the feedback."""
    scenario = point.scenario
    mishears = not scenario.is_baseline and scenario.feedback.is_faulty
    return mishears or scenario.has_churn


def caution(point: Point) -> float:
    """Returns the factor on the trials that a reliable interval needs: see `intervals.py`.

    The factor is infinite with random faults, which can ruin a trial with no sign in the others.
    """
    return math.inf if _has_random_faults(point) else 1


def may_beat_optimum(point: Point) -> bool:
    """Returns whether a point's weights may do better than the optimum, for a negative gap.

    Relays can do so by sending less than the per-relay limit, or by mishearing the feedback and so
    sending more than the sum constraint allows.
    """
    beamformer = point.scenario.beamformer
    overshoots = beamformer.constraint == "sum" and _has_random_faults(point)
    return overshoots or beamformer.scheme == "optimal-limited"


def trial_seconds(point: Point) -> float:
    """Returns a rough estimate of the time that one trial takes, in seconds.

    The estimate sets the size of the blocks, on which stored numbers depend. So the estimate comes
    from the study alone, and never from a clock.
    """
    scenario, engine = point.scenario, engine_for(point)
    relays, symbols = scenario.max_relays, scenario.frame.pilots + scenario.frame.data
    match engine:
        case "lane kernel":
            frame_s = 2e-9 * relays
        case "trial kernel" if is_exact(point):
            frame_s = 5e-8 + 8e-9 * relays
        case "trial kernel":
            frame_s = 8e-9 * symbols * (relays + 1)
            if scenario.frame.channel_estimate == "tracking":
                frame_s += 7e-6
        case "baseline":
            frame_s = 2e-7 * relays if scenario.channel.model == "jakes" else 1e-8 * relays
        case "tile loop":
            samples_s = 0 if is_exact(point) and point.own_state else 4e-9 * symbols * (relays + 1)
            frame_s = samples_s + (5e-7 + 1e-7 * relays if point.own_state else 2e-4)
        case "nodes":
            frame_s = 2e-4 + relays * (5e-5 + 5e-8 * symbols)
    if any(fault for _, fault in scenario.radio):
        frame_s += 1e-7 * relays
    trial_s = frame_s * scenario.frames + 3e-7 * relays
    if engine in ("trial kernel", "tile loop") and scenario.has_events:
        churn = scenario.churn
        turnover = min(churn.birth, churn.crash + churn.departure)
        events = len(scenario.events) + 2 * relays * scenario.frames * turnover
        trial_s += 5e-4 + 3e-5 * relays + 2e-5 * events + 1e-6 * scenario.frames
    return trial_s


def block_size(point: Point) -> int:
    """Returns the number of trials in each of a point's blocks.

    The size is the same for any number of workers, so that sums are always taken in the same order.
    """
    trial_s, fewest_blocks = trial_seconds(point), _FEWEST_BLOCKS
    by_cost = int(_BLOCK_S / trial_s)
    if engine_for(point) == "tile loop":
        by_cost = max(by_cost, min(tile_trials(point), int(_LONGEST_BLOCK_S / trial_s)))
        if point.own_state:  # Its speed comes from many trials in one call.
            fewest_blocks = 2
    return max(1, min(by_cost, math.ceil(point.settings.trials / fewest_blocks)))


def block_patience_s(point: Point, trials: int, slack_s: float) -> float:
    """Returns the seconds after which a block of so many trials counts as stuck.

    Nothing bounds the time of a user's `Scheme`, so each of its trials gets the whole `slack_s`.
    """
    is_one_by_one = engine_for(point) == "tile loop" and not point.own_state
    return slack_s * (trials if is_one_by_one else 1) + 50 * trial_seconds(point) * trials


def tile_trials(point: Point) -> int:
    """Returns how many trials the tile loop needs at once to spread its fixed cost of a frame."""
    trials = math.ceil(_TILE_ROWS / (point.scenario.max_relays + 4))
    return trials if point.own_state else min(trials, _SHARED_STATE_TRIALS)


def is_complete(point: Point, tally: Tally) -> bool:
    """Returns whether a point has all its trials, or has the study's precision at a block's end.

    Only the tally of an extended study can lie between the ends of two blocks.
    """
    if tally.trials >= point.settings.trials:
        return True
    return is_precise(point, tally) and tally.trials % block_size(point) == 0


def is_precise(point: Point, tally: Tally) -> bool:
    """Returns whether the study has a precision, and a point's tally has reached it."""
    precision = point.settings.precision
    if precision is None or tally.trials < _FEWEST_TRIALS_TO_STOP:
        return False
    if point.bits_per_trial:
        value, low, high, reliable = tally.ber(point.bits_per_trial, caution(point))
        reliable &= tally.trials_with_errors >= _FEWEST_BAD_TRIALS_TO_STOP
    else:
        last_row = slice(-1, None)
        value, low, high, reliable = tally.mean_gap(_CAUTION_TO_STOP * caution(point), last_row)
    return bool(reliable and (high - low) / 2 <= precision * abs(value))
