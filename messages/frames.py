"""What the nodes exchange with the medium in one frame.

    medium --SourceInput-------> source        --SourceOutput------> medium
    medium --RelayInput--------> every station --RelayOutput-------> medium
    medium --DestinationInput--> destination   --DestinationOutput-> medium

A station holds one relay, or several that are packed into one process. Nothing in a `RelayOutput`
is ever passed on to a relay.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from relaynet.messages.base import Bits, Indices, Packed, Shared, pack_indices, unpack_indices

Notice = Literal["beacon", "join", "repair", "leave"]
"""What a relay can tell the destination on the uplink. A beacon only says that it is alive."""
ProgramState = Literal["running", "silent", "ended", "invalid"]
"""A relay's program is "silent" if it owes an answer, and "invalid" if it broke the protocol."""


class Broadcast(NamedTuple):
    """The destination's control bits for all relays. Most broadcasts hold nothing but `bit`.

    Where feedback is faulty and `resync` is on, every field travels in several copies.
    """

    bit: Bits
    """The feedback: one bit, or as many as the scheme has."""
    departed: Bits = ""
    """The indices of the relays to drop."""
    restart: Bits = ""
    """A flag for each relay, set for the active ones, with which adaptation starts again."""
    level: Bits = ""
    """A command to the step rule."""
    snapshot: Bits = ""
    """The public state that follows from the earlier broadcasts, for a relay that lacks it."""

    @property
    def size_bits(self) -> int:
        return sum(map(len, self))

    @property
    def announcement(self) -> str:
        """The bits that set the whole public state anew: a restart or a snapshot, or else none."""
        return self.restart or self.snapshot


class Mishearing(NamedTuple):
    """One wrong version of a broadcast, and the relays that hear that version.

    A one-bit broadcast has only two wrong versions, however many relays get it wrong.
    """

    heard: Broadcast | None
    """What the relays hear in place of the broadcast. None is a lost broadcast."""
    relays: Indices


def group_mishearings(parts: Iterable[tuple[Broadcast | None, Indices]]) -> tuple[Mishearing, ...]:
    """Returns one `Mishearing` for each version among some pairs of (what is heard, by whom).

    The versions and their relays are sorted, so the result does not depend on the order of `parts`.
    """
    hearing: dict[Broadcast | None, bytes] = defaultdict(bytes)
    for heard, relays in parts:
        hearing[heard] += relays
    return tuple(
        Mishearing(heard=heard, relays=pack_indices(np.sort(unpack_indices(hearing[heard]))))
        for heard in sorted(hearing, key=lambda heard: heard or ())
    )


class PowerAid(NamedTuple):
    """Each relay's mean received power, which only the idealised scenario tells it.

    The powers are doubles, and hold no phase.
    """

    mean_powers: bytes


class ExactAid(NamedTuple):
    """The exact values that the destination would estimate, in the idealised scenario only."""

    objectives: tuple[float, ...]
    """The SNR or the power of each pilot interval, and then that of the data."""
    interval_channels: Packed
    """The end-to-end channel ξ of each pilot interval, and then that in the middle of the data."""
    channel: Packed
    """The end-to-end channel ξ of the data: one value, or one for each symbol."""


class SourceInput(NamedTuple):
    """The medium's request for the symbols of one frame."""

    frame: int


class SourceOutput(NamedTuple):
    """The symbols of one frame: the pilots, and then the data."""

    symbols: Packed
    labels: bytes
    """The bits of each data symbol. The medium counts errors with them, and tells no node."""


class RelayInput(NamedTuple):
    """One frame's input for a station: its one relay, or those of its relays that are reached."""

    frame: int
    samples: Shared
    """The received samples, with a row for each of `relays`."""
    relays: Indices
    """The relays that are reached. With none, the input only asks after silent programs."""
    broadcast: Broadcast | None
    """The broadcast that is due. None before the first, or if no relay here hears it rightly."""
    mishearings: tuple[Mishearing, ...]
    """The relays here that get the broadcast wrong, grouped by what they hear instead."""
    aid: PowerAid | None
    switch_off: tuple[int, ...]
    """The relays whose operator asks them to leave."""
    gone: tuple[int, ...] = ()
    """The relays that have left or been killed, and whose programs the station is to end."""


class ProgramReport(NamedTuple):
    """What a station has seen of one relay's program. No other node is told this."""

    relay: int
    state: ProgramState
    reason: str
    """Words on any state but "running", such as "its program exited with status 1".

    They begin with "its program", by which an `Event` tells the failure of a program.
    """
    pid: int
    log: bytes
    """What the program has written to its standard error since its last report."""


class RelayOutput(NamedTuple):
    """What a station's relays send in one frame."""

    samples: Shared
    """The transmitted samples, with a row for each relay of the input."""
    silent: tuple[int, ...]
    """The relays that do not transmit. Their rows of `samples` are zeros."""
    beacons: Indices
    """The relays that send a beacon."""
    notices: dict[int, Notice]
    """The uplink notices other than beacons, by relay."""
    programs: tuple[ProgramReport, ...] = ()
    """The news of the station's programs. One that is not running has not answered this frame."""


class DestinationInput(NamedTuple):
    """What reaches the destination in one frame: the samples y, and the uplink."""

    frame: int
    samples: Packed
    beacons: Indices
    """The relays that sent a beacon."""
    notices: dict[int, Notice]
    """The uplink notices other than beacons, by relay."""
    aid: ExactAid | None = None
    with_belief: bool = False
    """Whether the destination is to fill in `DestinationOutput.belief`."""


class DestinationOutput(NamedTuple):
    """The destination's answer. Only `broadcast` goes on the air, and the rest is recorded."""

    broadcast: Broadcast
    labels: bytes
    """The detected bits of each data symbol, a byte each."""
    noticed: tuple[int, ...]
    """The relays that were dropped, admitted or repaired in this frame."""
    belief: bytes = b""
    """The power |α|² that the destination expects of each relay, or empty if not asked for.

    The values have single precision, and are NaN for relays that it does not believe active.
    Under a `PerRelayScheme` the destination has no belief, and this is always empty.
    """
