"""A user's channel trace: picked from its files, checked, and scaled if that was asked for.

`relaynet.inputs.csv_traces.coefficients` states how a CSV file is read.
"""

import functools
from pathlib import Path

import numpy as np

from relaynet.actors.physics.cascade import power_of
from relaynet.errors import InputError, warn
from relaynet.messages.base import Complexes
from relaynet.scenarios.keys import Channel, Scenario, Trace
from relaynet.scenarios.traces.hops import Hop
from relaynet.scenarios.traces.matrices import TraceFiles

Hops = tuple[Hop, Hop]

_NO_EFFECT = {
    "h_variable": "the file has no named arrays",
    "g_variable": "the file has no named arrays",
    "real_columns": "the numbers are complex, or the names of the columns say what they hold",
    "time_axis": "the arrays have only one axis",
}


class TraceReader:
    """Reads each file once, and gives the scenarios that use the same values the same memory."""

    def __init__(self) -> None:
        self._pick = functools.cache(functools.partial(_pick_hops, TraceFiles()))
        self._moves = functools.cache(Hop.moves_within_frames)
        self._stack = functools.cache(_stack)
        self._checked = functools.cache(self._check)
        self._scaled = functools.cache(self._scale)

    def read(self, scenario: Scenario, folder: Path) -> Trace:
        how = scenario.channel.normalise
        unscaled = scenario.channel.model_copy(update={"normalise": None})
        hops = self._pick(unscaled, scenario.max_relays, folder)
        symbols = scenario.frame.pilots + scenario.frame.data
        moving = tuple(self._moves(hop, symbols) for hop in hops)
        distances = scenario.distances if how == "distances" else ()
        return self._scaled(hops, moving, scenario.frames, how, distances)

    def _check(self, hops: Hops, moving: tuple[bool, ...], frames: int) -> Complexes:
        shortest = min(hops, key=lambda hop: hop.shape[0])
        if (available := shortest.shape[0]) < frames:
            raise InputError(
                f"{shortest.source.place}: has {available} frames, and the run needs {frames}. "
                f"Set frames = {available} or fewer."
            )
        # Rounded up to a power of two, so that a sweep of lengths shares a few arrays.
        values = self._stack(hops, moving, min(available, 1 << (frames - 1).bit_length()))[:frames]
        for position, hop in enumerate(hops):
            hop.check(values[:, position])
        return values

    def _scale(
        self,
        hops: Hops,
        moving: tuple[bool, ...],
        frames: int,
        how: str | None,
        distances: tuple[float, ...],
    ) -> Trace:
        values, scaling = _normalise(self._checked(hops, moving, frames), how, distances)
        values.flags.writeable = False
        tables = dict.fromkeys(hop.source.table.note for hop in hops if hop.source.table)
        return Trace(values, " ".join([*(hop.note for hop in hops), *tables, scaling]))


def _pick_hops(sources: TraceFiles, channel: Channel, relays: int, folder: Path) -> Hops:
    h, g = (Hop.pick(name, sources.open(channel, name, folder), channel, relays) for name in "hg")
    used = h.source.used_keys | g.source.used_keys
    if channel.time_axis == 0 or any(len(hop.source.shape) == 2 for hop in (h, g)):
        used |= {"time_axis"}
    for key, reason in _NO_EFFECT.items():
        if getattr(channel, key) is not None and key not in used:
            warn(f"channel.{key} has no effect, since {reason}")
    is_meant = channel.g_file or channel.g_columns or "g_variable" in used
    if (h.source.place, h.columns) == (g.source.place, g.columns) and not is_meant:
        raise InputError(
            f"{folder / (channel.file or '')}: nothing tells h from g. Set channel.g_file, or "
            "channel.h_columns and channel.g_columns, or for named arrays channel.g_variable."
        )
    return h, g


def _stack(hops: Hops, moving: tuple[bool, ...], frames: int) -> Complexes:
    both = [hop.values(frames, moves) for hop, moves in zip(hops, moving, strict=True)]
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*both), axis=1))


def _normalise(
    values: Complexes, how: str | None, distances: tuple[float, ...]
) -> tuple[Complexes, str]:
    # The order in memory sets the order of the sums, whose last bits are in a study's fingerprint.
    means = power_of(values[..., -1]).mean(axis=0)
    column_powers = np.asfortranarray(means) if len(values) > 1 else means
    hop_powers = column_powers.mean(axis=1, keepdims=True)
    given = f"mean power of h {hop_powers[0, 0]:.4g}, of g {hop_powers[1, 0]:.4g}"
    match how:
        case "unit":
            powers, way = hop_powers, "with each hop scaled to mean power 1"
        case "distances":
            powers = column_powers * np.square(distances)
            way = "with each column scaled to mean power 1/d²"
        case _:
            return values, f"The trace is used as given, not normalised ({given})."
    scaled = np.ascontiguousarray(values / np.sqrt(np.where(powers > 0, powers, 1))[..., None])
    return scaled, f"The trace is normalised, {way} (before that: {given})."


def write_trace(path: Path, values: Complexes) -> None:
    """Writes axes (frame, hop, relay, instant) so that `TraceReader` gives the same back."""
    named = {"h": values[:, 0, :, -1], "g": values[:, 1, :, -1], "time_axis": np.array(0)}
    if values.shape[-1] > 1:
        named |= {"h_instants": values[:, 0], "g_instants": values[:, 1]}
    if path.suffix.lower() == ".mat":
        import scipy.io

        scipy.io.savemat(path, named)
    else:
        with path.open("wb") as file:
            np.savez(file, allow_pickle=False, **named)
