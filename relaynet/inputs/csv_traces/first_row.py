"""Whether the first row of numbers in a CSV trace is a header, as pandas writes one."""

import itertools
from pathlib import Path
from typing import NamedTuple

from relaynet.errors import InputError, warn
from relaynet.inputs.csv_values import SAMPLE_COLUMNS, Kind, kind_of, kinds_of, value_of
from relaynet.inputs.names import column_name, hop_of
from relaynet.inputs.tables import Row


class _FirstRow(NamedTuple):
    """The first row of numbers, compared with the rows beneath it."""

    numbers: list[float]
    is_whole: bool
    has_corner: bool
    """A word or a gap stands over a column of real numbers, as the name of an index does."""
    is_unlike: bool
    """Its numbers are whole and none beneath them is, or real and all beneath are complex."""
    over_complex: bool

    def counts_from(self, start: int) -> bool:
        return self.is_whole and self.numbers == list(range(start, start + len(self.numbers)))

    @property
    def is_ordered(self) -> bool:
        """It rises, or counts up several times over, as the labels of joined tables do."""
        start, pairs = self.numbers[0], list(itertools.pairwise(self.numbers))
        restarts = start in (0, 1) and all(b in (start, a + 1) for a, b in pairs)
        if len(set(self.numbers)) == 1:
            return start == 0 and (self.over_complex or not pairs)
        return restarts or all(a < b for a, b in pairs)


def _compare(row: Row, beneath: list[Row]) -> _FirstRow | None:
    """None if it has a value that no header has."""
    width = max(len(other.cells) for other in beneath)
    cells = [""] * (row.width == len(row.cells) == width - 1) + row.cells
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


def is_header(path: Path, row: Row, beneath: list[Row], above: Row | None) -> bool:
    """A program writes all of its frames alike, so a row of labels stands out from them."""
    if (first := _compare(row, beneath)) is None:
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
