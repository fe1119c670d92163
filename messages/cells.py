"""What the medium's centre exchanges with its cells in one frame.

    centre --CellInput--> cell --RelayInput--> its stations of relays
    centre <-CellOutput-- cell <-RelayOutput-- its stations of relays

While nothing fails, and but for beacons and recorded weights, neither grows with the relays.
"""

from relaynet.messages.base import Indices, Message, Packed
from relaynet.messages.frames import Broadcast, Notice


class PartialSum(Message):
    """See `relaynet.actors.medium.sums`."""

    places: bytes
    digits: bytes


class CellInput(Message):
    frame: int
    symbols: Packed
    reached: Indices | None
    """The cell's relays that get an input. None if they are those of its last frame."""
    broadcast: Broadcast | None
    misheard: dict[int, Broadcast | None]
    switch_off: tuple[int, ...]
    ignored: tuple[int, ...]
    """In a replay: relays whose answer came too late in the run."""
    with_weights: bool
    stuck: Indices = b""
    garbling: Indices = b""
    joins: tuple[tuple[int, int], ...] = ()
    """The relays that this input creates, each with the frame in which it joined."""


class CellOutput(Message):
    sums: PartialSum | None
    """Of `relaynet.actors.medium.air.Terms`."""
    weights: Packed = b""
    pilot_weights: Packed = b""
    """Both have a row for each relay that was reached, or are empty."""
    beacons: Indices = b""
    notices: dict[int, Notice]
    silent: tuple[int, ...] = ()
    unanswered: tuple[int, ...] = ()
    distorting: tuple[int, ...] = ()
    sample_bytes: int
    aided: bool = False
    late: tuple[int, ...] = ()
    """The stations that owe an answer, for this frame or an earlier one."""
    closed: tuple[int, ...] = ()
    """The stations that were found dead in this frame."""
