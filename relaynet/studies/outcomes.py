"""What some trials of a point leave behind, whichever code ran them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relaynet.emulation.recovery import History
from relaynet.messages.base import Reals
from relaynet.studies.grid import Point

OUTAGE, SNR, ACTIVE, BROADCAST_BITS, UPLINK_BITS = range(5)


OnHistory = Callable[[History, int], None]
"""Is given the history of each trial with events, and the count of those that were skipped."""


class Outcomes(NamedTuple):
    gaps: Reals
    """Axes (row, trial), with a row for each recorded frame."""
    errors: Reals
    """Of each trial."""
    sums: Reals
    """Axes (trial, one of the five above): over the frames from `warmup` on."""

    @classmethod
    def empty(cls, point: Point, trials: int) -> "Outcomes":
        gaps = np.empty((len(point.recorded_frames), trials))
        return cls(gaps, np.zeros(trials), np.zeros((trials, 5)))
