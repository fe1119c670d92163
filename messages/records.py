"""What the launcher of a run and the medium tell each other: events, and records of frames."""

from typing import Any, Literal, NamedTuple

import numpy as np

from relaynet.messages.base import Flags, Indices, Message, Packed, optional, unpack_indices
from relaynet.messages.frames import Broadcast, Mishearing, Notice, ProgramReport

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
    "block",
    "unblock",
    "deafen",
]
"""What an event can do. Stored studies number the actions, so a new one goes last."""
Hop = Literal["source", "destination"]
"""One of a relay's two hops, named after the node at its other end."""


class Event(Message):
    """A change to the network that holds from the start of `frame`."""

    frame: int
    action: Action
    relay: int | None = None
    cause: Literal["planned", "churn", "injected", "observed"] = "planned"
    mid_frame: bool = False
    """For a hang or a program's crash: whether the relay was still sent this frame's input.

    If so, a hung relay works that input off when it resumes.
    """
    hop: Hop | None = optional()
    """The hop that is blocked or unblocked. An `unblock` without one is for both hops."""
    db: float | None = optional()
    """For a `block`: by how much the hop is weaker."""
    host: str | None = optional()
    """For an observed event: the host of the node, by the name that the user gave it."""
    time: str | None = optional()
    """For an observed event: when it was observed, as ISO 8601 text with the time zone."""
    reason: str | None = optional()
    """For an observed event: what was observed, in words such as "its process died"."""

    def public_fields(self) -> dict[str, Any]:
        """Returns the event as results show it: without `mid_frame`, which only a replay needs."""
        return self.model_dump(exclude={"mid_frame"})

    @property
    def is_program_failure(self) -> bool:
        """Whether the event is the crash or the hang of a relay's program."""
        return self.action != "resume" and (self.reason or "").startswith("its program ")


class AirRecord(NamedTuple):
    """What went to and came from the relays in one frame: the evidence for the audit."""

    frame: int
    sent: Broadcast
    """The broadcast decided in this frame, which is heard `delay` + 1 frames later."""
    unreached: tuple[int, ...]
    """The relays that were given no input."""
    unanswered: tuple[int, ...]
    """The relays that were given an input, and did not answer in time."""
    mishearings: tuple[Mishearing, ...]
    """The relays that got the due broadcast wrong, grouped by what they heard instead.

    Older runs have the key `misheard` in its place, which `relaynet.records.reader` converts.
    """
    switched_off: tuple[int, ...]
    """The relays whose operator asked them to leave."""
    sample_bytes: int
    """The total size of the samples that the relays were given."""
    aided: bool
    """Whether any relay was told its mean received power, as in the idealised scenario."""
    notices: dict[int, Notice]
    beacons: bytes
    """A bitmap of the relays that sent a beacon, up to the last that did.

    Older runs have their beacons in `notices`.
    """
    silent: tuple[int, ...]
    """The relays that answered, but chose not to transmit."""
    pilot_weights: Packed
    """The weights with the axes (relay, pilot interval). Empty if `record.every` skips the frame.
    """
    projection: Packed
    """Random sums of the weights: see `relaynet.actors.medium.projection`.

    They are kept in the frames that `record.every` skips, and in all frames if the radios have
    limits. Older runs have none.
    """
    distorting: tuple[int, ...]
    """The relays whose gain was not constant over an interval."""
    impaired: tuple[int, ...]
    """The relays that were reached while they were made to stick or garble."""
    readings: bytes
    """A byte for each possible relay, with the latest reading of its received power.

    Empty if no reading has changed since the frame before, and if the scheme does not read them.
    See `relaynet.actors.power_meter`.
    """

    @staticmethod
    def bitmap(relays: Indices) -> bytes:
        """Returns the value of `beacons` for a frame in which these relays sent one."""
        return np.packbits(np.bincount(unpack_indices(relays))).tobytes() if relays else b""

    def beacon_flags(self, max_relays: int) -> Flags:
        """Returns `beacons` as a flag for each relay."""
        bitmap = np.frombuffer(self.beacons or b"\0", dtype=np.uint8)
        return np.unpackbits(bitmap, count=max_relays).astype(bool)


class FrameRecord(NamedTuple):
    """What the medium measured in one frame: a row of frames.csv, and what is kept beside it."""

    frame: int
    active: int
    """The number of relays that forwarded the frame, with any weight, even one of 0."""
    bit: int
    """The value of the feedback that the destination decided in this frame."""
    snr_db: float
    optimum_snr_db: float
    gap: float
    """The share by which the objective falls short of its optimum."""
    sum_power: float
    """Σ|α|² over the weights that carry the data."""
    bits: int
    """The number of data bits in the frame."""
    bit_errors: int
    broadcast_bits: int
    uplink_bits: int
    ssp_snr: float
    """The SNR, as a ratio, that S-SP would give with the active relays and the total power."""
    sent_power: float
    """The power of all relays' data, in units of P. Only a fixed gain sets it apart from Σ|α|²."""
    weights: Packed
    """Each relay's data weight. Empty in most of the frames that `record.every` skips."""
    belief: bytes
    """The destination's `DestinationOutput.belief`, in the frames that have weights."""
    observed: tuple[Event, ...]
    """The failures and recoveries of processes that the medium found in this frame."""
    noticed: tuple[int, ...]
    """The relays that the destination dropped, admitted or repaired in this frame."""
    air: AirRecord | None
    """The evidence for the audit, or None if the run keeps none."""


class Batch(NamedTuple):
    """Consecutive frames, and why the medium stopped early if it did."""

    records: tuple[FrameRecord, ...]
    lost: Literal["source", "destination"] | None = None
    """The node that stopped answering, and has to be restarted."""
    fault: str | None = None
    """The description of an exception in a node or in the medium."""
    programs: tuple[ProgramReport, ...] = ()
    """The reports on the relays' programs, in order, also those of a frame that failed."""
