"""What the medium's centre exchanges with its cells in one frame.

The centre drives each frame. A cell is the part of the medium that serves some stations, on their
host. A station is a process with one relay or several.

    centre --CellInput--> cell --RelayInput--> its stations of relays
    centre <-CellOutput-- cell <-RelayOutput-- its stations of relays

While nothing fails, neither message grows with the number of relays, apart from the beacons and the
weights that are recorded.
"""

from typing import NamedTuple

from relaynet.messages.base import Indices, Packed
from relaynet.messages.frames import Broadcast, Mishearing, Notice


class PartialSum(NamedTuple):
    """A sum over one cell's relays, in a form that adds up to the same bits in any order.

    See `relaynet.actors.medium.sums`.
    """

    places: bytes
    digits: bytes


class CellInput(NamedTuple):
    """What a cell needs in order to carry one frame to its relays."""

    frame: int
    symbols: Packed
    """The symbols that the source sends in this frame."""
    reached: Indices | None
    """The cell's relays that get an input, or None if they are the same as in its last frame."""
    broadcast: Broadcast | None
    """The broadcast that is due in this frame, or None before the first one arrives."""
    mishearings: tuple[Mishearing, ...]
    """The cell's relays that get the broadcast wrong, grouped by what they hear instead."""
    switch_off: tuple[int, ...]
    """The relays whose operator asks them to leave."""
    ignored: tuple[int, ...]
    """In a replay, the relays whose answer is dropped, because it came too late in the run."""
    with_weights: bool
    """Whether the cell is to return the data weights of its relays."""
    impaired: dict[int, int]
    """The conditions of the relays whose transmitter is faulty: see `actors/physics/states.py`."""
    joins: tuple[tuple[int, int], ...] = ()
    """The relays that this input creates, each with the frame in which it joined."""


class CellOutput(NamedTuple):
    """What a cell's relays put on the air in one frame, and what the cell observed of them."""

    sums: PartialSum | None
    """The relays' `relaynet.actors.medium.air.Terms`, summed. None if the cell did not answer."""
    sample_bytes: int
    """The total size of the samples that the relays were given."""
    notices: dict[int, Notice]
    """The uplink notices other than beacons, by relay."""
    weights: Packed = b""
    """The data weight of each relay that was reached, or empty if the centre did not ask."""
    pilot_weights: Packed = b""
    """A row of pilot weights for each relay that was reached, or empty if none are recorded."""
    beacons: Indices = b""
    """The relays that sent a beacon."""
    silent: tuple[int, ...] = ()
    """The relays that answered, but chose not to transmit."""
    unanswered: tuple[int, ...] = ()
    """The relays that were given an input, and did not answer in time."""
    distorting: tuple[int, ...] = ()
    """The relays whose gain was not constant over an interval."""
    aided: bool = False
    """Whether any relay was given a `PowerAid`."""
    late: tuple[int, ...] = ()
    """The stations that owe an answer, for this frame or an earlier one."""
    closed: tuple[int, ...] = ()
    """The stations that were found dead in this frame."""
