"""What the launcher and the medium tell each other."""

from typing import Literal

import numpy as np

from relaynet.messages.base import Flags, Integers, Message, Packed
from relaynet.messages.frames import Broadcast, Notice

Action = Literal[
    "leave",
    "join",
    "kill",
    "hang",
    "resume",
    "disconnect",
    "reconnect",
    "restart-destination",
    "restart-source",
    "stick",
    "garble",
]
"""Stored studies number them, so a new one goes last."""


class Event(Message):
    """A change to the network that holds from the start of `frame`."""

    frame: int
    action: Action
    relay: int | None = None
    cause: Literal["planned", "churn", "injected", "observed"] = "planned"
    mid_frame: bool = False
    """For a hang: the relay was still sent this frame's input, and works it off if it resumes."""


class AirRecord(Message):
    """What went to and came from the relays in one frame: the evidence for the audit."""

    frame: int
    sent: Broadcast
    """Decided in this frame, so heard `delay` + 1 frames later."""
    unreached: tuple[int, ...]
    """Relays that were given no input."""
    unanswered: tuple[int, ...]
    misheard: dict[int, Broadcast | None]
    """What a relay heard, where that is not the broadcast that was due."""
    switched_off: tuple[int, ...]
    sample_bytes: int
    aided: bool
    notices: dict[int, Notice]
    beacons: bytes = b""
    """A bit for each relay, up to the last that sent one. Older runs have them in `notices`."""
    silent: tuple[int, ...]
    pilot_weights: Packed
    """Axes (relay, pilot interval). Empty in frames that the record skips."""
    projection: Packed = b""
    """In those frames, and in all if the radios have limits: see `actors/medium/projection.py`.

    Older runs have none.
    """
    distorting: tuple[int, ...]
    """Relays whose gain was not constant over an interval."""
    impaired: tuple[int, ...] = ()
    """Relays that were reached while they were made to stick or garble."""

    @staticmethod
    def bitmap(relays: Integers) -> bytes:
        return np.packbits(np.bincount(relays)).tobytes() if len(relays) else b""

    def beacon_flags(self, max_relays: int) -> Flags:
        bitmap = np.frombuffer(self.beacons or b"\0", dtype=np.uint8)
        return np.unpackbits(bitmap, count=max_relays).astype(bool)


class FrameRecord(Message):
    frame: int
    active: int
    bit: int
    snr_db: float
    optimum_snr_db: float
    gap: float
    sum_power: float
    bits: int
    bit_errors: int
    broadcast_bits: int
    uplink_bits: int
    weights: Packed
    """Of the data. Empty in most of the frames that the record skips."""
    belief: bytes
    """The destination's, in the frames that have weights."""
    observed: tuple[Event, ...]
    noticed: tuple[int, ...]
    air: AirRecord | None


class Batch(Message):
    """Consecutive frames, and why the medium stopped early if it did."""

    records: tuple[FrameRecord, ...]
    lost: Literal["source", "destination"] | None = None
    fault: str | None = None
