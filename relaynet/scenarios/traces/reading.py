"""Reads a scenario's channel trace: picks it from its files, checks it, and scales it if asked.

`relaynet.inputs.csv_traces.coefficients` states how a CSV file is read.
"""

import functools
from pathlib import Path

import numpy as np

from relaynet.actors.physics.cascade import power_of
from relaynet.errors import InputError, warn
from relaynet.messages.base import Complexes, Reals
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
"""For each key of [channel] that a trace may not need, the reason that a warning gives."""


class TraceReader:
    """Reads the traces of one or more scenarios.

    Each file is read once, and scenarios that use the same values share one array.
    """

    def __init__(self) -> None:
        self._pick = functools.cache(functools.partial(_pick_hops, TraceFiles()))
        self._moves = functools.cache(Hop.moves_within_frames)
        self._stack = functools.cache(_stack)
        self._checked = functools.cache(self._check)
        self._scaled = functools.cache(self._scale)

    def read(self, scenario: Scenario, folder: Path) -> Trace:
        """Returns a scenario's checked and scaled trace. File names are relative to `folder`."""
        how = scenario.channel.normalise
        unscaled = scenario.channel.model_copy(update={"normalise": None})
        hops = self._pick(unscaled, scenario.max_relays, folder)
        symbols = scenario.frame.pilots + scenario.frame.data
        moving = tuple(self._moves(hop, symbols) for hop in hops)
        distances = scenario.distances if how == "distances" else ()
        trace = self._scaled(hops, moving, scenario.frames, how, distances)
        if scenario.has_fixed_gain and how == "none":
            return trace._replace(mean_h_powers=hops[0].stated_mean_powers())
        return trace

    def _check(self, hops: Hops, moving: tuple[bool, ...], frames: int) -> Complexes:
        """Returns the first `frames` frames of both hops, unscaled, once they pass their checks."""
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
        """Returns the read-only trace, scaled as `how` says, with the note on how it was read."""
        values, scaling = _normalise(self._checked(hops, moving, frames), how, distances)
        values.flags.writeable = False
        tables = dict.fromkeys(hop.source.table.note for hop in hops if hop.source.table)
        return Trace(values, " ".join([*(hop.note for hop in hops), *tables, scaling]))


def _pick_hops(sources: TraceFiles, channel: Channel, relays: int, folder: Path) -> Hops:
    """Returns the hops h and g, and warns of each key that had no effect on picking them."""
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
    """Returns both hops in one array, with the axes (frame, hop, relay, instant)."""
    both = [hop.values(frames, moves) for hop, moves in zip(hops, moving, strict=True)]
    return np.ascontiguousarray(np.stack(np.broadcast_arrays(*both), axis=1))


def _normalise(
    values: Complexes, how: str | None, distances: tuple[float, ...]
) -> tuple[Complexes, str]:
    """Returns the values scaled as channel.normalise says in `how`, and a sentence that says so."""
    # The layout in memory sets the order of summation, and so the last bits of the result. Those
    # bits are part of a stored study's fingerprint, so the layout must not change.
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


def write_trace(path: Path, values: Complexes, mean_h_powers: Reals | None = None) -> None:
    """Writes a trace as .mat or .npz, in such a way that `TraceReader` reads the same values back.

    `values` has the axes (frame, hop, relay, instant). `mean_h_powers` is for a fixed gain.
    """
    named = {"h": values[:, 0, :, -1], "g": values[:, 1, :, -1], "time_axis": np.array(0)}
    if values.shape[-1] > 1:
        named |= {"h_instants": values[:, 0], "g_instants": values[:, 1]}
    if mean_h_powers is not None:
        named["h_mean_power"] = mean_h_powers
    if path.suffix.lower() == ".mat":
        import scipy.io

        scipy.io.savemat(path, named)
    else:
        with path.open("wb") as file:
            np.savez(file, allow_pickle=False, **named)
