"""The one reader of CSV tables, which splits a file into rows and matches names to columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.csv_values import NUMBERS, Cells, kind_of, kinds_of
from relaynet.inputs.text import read_text

_CAPTION = re.compile(
    r"(?i)^([#%/;]+\s*)?(((\w\w+\s)*\w\w+\s?[:=]|columns|fields|format|positions|coordinates)\s+)?"
)
"""What may stand before the first name of a header, such as "// format:"."""


class Row(NamedTuple):
    """One row of a CSV file, with the spaces around each cell removed."""

    line: int
    """The row's line number in the file, counted from 1."""
    cells: list[str]
    """The row's cells, without the empty ones at its end."""
    width: int
    """The number of cells, including the empty ones at the end."""
    is_spaced: bool
    """Whether the file separates its cells by spaces."""
    is_quoted: bool
    """Whether the row begins with a quotation mark, as R writes the name of a row."""

    @property
    def is_comment(self) -> bool:
        """Whether the row begins with # or % as a word. An error value such as #N/A does not."""
        return bool(self.cells) and self.cells[0].split(" ")[0] in ("#", "%")

    def at(self, column: int) -> str:
        """Returns the cell in `column`, or "" if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""

    def uncommented(self) -> "Row":
        """Returns the row without its comment mark, and split into cells as a header would be.

        NumPy writes a header as a comment, with whatever separators its user typed.
        """
        if not self.is_comment:
            return self
        cells = [self.cells[0][1:].strip(), *self.cells[1:]]
        if self.width == 1 or (not cells[0] and self.is_spaced):
            text = " ".join(cells).strip()
            cells = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", text) else " +", text)
        return self._replace(cells=cells)


class Sheet(NamedTuple):
    """The rows of values in a CSV file as a rectangle of cells, with their header if any."""

    path: Path
    header: Row | None
    """The row that names the columns, with exactly one cell for each column."""
    cells: Cells
    lines: list[int]
    """The line number in the file of each row of `cells`."""

    @classmethod
    def of(cls, path: Path, header: Row | None, rows: list[Row], pads: bool = True) -> "Sheet":
        """Builds a sheet as wide as the header or, without a header, as the longest row.

        A longer row is refused. A shorter row is filled with empty cells if `pads` is true, and is
        otherwise refused too.
        """
        model = header or max(rows, key=lambda row: len(row.cells))
        cells = np.full((len(rows), width := len(model.cells)), "", dtype=object)
        for target, row in zip(cells, rows, strict=True):
            if len(row.cells) > width or (row.width < width and not pads):
                raise InputError(
                    f"{path}, line {row.line}: {len(row.cells)} {'cells' if pads else 'values'} "
                    f"where {'the header' if header else f'line {model.line}'} has {width}. Every "
                    "row needs a value in each column, and every column a name."
                )
            target[: len(row.cells)] = row.cells
        return cls(path, header, cells, [row.line for row in rows])

    def place(self, row: int, column: int) -> str:
        """Returns the file, line and column of a cell, for a message."""
        return f"{self.path}, line {self.lines[row]}, column {column + 1}"


def aligned(path: Path, header: Row, rows: list[Row], fits: Callable[[list[str]], bool]) -> Row:
    """Returns the header, padded so that each name stands over the column that it belongs to.

    R's `write.table` begins each row with a row name, for which the header has no cell. Such a
    header gets an empty cell in front. A file whose last column has no name looks much the same, so
    `fits` is asked, for each reading of the names, whether the columns hold what those names
    promise.

    Raises:
        InputError: Both readings fit, and nothing else tells them apart.
    """
    count, longest = len(header.cells), max(len(row.cells) for row in rows)
    plain = header._replace(cells=header.cells + [""] * (header.width - count))
    shifted = header._replace(cells=["", *header.cells])
    if longest <= count and (fits(header.cells) or all(row.width <= count for row in rows)):
        return header
    label_kinds = [{"whole"}, {"word"}, {"date"}]
    if header.is_spaced:
        # Between spaces, the empty cell that pandas writes over an index of any kind is lost.
        label_kinds.append({"real"})
    has_labels = longest <= count + 1 and {kind_of(row.cells[0]) for row in rows} in label_kinds
    if not (has_labels and fits(shifted.cells)):
        return plain if fits(header.cells) else header
    if not fits(header.cells):
        return shifted
    # Both readings fit. A first column that counts may be R's row numbers. It may also be an index
    # under the header's first name, unless its numbers are quoted or the second column counts too.
    counts = [[str(start + row) for row in range(len(rows))] for start in (0, 1)]
    first_counts, second_counts = ([row.at(i) for row in rows] in counts for i in (0, 1))
    may_be_index = fits(["", *header.cells[1:]]) and not (second_counts or rows[0].is_quoted)
    is_from_r = first_counts and not may_be_index
    if is_from_r == (header.width > count):
        raise InputError(
            f"{path}, line {header.line}: the rows have one more value than there are names, so "
            "either the first column or the last has none. Give every column a name."
        )
    return shifted if is_from_r else plain


def named_sheet(
    path: Path,
    rows: list[Row],
    names_of: Callable[[list[str]], list[str]],
    needed: Mapping[str, Collection[str]],
) -> Sheet | None:
    """Finds the header that names all `needed` columns, and returns the sheet beneath it.

    Args:
        path: The file, for messages.
        rows: The file's rows that are not empty.
        names_of: Turns the cells of a possible header into column names.
        needed: For each column that must be there, the kinds of cell that it may hold.

    Returns:
        The sheet, whose header holds the column names, or None if no row names the needed columns.
    """

    def fits(names: list[str]) -> bool:
        return set(needed) <= set(names) and all(
            kind_of(row.at(names.index(name))) in needed[name] for name in needed for row in body
        )

    for row in _likely_headers_first(rows):
        header, is_prose = row.uncommented(), row.is_comment or row.is_spaced
        if is_prose:  # As in "# columns: x (m) y (m)", where not every word is a column.
            text = _CAPTION.sub("", "\t".join(header.cells))
            header = header._replace(cells=re.split(r"\t(?![(\[])", text), width=0)
        header = header._replace(cells=(names := names_of(header.cells)))
        if not set(needed) <= set(names):
            continue
        body = [r for r in rows if r.line > row.line and not r.is_comment]
        is_longer = body and all(other.width < len(names) for other in body)
        if is_prose and is_longer and set(names[: len(needed)]) != set(needed):
            raise InputError(
                f"{path}, line {row.line}: has {len(names)} words, and the rows have fewer values. "
                "Write one word for each column."
            )
        return Sheet.of(path, aligned(path, header, body, fits) if body else header, body)
    return None


def _likely_headers_first(rows: list[Row]) -> Iterator[Row]:
    """Yields the rows in the order in which to try them as the header: words, comments, values.

    Rows of values come last, since a row with the cells E and N can seem to name coordinates.
    """
    of_values = []
    for row in sorted(rows, key=lambda row: row.is_comment):
        if sum(kind in NUMBERS for kind in kinds_of(row.cells)) > 1:
            of_values.append(row)
        else:
            yield row
    yield from of_values


def read_rows(path: Path, limit_bytes: int) -> list[Row]:
    """Reads every row of a CSV file, whatever its delimiter, and skips blank lines.

    A line that holds only separators is kept, as a row without cells.
    """
    text = read_text(path, limit_bytes)
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text)
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    rows = []
    try:
        for raw in reader:
            cells, width = list(map(str.strip, raw)), len(raw)
            while cells and not cells[-1]:
                cells.pop()
            line = lines[reader.line_num - 1]
            if not cells:
                width = line.count(delimiter) + 1 if delimiter in line or '"' in line else 0
            if width:
                is_spaced, is_quoted = delimiter == " ", line[0] == '"'
                rows.append(Row(reader.line_num, cells, width, is_spaced, is_quoted))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not any(row.cells for row in rows):
        raise InputError(f"{path}: the file is empty")
    return rows


def _find_delimiter(text: str) -> str:
    """Returns the delimiter that most of the last lines use, since they hold data and no title.

    A line counts for the comma only if it has no semicolon, tab or bar, because beside one of those
    a comma is the decimal mark.
    """
    lines = [line.strip(" ") for line in text.rstrip().rsplit("\n", 50)[-50:] if line.strip()]
    lines = [line for line in lines if not line.startswith(("# ", "% "))] or lines
    votes = Counter(next((mark for mark in ";\t|," if mark in line), " ") for line in lines[::-1])
    delimiter = votes.most_common(1)[0][0] if votes else ","
    spaced_sum = any(re.search(r"\d [-+] [\d.]", line) for line in lines)
    return "," if delimiter == " " and spaced_sum else delimiter
