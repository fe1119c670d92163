"""Complex coefficients from a CSV file."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from messages.base import Complexes
from relaynet.errors import InputError
from relaynet.inputs.numbers import parse_complex, squeeze
from relaynet.inputs.tables import Row, read_rows
from relaynet.inputs.text import MIB

MAX_BYTES = 256 * MIB

_COUNTERS = {"frame", "frames", "k", "index", "unnamed:0"}
_CLOCKS = {"t", "time", "times", "timestamp", "seconds"}
_PART = re.compile(
    r"(?P<before>real|imag|re|im)?(?P<name>.*?)(?P<after>real|imag|re|im)?(?P<n>\d*)"
)


class Grid(NamedTuple):
    values: Complexes
    names: list[str] | None
    """Of the columns, squeezed."""
    lines: list[int] | None


def read_grid(path: Path, real_columns: str | None) -> Grid:
    """Without title, header and index, and with real and imaginary columns joined."""
    names, rows = _split_header(path, [row for row in read_rows(path, MAX_BYTES) if row.cells])
    width = len(names or rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} values where the "
                f"{'header' if names else 'first row'} has {width}. Fill in or remove that row."
            )
    kept = list(range(width))
    if names:
        _check_counters(path, names, rows)
        kept = [i for i in kept if names[i] and names[i] not in _COUNTERS | _CLOCKS]
        if hops := [i for i in kept if hop_of(_split_part(names[i])[0])]:
            kept = hops if len(hops) > len(kept) / 2 else kept
        names = [names[i] for i in kept]
    if not kept:
        raise InputError(
            f"{path}: the row above line {rows[0].line} names no coefficients. "
            "If it holds units, remove it."
        )
    values = _parse(path, rows, kept)
    written_complex = any(re.search(r"[ijIJ]\)?$", row.cells[i]) for row in rows for i in kept)
    values, names = _join_parts(path, values, names, "real" if written_complex else real_columns)
    return Grid(values, names, [row.line for row in rows])


def hop_of(name: str) -> tuple[str, int] | None:
    """The hop and the relay's number in a squeezed column name such as h0."""
    found = re.fullmatch(r"([hg])(\d*)", name)
    return (found[1], int(found[2] or 0)) if found else None


def column_name(text: str) -> str:
    return squeeze(re.sub(r"[#().\[\]]", "", text))


def _is_number(cell: str) -> bool:
    try:
        parse_complex(cell.replace(",", "."))
    except ValueError:
        return False
    return cell.lower() not in ("i", "j")


def _split_header(path: Path, rows: list[Row]) -> tuple[list[str] | None, list[Row]]:
    """A row with a number in it counts as data, so a damaged first row is not taken for a title."""
    first = next((i for i, row in enumerate(rows) if _holds_data(row)), None)
    if first is None:
        raise InputError(f"{path}: no row holds numbers")
    cells = rows[first].cells
    numbered = [str(number) for number in range(len(cells))]
    unnamed_by_pandas = cells in (numbered, ["", *numbered[:-1]]) and len(cells) > 1
    if unnamed_by_pandas and first + 1 < len(rows):
        return cells, rows[first + 1 :]
    data = [row for row in rows[first:] if not row.is_comment]
    if first and (len(rows[first - 1].cells) > 1 or len(cells) == 1):
        return [column_name(cell) for cell in rows[first - 1].cells], data
    return None, data


def _holds_data(row: Row) -> bool:
    numbers = sum(map(_is_number, row.cells))
    return 2 * numbers >= len(row.cells) and not row.is_comment


def _check_counters(path: Path, names: list[str], rows: list[Row]) -> None:
    for column in (i for i, name in enumerate(names) if name in ("frame", "frames")):
        jumps = np.nonzero(np.diff(_parse(path, rows, [column])[:, 0]) != 1)[0]
        if jumps.size:
            raise InputError(
                f"{path}, line {rows[jumps[0] + 1].line}: the frame column does not go up by one. "
                "A trace needs one row for each frame, in order."
            )


def _parse(path: Path, rows: list[Row], columns: list[int]) -> Complexes:
    values = np.empty((len(rows), len(columns)), dtype=complex)
    first_line_with: dict[str, int] = {}
    for target, row in zip(values, rows, strict=True):
        for position, column in enumerate(columns):
            cell = row.cells[column]
            for mark in ".,":
                if mark in cell:
                    first_line_with.setdefault(mark, row.line)
            try:
                target[position] = parse_complex(cell.replace(",", "."))
            except ValueError:
                raise InputError(
                    f"{path}, line {row.line}, column {column + 1}: {cell[:40]!r} is not a number "
                    "such as 0.3+0.2i. Correct it, or remove that column."
                ) from None
    if len(first_line_with) == 2:
        raise InputError(
            f"{path}: line {first_line_with['.']} has a point and line {first_line_with[',']} a "
            "comma inside a number. Use one decimal mark, and no thousands marks."
        )
    return values


def _split_part(name: str) -> tuple[str, str]:
    """`h0re`, `reh0` and `hre0` all give ("h0", "re")."""
    found = _PART.fullmatch(name)
    if not found or re.fullmatch(r"relay\d*", name):
        return name, ""
    if found["after"]:
        return (found["before"] or "") + found["name"] + found["n"], found["after"][:2]
    return found["name"] + found["n"], (found["before"] or "")[:2]


def _join_parts(
    path: Path, values: Complexes, names: list[str] | None, layout: str | None
) -> tuple[Complexes, list[str] | None]:
    parts = [_split_part(name) for name in names or []]
    if any(part == "im" for _, part in parts):
        stems = list(dict.fromkeys(stem for stem, _ in parts))
        for stem in stems:
            if sorted(part for name, part in parts if name == stem) != ["im", "re"]:
                raise InputError(f"{path}: {stem!r} needs one real and one imaginary column")
        real, imaginary = ([parts.index((stem, part)) for stem in stems] for part in ("re", "im"))
        return values[:, real] + 1j * values[:, imaginary], stems
    if layout == "real":
        return values, names
    if layout is None or values.shape[1] % 2:
        raise InputError(
            f"{path}: its {values.shape[1]} columns hold real numbers, and no header says which "
            'are imaginary parts. Set channel.real_columns to "pairs" (re, im, re, im), "blocks" '
            '(re, re, im, im) or "real" (there are none).'
        )
    first, second = (values[:, ::2], values[:, 1::2]) if layout == "pairs" else np.hsplit(values, 2)
    return first + 1j * second, None
