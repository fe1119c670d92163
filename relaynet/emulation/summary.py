"""A run's headline results and its recovery from each event, gathered as the frames go by."""

import math
from collections import Counter, deque
from dataclasses import asdict, dataclass
from typing import Any

from actors.protocol.scheme import Scheme
from messages.records import Event, FrameRecord

RECOVERED_GAP = 0.1
_MAX_FOLLOWED = 256
"""Under heavy churn the network may never recover. Older events then stay unrecovered."""


@dataclass
class Recovery:
    frame: int
    action: str
    relay: int | None
    cause: str
    noticed_frame: int | None = None
    snr_lost_db: float = 0.0
    """From the frame before the event to the lowest point before recovery or the next event."""
    recovery_frames: int | None = None
    """Until the destination's answer holds and the gap to the new optimum is under 10%."""


@dataclass
class _Followed:
    recovery: Recovery
    snr_before_db: float
    settled_frame: float


class RunSummary:
    def __init__(self, scheme: Scheme) -> None:
        self.recoveries: list[Recovery] = []
        self._lag = 0 if scheme.independent else 1 + scheme.settings.delay
        self._followed: deque[_Followed] = deque(maxlen=_MAX_FOLLOWED)
        self._sums: Counter[str] = Counter()
        self._first: FrameRecord | None = None
        self._last: FrameRecord | None = None
        self._converged_frame: int | None = None

    def event(self, event: Event) -> None:
        recovery = Recovery(event.frame, event.action, event.relay, event.cause)
        self.recoveries.append(recovery)
        for earlier in self._followed:
            if earlier.recovery.relay == event.relay:
                earlier.settled_frame = min(earlier.settled_frame, event.frame)
        followed = _Followed(recovery, self._last.snr_db if self._last else -math.inf, math.inf)
        if event.relay is None:
            followed.settled_frame = event.frame + self._lag
        self._followed.append(followed)

    def frame(self, record: FrameRecord) -> None:
        self._first, self._last = self._first or record, record
        for name in ("bits", "bit_errors", "broadcast_bits", "uplink_bits"):
            self._sums[name] += getattr(record, name)
        if self._converged_frame is None and record.gap < RECOVERED_GAP:
            self._converged_frame = record.frame
        for followed in list(self._followed):
            self._follow(followed, record)

    def _follow(self, followed: _Followed, record: FrameRecord) -> None:
        recovery = followed.recovery
        if followed.settled_frame == math.inf and recovery.relay in record.noticed:
            recovery.noticed_frame = record.frame
            followed.settled_frame = record.frame + self._lag
        if recovery.frame == self.recoveries[-1].frame and record.snr_db < followed.snr_before_db:
            recovery.snr_lost_db = max(recovery.snr_lost_db, followed.snr_before_db - record.snr_db)
        if record.frame >= followed.settled_frame and record.gap < RECOVERED_GAP:
            recovery.recovery_frames = record.frame - recovery.frame
            self._followed.remove(followed)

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
            "events": [asdict(recovery) for recovery in self.recoveries],
        }
