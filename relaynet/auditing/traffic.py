"""Check 2: who sent how much to whom."""

from collections import Counter
from typing import Any

import numpy as np

from relaynet.actors.medium.feedback import uplink_bits
from relaynet.auditing.checks import Check, Checker, Evidence
from relaynet.messages.setups import PublicSettings


class Traffic(Checker):
    name = "traffic"

    def __init__(self, protocol: PublicSettings, feedback_bits: int | None) -> None:
        """`feedback_bits` is unknown for a scheme that the user has not agreed to run."""
        self._feedback_bits = feedback_bits
        self._protocol = protocol
        self.totals: Counter[str] = Counter()

    def take(self, evidence: Evidence) -> None:
        air = evidence.air
        reached, beacons = (int(np.count_nonzero(x)) for x in (evidence.reached, evidence.beacons))
        seen = {
            "active": reached - len(air.unanswered) - len(air.silent),
            "broadcast_bits": air.sent.size_bits,
            "uplink_bits": uplink_bits(beacons, len(evidence.notices), self._protocol.index_bits),
        }
        if self._feedback_bits:
            seen["bit"] = int(air.sent.bit[: self._feedback_bits], 2)
        for column, value in seen.items():
            self.totals[column] += value
            if evidence.row[column] != value:
                problem = (
                    f"frames.csv has {column} = {evidence.row[column]}, and the air had {value}"
                )
                self.fail(air.frame, None, problem)
        self.totals["frames"] += 1
        self.totals["reached"] += reached
        self.totals["notices"] += beacons + len(evidence.notices)

    def result(self, connection: Check | None) -> Check:
        """`connection` is one between two relays, if the operating system showed any."""
        if connection:
            self.fail(
                connection.frame, connection.relay, "the processes of two relays were connected"
            )
        return self.passed("no link runs between relays, and frames.csv agrees with the air")

    def table(self, connection: Check | None) -> list[dict[str, Any]]:
        totals, frame_bits = self.totals, 128 * self._protocol.symbols
        between = None if connection else 0
        rows = [
            ("source", "relays", "samples", totals["reached"], totals["reached"] * frame_bits),
            ("relays", "destination", "samples", totals["active"], totals["active"] * frame_bits),
            ("relays", "destination", "notices", totals["notices"], totals["uplink_bits"]),
            ("destination", "relays", "broadcasts", totals["frames"], totals["broadcast_bits"]),
            ("relay", "relay", "anything", between, between),
        ]
        return [dict(zip(("from", "to", "what", "messages", "bits"), r, strict=True)) for r in rows]
