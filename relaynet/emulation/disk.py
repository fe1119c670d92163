"""Whether a run's record fits on its disk."""

import math
import shutil
from pathlib import Path

from relaynet.actors.protocol.membership import beacon_interval
from relaynet.actors.protocol.rules import Rules
from relaynet.errors import InputError, warn
from relaynet.scenarios.node_setups import NodeSetups

_ROW_BYTES = 100
_EVIDENCE_BYTES = 250
_BIRTH_BYTES = 450
_INDEX_BYTES = 3
_MISHEARD_BYTES = 70
_USUAL_COPIES = 9


def record_bytes(setups: NodeSetups, frames: int) -> tuple[float, float]:
    """Roughly: what the weights and beliefs take, and what all else does."""
    scenario, relays = setups.scenario, setups.protocol.max_relays
    audit, founders = scenario.record.audit, scenario.network.relays
    kept_frames = math.ceil(frames / scenario.record.every)
    weights = relays * kept_frames * (16 + 4 + 16 * audit * setups.scheme().pilot_intervals)

    beacons = relays / 8 / beacon_interval(Rules(setups.scheme()).roll)
    absent = _INDEX_BYTES * (relays - founders)
    mishearing = min(1, scenario.feedback.loss + _USUAL_COPIES * scenario.feedback.flip)
    per_frame = _EVIDENCE_BYTES + beacons + absent + _MISHEARD_BYTES * founders * mishearing
    return weights, frames * _ROW_BYTES + audit * (frames * per_frame + founders * _BIRTH_BYTES)


def check_disk(setups: NodeSetups, frames: int, folder: Path, replaces: bool) -> None:
    """A paced run is only warned of, since it is usually meant to be stopped by hand."""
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
        f"{folder}: the record of {frames:,} frames would take about {_size(weights + rest)}, and "
        f"its disk has {_size(free)} free. {advice}"
    )
    if not setups.scenario.pace:
        raise InputError(problem)
    warn(problem)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"
