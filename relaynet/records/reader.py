"""Reading a run's files. A last entry that a kill cut short is dropped; other damage is refused."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any

import msgpack
import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter

from relaynet.errors import InputError
from relaynet.messages.base import Complexes, pack_indices
from relaynet.messages.frames import Broadcast, Mishearing, group_mishearings
from relaynet.messages.records import AirRecord, Event
from relaynet.records.writer import AIR, ARRAY_TYPES, COLUMNS, WEIGHTS
from relaynet.scenarios.keys import MAX_RELAYS, Scenario
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.validation import parse_scenario

_TAIL_BYTES = 4096
"""More than two rows of frames.csv take."""
_AIR_RECORD = TypeAdapter(AirRecord, config=ConfigDict(defer_build=True))
_LATER_FIELDS = {"beacons": b"", "projection": b"", "impaired": (), "readings": b""}
"""The fields that the evidence of older runs lacks, with the values that stand in for them."""
_MISHEARD = TypeAdapter(
    dict[Annotated[int, Field(ge=0, lt=MAX_RELAYS)], Broadcast | None],
    config=ConfigDict(defer_build=True),
)
"""The form of the key `misheard` in the evidence of older runs."""


@contextmanager
def _reading(path: Path) -> Iterator[IO[bytes]]:
    """Yields the open file, and turns a failure to read or parse it into an InputError."""
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, TypeError, EOFError, RecursionError, msgpack.UnpackException) as error:
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(f"{path}: the file is damaged ({reason})") from None


class Mark:
    """How far a file that may still grow has been read. The next read goes on from there."""

    lines = 0
    """How many lines have been read, not counting blank ones."""
    _offset = 0

    def new_lines(self, file: IO[bytes]) -> Iterator[bytes]:
        """Yields the complete lines after the mark, except blank ones, and moves the mark on."""
        file.seek(self._offset)
        for line in file:
            if not line.endswith(b"\n"):
                return
            self._offset += len(line)
            if line.strip():
                self.lines += 1
                yield line


def stored_raw(folder: Path) -> RawScenario:
    """Returns the scenario that a run's folder stores, not yet checked."""
    return RawScenario.read(folder / "scenario.toml")


def read_scenario(folder: Path) -> Scenario:
    """Returns a run's checked scenario, without opening the traces or plug-ins that it names."""
    raw = stored_raw(folder)
    return parse_scenario(raw.tables, raw.place)


def frame_rows(folder: Path, mark: Mark | None = None) -> Iterator[tuple[Any, ...]]:
    """Yields each row of frames.csv in the order of `COLUMNS`, or only the rows after `mark`."""
    with _reading(folder / "frames.csv") as file:
        mark = mark or Mark()
        lines = mark.new_lines(file)
        if not mark.lines and next(lines, b"").decode().strip().split(",") != list(COLUMNS):
            raise ValueError(
                f"its header is not {','.join(COLUMNS)}. If a spreadsheet has saved it again, "
                "running the folder's scenario.toml gives the frames anew"
            )
        for frame, line in enumerate(lines, mark.lines - 1):
            row = _parse_row(line, frame)
            if row[0] != frame:
                raise ValueError(f"frame {frame} is missing")
            yield row


def last_frame(folder: Path) -> dict[str, Any]:
    """Returns the last row of frames.csv by column name, or {} if there is none.

    It reads only the end of the file, however long the run is.
    """
    if next(frame_rows(folder), None) is None:
        return {}
    with _reading(folder / "frames.csv") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
        *_, line = file.read().rpartition(b"\n")[0].rstrip().rpartition(b"\n")
        return dict(zip(COLUMNS, _parse_row(line, None), strict=True))


def _parse_row(line: bytes, frame: int | None) -> tuple[Any, ...]:
    try:
        cells = zip(COLUMNS.values(), line.split(b","), strict=True)
        return tuple(kind(cell) for kind, cell in cells)
    except ValueError:
        which = "the last frame" if frame is None else f"frame {frame}"
        raise ValueError(f"the row of {which} cannot be read") from None


def read_frames(folder: Path) -> dict[str, np.ndarray[Any, Any]]:
    """Returns the columns of frames.csv by name."""
    table = np.fromiter(frame_rows(folder), dtype=list(COLUMNS.items()))
    return {name: table[name] for name in COLUMNS}


def _count_rows(file: IO[bytes], name: str, relays: int) -> int:
    """Reads and checks the header of the array file `name`, and returns its count of rows."""
    np.lib.format.read_magic(file)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype != (kind := np.dtype(ARRAY_TYPES[name])) or by_column or shape[1:] != (relays,):
        numbers = "complex" if kind.kind == "c" else "real"
        raise ValueError(f"it should hold {numbers} numbers in {relays} columns")
    return shape[0]


def array_row(folder: Path, name: str, relays: int, row: int) -> np.ndarray[Any, Any]:
    """Returns one row of the array file `name`, which has a column for each possible relay."""
    kind = np.dtype(ARRAY_TYPES[name])
    row_bytes = relays * kind.itemsize
    with _reading(folder / name) as file:
        _count_rows(file, name, relays)
        file.seek(row * row_bytes, os.SEEK_CUR)
        if len(content := file.read(row_bytes)) < row_bytes:
            raise ValueError(f"it ends before row {row}")
        return np.frombuffer(content, dtype=kind)


def weight_rows(folder: Path, relays: int) -> Iterator[Complexes]:
    """Yields the weights of each recorded frame. `relays` is the count of possible relays."""
    row_bytes = relays * np.dtype(ARRAY_TYPES[WEIGHTS]).itemsize
    with _reading(folder / WEIGHTS) as file:
        for row in range(_count_rows(file, WEIGHTS, relays)):
            if len(content := file.read(row_bytes)) < row_bytes:
                raise ValueError(f"it ends in row {row}")
            yield np.frombuffer(content, dtype=complex)


def map_weights(folder: Path, relays: int) -> Complexes:
    """Returns the recorded weights as a memory-mapped array with the axes (frame, relay).

    A long run of many relays may not fit in memory.
    """
    with _reading(folder / WEIGHTS) as file:
        if not _count_rows(file, WEIGHTS, relays):
            return np.empty((0, relays), dtype=complex)
        return np.asarray(np.load(folder / WEIGHTS, mmap_mode="c", allow_pickle=False))


def json_lines(path: Path) -> Iterator[dict[str, Any]]:
    """Yields the JSON object on each complete line of the file."""
    with _reading(path) as file:
        for line in Mark().new_lines(file):
            yield dict(json.loads(line))


def read_events(folder: Path, relays: float = math.inf, mark: Mark | None = None) -> list[Event]:
    """Returns a run's events, or only those after `mark`.

    `relays` is the count of possible relays. An event of any other relay raises InputError.
    """
    with _reading(path := folder / "events.jsonl") as file:
        events = [Event.model_validate_json(line) for line in (mark or Mark()).new_lines(file)]
    for event in events:
        if not 0 <= (event.relay or 0) < relays:
            raise InputError(f"{path}: there is no relay {event.relay}")
    return events


def air_records(folder: Path) -> Iterator[AirRecord]:
    """Yields the audit's evidence for each frame: what went to and came from the relays."""
    with _reading(folder / AIR) as file:
        for entry in msgpack.Unpacker(file, strict_map_key=False, max_buffer_size=2**31 - 1):
            if not isinstance(entry, dict):
                raise ValueError("an entry is not the record of a frame")
            fields = _LATER_FIELDS | entry
            if "misheard" in fields and "mishearings" not in fields:
                fields["mishearings"] = _from_misheard(fields.pop("misheard"))
            yield _AIR_RECORD.validate_python(fields)


def _from_misheard(misheard: object) -> tuple[Mishearing, ...]:
    """Converts an older run's `misheard`, which has an entry for each relay that misheard."""
    by_relay = _MISHEARD.validate_python(misheard)
    return group_mishearings((heard, pack_indices(relay)) for relay, heard in by_relay.items())
