"""Whether the paper's schemes can converge at a scenario's size. docs/steer.md has the figures."""

from collections.abc import Sequence

from relaynet.actors.destination import tracking
from relaynet.actors.schemes import built_in
from relaynet.errors import warn
from relaynet.scenarios.keys import Scenario

_MANY = 16
_WIDEST_REACH = {2: 0.35, 1: 1.0}
"""By the probes in a frame: the μ√R at which a fixed step leaves a gap of about 15%."""


def warn_of_stalling(scenarios: Sequence[Scenario]) -> None:
    """Once for a whole study, and not for one that already compares with `steer`."""
    stalling = [(s.network.relays, reason) for s in scenarios if (reason := _obstacle(s))]
    if stalling and all(scenario.beamformer.scheme != "steer" for scenario in scenarios):
        relays, reason = min(stalling)
        warn(
            f"{relays:,} relays will not converge to a gap of 10%, since {reason}. "
            'beamformer.scheme = "steer" converges at any size.'
        )


def _obstacle(scenario: Scenario) -> str | None:
    beamformer, relays = scenario.beamformer, scenario.network.relays
    if not scenario.perturbs or relays < _MANY or scenario.plugins:
        return None
    shared_power, step = beamformer.constraint == "sum", beamformer.step
    if not scenario.idealised:
        averaged = scenario.frame.channel_estimate == "tracking" and beamformer.objective == "power"
        if relays > tracking.MAX_RELAYS or (shared_power and not averaged):
            return "on real pilots their probes differ by less than the noise"
    widest = _WIDEST_REACH[built_in(beamformer.scheme).pilot_intervals]
    if shared_power and isinstance(step, float) and step * relays**0.5 > widest:
        return f"a step of {step:g} is too large for so many"
    return None
