"""What a run writes and reports as it goes.

`Recorder` writes the run's folder and reports progress, and `RunSummary` gathers the results for
summary.json. `RunOptions` says where the folder is, and whether the run is a replay.
"""

import json
import time
from array import array
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.actors.links.link import Station
from relaynet.actors.protocol.fields import write_number
from relaynet.actors.protocol.scheme import SchemeBase
from relaynet.emulation.control_bits import ControlLoad, run_notes
from relaynet.emulation.engine import Engine
from relaynet.emulation.excess_power import power_notes
from relaynet.emulation.inbox import Newest
from relaynet.emulation.program_logs import ProgramLogs
from relaynet.emulation.recovery import RECOVERED_GAP, HistoryWriter, recoveries
from relaynet.emulation.schedule import Skipped
from relaynet.emulation.supervisor import Born, Frames, Happening, ProgramNews, Supervisor
from relaynet.messages.records import Event, FrameRecord
from relaynet.progress import Report, Stage, Status
from relaynet.quality import NEVER, event_results, in_milliseconds, run_results
from relaynet.records import folders
from relaynet.records.writer import SCANS, SETUPS, SUMMED_COLUMNS, RunWriter
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups

_SCAN_SHARE = 0.02
"""The part of the run's time that looking at the relays' connections may take."""
_KEPT_FIELDS = ("snr_db", "ssp_snr", "sent_power", "bits", "bit_errors")
"""These are kept for every frame, since a run's last quarter is known only when it ends."""


@dataclass(frozen=True)
class RunOptions:
    """The settings of a run that are not part of its scenario."""

    folder: Path
    overwrite: bool = False
    log: Sequence[Event] | None = None
    """For a replay, the events that happened. They take the place of the scenario's events."""
    log_frames: int | None = None
    """For a replay, the number of frames that the original run made."""
    with_advice: bool = True
    """Whether to warn before the start if the scenario will probably not work as it was meant."""
    launched: float = 0.0
    """When the run was launched, on `time.monotonic`, which all processes of a machine share."""

    def most_frames(self, scenario: Scenario) -> int:
        """Returns the number of frames that the run makes unless it is stopped early."""
        return scenario.frames if self.log_frames is None else self.log_frames


class RunSummary:
    """Gathers a run's results from its frames and events, as they happen."""

    def __init__(self, scenario: Scenario, scheme: SchemeBase) -> None:
        self._scenario = scenario
        self._kept = {name: array("d") for name in _KEPT_FIELDS}
        self._history = HistoryWriter(scheme)
        self._sums: Counter[str] = Counter()
        self._active_sum = 0
        self._largest_broadcast_bits = 0
        self._first: FrameRecord | None = None
        self._last: FrameRecord | None = None
        self._converged_frame: int | None = None

    def event(self, event: Event) -> None:
        self._history.event(event)

    def frame(self, record: FrameRecord) -> None:
        self._first, self._last = self._first or record, record
        for name in SUMMED_COLUMNS:
            self._sums[name] += getattr(record, name)
        for name, values in self._kept.items():
            values.append(getattr(record, name))
        self._active_sum += record.active
        self._largest_broadcast_bits = max(self._largest_broadcast_bits, record.broadcast_bits)
        if self._converged_frame is None and record.gap < RECOVERED_GAP:
            self._converged_frame = record.frame
        self._history.frame(record)

    def results(self) -> dict[str, Any]:
        """Returns the entries of summary.json that follow from the frames and events so far."""
        first, last = self._first, self._last
        columns = {name: np.array(values) for name, values in self._kept.items()}
        frames, events, times = last.frame + 1 if last else 0, self._events(), {}
        if frame_ms := self._scenario.frame_ms:
            times = {"frame_ms": frame_ms, **in_milliseconds({"frames": frames}, frame_ms)}
            events = [event | in_milliseconds(event, frame_ms) for event in events]
        return {
            "frames": frames,
            **times,
            **run_results(self._scenario, columns),
            "first_snr_db": first and first.snr_db,
            "snr_db": last and last.snr_db,
            "optimum_snr_db": last and last.optimum_snr_db,
            "gap": last and last.gap,
            "frames_to_gap_10_percent": self._converged_frame,
            "ber": last and self._sums["bit_errors"] / self._sums["bits"],
            **{name: self._sums[name] for name in SUMMED_COLUMNS},
            "largest_broadcast_bits": self._largest_broadcast_bits,
            "events": events,
        }

    def notes(self) -> list[str]:
        """Returns the summary's note on the control bits of the frames so far, if one is due."""
        if self._last is None:
            return []
        frames = self._last.frame + 1
        load = ControlLoad(
            self._scenario,
            range(frames),
            broadcast_bits_per_frame=self._sums["broadcast_bits"] / frames,
            uplink_bits_per_frame=self._sums["uplink_bits"] / frames,
            mean_active=self._active_sum / frames,
            largest_broadcast_bits=self._largest_broadcast_bits,
        )
        return run_notes(load)

    def _events(self) -> list[dict[str, Any]]:
        """Returns each event with when it was noticed, and what it did to the SNR and the gap."""
        history = self._history.history()
        measures = (column.tolist() for column in (history.noticed, *recoveries(history)))
        events = [event.public_fields() for event in history.events]
        on_link = event_results(self._scenario, history.snr_db, events)
        return [
            {
                **event,
                "noticed_frame": None if noticed == NEVER else noticed,
                "snr_lost_db": lost_db,
                "recovery_frames": None if frames == NEVER else frames,
                **link,
            }
            for event, link, noticed, lost_db, frames in zip(
                events, on_link, *measures, strict=True
            )
            if event["frame"] < len(history.snr_db)  # The run may have ended before that frame.
        ]


class Recorder:
    """Writes what happens in a run to the run's folder, and reports the run's progress.

    The recorder owns the `Supervisor`, which runs the frames and carries out the events.
    """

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
        self.supervisor = Supervisor(setups, engine, options.log)
        self.frames = options.most_frames(setups.scenario)
        """The most frames that the run can have."""
        self.idle_s = 0.0
        """The time spent waiting for a person or a script, which is left out of the run's speed."""
        self.newest = Newest()
        scheme = setups.scheme()
        self._summary = RunSummary(setups.scenario, scheme)
        self._feedback_bits = scheme.feedback_bits
        self._notes = [setups.scenario.trace.note] if setups.scenario.trace else []
        self._programs = ProgramLogs(options.folder)
        self._recent_bits: deque[int] = deque(maxlen=64)
        self._recent_events: deque[Event] = deque(maxlen=5)
        self._relays_on: dict[str, set[int]] = defaultdict(set)
        """The relays that have run on each host, by the host's address."""
        self._nodes_changed = True
        self._first_frame_at = self._last_frame_at = self._next_scan_at = 0.0

    def start(self) -> None:
        """Starts the nodes, and lists them in nodes.json."""
        self.supervisor.start(
            lambda done, total: self._report(Stage("Starting actors", done, total))
        )
        self._write_nodes()

    def tell(self, text: str) -> None:
        """Shows a line of text to whoever is watching the run."""
        self._report(Stage(text))

    def summary(self) -> dict[str, Any]:
        """Returns the results, speed and notes of the run so far, for summary.json."""
        results = self._summary.results()
        running_s = self._last_frame_at - self._first_frame_at
        startup_s = self._first_frame_at - self._options.launched if results["frames"] else None
        facts: dict[str, Any] = self._engine.describe()
        if hosts := facts.get("hosts"):
            facts["hosts"] = [h | {"relays": sorted(self._relays_on[h["address"]])} for h in hosts]
        # These notes come first, since the terminal and a notebook show only the first few.
        on_power = power_notes(self._setups.scenario, results["largest_power"])
        on_control_bits = self._summary.notes()
        first_notes = [*self._programs.notes(), *on_power, *on_control_bits]
        return {
            **results,
            "idealised": self._setups.scenario.idealised,
            "frames_per_second": (results["frames"] - 1) / running_s if running_s else 0.0,
            "startup_seconds": startup_s,
            **facts,
            "notes": [*first_notes, *self._notes, *facts.get("notes", ())],
        }

    def take(self, happenings: Iterable[Happening]) -> None:
        """Records the frames, events and new relays that the supervisor reports."""
        for happening in happenings:
            match happening:
                case Frames(records) if records:
                    self._take_frames(records)
                case Event() as event:
                    self._writer.event(event)
                    self._summary.event(event)
                    if self._options.log is None:  # A replay only repeats stored failures.
                        self._programs.event(event)
                    self._recent_events.append(event)
                    self._nodes_changed = True
                case Skipped(event, reason):
                    self._notes.append(f"Skipped {event.action} in frame {event.frame}: {reason}.")
                case ProgramNews(reports):
                    self._nodes_changed |= self._programs.take(reports)
                case Born(frame, setup):
                    self._take_birth(frame, setup.index, setup.model_dump())
        self._write_nodes()

    def _take_birth(self, frame: int, relay: int, setup: dict[str, Any]) -> None:
        """Writes a new relay's start-up settings and its process, as evidence for the audit."""
        process = self._engine.process(self.supervisor.station_of(relay))
        self._relays_on[process.host].add(relay)
        self._writer.line(
            SETUPS, {"frame": frame, "relay": relay, **process._asdict(), "setup": setup}
        )

    def _take_frames(self, records: Sequence[FrameRecord]) -> None:
        """Writes a batch of frames, and reports the run's status after it."""
        self._writer.frames(records)
        for record in records:
            self._summary.frame(record)
        self._last_frame_at = time.monotonic() - self.idle_s
        self._first_frame_at = self._first_frame_at or self._last_frame_at

        self._recent_bits.extend(record.bit for record in records[-64:])
        if weighted := next((record for record in records[::-1] if record.weights), None):
            self.newest = Newest(weighted.frame, weighted.weights, weighted.belief)
        thinning = max(1, self.frames // 500)
        status = Status(
            last=records[-1]._replace(air=None, weights=self.newest.weights),
            total_frames=self.frames,
            snrs_db=[(r.frame, r.snr_db, r.optimum_snr_db) for r in records[::thinning]],
            bits="".join(write_number(value, self._feedback_bits) for value in self._recent_bits),
            unwell=self.supervisor.states.not_running(),
            events=list(self._recent_events),
            idealised=self._setups.scenario.idealised,
            target_snr_db=self._setups.scenario.target_snr_db,
        )
        self._report(status)

    def _write_nodes(self) -> None:
        """Writes each node's host and process id to nodes.json, if they may have changed."""
        if not self._nodes_changed:
            return
        supervisor = self.supervisor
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
        for entry in listing if self._programs.pids else ():
            if entry["role"] == "relay" and entry["index"] in self._programs.pids:
                entry["program_pid"] = self._programs.pids[entry["index"]]
        # The frames wait for this after each event, and indented JSON takes far longer to write.
        with folders.replacing(self._options.folder / "nodes.json") as partial:
            partial.write_text("[\n" + ",\n".join(map(json.dumps, listing)) + "\n]\n")

    def scan(self, only_if_due: bool) -> None:
        """Looks for connections between the relays' processes, and writes the result for the audit.

        A look is due once a second, or less often if it would take too much of the run's time.
        """
        began, supervisor = time.monotonic(), self.supervisor
        if only_if_due and began < self._next_scan_at:
            return
        if self._setups.scenario.record.audit:
            stations = sorted({supervisor.station_of(i) for i in supervisor.states.reachable()})
            if (scan := self._engine.scan(stations)) is not None:
                self._writer.line(SCANS, {"frame": supervisor.frame - 1, **scan._asdict()})
        self._next_scan_at = began + max(1.0, (time.monotonic() - began) / _SCAN_SHARE)
