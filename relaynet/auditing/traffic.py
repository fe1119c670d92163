"""Check 2: no link ran between relays, and the counts in frames.csv are those on the air.

The module also makes the audit's two tables of traffic: who sent how much to whom, and how many
control bits a design with channel knowledge would have sent in the same run.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from relaynet.actors.medium.feedback import uplink_bits
from relaynet.auditing.checks import Check, Checker, Evidence
from relaynet.messages.setups import PublicSettings
from relaynet.scenarios.keys import Scenario

_REAL_BITS = 8
"""The bits that the other designs are assumed to spend on one real number."""
_COMPLEX_BITS = 2 * _REAL_BITS
_COHERENCE_PERIODS = 0.423
"""A Jakes channel's coherence time, in Doppler periods."""


class Traffic(Checker):
    """Counts the messages and bits on the air, and checks frames.csv against the counts."""

    name = "traffic"

    def __init__(self, protocol: PublicSettings, feedback_bits: int | None) -> None:
        """`feedback_bits` is None for a plug-in scheme that the user has not agreed to run."""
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
        """Returns the outcome. `connection` is the finding that two relays were connected."""
        if connection:
            self.fail(
                connection.frame, connection.relay, "the processes of two relays were connected"
            )
        return self.passed("no link runs between relays, and frames.csv agrees with the air")

    def table(self, connection: Check | None) -> list[dict[str, Any]]:
        """Returns a row for each kind of traffic, with its messages and bits.

        If a `connection` between two relays was found, the traffic between relays is unknown, and
        is given as None.
        """
        totals, frame_bits = self.totals, 128 * self._protocol.symbols
        between = None if connection else 0
        columns = ("from", "to", "what", "messages", "bits")
        rows = [
            ("source", "relays", "samples", totals["reached"], totals["reached"] * frame_bits),
            ("relays", "destination", "samples", totals["active"], totals["active"] * frame_bits),
            ("relays", "destination", "notices", totals["notices"], totals["uplink_bits"]),
            ("destination", "relays", "broadcasts", totals["frames"], totals["broadcast_bits"]),
            ("relay", "relay", "anything", between, between),
        ]
        return [dict(zip(columns, row, strict=True)) for row in rows]


def compare_signalling(
    scenario: Scenario, frames: int, relay_frames: int, used_bits: int, changes: int
) -> list[dict[str, Any]]:
    """Returns the control bits of this run and of three other designs, a row for each.

    Args:
        scenario: The run's scenario, which says how fast channel knowledge goes stale.
        frames: The number of frames that were audited.
        relay_frames: The number of transmitting relays, summed over those frames.
        used_bits: The broadcast and uplink bits that the run spent.
        changes: The number of frames with an event, each of which forces a refresh.
    """
    relays = relay_frames / max(frames, 1)
    refreshes, when = _channel_refreshes(scenario, frames)
    refreshes = min(frames, refreshes + changes)
    refreshed = f"{_COMPLEX_BITS} bits a coefficient, {when} and after each event"

    def row(design: str, bits: float, assumes: str) -> dict[str, Any]:
        return {
            "design": design,
            "bits": round(bits),
            "bits_per_frame": bits / max(frames, 1),
            "assumes": assumes,
        }

    return [
        row("this run", used_bits, "every broadcast and uplink bit, beacons included"),
        row(
            "batch design, global CSI",
            refreshes * 4 * relays * _COMPLEX_BITS,
            f"every h and g is collected and then broadcast: {refreshed}",
        ),
        row(
            "batch design, local CSI and a norm",
            refreshes * (2 * relays * _COMPLEX_BITS + _REAL_BITS),
            f"each relay reports h and is told g, and a norm is broadcast: {refreshed}",
        ),
        row(
            "exchanging weights",
            frames + relay_frames * _COMPLEX_BITS,
            f"the feedback bit, and every relay's weight in {_COMPLEX_BITS} bits, in every frame",
        ),
    ]


def _channel_refreshes(scenario: Scenario, frames: int) -> tuple[int, str]:
    """Returns how many times a batch design would collect the channels, and when, in words."""
    channel, radio = scenario.channel, scenario.radio
    if scenario.doppler is None and channel.model not in ("rayleigh", "rician", "fixed"):
        return frames, "in every frame"
    # The coherence time of an oscillator's drift is the time in which its correlation halves.
    rate = max(
        (scenario.doppler or 0) / _COHERENCE_PERIODS,
        math.radians(radio.phase_noise_deg) ** 2 / math.log(4),
        2 * math.pi * radio.frequency_offset / math.sqrt(math.log(4)),
    )
    if not rate:
        return 1, "once"
    period = max(1.0, 1 / rate)
    return max(1, math.ceil(frames / period)), f"once per coherence time ({period:,.0f} frames)"
