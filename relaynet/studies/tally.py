"""What is kept of any number of trials, in constant memory, and the intervals that follow."""

import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from messages.base import Reals
from relaynet.records.folders import replacing

# Gaps are binned by their leading float32 bits: 16 bins an octave, from 2⁻²⁰ to 1.
BIN_SHIFT = 19
BINS = 320
FIRST_BIN = (127 - 20) << 4
EDGES = (
    ((FIRST_BIN + np.arange(BINS + 1, dtype=np.int32)) << BIN_SHIFT).view(np.float32).astype(float)
)
EDGES[0] = 0

QUANTILES = (10, 50, 90, 99)
_Z = 1.959964


@dataclass
class Tally:
    gap_sums: Reals
    """For each row: Σ gap, Σ gap², and the trials under the threshold."""
    histogram: NDArray[np.int32]
    trials: int = 0
    errors: float = 0.0
    error_squares: float = 0.0
    most_errors: float = 0.0
    """In any one trial."""
    trials_with_errors: int = 0
    seconds: float = 0.0

    @classmethod
    def empty(cls, rows: int) -> "Tally":
        return cls(np.zeros((rows, 3)), np.zeros((rows, BINS), dtype=np.int32))

    def add_errors(self, errors: Reals) -> None:
        """One entry for each trial."""
        self.trials += errors.size
        self.errors += float(errors.sum())
        self.error_squares += float(np.square(errors).sum())
        self.most_errors = max(self.most_errors, float(errors.max()))
        self.trials_with_errors += int(np.count_nonzero(errors >= 0.5))

    def merge(self, other: "Tally") -> None:
        self.gap_sums += other.gap_sums
        self.histogram += other.histogram
        self.trials += other.trials
        self.errors += other.errors
        self.error_squares += other.error_squares
        self.most_errors = max(self.most_errors, other.most_errors)
        self.trials_with_errors += other.trials_with_errors

    def save(self, path: Path) -> None:
        with replacing(path) as partial:
            np.savez(partial, allow_pickle=False, **vars(self))

    @classmethod
    def load(cls, path: Path) -> "Tally":
        with np.load(path, allow_pickle=False) as saved:
            arrays = {field.name: saved[field.name] for field in fields(cls)}
        values: dict[str, Any] = {k: v if v.ndim else v.item() for k, v in arrays.items()}
        return cls(**values)

    def ber_interval(self, bits_per_trial: int) -> tuple[float, float, float]:
        """The BER and its 95% interval, from the spread between trials.

        A few deeply faded trials make most errors, so their sum is skewed and a normal interval
        misses high. This is Fay and Feuer's gamma interval: it matches the sum's mean and variance,
        and its upper end allows for one more trial as bad as the worst. With no errors at all, it
        allows for trials that lose half their bits.
        """
        from scipy.special import gammaincinv

        def quantile(mean: float, variance: float, level: float) -> float:
            if not variance > 1e-12 * mean * mean:
                return mean
            return float(gammaincinv(mean * mean / variance, level) * variance / mean)

        count, worst = self.trials, self.most_errors or bits_per_trial / 2
        variance = self.error_squares
        if count > 1:
            variance = max(variance - self.errors**2 / count, 0) * count / (count - 1)
        low = quantile(self.errors, variance, 0.025)
        high = quantile(self.errors + worst, variance + worst**2, 0.975)
        bits = count * bits_per_trial
        return self.errors / bits, low / bits, min(high / bits, 1)

    def convergence(self) -> dict[str, NDArray[Any]]:
        """A value for each row. The share has Wilson's interval, and the mean a normal one."""
        count = self.trials
        total, squares, within = self.gap_sums.T
        mean, share = total / count, within / count
        spread = np.sqrt(np.maximum(squares / count - mean**2, 0))
        margin = _Z * spread / math.sqrt(count - 1) if count > 1 else math.nan
        centre = (within + _Z**2 / 2) / (count + _Z**2)
        width = _Z * np.sqrt(within * (1 - share) + _Z**2 / 4) / (count + _Z**2)
        return {
            "mean_gap": mean,
            "mean_gap_low": mean - margin,
            "mean_gap_high": mean + margin,
            "share_within": share,
            "share_within_low": np.clip(centre - width, 0, share),
            "share_within_high": np.clip(centre + width, share, 1),
            "trials_within": within.astype(int),
            "trials": np.full(len(mean), count),
            **{f"gap_q{level}": self._quantile(level / 100) for level in QUANTILES},
        }

    def _quantile(self, level: float) -> Reals:
        cumulative = self.histogram.cumsum(axis=1)
        rows, bins = np.arange(len(cumulative)), (cumulative >= level * self.trials).argmax(axis=1)
        excess = (cumulative[rows, bins] - level * self.trials) / self.histogram[rows, bins]
        quantile: Reals = EDGES[bins + 1] - excess * np.diff(EDGES)[bins]
        return quantile
