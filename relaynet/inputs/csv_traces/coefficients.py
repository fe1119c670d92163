"""Complex coefficients from a CSV file. Nothing in the file is left out unchecked or untold.

1. Header (`headers.py`). It is the row of words, or the comment, just above the numbers that has
   a name for each column. A first row of numbers is the header if it is written unlike the rows
   beneath it and is plainly a row of labels. If it could be either, it is refused.
2. Frames. Every later row is a frame, also one whose cells are all empty. Only comments, blank
   lines and empty rows at the end are not.
3. Columns (`columns.py`). One is an index or a time by its name, or because it is real and rises in
   front of complex ones, and text if it has no numbers. Each is checked as what it is taken for:
   an index counts, and a time is real and does not fall.
4. Parts (`parts.py`). Real columns join as their names say, and else as `real_columns` says.
5. Values. In the columns and frames that are used, a cell that is no number is refused.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relaynet.errors import InputError, warn
from relaynet.inputs.csv_traces.columns import Column, check_column, sort_columns
from relaynet.inputs.csv_traces.parts import Coefficient, join_by_layout, join_cartesian, join_polar
from relaynet.inputs.csv_values import NUMBERS, any_complex, is_missing, kind_of, values_of
from relaynet.inputs.names import hop_of, split_part, split_polar
from relaynet.inputs.tables import Sheet
from relaynet.messages.base import Complexes


@dataclass(frozen=True, eq=False)
class Coefficients:
    sheet: Sheet
    entries: list[Coefficient]
    left_out: list[Column]
    uses_layout: bool
    """Whether `real_columns` had a say."""

    def values(self, rows: list[int], picked: list[int]) -> Complexes:
        """NaN where a cell is no number."""
        entries = [self.entries[i] for i in picked]
        if problem := next((entry.problem for entry in entries if entry.problem), None):
            raise InputError(f"{self.sheet.path}: {problem}.")
        cells = self.sheet.cells[rows]
        with np.errstate(all="ignore"):
            joined = [e.join(values_of(cells[:, [c.position for c in e.columns]])) for e in entries]
        return np.stack(joined, axis=1)

    def check_left_out(self, frames: int) -> None:
        for column in self.left_out:
            check_column(self.sheet, column, frames)

    def check_cell(self, row: int, entry: int) -> None:
        for column in self.entries[entry].columns:
            cell, place = self.sheet.cells[row, column.position], self.sheet.place
            if not cell:
                raise InputError(
                    f"{place(row, column.position)}: the value is missing. Fill it in, or remove "
                    "the line if it is no frame."
                )
            if kind_of(cell) not in NUMBERS and not (is_missing(cell) and "nan" in cell.lower()):
                raise InputError(
                    f"{place(row, column.position)}: {cell[:40]!r} is not a number such as "
                    "0.3+0.2i. Correct it, or pick other columns."
                )

    @property
    def note(self) -> str:
        header, columns = self.sheet.header, self.left_out
        told = [f"{c.label} ({'not used' if c.role == 'values' else c.role})" for c in columns[:8]]
        if len(columns) > 8:
            told.append("…")
        left_out = f", and these are left out: {', '.join(told)}" if columns else ""
        start = f"line {header.line} is the header" if header else "no row is a header"
        return f"In {self.sheet.path.name}, {start}{left_out}."


class _Joined(NamedTuple):
    """The coefficients that some columns make, and whether `real_columns` decided how."""

    entries: list[Coefficient]
    uses_layout: bool


def find_coefficients(sheet: Sheet, layout: str | None, positions: tuple[int, ...]) -> Coefficients:
    """`positions` are those that the scenario picks by number.

    A scenario may or may not count a column such as `time_ms`, which its name does not settle. It
    is counted unless a position then lands on it.
    """
    columns = sort_columns(sheet)
    kept = [column for column in columns if not column.is_certain]
    hops = [column for column in kept if hop_of(split_part(column.name)[0])]
    kept = hops if len(hops) > len(kept) / 2 else kept
    if not (plain := [column for column in kept if column.role == "values"]):
        raise InputError(
            f"{sheet.path}: the row above line {sheet.lines[0]} names no coefficients. "
            "If it holds units, remove it."
        )
    _check_decimal_marks(sheet, plain)
    if positions and kept != plain and (counted := _counted(sheet, kept, layout, positions)):
        entries, uses_layout = counted
    else:
        entries, uses_layout = _join(sheet, plain, layout)
    if not uses_layout:
        _warn_of_real_picks(sheet, [entries[i] for i in positions if i < len(entries)])
    used = {column for entry in entries for column in entry.columns if column.role == "values"}
    return Coefficients(sheet, entries, [c for c in columns if c not in used], uses_layout)


def _counted(
    sheet: Sheet, columns: list[Column], layout: str | None, positions: tuple[int, ...]
) -> _Joined | None:
    try:
        entries, uses_layout = _join(sheet, columns, layout)
    except InputError:
        return None
    others = {i: c for i, e in enumerate(entries) for c in e.columns if c.role != "values"}
    last = max(positions)
    if hits := [i for i in positions if i in others]:
        other = others[hits[0]]
        if not other.is_guessed:
            return None
        raise InputError(
            f"{sheet.place(0, other.position)}: the scenario picks this column as number "
            f"{hits[0]}, but it looks like {other.taken_for}. "
            "Pick the columns after it, or name it index, time or h0 in a header."
        )
    if others and min(others) < last < len(entries) - len(others):
        warn(
            f"{sheet.path}: {others[min(others)].label} is counted as number {min(others)} of the "
            f"columns, so number {last} is {entries[last].label}. To be sure, pick them by name."
        )
    return _Joined(entries, uses_layout)


def _join(sheet: Sheet, columns: list[Column], layout: str | None) -> _Joined:
    singles = [Coefficient(column.name, (column,)) for column in columns]
    if sheet.header and (entries := join_cartesian(columns)):
        return _Joined(entries, uses_layout=False)
    if any(any_complex(sheet.cells[:, c.position]) for c in columns if c.role == "values"):
        return _Joined(singles, uses_layout=False)
    if layout == "real":
        problem = 'is a phase, so the columns are polar. Remove channel.real_columns = "real"'
        checked = [
            entry._replace(problem=f"{entry.label} {problem}")
            if split_polar(entry.label).part == "phase"
            else entry
            for entry in singles
        ]
        return _Joined(checked, uses_layout=True)
    if sheet.header and (entries := join_polar(sheet, columns)):
        return _Joined(entries, uses_layout=False)
    return _Joined(join_by_layout(sheet, columns, layout), uses_layout=True)


def _warn_of_real_picks(sheet: Sheet, picked: list[Coefficient]) -> None:
    """Beside complex columns, a real one is more likely a level or a count than a channel."""
    for entry in picked:
        is_single = len(entry.columns) == 1 and not entry.problem and not hop_of(entry.name)
        if is_single and not any_complex(sheet.cells[:, entry.columns[0].position]):
            warn(f"{sheet.path}: {entry.label} is picked by number, and has no complex values")


def _check_decimal_marks(sheet: Sheet, columns: list[Column]) -> None:
    rows = sheet.cells[:, [column.position for column in columns]].tolist()
    if "," not in (text := "".join(itertools.chain.from_iterable(rows))) or "." not in text:
        return
    lines = {}
    for mark in ".,":
        numbered = zip(sheet.lines, rows, strict=True)
        marked = ((line, cell) for line, row in numbered for cell in row if mark in cell)
        lines[mark] = next((line for line, cell in marked if kind_of(cell) in NUMBERS), None)
    if all(lines.values()):
        raise InputError(
            f"{sheet.path}: line {lines['.']} has a point and line {lines[',']} a comma inside a "
            "number. Use one decimal mark, and no thousands marks."
        )
