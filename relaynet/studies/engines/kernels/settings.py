"""A scenario as the plain numbers that a kernel takes."""

from typing import NamedTuple

from relaynet.actors.protocol.membership import RollSettings
from relaynet.messages.setups import RadioSetup

WINNER, WHOLE, TRACKING, IDEAL = range(4)
AUTO = -1.0


class Settings(NamedTuple):
    frames: int
    warmup: int
    """Errors and sums count from this frame on."""
    counts_errors: bool
    outage_snr: float
    every: int
    """The gap is kept in every so many frames, and in the last."""
    source_power: float
    relay_power: float
    one_sided: bool
    """Whether one probe is set against γ, or two mirrored ones against each other."""
    use_snr: bool
    per_relay: bool
    step: float
    forgetting: float
    estimator: int
    pilots: int
    split: int
    """The length of the first pilot interval. There are two at most."""
    data: int
    bits_per_symbol: int
    columns: int
    """Of F."""
    dft: bool
    """Whether the table of columns holds only the DFT's column 1, from which the rest follow."""
    order: int
    """Of the series that moves the channel within a frame. 0 for a static channel."""
    moves: bool
    """Whether the channel, with its drift, differs from frame to frame."""
    moves_in_frame: bool
    radio: RadioSetup
    alters_weights: bool
    """Whether events or limits can make those on the air differ from those of the beam."""
    has_events: bool
    """If not, the rest is not used."""
    founders: int
    roll: RollSettings
    catch_up: bool
    index_bits: int
    snapshot_bits: int
