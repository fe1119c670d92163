"""The relays' positions from a CSV file that has a row for each relay and the columns x and y."""

import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from relaynet.errors import InputError, warn
from relaynet.inputs.csv_values import NUMBERS, kind_of, kinds_of, refuse_date, value_of
from relaynet.inputs.documents import MAX_BYTES
from relaynet.inputs.names import axes_of
from relaynet.inputs.numbers import MAY_BE_GROUPED
from relaynet.inputs.tables import Sheet, named_sheet, read_rows
from relaynet.messages.base import Reals

_NO_RELAY = re.compile(
    r"(?i)((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg|source|destination):?"
)
_INDEX_NAMES = ("relay", "index", "id", "node", "name", "label", "no", "nr", "nodeid", "relayid")
_MOVING_NODE = re.compile(r"(vehicle|car|uav|drone|device|user|ue|agent|sensor|track|object)(id)?")
_TIME_NAME = re.compile(r"ts?|frame|step|(sim)?time.*")


def read_positions(path: Path) -> list[tuple[float, float]]:
    """Returns the place (x, y) of each relay, in the order of the file's rows.

    Raises:
        InputError: The file does not give one unambiguous place in each row.
    """
    sheet = _read_sheet(path)
    if not sheet.lines:
        raise InputError(f"{path}: holds no positions")
    assert sheet.header is not None
    columns = dict(zip(sheet.header.cells, sheet.cells.T.tolist(), strict=True))
    _check_one_row_for_each_relay(path, columns)
    if any(value_of(cell) != 0 for cell in columns.get("z", [])):
        warn(f"{path}: the column z is left out, since all nodes stand in a plane")
    _check_marks(path, [*columns["x"], *columns["y"]])
    places = [
        (_number(f"{path}, line {line}", "x", x), _number(f"{path}, line {line}", "y", y))
        for line, x, y in zip(sheet.lines, columns["x"], columns["y"], strict=True)
    ]
    _warn_of_other_rows(sheet, np.array(places))
    return places


def _read_sheet(path: Path) -> Sheet:
    """Returns the file's sheet, whose header names the columns x and y.

    A file that has just two columns of numbers needs no header of its own.
    """

    def names_of(labels: list[str]) -> list[str]:
        axes = axes_of(labels)
        names = [name for name, _ in axes]
        if {"x", "y"} <= set(names):
            if names.count("x") + names.count("y") > 2:
                raise InputError(f"{path}: the header names x or y twice")
            if len({unit for name, unit in axes if name in ("x", "y")}) > 1:
                raise InputError(f"{path}: x and y must have the same unit")
        return names

    rows = [row for row in read_rows(path, MAX_BYTES) if row.cells]
    if sheet := named_sheet(path, rows, names_of, {"x": NUMBERS, "y": NUMBERS}):
        return sheet
    body = [row for row in rows if not row.is_comment]
    advice = "Add a header that names every column, such as: id, x, y."
    if body and body[0].cells == ["0", "1"]:
        advice = "0 and 1 may be a header or a place. Put x and y on the first line."
    elif body and all(len(r.cells) == 2 and {*kinds_of(r.cells)} <= {*NUMBERS} for r in body):
        return Sheet.of(path, body[0]._replace(cells=["x", "y"]), body)
    elif re.search(r"(?i)\blat(itude)?(\b|_)", " ".join(c for row in rows[:9] for c in row.cells)):
        advice = "They hold places in a plane, so project latitudes and longitudes first."
    raise InputError(f"{path}: no row names the columns x and y. {advice}")


def _check_one_row_for_each_relay(path: Path, columns: dict[str, list[str]]) -> None:
    """Refuses, or warns of, a file that looks like a log of moving nodes.

    Such a log has a row for each node and time, and so would give too many relays.
    """
    times = [name for name in columns if _TIME_NAME.fullmatch(name) and len({*columns[name]}) > 1]
    indices = [name for name in columns if name in _INDEX_NAMES]
    if times and not indices:
        indices = [name for name in columns if _MOVING_NODE.fullmatch(name)]
    for name in indices:
        _check_index(path, name, columns[name], has_times=bool(times))
    if times and not indices:
        warn(
            f"{path}: the column {times[0]} changes from row to row, as in a log of moving nodes. "
            "Each row is read as a relay of its own, since relays do not move."
        )


def _check_index(path: Path, name: str, cells: list[str], has_times: bool) -> None:
    """Refuses, or warns of, a column of the relays' names or numbers with repeats or disorder."""
    counts = all(kind_of(cell) == "whole" for cell in cells)
    if repeated := [cell for cell, count in Counter(cells).items() if cell and count > 1]:
        problem = (
            f"{path}: the column {name} has {repeated[0]} more than once. Each row is a "
            "relay, and relays do not move, so keep one row for each."
        )
        if has_times or (counts and name not in ("name", "label")):
            raise InputError(problem)
        warn(problem)
    if name in ("relay", "index") and counts and cells != sorted(cells, key=int):
        raise InputError(
            f"{path}: the column {name} is out of order. Sort the rows, since the first is relay 0."
        )


def _warn_of_other_rows(sheet: Sheet, places: Reals) -> None:
    """Warns of each row whose words or values suggest a total, the source or the destination."""
    is_sum = np.isclose(2 * places, places.sum(axis=0), rtol=1e-3, atol=0).all(axis=1)
    for row, (line, cells) in enumerate(zip(sheet.lines, sheet.cells.tolist(), strict=True)):
        words = [cell for cell in cells if _NO_RELAY.fullmatch(cell)]
        if words or (is_sum[row] and len(places) > 2 and (places == places[row]).sum() == 2):
            sign = f"it says {words[0]}" if words else "it is the sum of the other rows"
            warn(f"{sheet.path}, line {line}: is read as relay {row}, though {sign}")


def _check_marks(path: Path, cells: list[str]) -> None:
    """Refuses numbers in which a comma cannot safely be read as the decimal mark.

    That is so if the file also has points, or if every comma could as well be a thousands mark.
    """
    commas = [cell for cell in cells if "," in cell]
    if commas and any("." in cell for cell in cells):
        raise InputError(f"{path}: has both points and commas in its numbers, as in {commas[0]}")
    if commas and all(map(MAY_BE_GROUPED.fullmatch, commas)):
        raise InputError(
            f"{path}: {commas[0]} could have a decimal mark or a thousands mark. Write decimals "
            "with a point, and thousands with no mark."
        )


def _number(place: str, name: str, cell: str) -> float:
    """Returns the coordinate in a cell, or raises InputError if it is no finite real number."""
    if kind_of(cell) not in ("whole", "real") or not math.isfinite(value := value_of(cell).real):
        refuse_date(place, name, cell)
        raise InputError(f"{place}: {name} is {cell or 'empty'}, which is no number")
    return value
