"""Which row of a CSV trace names the columns, and which rows are frames."""

import itertools
import re
from pathlib import Path

from relaynet.errors import InputError, warn
from relaynet.inputs.csv_traces.first_row import is_header
from relaynet.inputs.csv_values import NUMBERS, kind_of, kinds_of
from relaynet.inputs.names import column_name, hop_of, split_part
from relaynet.inputs.tables import Row, Sheet, aligned, read_rows
from relaynet.inputs.text import MIB

MAX_BYTES = 256 * MIB

_SAMPLE_ROWS = 20


def read_sheet(path: Path) -> Sheet:
    above, body = _split_at_numbers(path, read_rows(path, MAX_BYTES))
    first, *beneath = itertools.islice((row for row in body if row.cells), _SAMPLE_ROWS)
    header = _header_among(path, above, [first, *beneath])
    _check_rows_above(path, above, header)
    if beneath and is_header(path, first, beneath, header):
        header, body = first, body[body.index(first) + 1 :]
    elif above and header is None:
        body = body[body.index(first) :]  # Empty rows under a title only set it apart.
    header = header and _aligned(path, header, beneath or [first])
    width = len(header.cells) if header else max(len(row.cells) for row in body)
    frames = [row for row in body if row.cells or row.width in (width, body[-1].width)]
    return Sheet.of(path, header, frames, pads=False)


def _split_at_numbers(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows of words at the top, and the rest. A damaged first frame is not taken for words."""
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
    """The nearest row that is no title or remark. One of the wrong width is refused later."""
    width = max(len(row.cells) for row in sample)
    for row in reversed(above):
        named = row.uncommented()
        if len(_aligned(path, named, sample).cells) == width:
            return named
        if not row.is_comment:
            is_title = len(row.cells) == 1 and not re.fullmatch(r"[hgVX]\d+", row.cells[0])
            return None if is_title else row
    return None


def _check_rows_above(path: Path, above: list[Row], header: Row | None) -> None:
    """A damaged first frame can pass for a title or a header, and would hide the true one."""
    rows = [row for row in above if not row.is_comment]
    if len(rows) < 2 or len(rows[-2].cells) < 2:
        return
    if not any(re.match(r"(?i)[hg]_?\d", cell) for cell in rows[-2].cells):
        return
    doubt = f"{path}, line {rows[-1].line}: has no numbers, though line {rows[-2].line} is a header"
    if header is None:
        raise InputError(f"{doubt}. Correct it, or remove it if it is no frame.")
    warn(f"{doubt}. It is taken for the header instead. If it holds units, remove it.")


def _aligned(path: Path, header: Row, sample: list[Row]) -> Row:
    """In a trace, names fit if every column that holds a value has one."""
    if len(header.cells) == 1 and not any("complex" in kinds_of(row.cells) for row in sample):
        return header  # A title over two columns of real numbers looks like R's header.
    first, *others = (hop_of(split_part(column_name(cell))[0]) for cell in header.cells)
    ends_unnamed = header.width > len(header.cells) and not header.is_spaced
    if any(others) and not first and (ends_unnamed or kind_of(sample[0].at(1)) == "complex"):
        return header  # As in "time,h0,g0,": the first column has its name, and the last has none.
    width = max(len(row.cells) for row in sample)
    return aligned(path, header, sample, lambda names: len(names) >= width)
