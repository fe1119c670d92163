"""What the four checks have in common."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from relaynet.messages.base import Complexes, Flags
from relaynet.messages.frames import Broadcast, Notice
from relaynet.messages.records import AirRecord


@dataclass(frozen=True)
class Check:
    name: str
    status: Literal["passed", "failed", "not checked"]
    detail: str
    relay: int | None = None
    frame: int | None = None
    """With `relay`, where the check first failed."""


class Evidence(NamedTuple):
    """All that the folder holds about one frame."""

    air: AirRecord
    row: dict[str, Any]
    """From frames.csv."""
    weights: Complexes | None
    """From weights.npy, unless that skips this frame."""
    due: Broadcast | None
    """The broadcast that was on the air."""
    reached: Flags
    beacons: Flags
    notices: Mapping[int, Notice]
    """Other than beacons."""
    births: list[dict[str, Any]]

    def heard(self, relay: int) -> Broadcast | None:
        return self.air.misheard.get(relay, self.due)


class Checker:
    name: str
    failure: Check | None = None

    def fail(self, frame: int | None, relay: int | None, problem: str) -> None:
        """Only the first failure is kept: later ones mostly follow from it."""
        where = []
        if relay is not None:
            where.append(f"relay {relay}")
        if frame is not None:
            where.append(f"frame {frame}")
        detail = f"{', '.join(where)}: {problem}"
        self.failure = self.failure or Check(self.name, "failed", detail, relay, frame)

    def passed(self, detail: str) -> Check:
        return self.failure or Check(self.name, "passed", detail)

    def not_checked(self, reason: str) -> Check:
        return self.failure or Check(self.name, "not checked", reason)
