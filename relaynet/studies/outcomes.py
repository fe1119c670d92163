"""What some trials of a point leave behind, whichever engine ran them."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relaynet.emulation.recovery import History
from relaynet.messages.base import Reals
from relaynet.studies.grid import Point

Records = NDArray[np.void]
"""An array whose entries have named fields."""

# Stored tallies have these fields in this order, without their names.
FRAME_SUMS = np.dtype(
    [
        ("outage", float),  # The count of frames whose SNR is under the target.
        ("snr", float),  # As a ratio.
        ("active", float),  # The count of relays that transmit.
        ("broadcast_bits", float),
        ("uplink_bits", float),
    ]
)
"""What is summed over the frames of a trial, from the end of the warm-up on."""

FRAME_TOTALS = np.dtype(
    [
        *FRAME_SUMS.descr,
        *((name, float) for name in ("capacity", "ssp_snr", "sent_power")),
        *((name, float) for name in ("largest_broadcast_bits", "largest_sent_power")),
    ]
)
"""A trial's `FRAME_SUMS`, the other sums of `quality.frame_terms`, and two largest values."""

OnHistory = Callable[[History, int], None]
"""Is given the history of each trial with events, and the count of its events that were skipped."""


class Outcomes(NamedTuple):
    """The arrays that an engine fills in for a tile of trials."""

    gaps: Reals
    """The gap to the optimum, with a row for each recorded frame and a column for each trial."""
    errors: Reals
    """The bit errors of each trial."""
    sums: Records
    """The `FRAME_TOTALS` of each trial."""
    snr_sums: Reals
    """For each recorded frame, the sum of all trials' SNRs as ratios."""

    @classmethod
    def empty(cls, point: Point, trials: int) -> "Outcomes":
        rows, sums = len(point.recorded_frames), np.zeros(trials, FRAME_TOTALS)
        return cls(np.empty((rows, trials)), np.zeros(trials), sums, np.zeros(rows))


def add_frames(sums: Records, terms: Mapping[str, Any], active: Any, count: int = 1) -> None:
    """Adds `count` equal frames to the totals of some trials, given their `quality.frame_terms`."""
    for name, values in terms.items():
        sums[name] += values * count
    sums["active"] += active * count
    sums["largest_sent_power"] = np.maximum(sums["largest_sent_power"], terms["sent_power"])


def add_control_bits(sums: Records, broadcast_bits: ArrayLike, uplink_bits: ArrayLike) -> None:
    """Adds the control bits of one frame to the `FRAME_TOTALS` of some trials."""
    sums["broadcast_bits"] += broadcast_bits
    sums["uplink_bits"] += uplink_bits
    sums["largest_broadcast_bits"] = np.maximum(sums["largest_broadcast_bits"], broadcast_bits)
