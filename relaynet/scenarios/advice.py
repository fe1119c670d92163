"""Warnings for a valid scenario whose channels seem to be in the wrong unit, or that will stall."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.actors.physics.cascade import power_of
from relaynet.actors.physics.geometry import hop_lengths
from relaynet.actors.schemes import built_in
from relaynet.errors import warn
from relaynet.messages.base import Reals
from relaynet.scenarios.geometry import geometry_setup
from relaynet.scenarios.keeping_up import lack_of_time
from relaynet.scenarios.keys import LARGE_SCHEMES, Scenario
from relaynet.scenarios.link_budget import link_budget
from relaynet.scenarios.powers import unfaded_snr_db

_LOWEST_SNR_DB, _HIGHEST_SNR_DB = -10.0, 40.0
_HIGHEST_LINK_SNR_DB = 80.0
"""A link budget exceeds this if its kilometres are taken for metres."""
_FROM_LENGTHS_DB = 20.0
"""The hop lengths must move the SNR by this much to be blamed for an extreme link budget.

An extreme `network.snr_db` alone is surely what the user meant.
"""
_FAR_SPANS = 10.0
"""Relays are far off if every hop is this many times the distance from source to destination."""
_MANY_RELAYS = 16
"""Fewer relays than this never get a warning that they will not converge."""
_WIDEST_REACH = {2: 0.35, 1: 1.0}
"""The μ√R at which a fixed step μ leaves R relays a gap of about 15%, by the probes in a frame."""
_MOST_TURN_IN_PASS, _MOST_WALK_IN_PASS_DEG = 0.008, 10.0
"""The common phase that at least doubles the gap of `steer` if it builds up in a pass of R frames.

The first is the cycles from a frequency offset, and the second is the rms of phase noise.
"""


def warn_of_link_budget(scenarios: Iterable[Scenario]) -> None:
    """Warns of the first scenario whose lengths or coefficients are probably in a wrong unit."""
    if problem := next(filter(None, map(_link_budget_problem, scenarios)), None):
        warn(problem)


def _link_budget_problem(scenario: Scenario) -> str | None:
    """Returns a warning if the hops' lengths or coefficients make the best SNR extreme."""
    if budget := link_budget(scenario):
        return _unit_problem(scenario, budget)
    lengths, exponent, channel = np.tile(scenario.distances, (2, 1)), 2.0, scenario.channel
    if (geometry := geometry_setup(scenario)) is not None:
        (lengths,) = hop_lengths(geometry, scenario.max_relays, scenario.seed, range(1))
        exponent = geometry.exponent
    amplitudes = lengths ** (-exponent / 2)
    if scenario.trace is not None:
        some_frames = scenario.trace.values[:: math.ceil(len(scenario.trace.values) / 100)]
        amplitudes = np.sqrt(power_of(some_frames[..., -1]).mean(axis=0))
    elif channel.h and channel.g:
        amplitudes = np.abs([[complex(text) for text in hop] for hop in (channel.h, channel.g)])
    best_db = unfaded_snr_db(scenario, amplitudes)
    gain_db = best_db - unfaded_snr_db(scenario, np.ones(amplitudes.shape))
    too_low = best_db < _LOWEST_SNR_DB and gain_db < -_FROM_LENGTHS_DB
    if not too_low and not (best_db > _HIGHEST_SNR_DB and gain_db > _FROM_LENGTHS_DB):
        return None
    if channel.model == "fixed" or (channel.model == "trace" and channel.normalise != "distances"):
        cause = _likely_scale(scenario, amplitudes)
    else:
        cause = _likely_cause(scenario, lengths, too_low)
    return (
        f"the link budget is far from anything workable: without fading, the best SNR is "
        f"{best_db:+.0f} dB. {cause}"
    )


def _unit_problem(scenario: Scenario, budget: dict[str, Any]) -> str | None:
    """Returns a warning if the `budget` of a `[link]` is extreme, or its hops are too short."""
    best_db, reference = budget["optimum_snr_db"], scenario.geometry.reference
    first, second = budget["first_hop"], budget["second_hop"]
    if not _LOWEST_SNR_DB <= best_db <= _HIGHEST_LINK_SNR_DB:
        return (
            f"without fading, the best SNR of this link is {best_db:+.0f} dB, with hops of about "
            f"{first['length_m']:,.4g} m and {second['length_m']:,.4g} m. Check that [geometry] is "
            "in metres, and [link] in hertz and dBm. `relaynet check` prints the budget."
        )
    shortest = min(first["shortest_m"], second["shortest_m"])
    if shortest < reference and (scenario.geometry.exponent or 0) > 2:
        return (
            f"a hop of {shortest:,.3g} m is shorter than geometry.reference_distance = "
            f"{reference:g}, and so loses less than it would in free space. Lower that key."
        )
    return None


def _likely_scale(scenario: Scenario, amplitudes: Reals) -> str:
    """Returns advice on given coefficients that are probably in physical units."""
    h_db, g_db = 10 * np.log10(np.mean(amplitudes**2, axis=1).clip(min=1e-300))
    cure = 'set channel.normalise = "unit"' if scenario.trace else "scale channel.h and channel.g"
    return (
        f"The mean power of h is {h_db:+.0f} dB and that of g {g_db:+.0f} dB, while network.snr_db "
        f"holds for 0 dB. If the coefficients include the path loss or a receiver's gain, {cure}."
    )


def _likely_cause(scenario: Scenario, lengths: Reals, too_low: bool) -> str:
    """Returns advice on which unit or origin of the lengths is probably wrong."""
    geometry = scenario.geometry
    reference = geometry.reference
    typical = float(f"{np.median(lengths) * reference:.2g}")
    cause = f"A typical hop is {typical:g} long, and network.snr_db holds at length {reference:g}."
    if geometry.source is None or geometry.destination is None:
        return f"{cause} Give network.distances as multiples of that length, not in metres."
    span = math.dist(geometry.source, geometry.destination)
    if too_low and lengths.min() * reference > _FAR_SPANS * span:
        return (
            f"{cause} The source and the destination are only {span:g} apart, so the relays "
            "probably have another origin or unit. Set geometry.source and geometry.destination in "
            "the relays' coordinates, and geometry.reference_distance in their unit."
        )
    units = "metres" if too_low else "kilometres"
    advice = f"If the places are in {units}, set geometry.reference_distance, say to {typical:g}."
    degrees = "" if too_low else " If they are in degrees, project them to metres first."
    return f"{cause} {advice}{degrees}"


def warn_of_stalling(scenarios: Sequence[Scenario]) -> None:
    """Warns of a scheme that will not converge: for lack of time, for drift, or for its size.

    A study gets each kind of warning once. It gets none about too many relays if it already
    includes a scheme for many relays.
    """
    if problem := next(filter(None, map(_common_phase_problem, scenarios)), None):
        warn(problem)
    for problem in lack_of_time(scenarios):
        warn(problem)
    reasons = ((scenario, _reason_to_stall(scenario)) for scenario in scenarios)
    stalling = [(s.network.relays, reason, s.optimum_name) for s, reason in reasons if reason]
    if stalling and not any(s.beamformer.scheme in LARGE_SCHEMES for s in scenarios):
        relays, reason, optimum = min(stalling)
        warn(
            f"{relays:,} relays will not converge to a gap of 10% to {optimum}, since {reason}. "
            'beamformer.scheme = "steer", "delta" or "trim" can align thousands of relays, if the '
            "channels and the oscillators are steady enough."
        )


def _common_phase_problem(scenario: Scenario) -> str | None:
    """Returns a warning if the common phase moves too far in a pass of `steer`, or else None."""
    if scenario.beamformer.scheme != "steer":
        return None
    radio, relays = scenario.radio, scenario.max_relays
    if relays == 1:  # A lone relay has no other to be aligned with.
        return None
    turn = abs(radio.common_frequency_offset) * relays
    walk_deg = radio.common_phase_noise_deg * math.sqrt(relays)
    if turn >= _MOST_TURN_IN_PASS:
        key, angle = "common_frequency_offset", f"{360 * turn:,.0f}°"
    elif walk_deg >= _MOST_WALK_IN_PASS_DEG:
        key, angle = "common_phase_noise_deg", f"{walk_deg:,.0f}° rms"
    else:
        return None
    return (
        f"steer will keep a larger gap, since it compares phases across frames, and radio.{key} = "
        f"{getattr(radio, key):g} turns them by {angle} in one pass over {relays:,} relays. "
        'beamformer.scheme = "delta" takes its phase reference from each frame anew.'
    )


def _reason_to_stall(scenario: Scenario) -> str | None:
    """Returns why a scenario will not converge to a gap of 10%, or None if no reason is known."""
    beamformer, relays = scenario.beamformer, scenario.network.relays
    if not scenario.perturbs or relays < _MANY_RELAYS or scenario.plugins:
        return None
    shared_power, step = beamformer.constraint == "sum", beamformer.step
    if not scenario.idealised:
        averaged = scenario.frame.channel_estimate == "tracking" and beamformer.objective == "power"
        if relays > tracking.MAX_RELAYS or (shared_power and not averaged):
            return "with estimation from pilots, their probes differ by less than the noise"
    widest = _WIDEST_REACH[built_in(beamformer.scheme).pilot_intervals]
    if shared_power and isinstance(step, float) and step * relays**0.5 > widest:
        return f"a step of {step:g} is too large for so many"
    return None
