"""The control bits that a run used, beside what designs with channel knowledge would need."""

import math
from typing import Any

from relaynet.scenarios.keys import Scenario

_REAL_BITS = 8
_COMPLEX_BITS = 2 * _REAL_BITS
_COHERENCE = 0.423
"""A Jakes channel's coherence time is this many Doppler periods."""


def compare_signalling(
    scenario: Scenario, frames: int, relay_frames: int, used_bits: int, changes: int
) -> list[dict[str, Any]]:
    """`relay_frames` sums the transmitting relays over the frames. `changes` counts events."""
    relays = relay_frames / max(frames, 1)
    refreshes, when = _refreshes(scenario, frames)
    refreshes = min(frames, refreshes + changes)
    refreshed = f"{_COMPLEX_BITS} bits a coefficient, {when} and after each event"
    rows = [
        ("this run", used_bits, "every broadcast and uplink bit, beacons included"),
        (
            "batch design, global CSI",
            refreshes * 4 * relays * _COMPLEX_BITS,
            f"every h and g is collected and then broadcast: {refreshed}",
        ),
        (
            "batch design, local CSI and a norm",
            refreshes * (2 * relays * _COMPLEX_BITS + _REAL_BITS),
            f"each relay reports h and is told g, and a norm is broadcast: {refreshed}",
        ),
        (
            "exchanging weights",
            frames + relay_frames * _COMPLEX_BITS,
            f"the feedback bit, and every relay's weight in {_COMPLEX_BITS} bits, in every frame",
        ),
    ]
    return [
        {
            "design": name,
            "bits": round(bits),
            "bits_per_frame": bits / max(frames, 1),
            "assumes": text,
        }
        for name, bits, text in rows
    ]


def _refreshes(scenario: Scenario, frames: int) -> tuple[int, str]:
    channel, radio = scenario.channel, scenario.radio
    if channel.doppler is None and channel.model not in ("rayleigh", "rician", "fixed"):
        return frames, "in every frame"
    # For the drift, a coherence time is that in which its correlation falls to a half.
    rate = max(
        (channel.doppler or 0) / _COHERENCE,
        math.radians(radio.phase_noise_deg) ** 2 / math.log(4),
        2 * math.pi * radio.frequency_offset / math.sqrt(math.log(4)),
    )
    if not rate:
        return 1, "once"
    period = max(1.0, 1 / rate)
    return max(1, math.ceil(frames / period)), f"once per coherence time ({period:,.0f} frames)"
