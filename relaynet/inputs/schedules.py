"""Event schedules in CSV, with the columns frame, action, and relay or share or both."""

import re
from pathlib import Path

from relaynet.errors import InputError, warn
from relaynet.inputs.cells import is_missing, kind_of
from relaynet.inputs.documents import MAX_BYTES
from relaynet.inputs.numbers import squeeze
from relaynet.inputs.tables import Row, read_rows

_COLUMNS = ["frame", "action", "relay", "share"]


def read_schedule(path: Path) -> list[tuple[str, dict[str, str]]]:
    """Each event's place in the file, and its cells by column."""
    rows = [row for row in read_rows(path, MAX_BYTES) if row.cells]
    names = _COLUMNS[:3]
    for position, row in enumerate(rows):
        heading = [squeeze(cell.lstrip("#")) for cell in row.uncommented().cells]
        if {"frame", "action"} <= set(heading) and {"relay", "share"} & set(heading):
            names, rows = heading, rows[position + 1 :]
            break
        if row.cells[0][:1].isdigit() and len(row.cells) > 1 and position == 0:
            break
    else:
        raise InputError(f"{path}: no row names the columns frame, action and relay")
    if repeated := [name for name in _COLUMNS if names.count(name) > 1]:
        raise InputError(f"{path}: there are two columns named {repeated[0]}")

    rows = [row for row in rows if not row.is_comment]
    if _has_row_names(names, rows):
        names = ["", *names]

    events = []
    for row in rows:
        place = f"{path}, line {row.line}"
        if len(row.cells) > len(names):
            raise InputError(f"{place}: {len(row.cells)} cells, but only {len(names)} columns")
        cells = {
            name: _plain(name, cell)
            for name, cell in zip(names, row.cells, strict=False)
            if name in _COLUMNS and (cell.startswith("#") or not is_missing(cell))
        }
        events.append((place, cells))
    if not events:
        warn(f"{path}: holds no events")
    return events


def _plain(column: str, cell: str) -> str:
    """Without a decimal comma or a per cent sign. Any other comma among relays makes a list."""
    if column != "share":
        return re.sub(r"^(\d+),(0{1,2}|\d+[eE].*)$", r"\1.\2", cell)
    return re.sub(r"\s*%$", "e-2", cell.replace(",", "."))


def _has_row_names(names: list[str], rows: list[Row]) -> bool:
    """R's `write.table` gives them no cell in the header, so the actions stand one further on."""
    action = names.index("action") + 1
    return all(
        row.width == len(names) + 1 and kind_of("".join(row.cells[action : action + 1])) == "word"
        for row in rows
    ) and not any(kind_of(row.cells[action - 1]) == "word" for row in rows)
