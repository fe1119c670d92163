"""One recorded run from start to summary, on whichever engine."""

import time
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from actors.links.link import Station
from actors.protocol.fields import write_number
from messages.records import Event, FrameRecord
from relaynet.emulation.engine import Engine
from relaynet.emulation.inbox import Inbox
from relaynet.emulation.schedule import Skipped
from relaynet.emulation.summary import RunSummary
from relaynet.emulation.supervisor import Born, Frames, Happening, Supervisor
from relaynet.progress import Report, Stage, Status, Stop
from relaynet.records import folders
from relaynet.records.writer import SCANS, SETUPS, RunWriter
from relaynet.scenarios.keys import PlannedEvent
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.writing import store_scenario

_BATCH_S = 0.1
_SCAN_SHARE = 0.02
"""The part of the run's time that looking at the relays' connections may take."""


@dataclass(frozen=True)
class RunOptions:
    folder: Path
    overwrite: bool = False
    log: Sequence[Event] | None = None
    """For a replay: the events that happened, in place of the scenario's."""
    log_frames: int | None = None
    launched: float = 0.0
    """On `time.monotonic`, which all processes of a machine share."""


def record_run(
    setups: NodeSetups, options: RunOptions, engine: Engine, report: Report, stop: Stop
) -> None:
    """Writes the folder. Its summary says whether the run finished."""
    with (
        folders.claim(options.folder, "run", {"engine": engine.name}, options.overwrite),
        closing(Inbox(options.folder)) as inbox,
        RunWriter(options.folder, setups.scenario) as writer,
    ):
        store_scenario(setups.scenario, options.folder)
        recording = _Recording(setups, options, engine, writer, report)
        with folders.noting_status() as summary:
            recording.run(inbox, stop)
        folders.write_summary(options.folder, summary | recording.summary())


class _Recording:
    def __init__(
        self,
        setups: NodeSetups,
        options: RunOptions,
        engine: Engine,
        writer: RunWriter,
        report: Report,
    ) -> None:
        self._setups = setups
        self._options = options
        self._engine = engine
        self._writer = writer
        self._report = report
        scenario, replaying = setups.scenario, options.log is not None
        self._supervisor = Supervisor(setups, engine, options.log)
        self._frames = scenario.frames if options.log_frames is None else options.log_frames
        self._pace = 0 if replaying else scenario.pace
        # The frames stand still between batches, and for longer the more relays there are.
        self._batch_s = min(max(scenario.max_relays / 5000, _BATCH_S), 0.5)
        scheme = setups.scheme()
        self._summary = RunSummary(scheme)
        self._feedback_bits = scheme.feedback_bits
        self._notes = [setups.scenario.trace.note] if setups.scenario.trace else []
        self._recent_bits: deque[int] = deque(maxlen=64)
        self._recent_events: deque[Event] = deque(maxlen=5)
        self._weights = b""
        self._nodes_changed = True
        self._first_frame_at = self._last_frame_at = self._next_scan_at = 0.0

    def run(self, inbox: Inbox, stop: Stop) -> None:
        supervisor = self._supervisor
        supervisor.start(lambda done, total: self._report(Stage("Starting actors", done, total)))
        self._write_nodes()
        due_at = time.monotonic()
        while supervisor.frame < self._frames:
            stop.check()
            if (wait_s := due_at - time.monotonic()) > 0:
                stop.sleep(min(wait_s, _BATCH_S))
            if wait_s > _BATCH_S:
                continue
            self._take(supervisor.apply_due())
            inbox.serve(self._inject)
            self._write_nodes()
            # Frame 0 goes alone: it creates the nodes, which counts as start-up.
            count = max(1, int(self._pace * _BATCH_S / 2)) if self._pace else self._frames
            first, stop_frame = (
                supervisor.frame,
                supervisor.frame + (count if supervisor.frame else 1),
            )
            self._take(supervisor.advance(min(stop_frame, self._frames), self._batch_s))
            self._write_nodes()
            if self._pace:
                due_at = (
                    max(due_at, time.monotonic() - _BATCH_S)
                    + (supervisor.frame - first) / self._pace
                )
            if time.monotonic() > self._next_scan_at or supervisor.frame == self._frames:
                self._scan()

    def summary(self) -> dict[str, Any]:
        results = self._summary.results()
        running_s = self._last_frame_at - self._first_frame_at
        startup_s = self._first_frame_at - self._options.launched if results["frames"] else None
        facts: dict[str, Any] = self._engine.describe()
        return {
            **results,
            "idealised": self._setups.scenario.idealised,
            "frames_per_second": (results["frames"] - 1) / running_s if running_s else 0.0,
            "startup_seconds": startup_s,
            **facts,
            "notes": [*self._notes, *facts.get("notes", ())],
        }

    def _inject(self, wanted: PlannedEvent) -> list[Event]:
        self._take(events := self._supervisor.inject(wanted))
        return events

    def _take(self, happenings: Iterable[Happening]) -> None:
        for happening in happenings:
            match happening:
                case Frames(records) if records:
                    self._take_frames(records)
                case Event() as event:
                    self._writer.event(event)
                    self._summary.event(event)
                    self._recent_events.append(event)
                    self._nodes_changed = True
                case Skipped(event, reason):
                    self._notes.append(f"Skipped {event.action} in frame {event.frame}: {reason}.")
                case Born(frame, setup):
                    self._take_birth(frame, setup.index, setup.model_dump())

    def _take_birth(self, frame: int, relay: int, setup: dict[str, Any]) -> None:
        process = self._engine.process(self._supervisor.station_of(relay))
        self._writer.line(
            SETUPS, {"frame": frame, "relay": relay, **process._asdict(), "setup": setup}
        )

    def _take_frames(self, records: Sequence[FrameRecord]) -> None:
        self._writer.frames(records)
        for record in records:
            self._summary.frame(record)
        self._last_frame_at = time.monotonic()
        self._first_frame_at = self._first_frame_at or self._last_frame_at

        self._recent_bits.extend(record.bit for record in records[-64:])
        self._weights = next((r.weights for r in records[::-1] if r.weights), self._weights)
        thinning = max(1, self._frames // 500)
        status = Status(
            last=records[-1].model_copy(update={"air": None, "weights": self._weights}),
            total_frames=self._frames,
            snrs_db=[(r.frame, r.snr_db, r.optimum_snr_db) for r in records[::thinning]],
            bits="".join(write_number(value, self._feedback_bits) for value in self._recent_bits),
            unwell=self._supervisor.states.not_running(),
            events=list(self._recent_events),
            idealised=self._setups.scenario.idealised,
        )
        self._report(status)

    def _write_nodes(self) -> None:
        if not self._nodes_changed:
            return
        supervisor = self._supervisor
        # A relay that is leaving is still there, and the list has to follow once it has gone.
        self._nodes_changed = bool(supervisor.states.leaving)
        nodes: list[tuple[str, int, Station | None]] = [
            ("source", 0, Station("source", 0)),
            ("medium", 0, None),
            *(("medium", cell.number, cell) for cell in self._engine.cells()),
            ("destination", 0, Station("destination", 0)),
            *(("relay", i, supervisor.station_of(i)) for i in sorted(supervisor.states.present)),
        ]
        listing = [
            {"role": role, "index": index, **self._engine.process(station)._asdict()}
            for role, index, station in nodes
        ]
        folders.write_json(self._options.folder / "nodes.json", listing)

    def _scan(self) -> None:
        began, supervisor = time.monotonic(), self._supervisor
        if self._setups.scenario.record.audit:
            stations = sorted({supervisor.station_of(i) for i in supervisor.states.reachable()})
            if (scan := self._engine.scan(stations)) is not None:
                self._writer.line(SCANS, {"frame": supervisor.frame - 1, **scan._asdict()})
        self._next_scan_at = began + max(1.0, (time.monotonic() - began) / _SCAN_SHARE)
