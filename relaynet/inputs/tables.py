"""The one reader of CSV tables: rows of trimmed cells, set under the right names of the header."""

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
    line: int
    cells: list[str]
    """Without the empty cells at the end of the row, which `width` counts too."""
    width: int
    is_spaced: bool
    is_quoted: bool
    """Whether the row begins with a quotation mark, as R writes the name of a row."""

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error value, such as #N/A, is none."""
        return bool(self.cells) and self.cells[0].split(" ")[0] in ("#", "%")

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def uncommented(self) -> "Row":
        """NumPy writes a header as a comment, with whatever separators its user typed."""
        if not self.is_comment:
            return self
        cells = [self.cells[0][1:].strip(), *self.cells[1:]]
        if self.width == 1 or (not cells[0] and self.is_spaced):
            text = " ".join(cells).strip()
            cells = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", text) else " +", text)
        return self._replace(cells=cells)


class Sheet(NamedTuple):
    path: Path
    header: Row | None
    """It has a cell for each column."""
    cells: Cells
    lines: list[int]

    @classmethod
    def of(cls, path: Path, header: Row | None, rows: list[Row], pads: bool = True) -> "Sheet":
        """With `pads`, a row may end early."""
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
        return f"{self.path}, line {self.lines[row]}, column {column + 1}"


def aligned(path: Path, header: Row, rows: list[Row], fits: Callable[[list[str]], bool]) -> Row:
    """The header, with an empty cell in front if the rows begin with names that it lacks.

    R's `write.table` writes such rows, but a last column without a name looks much the same. So
    `fits` is asked whether the columns hold what each list of names would promise.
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
    # Both readings fit. R numbers its rows, but the numbers could also be an index that has the
    # first name, unless they are quoted or the next column counts too.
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
    """The rows under the first that names all `needed` columns, or None if no row does.

    `names_of` turns a header's cells into names. `needed` gives the kinds of cell in each column.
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
    """Rows of values come last, since one with the cells E and N can seem to name columns."""
    of_values = []
    for row in sorted(rows, key=lambda row: row.is_comment):
        if sum(kind in NUMBERS for kind in kinds_of(row.cells)) > 1:
            of_values.append(row)
        else:
            yield row
    yield from of_values


def read_rows(path: Path, limit_bytes: int) -> list[Row]:
    """All but blank lines. A line of separators alone is a row without cells."""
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
    """By vote among the last lines, which hold data rather than a title.

    A comma comes after the others, since beside them it is the decimal mark.
    """
    lines = [line.strip(" ") for line in text.rstrip().rsplit("\n", 50)[-50:] if line.strip()]
    lines = [line for line in lines if not line.startswith(("# ", "% "))] or lines
    votes = Counter(next((mark for mark in ";\t|," if mark in line), " ") for line in lines[::-1])
    delimiter = votes.most_common(1)[0][0] if votes else ","
    spaced_sum = any(re.search(r"\d [-+] [\d.]", line) for line in lines)
    return "," if delimiter == " " and spaced_sum else delimiter
