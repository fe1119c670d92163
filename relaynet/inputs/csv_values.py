"""Classifies and parses the cells of a CSV file: numbers, dates, words and missing values."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from relaynet.errors import InputError
from relaynet.inputs.numbers import parse_complex
from relaynet.messages.base import Complexes

Cells = NDArray[np.object_]
Kind = Literal["missing", "whole", "real", "complex", "date", "word"]

NUMBERS = ("whole", "real", "complex")
SAMPLE_COLUMNS = 256
"""Only this many columns are looked at to judge what kind of row or column a file has."""

_MISSING = re.compile(
    r"|[-+]?nan|\(?nan?[-+].*|n/?a|nat|<na>|null|none|<?missing>?|-+|[?.]|#[A-Z/0]{3,}[!?]?", re.I
)
_DATE = re.compile(
    r"\d+[-/.]\w+[-/.]\d+([T ].*)?|(\d+ days? )?\d+:\d\d(:\d\d)?([.,]\d+)?( ?[AP]M)?"
)
_SPREADSHEET_DATE = re.compile(
    r"\d+([-/.])\w+\1\d+([T ].*)?|[^\W\d]{3,4}[-. ]+\d\d|\d\d?[-. ]+[^\W\d]{3,4}\.?|\d+月\d+日"
)
_IMAGINARY = re.compile(r"[ijIJ](?<![A-Za-z].)\)?$", re.MULTILINE)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark for no value such as NaN, NA or #N/A."""
    return bool(_MISSING.fullmatch(cell))


def kind_of(cell: str) -> Kind:
    """Returns what kind of value a cell holds.

    A number's kind depends on how it is written, not on its value, because the spelling tells a
    program's column labels from its data.

    >>> [kind_of(cell) for cell in ("1", "1,0", "1+0i", "NA", "2024-01-31", "h0")]
    ['whole', 'real', 'complex', 'missing', 'date', 'word']
    """
    if is_missing(cell):
        return "missing"
    if re.fullmatch(r"[-+]?\d+", cell):
        return "whole"
    try:
        parse_complex(cell.replace(",", "."))
    except ValueError:
        return "date" if _DATE.fullmatch(cell) else "word"
    if cell.lower() in ("i", "j"):
        return "word"
    return "complex" if any_complex([cell]) else "real"


def refuse_date(place: str, column: str, cell: str) -> None:
    """Raises InputError if a cell holds a date. Call it for a column that should have none.

    Spreadsheets turn entries such as 10-19 into dates, and some do the same to 1.5.
    """
    if _SPREADSHEET_DATE.fullmatch(cell):
        raise InputError(
            f"{place}: {column} is the date {cell}. A spreadsheet makes dates of entries such as "
            "10-19. Format the column as text, type its values again, and save it as CSV."
        )


def kinds_of(row: list[str]) -> list[Kind]:
    """Returns the kinds of a row's first cells, which are enough to tell a header from values."""
    return [kind_of(cell) for cell in row[:SAMPLE_COLUMNS]]


def any_complex(cells: Iterable[str]) -> bool:
    """Whether any of the cells is written with an imaginary part."""
    return bool(_IMAGINARY.search("\n".join(cells)))


def value_of(cell: str) -> complex:
    """Returns the number in a cell, with either decimal mark, or NaN if it holds no number."""
    try:
        return parse_complex(cell.replace(",", "."))
    except ValueError:
        return complex(math.nan)


def values_of(cells: Cells) -> Complexes:
    """Returns the numbers in an array of cells, with NaN for each cell that holds none."""
    values = [value_of(cell) for cell in cells.ravel().tolist()]
    return np.array(values, dtype=complex).reshape(cells.shape)


def seconds_of(cell: str) -> float:
    """Returns an ISO 8601 date or time of day as seconds since 1970, or NaN for other text.

    Other forms of date are not read, because their meaning differs from country to country.
    """
    for text in (cell, f"1970-01-01T{cell}"):
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            continue
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    return math.nan
