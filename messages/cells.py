"""What the medium's centre exchanges with its cells in one frame.

The centre drives each frame. A cell is the part of the medium that serves some stations, on their
host. A station is a process with one relay or several.

    centre --CellInput--> cell --RelayInput--> its stations of relays
    centre <-CellOutput-- cell <-RelayOutput-- its stations of relays

While nothing fails, neither message grows with the number of relays, apart from the beacons, the
weights that are recorded, and the `paths` and `readings` that few schemes need.
"""

from typing import NamedTuple

from relaynet.messages.base import Indices, Packed
from relaynet.messages.frames import Broadcast, Mishearing, Notice, ProgramReport


class PartialSum(NamedTuple):
    """A sum over one cell's relays, in a form that adds up to the same bits in any order.

    See `relaynet.actors.medium.sums`.
    """

    places: bytes
    digits: bytes


class CellNews(NamedTuple):
    """What has happened to a cell's relays since the cell's last frame."""

    reached: Indices | None
    """The relays that get an input from now on, or None if they are the same as before."""
    impaired: dict[int, int]
    """The conditions of the relays whose transmitter is faulty from now on.

    See `actors/physics/states.py`.
    """
    blocked: dict[int, tuple[float, float]]
    """For each relay that has a blocked hop from now on, the factors on its h and its g."""
    joins: tuple[tuple[int, int], ...]
    """The relays that this frame creates, each with the frame in which it joined."""
    switch_off: tuple[int, ...]
    """The relays whose operator asks them to leave in this frame."""
    ignored: tuple[int, ...]
    """In a replay, the relays whose answer in this frame is dropped, as it came late in the run."""
    gone: tuple[int, ...]
    """The relays that have just left or been killed, and whose programs are to be ended."""
    silent_programs: tuple[int, ...]
    """The relays whose programs owe an answer. Their stations are asked in every frame."""


class CellInput(NamedTuple):
    """What a cell needs in order to carry one frame to its relays."""

    frame: int
    symbols: Packed
    """The symbols that the source sends in this frame."""
    broadcast: Broadcast | None
    """The broadcast that is due in this frame, or None before the first one arrives."""
    mishearings: tuple[Mishearing, ...]
    """The cell's relays that get the broadcast wrong, grouped by what they hear instead."""
    with_weights: bool
    """Whether the cell is to return the data weights of its relays."""
    with_pilot_weights: bool
    news: CellNews | None = None


class CellOutput(NamedTuple):
    """What a cell's relays put on the air in one frame, and what the cell observed of them."""

    sums: PartialSum
    """The relays' `relaynet.actors.medium.air.Terms`, summed."""
    weights: Packed
    """The data weight of each relay that was reached, or empty if the centre did not ask."""
    pilot_weights: Packed
    """A row of pilot weights for each relay that was reached, or empty likewise."""
    beacons: Indices
    """The relays that sent a beacon."""
    notices: dict[int, Notice]
    """The uplink notices other than beacons, by relay."""
    silent: tuple[int, ...]
    """The relays that answered, but chose not to transmit."""
    unanswered: tuple[int, ...]
    """The relays that were given an input, and did not answer in time."""
    distorting: tuple[int, ...]
    """The relays whose gain was not constant over an interval."""
    sample_bytes: int
    """The total size of the samples that the relays were given."""
    aided: bool
    """Whether any relay was given a `PowerAid`."""
    paths: bytes
    """If the optimum is the limited one, |h̄| and |ḡ|² of each relay that was reached, as doubles.

    Unlike the other batch designs, that one does not follow from sums over the relays.
    """
    readings: bytes
    """If the audit needs them, each reached relay's reading: see `actors/power_meter.py`.

    The readings of the next frame follow, in case the cell's next output comes too late.
    """
    late: tuple[int, ...] = ()
    """The stations that owe an answer, for this frame or an earlier one."""
    closed: tuple[int, ...] = ()
    """The stations that were found dead in this frame."""
    programs: tuple[ProgramReport, ...] = ()
    """The stations' reports on their programs, also from replies that came late."""
