"""Writes a run's channels as a trace file that gives the same run."""

from pathlib import Path

import numpy as np

from relaynet.actors.physics.true_channel import TrueChannel, joins_in
from relaynet.errors import InputError
from relaynet.inputs.arrays.variables import MAX_BYTES
from relaynet.messages.base import Complexes
from relaynet.records import folders, reader
from relaynet.scenarios.loading import load_run, require_trust
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.scenarios.traces.reading import write_trace


def export_channels(folder: Path, target: Path, trust_plugins: bool) -> None:
    """Draws the channels again from the run's stored scenario, with any drift, and writes them."""
    folders.read_manifest(folder, "run")
    if target.suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"{target}: the name must end in .npz or .mat")
    if target.exists():
        raise InputError(f"{target}: already exists. Choose another name.")
    scenario = load_run(reader.stored_raw(folder))
    if scenario.channel.model in scenario.plugins:
        require_trust(scenario, folder, trust_plugins)
    joins = joins_in(reader.read_events(folder, relays=scenario.max_relays))
    rows: list[Complexes] = []
    with reporting_plugins("the channel model", lambda: len(rows)):
        channel = TrueChannel(NodeSetups(scenario).physics(), 0)
        channel.add_joins(joins)
        for frame in range(scenario.frames):
            h, g, _ = channel.at(frame)
            rows.append(np.stack([h, g]))
            if (size_bytes := int(1.1 * scenario.frames * rows[-1].nbytes)) >= MAX_BYTES:
                raise InputError(
                    f"{folder}: its channels take {size_bytes / 2**20:,.0f} MiB, and a trace must "
                    f"be under {MAX_BYTES // 2**20:,} MiB. The run's scenario.toml gives the same "
                    "channels."
                )
    write_trace(target, np.stack(np.broadcast_arrays(*rows)))
