"""A run's headline results and its recovery from each event, gathered as the frames go by."""

from collections import Counter
from typing import Any

from relaynet.actors.protocol.scheme import Scheme
from relaynet.emulation.recovery import NEVER, RECOVERED_GAP, HistoryWriter, recoveries
from relaynet.messages.records import Event, FrameRecord


class RunSummary:
    def __init__(self, scheme: Scheme) -> None:
        self._history = HistoryWriter(scheme)
        self._sums: Counter[str] = Counter()
        self._first: FrameRecord | None = None
        self._last: FrameRecord | None = None
        self._converged_frame: int | None = None

    def event(self, event: Event) -> None:
        self._history.event(event)

    def frame(self, record: FrameRecord) -> None:
        self._first, self._last = self._first or record, record
        for name in ("bits", "bit_errors", "broadcast_bits", "uplink_bits"):
            self._sums[name] += getattr(record, name)
        if self._converged_frame is None and record.gap < RECOVERED_GAP:
            self._converged_frame = record.frame
        self._history.frame(record)

    def results(self) -> dict[str, Any]:
        first, last = self._first, self._last
        return {
            "frames": last.frame + 1 if last else 0,
            "first_snr_db": first and first.snr_db,
            "snr_db": last and last.snr_db,
            "optimum_snr_db": last and last.optimum_snr_db,
            "gap": last and last.gap,
            "frames_to_gap_10_percent": self._converged_frame,
            "ber": last and self._sums["bit_errors"] / self._sums["bits"],
            **{name: self._sums[name] for name in ("bits", "bit_errors")},
            **{name: self._sums[name] for name in ("broadcast_bits", "uplink_bits")},
            "events": self._events(),
        }

    def _events(self) -> list[dict[str, Any]]:
        history = self._history.history()
        measures = (column.tolist() for column in (history.noticed, *recoveries(history)))
        return [
            {
                **event.model_dump(exclude={"mid_frame"}),
                "noticed_frame": None if noticed == NEVER else noticed,
                "snr_lost_db": lost_db,
                "recovery_frames": None if frames == NEVER else frames,
            }
            for event, noticed, lost_db, frames in zip(history.events, *measures, strict=True)
        ]
