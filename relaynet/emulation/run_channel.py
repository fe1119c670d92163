"""A run's true channel, drawn again from its scenario: for a script, the live page and an export.

A run stores no coefficients, because they follow from the seed and from the run's events.
"""

import bisect
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np

from relaynet.actors.physics.states import ON_HOPS, RelayStates
from relaynet.actors.physics.true_channel import (
    FrameChannel,
    TrueChannel,
    hop_factors,
    joins_in,
    mean_h_powers,
)
from relaynet.errors import InputError
from relaynet.inputs.arrays.variables import MAX_BYTES
from relaynet.messages.base import Complexes
from relaynet.messages.records import Event
from relaynet.records import folders, reader
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.loading import load_run, require_trust
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.scenarios.traces.reading import write_trace


class RunChannel:
    """Gives the channel of any frame of a run. A user's channel model runs on the first request.

    With `mid_data_only`, a channel that moves within a frame is given in the middle of the data.
    """

    def __init__(self, scenario: Scenario, mid_data_only: bool = True) -> None:
        self.scenario = scenario
        self._mid_data_only = mid_data_only
        self._channel: TrueChannel | None = None
        self._new_events: list[Event] = []
        self._on_hops: list[Event] = []
        self._followed = 0
        """How many of the events `_on_hops` hold in the channel's present frame."""

    @classmethod
    def of_folder(cls, folder: Path, mid_data_only: bool = True) -> Self:
        """Reads the scenario and the events of a stored run."""
        channel = cls(load_run(reader.stored_raw(folder)), mid_data_only)
        channel.add_events(reader.read_events(folder, channel.scenario.max_relays))
        return channel

    @property
    def is_plugin(self) -> bool:
        """Whether the channel model is a user's code."""
        return self.scenario.channel.model in self.scenario.plugins

    def require_trust(self, folder: Path, trusted: bool) -> None:
        """Raises InputError if the channel model is the folder's own code, and is not trusted."""
        if self.is_plugin:
            require_trust(self.scenario, folder, trusted)

    def add_events(self, events: Sequence[Event]) -> None:
        """Takes note of more of the run's events, for the blocks and new relays' oscillators."""
        self._new_events += events
        self._on_hops += [event for event in events if event.action in ON_HOPS]

    def at(self, frame: int) -> FrameChannel:
        with reporting_plugins("the channel model", lambda: frame):
            if self._channel is None:
                physics = NodeSetups(self.scenario).physics()
                self._channel = TrueChannel(physics, 0, self._mid_data_only)
            self._channel.add_joins(joins_in(self._new_events))
            self._new_events.clear()
            self._follow_blocks(self._channel, frame)
            return self._channel.at(frame)

    def _follow_blocks(self, channel: TrueChannel, frame: int) -> None:
        """Gives the channel the blocks that hold in a frame."""
        count = bisect.bisect_right(self._on_hops, frame, key=lambda event: event.frame)
        if count != self._followed:
            relays, self._followed = self.scenario.max_relays, count
            states = RelayStates(relays, relays)
            for event in self._on_hops[:count]:
                states.apply(event)
            channel.block(hop_factors(states.blocked, relays))

    def coefficients(self, frame: int, frames: int) -> tuple[Complexes, Complexes]:
        """Returns copies of h and g for a script, which may ask for any of the first `frames`."""
        if not hasattr(frame, "__index__") or not -frames <= operator.index(frame) < frames:
            known = f"must be a whole number from 0 to {frames - 1:,}" if frames else "none was run"
            raise InputError(f"frame = {frame!r}: {known}")
        h, g, _ = self.at(operator.index(frame) % frames)
        return h[:, -1].copy(), g[:, -1].copy()


def export_channels(folder: Path, target: Path, trust_plugins: bool) -> None:
    """Writes a stored run's channels, with any drift and blocks, as a trace file."""
    folders.read_manifest(folder, "run")
    channel = RunChannel.of_folder(folder, mid_data_only=False)
    channel.require_trust(folder, trust_plugins)
    frames, rows = channel.scenario.frames, []
    for frame in range(frames):
        h, g, _ = channel.at(frame)
        rows.append(np.stack([h, g]))
        if (size_bytes := int(1.1 * frames * rows[-1].nbytes)) >= MAX_BYTES:
            raise InputError(
                f"{folder}: its channels take {size_bytes / 2**20:,.0f} MiB, and a trace must be "
                f"under {MAX_BYTES // 2**20:,} MiB. The run's scenario.toml gives the same "
                "channels."
            )
    means = None
    if channel.scenario.has_fixed_gain:  # The coefficients of one run do not show their mean.
        (means,) = mean_h_powers(NodeSetups(channel.scenario).physics(), range(1))
    write_trace(target, np.stack(np.broadcast_arrays(*rows)), means)
