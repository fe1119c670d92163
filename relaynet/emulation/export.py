"""A run's channels as a trace file that gives the same run."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from relaynet.actors.physics.channels import instants
from relaynet.errors import InputError
from relaynet.inputs.arrays.variables import MAX_BYTES
from relaynet.messages.base import Complexes
from relaynet.records import folders, reader
from relaynet.scenarios.loading import load_run, require_trust
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.scenarios.traces.reading import write_trace


def export_channels(folder: Path, target: Path, trust_plugins: bool) -> None:
    """The channels follow from the stored scenario, so they are drawn again, with any drift."""
    folders.read_manifest(folder, "run")
    if target.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{target}: the name must end in .npz or .mat")
    if target.exists():
        raise InputError(f"{target}: already exists. Choose another name.")
    scenario = load_run(reader.stored_raw(folder))
    setups = NodeSetups(scenario)
    if scenario.channel.model in scenario.plugins:
        require_trust(scenario, folder, trust_plugins)
    rows: list[Complexes] = []
    size_bytes, oscillators, times = 0, setups.oscillators(), instants(setups.protocol)
    joins = defaultdict[int, list[tuple[int, int]]](list)
    for event in reader.read_events(folder, relays=scenario.max_relays):
        if event.action == "join" and event.relay is not None:
            joins[event.frame].append((event.relay, event.frame))
    with reporting_plugins("the channel model", lambda: len(rows)):
        channels = setups.channels()
        while len(rows) < scenario.frames and size_bytes < MAX_BYTES:
            oscillators.start(joins.get(frame := len(rows), ()))
            rows.append(oscillators.turned(channels.at(frame), frame, times, slice(None)).copy())
            size_bytes = int(1.1 * scenario.frames * rows[-1].nbytes)
    if size_bytes >= MAX_BYTES:
        raise InputError(
            f"{folder}: its channels take {size_bytes / 2**20:,.0f} MiB, and a trace must be "
            f"under {MAX_BYTES // 2**20:,} MiB. The run's scenario.toml gives the same channels."
        )
    write_trace(target, np.stack(np.broadcast_arrays(*rows)))
