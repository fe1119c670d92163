"""Chooses the engine that runs a point's trials, and says what follows from that choice.

A *point* is one scenario of a study. A *kernel* is an engine compiled by Numba.
The trial kernel runs one trial after another. The lane kernel runs many trials of a simple scenario
side by side, in the processor's vector lanes. The *tile loop* runs a scheme that has no kernel: it
alternates between the scheme's own code and a compiled medium.

A kernel runs a scenario only if the kernel declares that it can do the value of every key. So a key
that nobody has classified is never ignored: it sends its studies to the nodes' own code, and fails
a test. This module does not import the kernels, because only the workers need Numba.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from relaynet.scenarios.domains import PLUGIN
from relaynet.scenarios.keys import (
    OWN_STATE_SCHEMES,
    PAPER_SCHEMES,
    PARAMETER_TABLES,
    LinkBudget,
    Scenario,
)
from relaynet.scenarios.validation import dotted_keys
from relaynet.studies.grid import Point, StudyEngine

Abilities = Mapping[str, Callable[[Any], bool]]
"""For each dotted key of a scenario, whether the kernel can do a given value."""

_MAX_LANE_RELAYS = 8
_MAX_TABLE_ENTRIES = 2**22
"""The most frames × relays for which a kernel is given a table of perturbations."""
_MAX_BEAM_COPIES = 2048
"""The most relays of which the trial kernel gives each a copy of all weights."""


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
    # These act through the powers and the Doppler frequency.
    *dotted_keys(LinkBudget, "link."),
    # Both kernels do these themselves.
    *("frames", "target_snr_db", "frame.pilots", "frame.data"),
    *("network.snr_db", "network.source_snr_db", "radio.gain"),
    *("beamformer.perturbation_seed", "beamformer.forgetting"),
    *("feedback.resync", "membership.timeout"),
)
"""The keys of which both kernels can do every value."""
_BAD_FEEDBACK = ("feedback.flip", "feedback.loss", "feedback.delay")
_OF_TRACE = (
    *("channel.file", "channel.g_file", "channel.h_variable", "channel.g_variable"),
    *("channel.h_columns", "channel.g_columns", "channel.time_axis", "channel.real_columns"),
    "channel.normalise",
)
_FAULTS = (
    *("events", "churn.birth", "churn.departure", "churn.crash"),
    *("radio.phase_noise_deg", "radio.frequency_offset", "radio.phase_bits", "radio.peak_power"),
    *("radio.common_phase_noise_deg", "radio.common_frequency_offset"),
)
"""The keys of events and radio faults, which only the trial kernel can do."""
_is_public_set = _one_of("dft", "hadamard", "identity", "random")
_is_built_in_channel = _one_of("rayleigh", "rician", "fixed", "jakes", "trace")

_BOTH_KERNELS: Abilities = {
    **dict.fromkeys(_ANY_VALUE, _anything),
    **dict.fromkeys((*_BAD_FEEDBACK, *_OF_TRACE, *PARAMETER_TABLES, "programs"), _only_off),
    "beamformer.objective": _one_of("snr", "power"),
    "frame.modulation": _one_of("bpsk", "qpsk", "16qam"),
    "frame.channel_estimate": _one_of(None, "winner", "whole", "tracking"),
    "membership.birth": _one_of("restart", "catch-up"),
}

TRIAL_KERNEL: Abilities = {
    **_BOTH_KERNELS,
    **dict.fromkeys((*_FAULTS, *_BAD_FEEDBACK, "network.relays", "network.max_relays"), _anything),
    # A trace and a user's model reach the kernel as tables, from the nodes' own code.
    **dict.fromkeys((*_OF_TRACE, "channel.parameters"), _anything),
    "channel.model": lambda name: _is_built_in_channel(name) or bool(PLUGIN.fullmatch(name)),
    "beamformer.scheme": _one_of(*PAPER_SCHEMES, "steer"),
    "beamformer.constraint": _one_of("sum", "per-relay"),
    "beamformer.step": lambda step: isinstance(step, float) or step == "auto",
    # A user's vectors reach the kernel as a table.
    "beamformer.perturbations": lambda name: _is_public_set(name) or bool(PLUGIN.fullmatch(name)),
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
    # Its medium is the trial kernel's. So a key belongs here only if the nodes' own code does it.
    "frame.channel_estimate": _anything,
    **dict.fromkeys(("beamformer.step", "beamformer.perturbations"), _anything),
    "beamformer.parameters": _anything,
    "beamformer.scheme": lambda name: name in OWN_STATE_SCHEMES or bool(PLUGIN.fullmatch(name)),
}

_KEYS = tuple(dotted_keys(Scenario))
_values_of = operator.attrgetter(*_KEYS)


def _keys_beyond(kernel: Abilities, scenario: Scenario) -> Iterator[str]:
    """Yields the scenario's keys whose values a kernel does not declare that it can do."""
    values = zip(_KEYS, _values_of(scenario), strict=True)
    return (key for key, value in values if not (key in kernel and kernel[key](value)))


def can_run(kernel: Abilities, scenario: Scenario) -> bool:
    """Returns whether a kernel declares that it can do the value of each of a scenario's keys."""
    return not any(_keys_beyond(kernel, scenario))


def engine_for(point: Point) -> StudyEngine:
    """Returns the engine that a stored point began on, or else the fastest that can run it."""
    return point.stored_engine or next(engines_for(point))


def engines_for(point: Point) -> Iterator[StudyEngine]:
    """Yields the engines that can run a point, the fastest first. A study may ask for the nodes."""
    scenario = point.scenario
    if scenario.is_baseline:
        yield "baseline"
        return
    if point.settings.engine != "nodes":
        if can_run(LANE_KERNEL, scenario) and _table_fits(scenario) and not scenario.has_events:
            yield "lane kernel"
        if can_run(TRIAL_KERNEL, scenario) and not _limit_of_trial_kernel(scenario):
            yield "trial kernel"
        if can_run(TILE_LOOP, scenario):
            yield "tile loop"
    yield "nodes"


def _table_fits(scenario: Scenario) -> bool:
    """Returns whether the perturbations of all frames fit in a kernel's table."""
    return scenario.frames * scenario.max_relays <= _MAX_TABLE_ENTRIES


def _limit_of_trial_kernel(scenario: Scenario) -> str | None:
    """Returns words for what the trial kernel cannot do, though it knows each of the keys."""
    if scenario.beamformer.perturbations != "dft" and not _table_fits(scenario):
        return f"beamformer.perturbations, with frames × relays over {_MAX_TABLE_ENTRIES:,}"
    if scenario.deafens:
        return "the action deafen"
    if not _may_mishear_common_beam(scenario):
        return None
    if scenario.has_events:
        return "flipped or lost feedback together with relays that come, go or fail"
    if scenario.max_relays > _MAX_BEAM_COPIES:
        return f"flipped or lost feedback with over {_MAX_BEAM_COPIES:,} relays"
    if scenario.feedback.resync:
        return "feedback.resync, which protects the broadcasts against flips and losses"
    return None


def _may_mishear_common_beam(scenario: Scenario) -> bool:
    """Returns whether each relay of a kernel's scheme has all weights, and may get them wrong."""
    is_independent = scenario.perturbs and scenario.beamformer.constraint == "per-relay"
    return scenario.feedback.is_faulty and not is_independent


def has_copy_per_relay(point: Point) -> bool:
    """Returns whether the engine works out all weights for each relay, at a cost of relays²."""
    if engine_for(point) == "trial kernel":
        return _may_mishear_common_beam(point.scenario)
    return point.own_state and point.scenario.beamformer.constraint == "sum"


def why_on_nodes(point: Point) -> str:
    """Returns words that name the keys for which no faster engine than the nodes runs a point."""
    scenario = point.scenario
    if point.settings.engine == "nodes":
        return "study.engine"
    if next(engines_for(point)) != "nodes":
        return "the trials that an earlier release stored from that engine"
    on_tile_loop = TILE_LOOP["beamformer.scheme"](scenario.beamformer.scheme)
    keys = _keys_beyond(TILE_LOOP if on_tile_loop else TRIAL_KERNEL, scenario)
    return " and ".join(keys) or str(_limit_of_trial_kernel(scenario))


def moves_in_frame(scenario: Scenario) -> bool:
    """Returns whether the channel may differ between the symbols of a frame, as a user's may."""
    has_instants = scenario.trace is not None and scenario.trace.values.shape[-1] > 1
    model_moves = scenario.channel.model == "jakes" or scenario.has_own_channel or has_instants
    return model_moves or scenario.radio.has_offset


def is_exact(point: Point) -> bool:
    """Returns whether a frame's error probability follows from its SNR alone."""
    return point.scenario.frame.estimation == "ideal" and not moves_in_frame(point.scenario)


def ber_method(point: Point) -> str:
    """Returns how a point's bit errors are found: "counted" symbol by symbol, or "exact".

    "exact" sums the error probability given the channel, which has the same mean as a count.
    """
    engine = engine_for(point)
    return "exact" if engine == "baseline" or (engine != "nodes" and is_exact(point)) else "counted"


def has_random_faults(point: Point) -> bool:
    """Returns whether relays come and go at random, or may mishear the feedback."""
    scenario = point.scenario
    mishears = not scenario.is_baseline and scenario.feedback.is_faulty
    return mishears or scenario.has_churn


def caution(point: Point) -> float:
    """Returns the factor on the trials that a reliable interval needs: see `intervals.py`.

    The factor is infinite with random faults, which can ruin a trial with no sign in the others.
    """
    return math.inf if has_random_faults(point) else 1


def may_beat_optimum(point: Point) -> bool:
    """Returns whether a point's weights may do better than the optimum, for a negative gap.

    Relays can do so by sending less than the per-relay limit, or by mishearing the feedback and so
    sending more than the sum constraint allows.
    """
    beamformer = point.scenario.beamformer
    mishears = has_random_faults(point) or point.scenario.deafens
    overshoots = beamformer.constraint == "sum" and mishears
    return overshoots or beamformer.scheme == "optimal-limited"
