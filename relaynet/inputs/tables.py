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

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error value, such as #N/A, is none."""
        return self.cells[0].split(" ")[0] == "#"


def read_rows(path: Path, limit_bytes: int) -> list[Row]:
    """The rows that hold anything, without empty cells at their ends."""
    text = read_text(path, limit_bytes)
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _find_delimiter(text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    if not rows:
        raise InputError(f"{path}: the file is empty")
    return rows


def _find_delimiter(text: str) -> str:
    """By vote among the last lines, which hold data rather than a title.

    A comma comes after the others, since beside them it is the decimal mark.
    """
    lines = [line.strip(" ") for line in text.rstrip().rsplit("\n", 50)[-50:] if line.strip()]
    votes = Counter(next((mark for mark in ";\t|," if mark in line), " ") for line in lines[::-1])
    delimiter = votes.most_common(1)[0][0] if votes else ","
    spaced_sum = any(re.search(r"\d [-+] [\d.]", line) for line in lines)
    return "," if delimiter == " " and spaced_sum else delimiter
