"""Finds the scenarios in which a built-in scheme has too little time to learn.

A scheme tries each relay or direction once in a *pass*, whose length grows with the relay count R.
So what counts is how far a channel or an oscillator moves in R frames.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from relaynet.actors.schemes import built_in
from relaynet.scenarios.keys import OWN_STATE_SCHEMES, PAPER_SCHEMES, Scenario


class Limits(NamedTuple):
    """The changes in the frames of `_turns` that each add about ten percentage points to a gap.

    `python -m benchmarks.protocol keeping_up` measures the gaps at these limits.
    """

    doppler_cycles: float
    offset_cycles: float
    phase_noise_deg: float


LIMITS = {
    **dict.fromkeys(PAPER_SCHEMES, Limits(0.005, 0.01, 10)),
    "steer": Limits(0.005, 0.014, 10),
    **dict.fromkeys(OWN_STATE_SCHEMES, Limits(0.015, 0.03, 13)),
}
_FEWEST_RELAYS_FOR_LENGTH = 16
"""With fewer relays, a run that is shorter than a pass is surely just a quick try."""
_PASSES_TO_CONVERGE = 10


def lack_of_time(scenarios: Iterable[Scenario]) -> list[str]:
    """Returns a warning on a channel that moves too fast, and one on too few frames, if due.

    A study is not warned about a scheme and a relay count that do well at some of its points. Such
    a study measures the very limit, and its results show it.
    """
    groups = defaultdict(list)
    for scenario in scenarios:
        if scenario.beamformer.scheme in LIMITS:
            groups[scenario.beamformer.scheme, scenario.max_relays].append(scenario)
    warnings = []
    for problem_of in (_too_fast, _too_short):
        problems = (list(map(problem_of, group)) for group in groups.values())
        if first := next((found[0] for found in problems if all(found)), None):
            warnings.append(first)
    return warnings


def _turns(scenario: Scenario) -> int:
    """Returns R, or for a scheme with own state the length of its pass."""
    frames_in_turn = {"delta": 1, "trim": 2}.get(scenario.beamformer.scheme)
    if frames_in_turn is None:
        return scenario.max_relays
    return frames_in_turn * scenario.max_relays + scenario.feedback.delay


def _too_fast(scenario: Scenario) -> str | None:
    """Returns a warning if the fading and the relays' oscillators together exceed the limits."""
    if scenario.max_relays == 1:  # A lone relay has no other to be aligned with.
        return None
    scheme, radio, frames = scenario.beamformer.scheme, scenario.radio, _turns(scenario)
    limits, doppler, speed = LIMITS[scheme], scenario.doppler or 0, scenario.link.speed_m_s
    # Each key with its value, and the multiple of the limit that this value is.
    causes = {
        ("link.speed_m_s", speed) if speed else ("channel.doppler", doppler): (
            doppler * frames / limits.doppler_cycles
        ),
        ("radio.frequency_offset", radio.frequency_offset): (
            radio.frequency_offset * frames / limits.offset_cycles
        ),
        ("radio.phase_noise_deg", radio.phase_noise_deg): (
            radio.phase_noise_deg * math.sqrt(frames) / limits.phase_noise_deg
        ),
    }
    # The causes give independent errors of phase, whose variances add.
    if (excess := math.hypot(*causes.values())) <= 1:
        return None
    main = [cause for cause, multiple in causes.items() if multiple > min(1, excess / 3)]
    given = " and ".join(f"{key} = {value:g}" for key, value in main)
    allowed = " and ".join(f"{key} = {value / excess:.2g}" for key, value in main)
    return (
        f"{scheme} cannot keep up with {given} at {scenario.max_relays:,} relays, since the phases "
        f"move on before it comes back to each relay. Expect a loss of half a dB or far more. With "
        f"so many relays, it follows up to about {allowed}."
    )


def _too_short(scenario: Scenario) -> str | None:
    """Returns a warning if the run ends before its first pass does."""
    scheme, frames = scenario.beamformer.scheme, _turns(scenario)
    if scenario.perturbs:  # A pass has each direction times ±1 and ±j, one for each probe.
        frames *= 4 // built_in(scheme).pilot_intervals
    if scenario.frames >= frames or scenario.max_relays < _FEWEST_RELAYS_FOR_LENGTH:
        return None
    return (
        f"frames = {scenario.frames:,} ends before {scheme} has made one pass over "
        f"{scenario.max_relays:,} relays, which takes {frames:,} frames. To see it converge, allow "
        f"about {_PASSES_TO_CONVERGE} passes: frames = {_PASSES_TO_CONVERGE * frames}."
    )
