"""CSV files as rows of trimmed cells."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from relaynet.errors import InputError
from relaynet.inputs.text import read_text


class Row(NamedTuple):
    line: int
    cells: list[str]
    """Without the empty ones at its end."""
    width: int
    """With them."""
    is_spaced: bool

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error value, such as #N/A, is none."""
        return bool(self.cells) and self.cells[0].split(" ")[0] in ("#", "%")

    def uncommented(self) -> "Row":
        """NumPy writes a header as a comment, with whatever separators its user typed."""
        if not self.is_comment:
            return self
        cells = [self.cells[0][1:].strip(), *self.cells[1:]]
        if self.width == 1 or (not cells[0] and self.is_spaced):
            text = " ".join(cells).strip()
            cells = re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", text) else " +", text)
        return self._replace(cells=cells)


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
            if not cells:
                line = lines[reader.line_num - 1]
                width = line.count(delimiter) + 1 if delimiter in line or '"' in line else 0
            if width:
                rows.append(Row(reader.line_num, cells, width, delimiter == " "))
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
