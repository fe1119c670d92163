"""Result tables as CSV files that are safe to open in a spreadsheet."""

import csv
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynet.errors import InputError
from relaynet.records.folders import replacing
from relaynet.scenarios.keys import PARAMETER_TABLES

Columns = dict[str, NDArray[Any]]
"""A table, as its columns by title."""

_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r", "'")
_NAMES = ("case", "events", "file", "variable")
"""A column whose title ends in one of these holds the user's names, which may look like numbers."""
_DECIMALS = ("mean_gap", "snr_lost_db_q50", "snr_db_q50")
"""Every table has one of these columns, whose numbers have decimals."""


def event_column(swept_key: str) -> str:
    """Returns the title of a swept key's column in the tables that have a row for each action.

    In those tables `events` is the count of events, so the swept key `events` needs another title.
    """
    return "sweep.events" if swept_key == "events" else swept_key


def _cell(value: Any) -> Any:
    """Returns a value as it is written in CSV, where None and NaN are blank.

    A leading apostrophe keeps a spreadsheet from taking the user's text for a formula.
    """
    if isinstance(value, str):
        return f"'{value}" if value.lstrip(" \n").startswith(_STARTS_FORMULA) else value
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Writes rows that all have the keys of the first. With no rows, no file is written."""
    iterator = iter(rows)
    if (first := next(iterator, None)) is None:
        return
    with replacing(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        # `csv` quotes only the line ends that it writes, and it writes each row in one call.
        with_unix_ends = SimpleNamespace(write=lambda line: file.write(f"{line[:-2]}\n"))
        writer = csv.writer(with_unix_ends, lineterminator="\r\n")
        writer.writerows([list(first), map(_cell, first.values())])
        writer.writerows(map(_cell, row.values()) for row in iterator)


def as_columns(rows: Sequence[Mapping[str, Any]]) -> Columns:
    """Returns the rows as columns of floats with NaN for None, or of text if any cell is text."""

    def column(values: list[Any]) -> NDArray[Any]:
        if not any(isinstance(value, str | bool) for value in values):
            return np.array(values, dtype=float)
        return np.array([str(_cell(value)).removeprefix("'") for value in values], dtype=object)

    return {name: column([row[name] for row in rows]) for name in rows[0]}


def read_csv(path: Path, texts: Collection[str] = ()) -> Columns:
    """Returns a table's columns, each as whole numbers, as floats with NaN for blanks, or as text.

    `texts` are the titles of columns that hold text, even if all of it looks like numbers.
    Raises InputError if the file is missing or damaged, or a spreadsheet saved it in another form.
    """
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, csv.Error):
        columns = {}
    table = {}
    for name, cells in columns.items():
        counts_events = name == "events" and "action" in columns
        holds_names = name.endswith(_NAMES) and not name.startswith(tuple(PARAMETER_TABLES))
        table[name] = _column(cells, is_text=name in texts or (holds_names and not counts_events))
    # Another separator leaves no column of `_DECIMALS`, and a decimal comma makes those text.
    decimals = [table[name] for name in _DECIMALS if name in table]
    if not decimals or any(column.dtype.kind not in "if" for column in decimals):
        raise InputError(
            f"{path}: the file is damaged, or a spreadsheet has saved it again in another form. "
            "Run the same command again: it restores the file from the trials that are stored."
        )
    return table


def _column(cells: list[str], is_text: bool) -> NDArray[Any]:
    """Returns the cells as the first kind that fits them all: whole numbers, floats or text."""
    if not is_text:
        for kind in (int, float):
            with suppress(ValueError):
                return np.array([kind(cell or "nan") for cell in cells])
    return np.array([cell.removeprefix("'") for cell in cells])
