"""The matrix that a hop is picked from: an array in a file, or the coefficients of a CSV file."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.arrays.formats import list_arrays
from relaynet.inputs.arrays.variables import CELL, SAVE_ADVICE, STRUCT, Variables, how_to_save
from relaynet.inputs.csv_traces.coefficients import Coefficients, find_coefficients
from relaynet.inputs.csv_traces.headers import read_sheet
from relaynet.inputs.csv_traces.parts import halves
from relaynet.messages.base import Complexes
from relaynet.scenarios.keys import Channel


@dataclass(frozen=True, eq=False)
class TraceMatrix:
    """A matrix of coefficients from a trace's file, with its axes as the file has them."""

    place: str
    """The file's path, and the array's name if there is one, for messages."""
    title: str
    """The file's name without its folder, and how the file was read, for a run's notes."""
    shape: tuple[int, ...]
    take: Callable[[list[int], list[int]], Complexes]
    """Returns the values in the given rows and columns."""
    used_keys: frozenset[str]
    """The keys of [channel] that had an effect on how the matrix was read."""
    time_axis: int | None = None
    """The axis of the frames, if the file itself shows which it is."""
    table: Coefficients | None = None
    """The CSV file's coefficients, or None if the matrix is from a file of arrays."""
    instants: Complexes | None = None
    """The values within each frame, which only our own export of a moving channel has."""
    mean_powers: Any = None
    """The mean power of each column, which only our own export under a fixed gain has."""


class TraceFiles:
    """Opens the matrices in trace files, and reads each file only once."""

    def __init__(self) -> None:
        self._arrays = functools.cache(list_arrays)
        self._sheet = functools.cache(read_sheet)
        self._coefficients = functools.cache(
            lambda path, *picks: find_coefficients(self._sheet(path), *picks)
        )

    def open(self, channel: Channel, hop: str, folder: Path) -> TraceMatrix:
        """Returns the matrix that holds the hop "h" or "g". File names are relative to `folder`."""
        h_path = folder / (channel.file or "")
        path = folder / channel.g_file if hop == "g" and channel.g_file else h_path
        if (variables := self._arrays(path)) is None:
            return self._table(channel, hop, path)
        fallback = None
        if hop == "g" and (of_h := self._arrays(h_path)):
            is_twin = path != h_path and set(of_h.loaders) == set(variables.loaders)
            is_split = channel.g_columns not in (None, channel.h_columns)
            if is_twin or (is_split and len(variables.arrays) == 1):
                fallback = _pick_variable(channel, "h", h_path, of_h, None)
        name = _pick_variable(channel, hop, path, variables, fallback)
        return _array(channel, hop, path, variables, name)

    def _table(self, channel: Channel, hop: str, path: Path) -> TraceMatrix:
        """Returns the matrix of a CSV file."""
        hops = [hop] if channel.g_file not in (None, channel.file) else ["h", "g"]
        chosen = [entry for h in hops for entry in getattr(channel, f"{h}_columns") or ()]
        positions = tuple(e for e in chosen if isinstance(e, int) and channel.time_axis != 1)
        table = self._coefficients(path, channel.real_columns, positions)
        shape = (len(table.sheet.lines), len(table.entries))
        used = frozenset(["real_columns"] if table.uses_layout else [])
        axis = 0 if any(entry.name for entry in table.entries) else None
        title = path.name
        if table.uses_layout and channel.real_columns != "real":
            title += f" (real and imaginary parts in {channel.real_columns})"
        return TraceMatrix(str(path), title, shape, table.values, used, axis, table)


def _pick_variable(
    channel: Channel, hop: str, path: Path, variables: Variables, fallback: str | None
) -> str:
    """Returns the name of the array that holds a hop, or raises InputError if it is unclear.

    `fallback` is the name of the array of h, and is given only if that name must mean g as well:
    when g's file has the same names as h's, or when one array is split by columns.
    """
    chosen, names = getattr(channel, f"{hop}_variable"), list(variables.loaders)
    if len(names) == 1 and path.suffix.lower() == ".npy":
        return names[0]
    for wanted in [chosen] if chosen else filter(None, [hop, fallback]):
        if len(matches := _matching(names, wanted)) == 1:
            return matches[0]
        if matches := _matching(list(variables.others), wanted):
            what = variables.others[matches[0]]
            raise InputError(f"{path}: {matches[0]} is {what}. {how_to_save(matches[0], what)}")
    containers = [name for name, what in variables.others.items() if what in (CELL, STRUCT)]
    is_sole = len(variables.arrays) == 1 and not chosen and names[0].lower() not in ("h", "g")
    if is_sole and (not containers or variables.loaders[names[0]]().size > 1):
        return names[0]

    held = [*names, *(f"{name} ({what})" for name, what in variables.others.items())]
    keys = "channel.g_variable or channel.g_file" if hop == "g" else "channel.h_variable"
    fixes = [f"Set {keys}."] if names else []
    fixes += [how_to_save(name, variables.others[name]) for name in containers[:1]]
    raise InputError(
        f"{path}: has no array {chosen or hop}. It holds {', '.join(held[:20]) or 'nothing'}. "
        + (" ".join(fixes) or f"{SAVE_ADVICE}.")
    )


def _matching(names: list[str], wanted: str) -> list[str]:
    """Returns the name that equals `wanted`, or else those that do but for case and padding."""
    if wanted in names:
        return [wanted]
    return [name for name in names if name.strip().lower() == wanted.lower().strip("/")]


def _array(channel: Channel, hop: str, path: Path, variables: Variables, name: str) -> TraceMatrix:
    """Loads the array `name` as a matrix, and joins any separate real and imaginary parts."""
    given, place = variables.loaders[name](), f"{path}, array {name}"
    if not given.size:
        raise InputError(f"{place}: is empty")
    picks = getattr(channel, f"{hop}_columns")
    if variables.may_be_transposed and (picks or channel.time_axis is not None):
        raise InputError(
            f"{path}: is plain HDF5 under MATLAB's suffix, and the two order their axes "
            "oppositely. Rename it to .h5, and count its axes as h5py does."
        )
    is_real, layout = not np.iscomplexobj(given), channel.real_columns
    used = {"real_columns"} if is_real else set()
    chosen = getattr(channel, f"{hop}_variable") or ""
    if chosen.strip("/").lower() == name.strip().lower():
        used.add(f"{hop}_variable")
    values, title = np.atleast_1d(given), f"{path.name}, array {name}"
    if is_real and layout in ("pairs", "blocks"):
        values = _join_parts(place, values, layout, bool(picks) and channel.time_axis == 1)
        title += f" (real and imaginary parts in {layout})"
    elif is_real:
        title += " (real numbers)"
    if values.ndim != 2 and (values := values.squeeze()).ndim > 2:
        raise InputError(
            f"{place}: has shape {given.shape}, and a trace has two axes, frames and "
            f"relays. Save the slice you mean; channel.time_axis and channel.{hop}_columns "
            "then pick from it."
        )
    matrix = values if values.ndim == 2 else values.reshape(-1, 1)
    instants, means = (variables.loaders.get(f"{name}_{end}") for end in ("instants", "mean_power"))
    return TraceMatrix(
        place,
        title,
        values.shape,
        lambda rows, columns: matrix[np.ix_(rows, columns)].astype(complex),
        frozenset(used),
        _stored_time_axis(variables),
        instants=np.asarray(instants(), dtype=complex) if instants else None,
        mean_powers=np.ravel(means()) if means else None,
    )


def _join_parts(place: str, values: Any, layout: str, rows_are_picked: bool) -> Any:
    """Joins a real array's last axis into complex numbers, by the layout "pairs" or "blocks"."""
    if values.shape[-1] % 2 or (rows_are_picked and values.ndim == 2):
        raise InputError(
            f'{place}: has shape {values.shape}, and channel.real_columns = "{layout}" needs a row '
            "for each frame and an even count of columns. Save it so, or as complex numbers."
        )
    real, imaginary = halves(values.T.astype(float), layout)
    return (np.asarray(real) + 1j * np.asarray(imaginary)).T


def _stored_time_axis(variables: Variables) -> int | None:
    """Returns the axis that the file's variable `time_axis` names, or None if it names none.

    Our export stores one number there. A user's vector of that name holds times, and is ignored.
    """
    with suppress(KeyError, InputError):
        stored = variables.loaders["time_axis"]()
        if stored.size == 1 and stored.item() in (0, 1, 2):  # MATLAB counts axes from 1.
            return int(stored.item() != 0)
    return None
