"""What each compiled kernel can do, key by key.

A kernel runs a scenario only if it declares that it can do the value of every key. So a key that
nobody has classified sends its studies to the nodes' own code, and fails a test. It is never
dropped. This module does not import the kernels, because only the workers need Numba.
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any

from relaynet.scenarios.domains import PLUGIN
from relaynet.scenarios.keys import PAPER_SCHEMES, Scenario
from relaynet.scenarios.validation import dotted_keys

Abilities = Mapping[str, Callable[[Any], bool]]
"""For each dotted key of a scenario, whether the kernel can do a given value."""

_MAX_LANE_RELAYS = 8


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
_NO_VALUE = (
    *("feedback.flip", "feedback.loss", "feedback.delay"),
    *("channel.file", "channel.g_file", "channel.h_variable", "channel.g_variable"),
    *("channel.h_columns", "channel.g_columns", "channel.time_axis", "channel.real_columns"),
    "channel.normalise",
)
_FAULTS = (
    *("events", "churn.birth", "churn.departure", "churn.crash"),
    *("radio.phase_noise_deg", "radio.frequency_offset", "radio.phase_bits", "radio.peak_power"),
)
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

_KEYS = tuple(dotted_keys(Scenario))
_values_of = operator.attrgetter(*_KEYS)


def can_run(kernel: Abilities, scenario: Scenario) -> bool:
    """Whether the kernel declares that it can do the value of each of the scenario's keys."""
    values = zip(_KEYS, _values_of(scenario), strict=True)
    return all(key in kernel and kernel[key](value) for key, value in values)
