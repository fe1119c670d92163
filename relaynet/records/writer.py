"""Writing a run's files as it goes, unbuffered, so that a kill loses no finished frame."""

import json
import operator
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import msgpack
import numpy as np

from relaynet.messages.records import Event, FrameRecord
from relaynet.scenarios.keys import Scenario

COLUMNS: dict[str, type] = {
    "frame": int,
    "active": int,
    "bit": int,
    "snr_db": float,
    "optimum_snr_db": float,
    "gap": float,
    "sum_power": float,
    "bits": int,
    "bit_errors": int,
    "broadcast_bits": int,
    "uplink_bits": int,
}
"""The columns of frames.csv in order, with their types. Each is a field of `FrameRecord`."""

SUMMED_COLUMNS = ("bits", "bit_errors", "broadcast_bits", "uplink_bits")
"""The columns whose totals a run's summary has, under the same names."""

AIR = "audit/air.msgpack"
SETUPS = "audit/setups.jsonl"
SCANS = "audit/connections.jsonl"

WEIGHTS, BELIEF = "weights.npy", "belief.npy"
ARRAY_TYPES = {WEIGHTS: "<c16", BELIEF: "<f4"}
"""The type of each array file, which has the axes (kept frame, possible relay)."""

cells_of = operator.attrgetter(*COLUMNS)
"""Returns the row of frames.csv for a `FrameRecord`."""


def _as_stored(values: tuple[Any, ...]) -> dict[str, Any] | list[Any]:
    """Returns a named tuple as a dictionary of its fields, and any other tuple as a list."""
    return values._asdict() if hasattr(values, "_asdict") else list(values)


class RunWriter(ExitStack):
    """The open files of one run, which are closed when its `with` block ends.

    `with_belief` is false for a scheme whose destination keeps no roll, and so believes nothing.
    """

    def __init__(self, folder: Path, scenario: Scenario, with_belief: bool) -> None:
        super().__init__()
        self._scenario = scenario
        self._arrays = [WEIGHTS, BELIEF] if with_belief else [WEIGHTS]
        names = [*self._arrays, "events.jsonl", "frames.csv"]
        if scenario.record.audit:
            (folder / "audit").mkdir()
            names = [AIR, SETUPS, SCANS, *names]
        self._files: dict[str, IO[bytes]] = {
            name: self.enter_context((folder / name).open("xb", buffering=0)) for name in names
        }
        self._packer = msgpack.Packer(strict_types=True, default=_as_stored)
        self._kept_frames = 0
        self._past_events_bytes = 0
        """How much of events.jsonl is about frames that have been written."""
        self._write_headers()
        self._append("frames.csv", ",".join(COLUMNS).encode() + b"\n")

    def frames(self, records: Sequence[FrameRecord]) -> None:
        """Appends these frames. frames.csv goes last, so the other files cover all of its rows."""
        if self._scenario.record.audit:
            self._append(AIR, b"".join(self._packer.pack(record.air) for record in records))
        if kept := [r for r in records if r.frame % self._scenario.record.every == 0]:
            self._append(WEIGHTS, b"".join(record.weights for record in kept))
            if BELIEF in self._arrays:
                self._append(BELIEF, b"".join(record.belief for record in kept))
            self._kept_frames += len(kept)
            self._write_headers()
        rows = (",".join(map(repr, cells_of(record))) + "\n" for record in records)
        self._append("frames.csv", "".join(rows).encode())
        self._past_events_bytes = self._files["events.jsonl"].tell()

    def drop_coming_events(self) -> None:
        """Removes the events of frames that were never written, for a run that ends here."""
        self._files["events.jsonl"].truncate(self._past_events_bytes)

    def event(self, event: Event) -> None:
        """Appends an event of the next frame that is to be written."""
        left_out = set() if event.mid_frame else {"mid_frame"}
        self.line("events.jsonl", event.model_dump(exclude=left_out))

    def line(self, name: str, entry: Mapping[str, Any]) -> None:
        """Appends a line of JSON to the file `name`, unless this run does not keep that file."""
        if name in self._files:
            self._append(name, json.dumps(entry).encode() + b"\n")

    def _append(self, name: str, content: bytes) -> None:
        """Writes all of `content`, since one write to an unbuffered file may take only a part."""
        rest = memoryview(content)
        while rest:
            rest = rest[self._files[name].write(rest) :]

    def _write_headers(self) -> None:
        """Writes the present count of rows into the header of each array file.

        NumPy pads a header so that the first axis can grow in place.
        """
        shape = (self._kept_frames, self._scenario.max_relays)
        for name in self._arrays:
            file = self._files[name]
            file.seek(0)
            np.lib.format.write_array_header_1_0(
                file, {"descr": ARRAY_TYPES[name], "fortran_order": False, "shape": shape}
            )
            file.seek(0, os.SEEK_END)
