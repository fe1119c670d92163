"""What the audit's four checks share: their base class, their input and their result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from relaynet.actors.physics.states import RelayStates
from relaynet.messages.base import Complexes, Flags
from relaynet.messages.frames import Broadcast, Notice
from relaynet.messages.records import AirRecord


@dataclass(frozen=True)
class Check:
    """The outcome of one of the audit's checks."""

    name: str
    status: Literal["passed", "failed", "not checked"]
    detail: str
    """What the check found, or why the check was not made."""
    relay: int | None = None
    """The relay at fault in the first failure, if the evidence points at one."""
    frame: int | None = None
    """The frame of the first failure, if the failure belongs to a frame."""


class Evidence(NamedTuple):
    """All that a run's folder holds about one frame."""

    air: AirRecord
    row: dict[str, Any]
    """The frame's row of frames.csv, by column name."""
    weights: Complexes | None
    """The data weights from weights.npy, or None if that file skips this frame."""
    due: Broadcast | None
    """The broadcast that was on the air, or None before the first one arrives."""
    reached: Flags
    """For each relay, whether the medium gave the relay an input."""
    beacons: Flags
    """For each relay, whether the relay sent a beacon, its periodic sign of life."""
    notices: Mapping[int, Notice]
    """The uplink notices other than beacons, by relay."""
    births: list[dict[str, Any]]
    """A record for each relay created in this frame: its start-up settings and its process."""
    states: RelayStates
    """The relays' states according to the event log. The next frame's evidence changes them."""


class Checker:
    """The base of a check, which sees each frame's evidence and remembers its first failure."""

    name: str
    failure: Check | None = None

    def fail(self, frame: int | None, relay: int | None, problem: str) -> None:
        """Records a failure unless there is one already, since later ones mostly follow from it."""
        where = []
        if relay is not None:
            where.append(f"relay {relay}")
        if frame is not None:
            where.append(f"frame {frame}")
        detail = f"{', '.join(where)}: {problem}" if where else problem
        self.failure = self.failure or Check(self.name, "failed", detail, relay, frame)

    def passed(self, detail: str) -> Check:
        """Returns the first failure if there was one, and otherwise a pass with `detail`."""
        return self.failure or Check(self.name, "passed", detail)

    def not_checked(self, reason: str) -> Check:
        """Returns the first failure if there was one, and otherwise "not checked" with `reason`."""
        return self.failure or Check(self.name, "not checked", reason)
