"""What the nodes exchange with the medium in one frame.

    medium --SourceInput-------> source        --SourceOutput------> medium
    medium --RelayInput--------> every station --RelayOutput-------> medium
    medium --DestinationInput--> destination   --DestinationOutput-> medium

Nothing in a `RelayOutput` is ever passed on to a relay.
"""

from typing import Literal

from relaynet.messages.base import Bits, Indices, Message, Packed

Notice = Literal["beacon", "join", "repair", "leave"]


class Broadcast(Message):
    """From the destination to all relays. An ordinary one holds nothing but `bit`.

    Where feedback is faulty and `resync` is on, every field travels in several copies.
    """

    bit: Bits
    """The feedback: one bit, or as many as the scheme has."""
    departed: Bits = ""
    """The indices of relays to drop."""
    restart: Bits = ""
    """The map of active relays, with which adaptation starts again."""
    level: Bits = ""
    """A command to the step rule."""
    snapshot: Bits = ""
    """The state that follows from the destination's earlier broadcasts, for a relay without it."""

    @property
    def size_bits(self) -> int:
        return sum(map(len, (self.bit, self.departed, self.restart, self.level, self.snapshot)))


class PowerAid(Message):
    """Idealised scenario only: each relay's mean received power, as a double. It holds no phase."""

    mean_powers: bytes


class ExactAid(Message):
    """Idealised scenario only: what the destination would otherwise estimate."""

    objectives: tuple[float, ...]
    """Of each interval."""
    pilot_channels: Packed
    channel: Packed
    """ξ for each pilot interval, and for the data."""


class SourceInput(Message):
    frame: int


class SourceOutput(Message):
    symbols: Packed
    labels: bytes
    """The bits of each data symbol. The medium counts errors with them, and tells no one."""


class RelayInput(Message):
    """For the one relay of a station, or for those of its packed relays that can be reached."""

    frame: int
    relays: Indices
    samples: Packed
    """A row for each."""
    broadcast: Broadcast | None
    """None before the first, or if none of these relays heard it rightly."""
    misheard: dict[int, Broadcast | None]
    """What some heard instead."""
    aid: PowerAid | None
    switch_off: tuple[int, ...]
    """Those whose operator asks them to leave."""


class RelayOutput(Message):
    samples: Packed
    silent: tuple[int, ...]
    """Their rows are zeros."""
    beacons: Indices
    notices: dict[int, Notice]
    """Other than beacons."""


class DestinationInput(Message):
    frame: int
    samples: Packed
    beacons: Indices
    notices: dict[int, Notice]
    """Other than beacons."""
    aid: ExactAid | None = None
    with_belief: bool = False


class DestinationOutput(Message):
    """`broadcast` goes on the air. The rest is for the record."""

    broadcast: Broadcast
    labels: bytes
    noticed: tuple[int, ...]
    """Relays that were dropped, admitted or repaired in this frame."""
    belief: bytes = b""
    """If asked for: the |α|² that it expects of each relay, as singles, and NaN off the roll."""
