"""Joins the real columns of a CSV trace into complex coefficients, as cartesian or polar pairs."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.csv_traces.columns import Column
from relaynet.inputs.csv_values import values_of
from relaynet.inputs.names import split_part, split_polar
from relaynet.inputs.tables import Sheet
from relaynet.messages.base import Complexes

T = TypeVar("T")

_NEAR = 0.01
"""The share by which the largest phase may fall short of the value where its unit wraps around."""
_ROUNDING = 1e-3
"""The share by which rounding may carry the largest phase past the value where its unit wraps."""


class PolarUnits(NamedTuple):
    """The units of a pair of polar columns, as a run's notes name them."""

    magnitude: str
    """Either "dB" or "linear"."""
    phase: str
    """Either "degrees" or "radians"."""


class Coefficient(NamedTuple):
    """One complex channel coefficient of a trace, and the columns of the file that hold it."""

    name: str
    columns: tuple[Column, ...]
    """A single column, or a real and an imaginary part, or a magnitude and a phase."""
    polar_units: PolarUnits | None = None
    problem: str = ""
    """Why the coefficient cannot be used, which is an error only if the scenario picks it."""

    @property
    def label(self) -> str:
        """How the coefficient is made of its columns, in words for a message."""
        first, *rest = (f'"{column.label}"' for column in self.columns)
        if self.polar_units:
            return f"{first} ({self.polar_units.magnitude}) at {rest[0]} ({self.polar_units.phase})"
        return " + j·".join([first, *rest])

    def join(self, parts: Complexes) -> Complexes:
        """Returns the coefficient in each frame, from `parts` with the axes (frame, column)."""
        if len(self.columns) == 1:
            return parts[:, 0]
        if self.polar_units is None:
            return parts[:, 0] + 1j * parts[:, 1]
        magnitude, phase = parts.real.T
        size = 10 ** (magnitude / 20) if self.polar_units.magnitude == "dB" else magnitude
        radians = np.radians(phase) if self.polar_units.phase == "degrees" else phase
        values: Complexes = size * np.exp(1j * radians)
        return values


def halves(items: Sequence[T], layout: str) -> tuple[Sequence[T], Sequence[T]]:
    """Splits `items` into real and imaginary parts, by the layout "pairs" or "blocks"."""
    middle = len(items) // 2
    return (items[::2], items[1::2]) if layout == "pairs" else (items[:middle], items[middle:])


def join_by_layout(sheet: Sheet, columns: list[Column], layout: str | None) -> list[Coefficient]:
    """Pairs the columns as channel.real_columns says, or raises InputError if that fails."""
    if layout is None or len(columns) % 2:
        raise InputError(
            f"{sheet.path}: its {len(columns)} columns hold real numbers, and no header says which "
            'are imaginary parts. Set channel.real_columns to "pairs" (re, im, re, im), "blocks" '
            '(re, re, im, im) or "real" (there are none). The first two need an even count, so an '
            "index or a time needs its name in a header. Magnitudes and phases need names such as "
            "h0_mag and h0_phase_deg."
        )
    return [Coefficient("", pair) for pair in zip(*halves(columns, layout), strict=True)]


def join_cartesian(columns: list[Column]) -> list[Coefficient] | None:
    """Pairs columns named like h0_re and h0_im, or returns None if none is an imaginary part."""
    stems: dict[str, list[tuple[str, Column]]] = defaultdict(list)
    for column in columns:
        stem, part = split_part(column.name)
        stems[stem].append((part, column))
    if not any(part == "im" for parts in stems.values() for part, _ in parts):
        return None
    return [
        Coefficient(stem, (dict(parts)["re"], dict(parts)["im"]))
        if sorted(part for part, _ in parts) == ["im", "re"]
        else Coefficient(
            stem, (parts[0][1],), problem=f"{stem!r} needs one real and one imaginary column"
        )
        for stem, parts in stems.items()
    ]


def join_polar(sheet: Sheet, columns: list[Column]) -> list[Coefficient] | None:
    """Pairs columns named like h0_mag and h0_phase, or returns None if none is named so."""
    names = {column: split_polar(column.label) for column in columns}
    if not any(name.part in ("magnitude", "phase") for name in names.values()):
        return None
    stems: dict[str, list[Column]] = defaultdict(list)
    for column, name in names.items():
        stems[name.stem].append(column)
    unitless = [c.position for c, name in names.items() if name.part == "phase" and not name.unit]
    implied_unit = _unit_by_range(values_of(sheet.cells[:, unitless]))

    def join(stem: str, members: list[Column]) -> Coefficient:
        pair = tuple(sorted(members, key=lambda column: names[column].part == "phase"))
        size, phase = names[pair[0]], names[pair[-1]]
        size_unit = "dB" if size.unit == "db" else "linear"
        phase_unit = {"deg": "degrees", "rad": "radians", "": implied_unit}.get(phase.unit)
        if len(pair) != 2 or size.part not in ("magnitude", "level") or phase.part != "phase":
            lack = f"{stem!r} does not have one magnitude and one phase"
        elif phase_unit is None:
            lack = f"{pair[1].label} could be in radians or in degrees"
        elif size_unit != "dB" and size.part == "level":
            lack = f"{pair[0].label} could be an amplitude or a power"
        elif size_unit != "dB" and (values_of(sheet.cells[:, pair[0].position]).real < 0).any():
            lack = f"{pair[0].label} has negative values and does not say dB"
        else:
            return Coefficient(stem, pair, PolarUnits(size_unit, phase_unit))
        problem = (
            f"the columns are polar, but {lack}. Name them such as h0_mag or h0_mag_db, and "
            'h0_phase_rad or h0_phase_deg. For values without phases, set real_columns = "real"'
        )
        return Coefficient(stem, pair[:1], problem=problem)

    return [join(stem, members) for stem, members in stems.items()]


def _unit_by_range(phases: Complexes) -> str | None:
    """Returns "radians" or "degrees" if the phases end just where that unit wraps, or else None.

    No other range settles the unit: small phases could be degrees, and large ones could be radians
    that were unwrapped.
    """
    finite = np.where(np.isfinite(phases), phases.real, 0)
    if not finite.size:
        return None
    peak, jump = np.abs(finite).max(), np.abs(np.diff(finite, axis=0, prepend=0)).max()
    for unit, half_turn in (("radians", math.pi), ("degrees", 180)):
        ends = [half_turn, 2 * half_turn] if finite.min() >= 0 else [half_turn]
        is_wrapped = any(1 - _NEAR <= peak / end <= 1 + _ROUNDING for end in ends)
        if is_wrapped and (unit == "radians" or jump > 2 * math.pi):
            return unit
    return None
