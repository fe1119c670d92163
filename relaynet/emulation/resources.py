"""What a run needs of its machines, and whether they have it: cores, memory and disk.

The needs are rough estimates, made before the run starts. A *station* is a process of relays, and a
*cell* is the part of the medium that serves some stations.
"""

import math
import shutil
from pathlib import Path

from relaynet.actors.medium.noise import SAMPLES_AHEAD
from relaynet.actors.physics.channels import SINUSOIDS
from relaynet.actors.protocol.code import count_copies
from relaynet.actors.protocol.membership import beacon_interval
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.protocol.scheme import Scheme
from relaynet.cluster.capacity import process_room_bytes, shortage, usable_cores
from relaynet.errors import InputError, warn
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.targets import named_relays

END_NODES = 2
"""The source and the destination, which have an actor each."""
_RELAYS_PER_CELL = 256
"""The fewest relays for each cell. With fewer, a cell's process costs more than it saves."""

# The memory that Ray takes by itself, and for each actor.
_RAY_MEMORY_BYTES = 600 * 2**20
ACTOR_MEMORY_BYTES = 80 * 2**20

# Rough sizes on disk: of one relay's weight and of the belief about it, of a row of frames.csv, and
# of the audit's evidence for a frame, a birth without its setup, an absent relay, a relay that
# mishears, and a wrong version of a broadcast without its bits.
_WEIGHT_BYTES = 16
_BELIEF_BYTES = 4
_ROW_BYTES = 100
_EVIDENCE_BYTES = 250
_BIRTH_BYTES = 150
_INDEX_BYTES = 3
_MISHEARING_BYTES = 2
_VERSION_BYTES = 58


def count_stations(scenario: Scenario) -> int:
    """Returns the most stations of relays that a run on Ray can have at once."""
    return math.ceil(_most_relays(scenario) / scenario.cluster.relays_per_actor)


def count_cells(scenario: Scenario, stations: int, cores: int) -> int:
    """Returns the cells of a host with so many stations: one, or up to one for each core."""
    relays = min(stations * scenario.cluster.relays_per_actor, scenario.max_relays)
    return max(1, min(cores, stations, relays // _RELAYS_PER_CELL))


def count_actors(scenario: Scenario) -> int:
    """Returns the most actors that a run on Ray can have at once, if it has one host."""
    stations = count_stations(scenario)
    return stations + count_cells(scenario, stations, usable_cores()) + END_NODES


def _most_relays(scenario: Scenario) -> int:
    """Returns the most relays that can exist at once, counting those that may join."""
    joins = [event for event in scenario.events if event.action == "join"]
    if scenario.churn.birth or any(event.chooses for event in joins):
        return scenario.max_relays
    return len(set(range(scenario.network.relays)).union(*(named_relays(e.relay) for e in joins)))


def array_bytes(scenario: Scenario, stations: int) -> float:
    """Returns the memory of all weights, channels and samples, if there are so many stations."""
    feedback = scenario.feedback
    # A station holds a few weight vectors, and a relay that parts from the others may hold its own.
    independent = scenario.beamformer.constraint != "sum" and scenario.perturbs
    mishears = feedback.is_faulty and not (independent or feedback.resync)
    apart = _most_relays(scenario) if mishears or scenario.has_churn else 0
    vectors = 12 * stations + (1.5 if scenario.perturbs else 3) * apart
    sample_arrays = 12 + (4 * SINUSOIDS if scenario.channel.model == "jakes" else 0)
    if scenario.radio.has_offset:
        sample_arrays += 6
    symbols = scenario.frame.pilots + scenario.frame.data
    return 16 * scenario.max_relays * (vectors + sample_arrays * symbols + SAMPLES_AHEAD)


def check_memory(scenario: Scenario, on_ray: bool, limit_bytes: float) -> None:
    """Raises InputError if the run would need more than `limit_bytes` of memory on one machine.

    It also does so if one of the run's processes would need more than `ulimit` allows.
    """
    what, advice = f"{_most_relays(scenario):,} relays", "Use fewer relays or shorter frames."
    stations = count_stations(scenario) if on_ray else 1
    needed = array_bytes(scenario, stations)
    if (room := process_room_bytes()) < limit_bytes:
        largest = array_bytes(scenario, 1) / count_cells(scenario, stations, usable_cores())
        if room < largest:
            raise InputError(
                f"{what} need {shortage(largest, room)} to one process under `ulimit`. {advice}"
            )
    if on_ray:
        actors = count_actors(scenario)
        needed += _RAY_MEMORY_BYTES + actors * ACTOR_MEMORY_BYTES
        what += f" in {actors:,} actors"
        advice = "Raise cluster.relays_per_actor, or use --engine local or a larger cluster."
    if needed > limit_bytes:
        raise InputError(f"{what} need {shortage(needed, limit_bytes)}. {advice}")


def record_bytes(setups: NodeSetups, frames: int) -> tuple[float, float]:
    """Returns the rough size of a run's folder, in two parts.

    Returns:
        The bytes that `record.every` thins out, which are the weights and the destination's beliefs
            about them, and the bytes of everything else.
    """
    scenario, relays = setups.scenario, setups.protocol.max_relays
    audit, founders = scenario.record.audit, scenario.network.relays
    kept_frames = math.ceil(frames / scenario.record.every)
    scheme = setups.scheme()
    pilot_weights = scheme.pilot_intervals if audit else 0
    belief, beacons, copies = 0, 0.0, 1
    if isinstance(scheme, Scheme):
        belief, copies = _BELIEF_BYTES, count_copies(scheme)
        beacons = relays / 8 / beacon_interval(Rules(scheme).roll)
    weights = relays * kept_frames * (_WEIGHT_BYTES * (1 + pilot_weights) + belief)

    absent = _INDEX_BYTES * (relays - founders)
    mishearings = _mishearing_bytes(scenario, copies * scheme.feedback_bits)
    per_frame = _EVIDENCE_BYTES + beacons + absent + mishearings
    birth = _BIRTH_BYTES + len(setups.relay(0, founder=True).model_dump_json())
    evidence = frames * per_frame + founders * birth if audit else 0.0
    return weights, frames * _ROW_BYTES + evidence


def _mishearing_bytes(scenario: Scenario, bits: int) -> float:
    """Returns the mean size of the evidence on who misheard one broadcast of so many bits."""
    relays, flip, loss = scenario.network.relays, scenario.feedback.flip, scenario.feedback.loss
    size = _MISHEARING_BYTES * relays * (1 - (1 - loss) * (1 - flip) ** bits)
    for flips in range(1, bits + 1):
        # A version is stored once if any relay hears it, and `hearing` is the mean count of those.
        hearing = relays * (1 - loss) * flip**flips * (1 - flip) ** (bits - flips)
        size += (_VERSION_BYTES + bits) * math.comb(bits, flips) * -math.expm1(-hearing)
    return size


def check_disk(setups: NodeSetups, frames: int, folder: Path, replaces: bool) -> None:
    """Raises InputError if the record of `frames` frames would not fit on the folder's disk.

    A paced run only gets a warning, since it is usually meant to be stopped by hand. If the run
    `replaces` what the folder holds, that space counts as free.
    """
    weights, rest = record_bytes(setups, frames)
    free = shutil.disk_usage(folder).free
    if replaces:
        free += sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())
    if weights + rest <= free:
        return
    advice = "Lower frames, or set record.audit = false."
    if rest < 0.9 * free:
        every = math.ceil(2 * setups.scenario.record.every * weights / (free - rest))
        advice = f"Set record.every = {every} or more, to keep the weights of fewer frames."
    problem = (
        f"{folder}: the record of {frames:,} frames would take about "
        f"{_size_in_words(weights + rest)}, and its disk has {_size_in_words(free)} free. {advice}"
    )
    if not setups.scenario.pace:
        raise InputError(problem)
    warn(problem)


def _size_in_words(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
