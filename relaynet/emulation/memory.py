"""Whether a run fits in memory."""

import math

import psutil

from relaynet.actors.medium.noise import SAMPLES_AHEAD
from relaynet.actors.physics.channels import SINUSOIDS
from relaynet.emulation import cgroups
from relaynet.emulation.placement import count_cells, usable_cores
from relaynet.errors import InputError
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.targets import named_relays

_RAY_BYTES = 600 * 2**20
_ACTOR_BYTES = 80 * 2**20


def available_bytes() -> int:
    """What this machine has free, or its control groups leave, if that is less."""
    return min([int(psutil.virtual_memory().available), *cgroups.room_bytes()])


def _most_relays(scenario: Scenario) -> int:
    joins = [event for event in scenario.events if event.action == "join"]
    if scenario.churn.birth or any(event.chooses for event in joins):
        return scenario.max_relays
    return len(set(range(scenario.network.relays)).union(*(named_relays(e.relay) for e in joins)))


def count_actors(scenario: Scenario) -> int:
    """The most that a run on Ray can have at once, on one host."""
    return _count_stations(scenario) + count_cells(scenario, 1, usable_cores()) + 2


def _count_stations(scenario: Scenario) -> int:
    return math.ceil(_most_relays(scenario) / scenario.cluster.relays_per_actor)


def check_memory(scenario: Scenario, on_ray: bool, limit_bytes: float) -> None:
    relays, feedback = _most_relays(scenario), scenario.feedback
    actors = count_actors(scenario) if on_ray else 0

    # A station holds a few weight vectors, and a relay that parts from the others may hold its own.
    independent = scenario.beamformer.constraint != "sum" and scenario.perturbs
    mishears = (feedback.flip or feedback.loss) and not (independent or feedback.resync)
    apart = relays if mishears or scenario.has_churn else 0
    vectors = (
        12 * (_count_stations(scenario) if on_ray else 1)
        + (1.5 if scenario.perturbs else 3) * apart
    )
    sample_arrays = 12 + (4 * SINUSOIDS if scenario.channel.model == "jakes" else 0)
    sample_arrays += 6 * bool(scenario.radio.frequency_offset)
    symbols = scenario.frame.pilots + scenario.frame.data
    numbers = scenario.max_relays * (vectors + sample_arrays * symbols + SAMPLES_AHEAD)
    needed = 16 * numbers + actors * _ACTOR_BYTES + on_ray * _RAY_BYTES
    if needed > limit_bytes:
        what = f"{relays:,} relays in {actors:,} actors" if on_ray else f"{relays:,} relays"
        advice = "Raise cluster.relays_per_actor, or use --engine local or a larger cluster."
        need, have = math.ceil(10 * needed / 2**30) / 10, math.floor(10 * limit_bytes / 2**30) / 10
        raise InputError(
            f"{what} need about {need:.1f} GiB of memory, and {have:.1f} "
            f"GiB are available. {advice if on_ray else 'Use fewer relays or shorter frames.'}"
        )
