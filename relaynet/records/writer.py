"""Writing a run's files as it goes, unbuffered, so that a kill loses no finished frame."""

import json
import operator
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from messages.records import Event, FrameRecord
from messages.wire import encode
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

AIR = "audit/air.msgpack"
SETUPS = "audit/setups.jsonl"
SCANS = "audit/connections.jsonl"

_cells = operator.attrgetter(*COLUMNS)


class RunWriter(ExitStack):
    def __init__(self, folder: Path, scenario: Scenario) -> None:
        super().__init__()
        self._scenario = scenario
        names = ["weights.npy", "events.jsonl", "frames.csv"]
        if scenario.record.audit:
            (folder / "audit").mkdir()
            names = [AIR, SETUPS, SCANS, *names]
        self._files: dict[str, IO[bytes]] = {
            name: self.enter_context((folder / name).open("xb", buffering=0)) for name in names
        }
        self._weight_rows = 0
        self._write_weights_header()
        self._append("frames.csv", ",".join(COLUMNS).encode() + b"\n")

    def frames(self, records: Sequence[FrameRecord]) -> None:
        """frames.csv goes last, so the other files cover every frame that it holds."""
        if self._scenario.record.audit:
            self._append(AIR, b"".join(encode(record.air) for record in records if record.air))
        kept = [r.weights for r in records if r.frame % self._scenario.record.every == 0]
        self._append("weights.npy", b"".join(kept))
        self._weight_rows += len(kept)
        self._write_weights_header()
        rows = (",".join(map(repr, _cells(record))) + "\n" for record in records)
        self._append("frames.csv", "".join(rows).encode())

    def event(self, event: Event) -> None:
        self.line(
            "events.jsonl", event.model_dump(exclude=set() if event.mid_frame else {"mid_frame"})
        )

    def line(self, name: str, entry: Mapping[str, Any]) -> None:
        if name in self._files:
            self._append(name, json.dumps(entry).encode() + b"\n")

    def _append(self, name: str, content: bytes) -> None:
        rest = memoryview(content)
        while rest:
            rest = rest[self._files[name].write(rest) :]

    def _write_weights_header(self) -> None:
        """NumPy pads the header so that the first axis can grow in place."""
        file = self._files["weights.npy"]
        shape = (self._weight_rows, self._scenario.max_relays)
        file.seek(0)
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c16", "fortran_order": False, "shape": shape}
        )
        file.seek(0, 2)
