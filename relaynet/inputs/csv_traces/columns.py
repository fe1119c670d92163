"""Finds and checks the columns of a CSV trace that hold an index, a time or text."""

import itertools
import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.csv_values import (
    NUMBERS,
    SAMPLE_COLUMNS,
    any_complex,
    is_missing,
    kind_of,
    seconds_of,
    values_of,
)
from relaynet.inputs.names import column_name, hop_of, split_part, split_polar
from relaynet.inputs.tables import Sheet

Role = Literal["values", "index", "time", "text", "empty"]

_SAMPLE_ROWS = 100

_INDEX_NAMES = ("", "frame", "frames", "k", "index", "unnamed:0")
_TIME_NAMES = ("t", "time", "times", "timestamp", "seconds")
_INDEX_LIKE = re.compile(
    r"(frame|sample|packet|pkt|slot|row|seq|snapshot)(no|nr|id|idx|index|num|number)?|idx"
)
_TIME_LIKE = re.compile(
    r"((rx|tx|unix|utc|gps|sample|elapsed|rel|local|date)?time(stamp)?|ts?|elapsed|date|epoch|clock)"
    r"(in)?((m|u|μ|n|milli|micro|nano)?(s|secs?|seconds)|min|utc)?|secs?|ms|millis"
)
_GARBLED_NUMBER = re.compile(r"[\d\s.,+\-−*^()%'eEiIjJ]+")


class Column(NamedTuple):
    """One column of a CSV trace, and the role that it is taken to have."""

    position: int
    label: str
    """The column's cell in the header, or a text such as "column 3" if it has none."""
    name: str
    """The header's cell in the form that `column_name` gives, or "" if there is none."""
    role: Role
    is_certain: bool = False
    """Whether the name alone settles that the column holds no coefficients."""
    is_guessed: bool = False
    """Whether only the values suggest that the column holds no coefficients."""

    @property
    def taken_for(self) -> str:
        """What a message calls a column that is an index or a time."""
        return "an index" if self.role == "index" else "a time"


def sort_columns(sheet: Sheet) -> list[Column]:
    """Returns every column of a sheet with its role, in the file's order."""
    labels = sheet.header.cells if sheet.header else [""] * sheet.cells.shape[1]
    columns = [
        Column(i, label or f"column {i + 1}", column_name(label), "values")
        for i, label in enumerate(labels)
    ]
    columns = [_with_role(sheet, column) for column in columns]
    kept = [column for column in columns if column.role == "values"]
    while len(kept) > 1 and (role := _leading_role(sheet, kept)):
        is_guessed = role == "time" or sheet.header is None
        first = kept.pop(0)
        columns[first.position] = first._replace(role=role, is_guessed=is_guessed)
    return columns


def _with_role(sheet: Sheet, column: Column) -> Column:
    """Returns the column with the role that its own name and cells show."""
    cells, name = sheet.cells[:, column.position], column.name
    filled = (cell for cell in cells if not is_missing(cell))
    first = next(filled, "")
    kind = kind_of(first)
    if sheet.header and name in (*_INDEX_NAMES, *_TIME_NAMES):
        counts = name.startswith("frame") or all(map(_is_whole, cells[:_SAMPLE_ROWS]))
        role: Role = "index" if name in _INDEX_NAMES and (counts or kind == "complex") else "time"
        if not name.startswith("frame") and kind in ("missing", "word") and _is_text(first, filled):
            role = "text" if first else "empty"
        return column._replace(role=role, is_certain=True)
    if hop_of(name) or kind == "complex":
        return column
    if kind not in NUMBERS:
        if kind == "date" or (first and _is_text(first, filled)):
            return column._replace(role="time" if kind == "date" else "text")
    elif _TIME_LIKE.fullmatch(name) and not any_complex(cells):
        return column._replace(role="time")
    elif _INDEX_LIKE.fullmatch(name) and _is_whole(first) and not any_complex(cells):
        return column._replace(role="index")
    return column


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?\d+([.,]0*)?", cell)) or is_missing(cell)


def _is_text(first: str, rest: Iterator[str]) -> bool:
    """Whether a column's first filled cells are text, and neither numbers nor garbled numbers."""
    sample = [first, *itertools.islice(rest, _SAMPLE_ROWS)]
    is_garbled = all(_GARBLED_NUMBER.fullmatch(cell) for cell in sample)
    return not is_garbled and not any(kind_of(cell) in NUMBERS for cell in sample)


def _leading_role(sheet: Sheet, kept: list[Column]) -> Role | None:
    """Returns "index" or "time" if the first of the `kept` columns is one, or else None.

    A real column that rises from row to row in front of complex columns is no coefficient, unless
    its name is that of a hop or of a part of a complex number.
    """
    first, *rest = kept[:SAMPLE_COLUMNS]
    cells = sheet.cells[:_SAMPLE_ROWS]
    is_named = hop_of(first.name) or split_part(first.name)[1] or split_polar(first.label).part
    if is_named or len(cells) < 2 or any_complex(sheet.cells[:, first.position]):
        return None
    has_parts = any(
        split_part(other.name)[1] == "im" or split_polar(other.label).part == "phase"
        for other in rest
    )
    is_over_labels = all(other.name.isdigit() for other in rest) and not first.name.isdigit()
    steps = np.diff(values_of(cells[:, first.position]).real)
    stands_out = has_parts or is_over_labels or any(any_complex(cells[:, c.position]) for c in rest)
    if not stands_out or not (steps > 0).all():
        return None
    return "index" if cells[0, first.position] in ("0", "1") and steps.min() == 1 else "time"


def check_column(sheet: Sheet, column: Column, frames: int) -> None:
    """Raises InputError if an index or time column is out of order in the first `frames` rows.

    Only such a column can reveal a row that was dropped or moved, which would shift every later
    frame.
    """
    if column.role not in ("index", "time"):
        return
    cells = sheet.cells[:frames, column.position]
    values = values_of(cells)
    if column.role == "time" and kind_of(cells[0]) == "date":
        values = np.array([seconds_of(cell) for cell in cells], dtype=complex)
        if np.isnan(values[0]):
            return
    steps = np.diff(values.real)
    if column.role == "time":
        wrong, fault = steps < 0, "it falls"
    elif column.name.startswith("frame"):
        wrong, fault = steps != 1, "it does not go up by one"
    else:
        wrong, fault = (steps <= 0) | (steps != steps[:1]), "it does not go up in equal steps"

    taken = f"{column.label} is taken for {column.taken_for}"
    if (unreal := np.flatnonzero(~np.isfinite(values) | (values.imag != 0))).size:
        raise InputError(
            f"{sheet.place(unreal[0], column.position)}: {taken}, but {cells[unreal[0]][:40]!r} is "
            "no real number. Correct it, or give that column another name."
        )
    if (rows := np.flatnonzero(wrong) + 1).size:
        raise InputError(
            f"{sheet.place(rows[0], column.position)}: {taken}, but {fault} "
            f"({cells[rows[0] - 1]} to {cells[rows[0]]}). A trace needs one row for each frame, "
            "in order. If it has that, remove this column."
        )
