"""Decides which row of a CSV trace names the columns, and which rows are frames.

The header is sought among the rows of words at the top. The first row of numbers is then compared
with the rows beneath it, because programs such as pandas label their columns 0, 1, 2.
"""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

from relaynet.errors import InputError, warn
from relaynet.inputs.csv_values import NUMBERS, SAMPLE_COLUMNS, Kind, kind_of, kinds_of, value_of
from relaynet.inputs.names import column_name, hop_of, split_part
from relaynet.inputs.tables import Row, Sheet, aligned, read_rows
from relaynet.inputs.text import MIB

MAX_BYTES = 256 * MIB

_SAMPLE_ROWS = 20


def read_sheet(path: Path) -> Sheet:
    """Reads a CSV trace into a sheet with a row for each frame, and its header if it has one."""
    above, body = _split_at_numbers(path, read_rows(path, MAX_BYTES))
    first, *beneath = itertools.islice((row for row in body if row.cells), _SAMPLE_ROWS)
    header = _header_among(path, above, [first, *beneath])
    _check_rows_above(path, above, header)
    if beneath and _is_header(path, first, beneath, header):
        header, body = first, body[body.index(first) + 1 :]
    elif above and header is None:
        body = body[body.index(first) :]  # Empty rows under a title only set it apart.
    header = header and _aligned_header(path, header, beneath or [first])
    width = len(header.cells) if header else max(len(row.cells) for row in body)
    frames = [row for row in body if row.cells or row.width in (width, body[-1].width)]
    return Sheet.of(path, header, frames, pads=False)


def _split_at_numbers(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Splits the rows into the rows of words at the top, and the rest without its comments.

    A first frame with some damaged or missing values still counts as a row of numbers.
    """
    last = [row for row in rows[-_SAMPLE_ROWS:] if row.cells and not row.is_comment] or rows[-1:]
    usual = min(last, key=lambda row: (kinds_of(row.cells).count("word"), -len(row.cells)))
    text_columns = {column for column, kind in enumerate(kinds_of(usual.cells)) if kind == "word"}

    def words(row: Row) -> int:
        return sum(
            kind == "word" and i not in text_columns for i, kind in enumerate(kinds_of(row.cells))
        )

    def holds_numbers(row: Row) -> bool:
        numbers = sum(kind in NUMBERS for kind in kinds_of(row.cells))
        return not row.is_comment and numbers >= max(words(row), 1)

    start = next((i for i, row in enumerate(rows) if holds_numbers(row)), None)
    if start is None:
        raise InputError(f"{path}: no row holds numbers such as 0.3+0.2i")
    for i in reversed(range(start)):  # Frames whose values are all missing.
        if not rows[i].is_comment:
            is_title = len(rows[i].cells) == rows[i].width < len(usual.cells)
            if words(rows[i]) or is_title:
                break
            start = i
    body = [row for row in rows[start:] if not row.is_comment]
    while not body[-1].cells:
        body.pop()
    return [row for row in rows[:start] if row.cells], body


def _header_among(path: Path, above: list[Row], sample: list[Row]) -> Row | None:
    """Returns the row nearest above the numbers that is no title or remark, or None.

    A row of the wrong width is returned too, and `Sheet.of` refuses it later.
    """
    width = max(len(row.cells) for row in sample)
    for row in reversed(above):
        named = row.uncommented()
        if len(_aligned_header(path, named, sample).cells) == width:
            return named
        if not row.is_comment:
            is_title = len(row.cells) == 1 and not re.fullmatch(r"[hgVX]\d+", row.cells[0])
            return None if is_title else row
    return None


def _check_rows_above(path: Path, above: list[Row], header: Row | None) -> None:
    """Refuses, or warns of, a row without numbers just beneath a header such as h0, g0.

    Such a row may be a damaged first frame, which can pass for a title or a header and would then
    hide the true header.
    """
    rows = [row for row in above if not row.is_comment]
    if len(rows) < 2 or len(rows[-2].cells) < 2:
        return
    if not any(re.match(r"(?i)[hg]_?\d", cell) for cell in rows[-2].cells):
        return
    doubt = f"{path}, line {rows[-1].line}: has no numbers, though line {rows[-2].line} is a header"
    if header is None:
        raise InputError(f"{doubt}. Correct it, or remove it if it is no frame.")
    warn(f"{doubt}. It is taken for the header instead. If it holds units, remove it.")


def _aligned_header(path: Path, header: Row, sample: list[Row]) -> Row:
    """Returns a trace's header, padded so that every column with a value has a name over it."""
    if len(header.cells) == 1 and not any("complex" in kinds_of(row.cells) for row in sample):
        return header  # A title over two columns of real numbers looks like R's header.
    first, *others = (hop_of(split_part(column_name(cell))[0]) for cell in header.cells)
    ends_unnamed = header.width > len(header.cells) and not header.is_spaced
    if any(others) and not first and (ends_unnamed or kind_of(sample[0].at(1)) == "complex"):
        return header  # As in "time,h0,g0,": the first column has its name, and the last has none.
    width = max(len(row.cells) for row in sample)
    return aligned(path, header, sample, lambda names: len(names) >= width)


class _FirstRow(NamedTuple):
    """The first row of numbers, compared with the rows beneath it."""

    numbers: list[float]
    is_whole: bool
    """Whether all of the row's numbers are written as whole numbers."""
    has_corner: bool
    """Whether a word or a gap stands over a column of numbers, as an index's name does."""
    is_unlike: bool
    """Whether the row is whole above numbers that are not, or real above complex numbers."""
    over_complex: bool
    """Whether every value beneath the row's numbers is written as a complex number."""

    def counts_from(self, start: int) -> bool:
        """Whether the numbers are `start`, `start` + 1 and so on."""
        return self.is_whole and self.numbers == list(range(start, start + len(self.numbers)))

    @property
    def is_ordered(self) -> bool:
        """Whether the numbers rise, or count up repeatedly as the labels of joined tables do."""
        start, pairs = self.numbers[0], list(itertools.pairwise(self.numbers))
        restarts = start in (0, 1) and all(b in (start, a + 1) for a, b in pairs)
        if len(set(self.numbers)) == 1:
            return start == 0 and (self.over_complex or not pairs)
        return restarts or all(a < b for a, b in pairs)


def _compare_first_row(row: Row, beneath: list[Row]) -> _FirstRow | None:
    """Compares a row with those beneath it, or returns None if the row cannot be a header."""
    width = max(len(other.cells) for other in beneath)
    lacks_corner = row.width == len(row.cells) == width - 1
    cells = ["", *row.cells] if lacks_corner else row.cells
    cells = (cells + [""] * (width - len(cells)))[:SAMPLE_COLUMNS]
    columns = itertools.zip_longest(*(kinds_of(r.cells) for r in beneath), fillvalue="missing")
    under = [set(column) - {"missing"} for column in columns]
    own: set[Kind] = set()
    below: set[Kind] = set()
    numbers, has_corner = [], False
    for position, (cell, column) in enumerate(zip(cells, under, strict=False)):
        if (kind := kind_of(cell)) in ("whole", "real"):
            numbers.append(value_of(cell).real)
            own, below = own | {kind}, below | column
        elif (kind != "word" and (cell or position)) or (cell == "i" and "complex" in column):
            return None
        else:
            has_corner |= not cell or "word" not in column
    is_whole, over_complex = own == {"whole"}, below == {"complex"}
    is_unlike = bool(below) and "whole" not in below if is_whole else over_complex
    return _FirstRow(numbers, is_whole, has_corner, is_unlike, over_complex) if numbers else None


def _is_header(path: Path, row: Row, beneath: list[Row], above: Row | None) -> bool:
    """Whether the first row of numbers holds column labels, and not the first frame.

    A program writes all of its frames alike, so a row of labels stands out from them. `above` is
    the header that was found among the rows of words, if there is one.

    Raises:
        InputError: The row could be either labels or a frame.
    """
    if (first := _compare_first_row(row, beneath)) is None:
        return False
    # NumPy and pandas put brackets around a complex number, and never write it as a real one.
    by_python = first.over_complex and any(c.endswith("j)") for r in beneath for c in r.cells[:9])
    if above:  # Only the 0, 1, 2 of pandas may be a second header.
        has_hops = any(hop_of(column_name(cell)) for cell in above.cells)
        from_zero = first.is_unlike and first.is_ordered and first.numbers[0] == 0
        is_doubtful = from_zero and (by_python or not has_hops)
    elif first.counts_from(0) and (len(first.numbers) > 1 or first.has_corner):
        if not first.is_unlike and not first.has_corner:
            warn(f"{path}: line {row.line} is taken for a header. If it is a frame, add a header.")
        return True
    elif (first.has_corner and (first.over_complex or first.counts_from(1))) or (
        by_python and first.is_whole and first.is_ordered
    ):
        return True
    else:
        differ = len(set(first.numbers)) == len(first.numbers)
        is_doubtful = first.has_corner or (
            first.is_unlike and (first.is_ordered or (by_python and differ))
        )
        if not is_doubtful and first.counts_from(1) and len(first.numbers) > 1:
            warn(f"{path}: line {row.line} is taken for a frame. If it is a header, remove it.")
    if is_doubtful:
        raise InputError(
            f"{path}, line {row.line}: the first row of numbers ({', '.join(row.cells)[:60]}) is "
            "unlike the rest, so it could be a header or a frame. Make it a header of names such "
            "as h0 and g0, or put such a header above it."
        )
    return False
