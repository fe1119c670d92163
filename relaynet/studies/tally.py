"""What is kept of any number of trials, in constant memory."""

import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Reals
from relaynet.records.folders import replacing
from relaynet.studies import intervals
from relaynet.studies.event_tally import NOTHING_COUNTED, Counted, merged
from relaynet.studies.histogram import BINS, Counts, Histogram
from relaynet.studies.intervals import Interval
from relaynet.studies.outcomes import OUTAGE

QUANTILES = (10, 50, 90, 99)
_LINK_COLUMNS = (
    *("outage", "outage_low", "outage_high", "mean_snr_db", "mean_active"),
    *("broadcast_bits_per_frame", "uplink_bits_per_frame"),
)


@dataclass
class Tally:
    gap_sums: Reals
    """For each row: Σ gap, Σ gap², and the trials under the threshold."""
    histogram: Counts
    negative: Counts
    """It has no bins until a gap is negative."""
    trials: int = 0
    errors: float = 0.0
    error_squares: float = 0.0
    most_errors: float = 0.0
    """In any one trial."""
    trials_with_errors: int = 0
    seconds: float = 0.0
    trials_with_means: int = 0
    """Fewer than `trials` if some were stored without their means and events."""
    means: Reals = field(default_factory=lambda: np.zeros(5))
    """The sum over trials of their means, in the order of `Outcomes.sums`."""
    outage_squares: float = 0.0
    events: Counted = field(default_factory=lambda: NOTHING_COUNTED)
    skipped_events: int = 0

    @classmethod
    def empty(cls, rows: int) -> "Tally":
        histogram = np.zeros((rows, BINS), dtype=np.int32)
        return cls(np.zeros((rows, 3)), histogram, histogram[:, :0])

    def add_errors(self, errors: Reals) -> None:
        """One entry for each trial."""
        self.trials += errors.size
        self.errors += float(errors.sum())
        self.error_squares += float(np.square(errors).sum())
        self.most_errors = max(self.most_errors, float(errors.max()))
        self.trials_with_errors += int(np.count_nonzero(errors >= 0.5))

    def add_means(self, means: Reals) -> None:
        """A row for each trial."""
        self.trials_with_means += len(means)
        self.means += means.sum(axis=0)
        self.outage_squares += float(np.square(means[:, OUTAGE]).sum())

    def add_negative(self, counts: Counts) -> None:
        if counts.size:
            self.negative = self.negative + counts if self.negative.size else counts

    def merge(self, other: "Tally") -> None:
        self.gap_sums += other.gap_sums
        self.histogram += other.histogram
        self.add_negative(other.negative)
        self.trials += other.trials
        self.errors += other.errors
        self.error_squares += other.error_squares
        self.most_errors = max(self.most_errors, other.most_errors)
        self.trials_with_errors += other.trials_with_errors
        self.trials_with_means += other.trials_with_means
        self.means += other.means
        self.outage_squares += other.outage_squares
        self.events = merged(self.events, other.events)
        self.skipped_events += other.skipped_events

    def save(self, path: Path) -> None:
        with replacing(path) as partial:
            np.savez(partial, allow_pickle=False, **vars(self))

    @classmethod
    def load(cls, path: Path, may_be_negative: bool = False) -> "Tally | None":
        """None for a file without `negative`, if some of its gaps may have belonged there."""
        with np.load(path, allow_pickle=False) as saved:
            arrays = {f.name: saved[f.name] for f in fields(cls) if f.name in saved}
        if "negative" not in arrays and may_be_negative and arrays["histogram"][:, 0].any():
            return None
        arrays.setdefault("negative", arrays["histogram"][:, :0])
        values: dict[str, Any] = {
            name: value if value.ndim else value.item() for name, value in arrays.items()
        }
        return cls(**values)

    def ber(self, bits_per_trial: int, caution: float = 1) -> Interval:
        bits = bits_per_trial
        sums = (self.errors / bits, self.error_squares / bits**2, self.most_errors / bits)
        interval = intervals.error_rate(self.trials, *sums, caution)
        return interval._replace(value=self.errors / (self.trials * bits))

    @property
    def is_whole(self) -> bool:
        """Whether the means and the events are those of all trials."""
        return self.trials_with_means == self.trials

    def link(self) -> dict[str, float | None]:
        """The outage and the means, unless some trials lack them or the warm-up leaves no frame."""
        values: list[float] = [np.nan] * len(_LINK_COLUMNS)
        if self.is_whole and self.means[OUTAGE] >= 0:
            outage, snr, *others = (self.means / self.trials).tolist()
            ends = intervals.mean_share(self.trials, self.means[OUTAGE], self.outage_squares)
            values = [outage, *ends, 10 * math.log10(snr) if snr else -math.inf, *others]
        return {n: None if math.isnan(v) else v for n, v in zip(_LINK_COLUMNS, values, strict=True)}

    def mean_gap(self, caution: float = 1, rows: slice = slice(None)) -> Interval:
        mean, mean_square, _ = self.gap_sums[rows].T / self.trials
        third_moment = Histogram(self.histogram[rows], self.negative[rows]).third_moment(mean)
        interval = intervals.mean_gap(self.trials, mean, mean_square, third_moment, caution)
        least = np.where(self.negative[rows].any(axis=1), -np.inf, np.minimum(mean, 0))
        return interval._replace(low=np.maximum(interval.low, least))

    def convergence(self, caution: float = 1) -> dict[str, NDArray[Any]]:
        """A value for each row."""
        within, histogram = self.gap_sums[:, 2], Histogram(self.histogram, self.negative)
        share, (low, high) = within / self.trials, intervals.share(self.trials, within)
        gap = self.mean_gap(caution)
        return {
            "mean_gap": gap.value,
            "mean_gap_low": gap.low,
            "mean_gap_high": gap.high,
            "share_within": share,
            "share_within_low": low,
            "share_within_high": np.maximum(high, share),
            "trials_within": within.astype(int),
            "trials": np.full(len(within), self.trials),
            **{f"gap_q{level}": histogram.quantile(level / 100) for level in QUANTILES},
            "mean_gap_reliable": gap.reliable.astype(int),
        }
