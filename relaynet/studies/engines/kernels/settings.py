"""A scenario as the plain numbers that a kernel takes."""

from typing import NamedTuple

from relaynet.actors.protocol.membership import RollSettings
from relaynet.messages.setups import Powers, RadioSetup

WINNER, WHOLE, TRACKING, IDEAL = range(4)
"""The values of `Settings.estimator`."""
AUTO = -1.0
"""The value of `Settings.step` that stands for the automatic step."""


class Settings(NamedTuple):
    """The fields without a description have the meaning of the key of the same name."""

    frames: int
    warmup: int
    control_warmup: int
    counts_errors: bool
    target_snr: float
    """The SNR that the link needs, as a ratio."""
    every: int
    """The gap is kept in every so many frames, and in the last."""
    powers: Powers
    use_snr: bool
    """Whether the objective is the SNR, or else the power."""
    per_relay: bool
    estimator: int
    pilots: int
    data: int
    bits_per_symbol: int
    order: int
    """The order of the series that moves the channel within a frame. It is 0 for a static one."""
    moves: bool
    """Whether the channel, with the radios' drift, differs from frame to frame."""
    moves_in_frame: bool
    radio: RadioSetup
    alters_weights: bool
    """Whether events or limits can make the weights on the air differ from the intended ones."""
    has_events: bool
    """Whether a relay is ever absent, or anything happens to a node."""
    founders: int
    """The count of relays that run from frame 0."""

    # The rest are for the kernels of built-in schemes. The medium alone needs none of them.
    one_sided: bool = False
    """Whether the scheme sets one probe against γ, or two mirrored ones against each other."""
    step: float = AUTO
    forgetting: float = 1.0
    split: int = 0
    """The length of the first pilot interval."""
    roll: RollSettings = RollSettings(timeout=1, delay=0, independent=True, resync=False)
    mishears: bool = False
    """Whether broadcasts are flipped or lost."""
    flip: float = 0.0
    """The chance that a relay takes a bit for the other value, after the vote among its copies."""
    loss: float = 0.0
    catch_up: bool = False
    index_bits: int = 0
    snapshot_bits: int = 0
