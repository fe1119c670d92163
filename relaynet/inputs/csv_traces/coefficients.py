"""Reads the complex coefficients of a channel trace from a CSV file.

No part of the file is left out without a check or a note to the user. The steps are:

1. Header (`headers.py`). The header is the row of words, or the comment, just above the numbers
   that has a name for each column. A first row of numbers is the header if it is written unlike
   the rows beneath it and is plainly a row of labels. A row that could be either is refused.
2. Frames. Every later row is a frame, even one whose cells are all empty. Only comments, blank
   lines and empty rows at the end are not frames.
3. Columns (`columns.py`). A column is an index or a time if its name says so, or if it is real and
   rises in front of complex columns. A column without numbers is text. An index must count in
   equal steps, and a time must be real and never fall.
4. Parts (`parts.py`). Real columns join into complex numbers as their names say, or else as
   channel.real_columns says.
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
    """A CSV trace as a matrix, with a row for each frame and a column for each coefficient."""

    sheet: Sheet
    entries: list[Coefficient]
    """The matrix's columns, each of which is made of one or two columns of the sheet."""
    left_out: list[Column]
    """The sheet's columns that are part of no coefficient, such as an index or a time."""
    uses_layout: bool
    """Whether the key channel.real_columns decided how the columns were read."""

    def values(self, rows: list[int], picked: list[int]) -> Complexes:
        """Returns the `picked` coefficients in `rows`, with NaN where a cell holds no number."""
        entries = [self.entries[i] for i in picked]
        if problem := next((entry.problem for entry in entries if entry.problem), None):
            raise InputError(f"{self.sheet.path}: {problem}.")
        cells = self.sheet.cells[rows]
        with np.errstate(all="ignore"):
            joined = [e.join(values_of(cells[:, [c.position for c in e.columns]])) for e in entries]
        return np.stack(joined, axis=1)

    def check_left_out(self, frames: int) -> None:
        """Checks that each index or time column is in order over the first `frames` rows."""
        for column in self.left_out:
            check_column(self.sheet, column, frames)

    def check_cell(self, row: int, entry: int) -> None:
        """Raises InputError if a cell of this coefficient is empty, or neither a number nor NaN."""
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
        """A sentence for a run's notes on which line is the header and which columns are unused."""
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
    """Decides which columns of a sheet hold coefficients, and how they join into complex numbers.

    A name such as `time_ms` does not settle whether the user counted that column when picking
    columns by number. Such a column is counted, unless one of the numbers would then pick it.

    Args:
        sheet: The trace's header and frames.
        layout: The value of channel.real_columns.
        positions: The coefficients that the scenario picks by number.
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
    """Joins `columns`, with the likely index, time and text columns among them counted too.

    Returns:
        None if the user cannot have counted so, because the columns then do not join, or one of
        `positions` picks a column that is known to hold no coefficients.

    Raises:
        InputError: A position picks a column that is only guessed to be an index or a time.
    """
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
    """Joins columns into coefficients, by their names if possible and otherwise by `layout`."""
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
    """Warns of each column that is picked by number and holds only real values.

    Beside complex columns, a real one is more likely a signal level or a count than a channel.
    """
    for entry in picked:
        is_single = len(entry.columns) == 1 and not entry.problem and not hop_of(entry.name)
        if is_single and not any_complex(sheet.cells[:, entry.columns[0].position]):
            warn(f"{sheet.path}: {entry.label} is picked by number, and has no complex values")


def _check_decimal_marks(sheet: Sheet, columns: list[Column]) -> None:
    """Refuses a trace that has a point in one number and a comma in another."""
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
