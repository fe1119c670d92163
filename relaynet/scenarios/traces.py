"""A user's channel trace: picked from its files, checked, and scaled if that was asked for."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from actors.medium.cascade import power_of
from messages.base import Complexes
from relaynet.errors import InputError, warn
from relaynet.inputs import arrays
from relaynet.inputs.coefficients import Grid, column_name, hop_of, read_grid
from relaynet.scenarios.keys import Scenario

_LARGEST = 1e12
_INCOHERENT = 0.5


class Trace(NamedTuple):
    values: Complexes
    """Axes (frame, hop, relay, instant)."""
    note: str
    """How it was scaled."""


def read_trace(scenario: Scenario, folder: Path) -> Trace:
    channel = scenario.channel
    h_path = folder / (channel.file or "")
    g_path = folder / channel.g_file if channel.g_file else h_path
    h, g = _read_hop(scenario, "h", h_path), _read_hop(scenario, "g", g_path)
    chosen = channel.g_file or channel.g_variable or channel.g_columns
    if h.origin == g.origin and not chosen:
        raise InputError(
            f"{h_path}: nothing tells h from g. Set channel.g_file or channel.g_variable, or "
            "channel.h_columns and channel.g_columns."
        )
    return _normalise(scenario, np.stack(np.broadcast_arrays(h.values, g.values), axis=1))


class _Hop(NamedTuple):
    values: Complexes
    origin: tuple[str, tuple[int, ...]]


def _read_hop(scenario: Scenario, hop: str, path: Path) -> _Hop:
    time_axis, moving = scenario.channel.time_axis, None
    if path.suffix.lower() in arrays.SUFFIXES:
        with arrays.open_arrays(path) as loaders:
            name = _pick_variable(scenario, hop, path, list(loaders))
            grid = Grid(np.asarray(loaders[name](), dtype=complex), None, None)
            if time_axis is None and "time_axis" in loaders:
                time_axis = int(np.any(loaders["time_axis"]()))
            if f"{name}_instants" in loaders:
                moving = np.asarray(loaders[f"{name}_instants"](), dtype=complex)
        place = f"{path}, array {name}"
    else:
        grid, place = read_grid(path, scenario.channel.real_columns), str(path)
        time_axis = 0 if time_axis is None and grid.names else time_axis

    grid = _frames_first(scenario, hop, place, grid, time_axis)
    columns = _pick_columns(scenario, hop, place, grid)
    if len(grid.values) < scenario.frames:
        raise InputError(
            f"{place}: has {len(grid.values)} frames, and the run needs {scenario.frames}. "
            f"Set frames = {len(grid.values)} or fewer."
        )
    values = grid.values[..., None]
    if moving is not None:
        values = _moving(scenario, place, moving, grid)
    values = values[: scenario.frames, columns]
    _check_values(hop, place, values, columns, grid.lines)
    return _Hop(values, (place, tuple(columns)))


def _pick_variable(scenario: Scenario, hop: str, path: Path, names: list[str]) -> str:
    chosen = getattr(scenario.channel, f"{hop}_variable")
    wanted = chosen or hop
    matches = [name for name in names if name == wanted]
    matches = matches or [name for name in names if name.strip().lower() == wanted.lower()]
    if len(matches) == 1:
        return matches[0]
    if len(names) == 1 and not chosen and names[0].lower() not in ("h", "g"):
        return names[0]
    if len(names) == 1 and path.suffix.lower() == ".npy":
        return names[0]
    raise InputError(
        f"{path}: has no array {wanted}. It holds {', '.join(names[:20]) or 'no numeric array'}. "
        f"Set channel.{hop}_variable{' or channel.g_file' * (hop == 'g')}."
    )


def _frames_first(scenario: Scenario, hop: str, place: str, grid: Grid, axis: int | None) -> Grid:
    values, relays = grid.values, scenario.max_relays
    if values.ndim != 2:
        values = values.squeeze()
        if values.ndim > 2:
            raise InputError(
                f"{place}: has shape {grid.values.shape}, and a trace has two axes, frames and "
                f"relays. Save the slice you mean; channel.time_axis and channel.{hop}_columns "
                "then pick from it."
            )
        values, axis = (values.reshape(-1, 1), 0) if values.ndim < 2 else (values, axis)
    if axis is None:
        rows, columns = values.shape
        if rows == columns == relays > 1:
            raise InputError(
                f"{place}: has shape {values.shape}, so either axis could be time. "
                "Set channel.time_axis to 0 if a row is a frame, or 1 if a column is."
            )
        axis = int(rows == relays != columns and not getattr(scenario.channel, f"{hop}_columns"))
    return Grid(values.T, None, None) if axis else grid._replace(values=values)


def _pick_columns(scenario: Scenario, hop: str, place: str, grid: Grid) -> list[int]:
    width, names = grid.values.shape[1], grid.names or []
    if chosen := getattr(scenario.channel, f"{hop}_columns"):
        for entry in chosen:
            if entry >= width if isinstance(entry, int) else names.count(column_name(entry)) != 1:
                known = ", ".join(names[:20]) or f"0 to {width - 1}"
                raise InputError(
                    f"{place}: channel.{hop}_columns asks for {entry}, and the columns are {known}"
                )
        return [e if isinstance(e, int) else names.index(column_name(e)) for e in chosen]

    labelled = sorted((label, i) for i, name in enumerate(names) if (label := hop_of(name)))
    if len({label for label, _ in labelled}) < len(labelled):
        raise InputError(f"{place}: two columns have the same name. Set channel.{hop}_columns.")
    columns = [i for label, i in labelled if label[0] == hop] if labelled else list(range(width))
    if len(columns) != scenario.max_relays:
        raise InputError(
            f"{place}: has shape {grid.values.shape} with {len(columns)} columns for {hop}, and "
            f"the network has {scenario.max_relays} relays. Pick them with channel.h_columns and "
            "channel.g_columns, or set network.relays or channel.time_axis."
        )
    return columns


def _moving(scenario: Scenario, place: str, moving: Complexes, grid: Grid) -> Complexes:
    """An export of a channel that moves within the frame."""
    shape = (*grid.values.shape, scenario.frame.pilots + scenario.frame.data + 1)
    if moving.shape != shape or not np.array_equal(moving[..., -1], grid.values):
        warn(f"{place}: its values within a frame do not fit, so each row holds for a whole frame")
        return grid.values[..., None]
    return moving


def _check_values(
    hop: str, place: str, values: Complexes, columns: list[int], lines: list[int] | None
) -> None:
    if (bad := np.argwhere(~(np.abs(values) <= _LARGEST))).size:
        frame, relay, _ = bad[0]
        line = f" (line {lines[frame]})" if lines else ""
        fix = f"set frames = {frame}, " * bool(frame)
        raise InputError(
            f"{place}: {hop} is {values[tuple(bad[0])]} in row {frame}{line}, column "
            f"{columns[relay]}. NaN, infinity and sizes over {_LARGEST:g} cannot be used: mend "
            f"it, {fix}or pick others with channel.{hop}_columns."
        )
    rows = values[..., -1]
    if zero := [columns[i] for i in np.nonzero(~rows.any(axis=0))[0]]:
        warn(f"{place}: {hop} is zero throughout in the columns {zero[:10]}")
    if (empty := np.nonzero(~rows.any(axis=1))[0]).size:
        warn(f"{place}: {hop} is all zero in {empty.size} rows, from row {empty[0]}")
    live = rows[:, rows.any(axis=0)]
    if len(live) >= 10 and live.size:
        lagged = np.abs((live[1:] * live[:-1].conj()).sum(axis=0)) / power_of(live).sum(axis=0)
        if (correlation := float(np.median(lagged))) < _INCOHERENT:
            warn(
                f"{place}: {hop} is incoherent from row to row (correlation {correlation:.2f}), so "
                "no feedback can follow it. Check channel.time_axis. Raw Wi-Fi CSI has a random "
                "phase in each packet, which has to be removed first."
            )


def _normalise(scenario: Scenario, values: Complexes) -> Trace:
    column_powers = power_of(values[..., -1]).mean(axis=0)
    hop_powers = column_powers.mean(axis=1, keepdims=True)
    given = f"mean power of h {hop_powers[0, 0]:.4g}, of g {hop_powers[1, 0]:.4g}"
    match scenario.channel.normalise:
        case "unit":
            powers, how = hop_powers, "with each hop scaled to mean power 1"
        case "distances":
            powers = column_powers * np.square(scenario.distances)
            how = "with each column scaled to mean power 1/d²"
        case _:
            return Trace(values, f"The trace is used as given, not normalised ({given}).")
    scaled = values / np.sqrt(np.where(powers > 0, powers, 1))[..., None]
    return Trace(scaled, f"The trace is normalised, {how} (before that: {given}).")


def write_trace(path: Path, values: Complexes) -> None:
    """Writes axes (frame, hop, relay, instant) so that `read_trace` gives the same back."""
    named = {"h": values[:, 0, :, -1], "g": values[:, 1, :, -1], "time_axis": np.array(0)}
    if values.shape[-1] > 1:
        named |= {"h_instants": values[:, 0], "g_instants": values[:, 1]}
    if path.suffix.lower() == ".mat":
        import scipy.io

        scipy.io.savemat(path, named)
    else:
        with path.open("wb") as file:
            np.savez(file, allow_pickle=False, **named)
