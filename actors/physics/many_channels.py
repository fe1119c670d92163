"""The channels of many trials at once, for the engines of a study."""

from collections.abc import Iterator

import numpy as np

from relaynet.actors.physics.channels import (
    GivenChannel,
    UserChannel,
    draw_paths,
    instants,
    is_tabulated,
    layout_of,
    stacked,
)
from relaynet.actors.plugins import FAILURES, blame
from relaynet.messages.base import Complexes
from relaynet.messages.setups import PhysicsSetup, Plugin

_MOST_ENTRIES = 2**20
"""About how many coefficients of a user's model are kept at a time."""


def channel_tables(
    physics: PhysicsSetup, trials: range, frames: int, mid_data_only: bool = False
) -> Iterator[tuple[range, Complexes]]:
    """Yields ranges of frames, from the first to the last, each with its table.

    A *table* has the coefficients that a trace or a user's model gives, without path loss. Its axes
    are (trial, frame, hop, relay, instant). Where all trials, all frames or all instants are alike,
    that axis may have length 1. With `mid_data_only`, a table has only the last instant. Any other
    model has a table of no relays.
    """
    setup, kept = physics.channel, slice(-1 if mid_data_only else None, None)
    if isinstance(setup.model, Plugin):
        yield from _tables_of_user(physics, trials, range(frames), kept)
    elif is_tabulated(setup):
        yield range(frames), GivenChannel(setup).rows[None, ..., kept].copy()
    else:
        yield range(frames), np.empty((1, 1, 2, 0, 1), dtype=complex)


def _tables_of_user(
    physics: PhysicsSetup, trials: range, all_frames: range, kept: slice
) -> Iterator[tuple[range, Complexes]]:
    """Yields the tables of a user's model, with the `kept` instants of each frame."""
    times = instants(physics.protocol)
    models: dict[int, UserChannel] = {}
    per_link = max(len(times), len(trials) * len(times[kept]))
    step = max(1, _MOST_ENTRIES // (2 * physics.protocol.max_relays * per_link))
    for start in all_frames[::step]:
        frames, tables = all_frames[start : start + step], []
        for trial in trials:
            try:
                if trial not in models:
                    models[trial] = UserChannel(physics.channel, layout_of(physics, trial))
                table = models[trial].table(frames)
            except FAILURES as error:
                frame = models[trial].next_frame if trial in models else 0
                blame(error, f"in trial {trial}, the medium", frame)
                raise
            tables.append(np.ascontiguousarray(table[..., kept]))
        yield frames, stacked(tables)


class ChannelTables:
    """The `channel_tables` of these arguments, for a caller that goes frame by frame."""

    def __init__(
        self, physics: PhysicsSetup, trials: range, frames: int, mid_data_only: bool = False
    ) -> None:
        self._tables = channel_tables(physics, trials, frames, mid_data_only)
        self._latest: tuple[range, Complexes] = range(0), np.empty(0, dtype=complex)

    def at(self, frame: int) -> tuple[Complexes, int]:
        """Returns the table that has a frame, and the frame's row. Frames must not go back."""
        while frame >= self._latest[0].stop:
            self._latest = next(self._tables)
        frames, table = self._latest
        return table, min(frame - frames.start, table.shape[1] - 1)


class ManyChannels:
    """The coefficients of several trials at once, in the middle of the data of so many `frames`."""

    def __init__(self, physics: PhysicsSetup, trials: range, frames: int) -> None:
        setup = physics.channel
        self.is_static = setup.model in ("rayleigh", "rician", "fixed")
        self._paths, frequencies = draw_paths(setup, physics.seed, trials)
        self._tables = ChannelTables(physics, trials, frames, True) if is_tabulated(setup) else None
        if setup.model == "jakes":
            self._paths = self._paths * np.exp(1j * frequencies * instants(physics.protocol)[-1])
            self._turn, self._frame = np.exp(1j * frequencies), 0

    def at(self, frame: int) -> Complexes:
        """The coefficients, with the axes (hop, trial, relay, instant). Frames must not go back."""
        if self._tables:
            table, row = self._tables.at(frame)
            return np.ascontiguousarray((table[:, row] * self._paths).swapaxes(0, 1))
        while not self.is_static and self._frame < frame:
            self._paths *= self._turn
            self._frame += 1
        coefficients: Complexes = self._paths.sum(axis=-1, keepdims=True).swapaxes(0, 1)
        return coefficients
