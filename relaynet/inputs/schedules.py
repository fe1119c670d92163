"""Event schedules in CSV, with a column for each key of an event. Only some are needed."""

import re
from pathlib import Path

from relaynet.actors.physics.states import ON_HOPS
from relaynet.errors import InputError, warn
from relaynet.inputs.csv_values import NUMBERS, is_missing, refuse_date
from relaynet.inputs.documents import MAX_BYTES
from relaynet.inputs.numbers import squeeze
from relaynet.inputs.tables import named_sheet, read_rows

_COLUMNS = ["frame", "action", "relay", "share"]
_HOP_COLUMNS = ["db", "hop"]


def read_schedule(path: Path) -> list[tuple[str, dict[str, str]]]:
    """Returns, for each event, its file and line for messages, and its values by column name.

    The values stay text, and missing ones are left out. A file without a header has the columns
    frame, action and relay.
    """
    rows = [row for row in read_rows(path, MAX_BYTES) if row.cells]
    first = _names_of(rows[0].cells)
    if rows[0].cells[0][:1].isdigit() and len(first) > 1 and "action" not in first:
        rows.insert(0, rows[0]._replace(line=0, cells=_COLUMNS[:3], width=3))
    sheet = named_sheet(path, rows, _names_of, {"frame": NUMBERS, "action": ["word"]})
    if not (sheet and sheet.header and {"relay", "share"} & set(names := sheet.header.cells)):
        raise InputError(f"{path}: no row names the columns frame, action and relay")
    if repeated := [name for name in _COLUMNS + _HOP_COLUMNS if names.count(name) > 1]:
        raise InputError(f"{path}: there are two columns named {repeated[0]}")
    if not sheet.lines:
        warn(f"{path}: holds no events")
    events = []
    for line, row in zip(sheet.lines, sheet.cells.tolist(), strict=True):
        place = f"{path}, line {line}"
        # In the rows of other actions, a column `db` or `hop` may hold the user's own remarks.
        is_on_hops = squeeze(row[names.index("action")]) in ON_HOPS
        columns = _COLUMNS + _HOP_COLUMNS * is_on_hops
        cells = {
            name: _plain(place, name, cell)
            for name, cell in zip(names, row, strict=True)
            if name in columns and (cell.startswith("#") or not is_missing(cell))
        }
        events.append((place, cells))
    return events


def _names_of(cells: list[str]) -> list[str]:
    return [squeeze(cell.lstrip("#")) for cell in cells]


def _plain(place: str, column: str, cell: str) -> str:
    """Returns a cell's text with a decimal comma or a per cent sign rewritten as a plain number.

    Any other comma is kept, since in the column of relays it separates the entries of a list.
    """
    refuse_date(place, column, cell)
    if column == "db":
        return cell.replace(",", ".")
    if column != "share":
        return re.sub(r"^(\d+),(0{1,2}|\d+[eE].*)$", r"\1.\2", cell)
    return re.sub(r"\s*%$", "e-2", cell.replace(",", "."))
