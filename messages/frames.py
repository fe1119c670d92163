"""What the nodes exchange with the medium in one frame.

    medium --SourceInput-------> source        --SourceOutput------> medium
    medium --RelayInput--------> every relay   --RelayOutput-------> medium
    medium --DestinationInput--> destination   --DestinationOutput-> medium

Nothing in a `RelayOutput` is ever passed on to a relay.
"""

from typing import Literal

from messages.base import Bits, Message, Packed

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
    """Idealised scenario only: the relay's mean received power. It holds no phase."""

    mean_power: float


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
    frame: int
    samples: Packed
    broadcast: Broadcast | None
    aid: PowerAid | None = None
    switch_off: bool = False
    """The relay's operator asks it to leave."""


class RelayOutput(Message):
    samples: Packed
    """Empty if the relay stays silent."""
    notice: Notice | None


class DestinationInput(Message):
    frame: int
    samples: Packed
    notices: dict[int, Notice]
    aid: ExactAid | None = None


class DestinationOutput(Message):
    """`broadcast` goes on the air. The rest is for the record."""

    broadcast: Broadcast
    labels: bytes
    noticed: tuple[int, ...]
    """Relays that were dropped, admitted or repaired in this frame."""
