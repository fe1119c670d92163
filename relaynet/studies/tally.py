"""What is kept of any number of trials, in bounded memory, and the results that follow from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from numpy.typing import NDArray

from relaynet.messages.base import Reals
from relaynet.quality import LINK_RESULTS, decibels, link_results
from relaynet.records.folders import replacing
from relaynet.studies import intervals
from relaynet.studies.event_tally import NOTHING_COUNTED, Counted, merged
from relaynet.studies.grid import Point
from relaynet.studies.histogram import BINS, Counts, Histogram
from relaynet.studies.intervals import Interval
from relaynet.studies.moments import merged_moments, moments_of
from relaynet.studies.outcomes import FRAME_SUMS, Outcomes, Records

QUANTILES = (10, 50, 90, 99)
MOST_KEPT_TRIALS = 100_000
"""A point keeps the results of so many of its first trials, and of later ones only the sums."""

TRIAL_RESULTS = (*LINK_RESULTS, "ber", "gap")
"""What is kept of one trial. The gap is that of its last frame."""
_AVERAGED = ("snr", "rate", "loss_db", "power")
"""The results whose moments over the trials are kept, in this order. The SNR is a ratio."""
RUINED_DB = 10.0
"""The SNR that a trial is taken to lose if its scheme gets stuck, or if a fault ruins it."""

GAP_SUMS = np.dtype([("gap", float), ("square", float), ("within", float)])
"""Sums over trials: of the gap, of its square, and of 1 if the gap is under the threshold."""

_RECORDS = {"gap_sums": GAP_SUMS, "means": FRAME_SUMS}
"""The fields of a tally that are records. A file has each as plain numbers, in this order."""


def _sum(total: Any, more: Any) -> Any:
    """Adds numbers or arrays, and records field by field. An array is changed in place."""
    if isinstance(total, np.ndarray) and total.dtype.names:
        for name in total.dtype.names:
            total[name] += more[name]
    else:
        total += more
    return total


def _sum_of_negative(total: Counts, more: Counts) -> Counts:
    """Adds two histograms of negative gaps, either of which may have no bins yet."""
    if total.size and more.size:
        return total + more
    return more if more.size else total


def _joined(first: Reals, second: Reals) -> Reals:
    return np.hstack([first, second]) if second.size else first


_MERGES: dict[str, Callable[[Any, Any], Any]] = {
    "negative": _sum_of_negative,
    "most_errors": max,
    "largest_broadcast_bits": np.maximum,  # Unlike `max`, this keeps a NaN on either side.
    "events": merged,
    "moments": merged_moments,
    "largest_power": max,
    "kept": _joined,
}
"""How two values of a tally's field become one, for the fields that are not plain sums."""


@dataclass
class Tally:
    """The statistics of one point's trials. A *row* belongs to one of the recorded frames."""

    gap_sums: Records
    """The `GAP_SUMS` of each row."""
    histogram: Counts
    """For each row, the count of trials in each bin of the gap."""
    negative: Counts
    """The histogram of the negative gaps. It has no bins until a gap is negative."""
    snr_sums: Reals
    """For each row, the sum of the trials' SNRs as ratios."""
    trials: int = 0
    errors: float = 0.0
    error_squares: float = 0.0
    most_errors: float = 0.0
    """The bit errors of the worst trial."""
    trials_with_errors: int = 0
    seconds: float = 0.0
    trials_with_means: int = 0
    """This is under `trials` if some were stored without their means and events."""
    means: Records = field(default_factory=lambda: np.zeros((), FRAME_SUMS))
    """The sum over trials of each trial's `FRAME_SUMS` per frame."""
    outage_squares: float = 0.0
    largest_broadcast_bits: float = 0.0
    """The size of the largest broadcast of any trial, or NaN if that of some trial is unknown."""
    events: Counted = field(default_factory=lambda: NOTHING_COUNTED)
    skipped_events: int = 0
    program_failures: int = 0
    """How often a relay's program crashed or did not answer in time."""
    trials_with_link: int = 0
    """This is under `trials` if some were stored without `snr_sums` and the next fields."""
    moments: Reals = field(default_factory=lambda: np.zeros((len(_AVERAGED), 4)))
    """The `Moments` of each of the `_AVERAGED` results."""
    largest_power: float = 0.0
    """The most that the relays sent together in any frame after the warm-up, as a share of P̄."""
    kept: Reals = field(default_factory=lambda: np.zeros((len(TRIAL_RESULTS), 0)))
    """The first trials, with a row for each of the `TRIAL_RESULTS` and a column for each trial."""

    @classmethod
    def empty(cls, rows: int) -> "Tally":
        histogram = np.zeros((rows, BINS), dtype=np.int32)
        return cls(np.zeros(rows, GAP_SUMS), histogram, histogram[:, :0], np.zeros(rows))

    def add(self, **more: Any) -> None:
        """Merges a value into each of the fields that are named."""
        for name, value in more.items():
            setattr(self, name, _MERGES.get(name, _sum)(getattr(self, name), value))

    def merge(self, other: "Tally") -> None:
        self.add(**vars(other))

    def add_errors(self, errors: Reals) -> None:
        """Counts more trials, given the bit errors of each."""
        self.add(
            trials=errors.size,
            errors=float(errors.sum()),
            error_squares=float(np.square(errors).sum()),
            most_errors=float(errors.max()),
            trials_with_errors=int(np.count_nonzero(errors >= 0.5)),
        )

    def add_means(self, sums: Records, frames: int, control_frames: int) -> None:
        """Takes the `FRAME_TOTALS` of more trials, given how many frames the totals are over."""
        names, divisor = list(FRAME_SUMS.names or ()), frames or math.nan
        divisors = [control_frames or math.nan if "bits" in name else divisor for name in names]
        means = structured_to_unstructured(sums[names]) / divisors
        self.add(
            trials_with_means=len(sums),
            means=unstructured_to_structured(means.sum(axis=0), FRAME_SUMS),
            outage_squares=float(np.square(sums["outage"] / divisor).sum()),
            largest_broadcast_bits=sums["largest_broadcast_bits"].max()
            if control_frames
            else math.nan,
        )

    def add_link(self, point: Point, trials: range, outcomes: Outcomes) -> Reals:
        """Takes the results on the link from the outcomes of more trials.

        Returns their columns of `kept`, which a caller can join faster for many tiles at once.
        """
        gaps, errors, sums, snr_sums = outcomes
        frames, scenario = len(point.counted_frames), point.scenario
        results = link_results(scenario, sums, frames) | {
            "snr": sums["snr"] / (frames or math.nan),
            "ber": errors / (point.bits_per_trial or math.nan),
            "gap": gaps[-1],
        }
        count = max(0, MOST_KEPT_TRIALS - trials.start)
        self.add(
            trials_with_link=len(trials),
            snr_sums=snr_sums,
            moments=np.array([moments_of(results[name]) for name in _AVERAGED]),
            largest_power=float(sums["largest_sent_power"].max()) / scenario.power_shares,
        )
        return np.array([results[name][:count] for name in TRIAL_RESULTS])

    def arrays(self) -> dict[str, Any]:
        """The fields by name, as a file has them."""
        plain = {name: structured_to_unstructured(getattr(self, name)) for name in _RECORDS}
        return vars(self) | plain

    def save(self, path: Path) -> None:
        with replacing(path) as partial:
            np.savez(partial, allow_pickle=False, **self.arrays())

    @classmethod
    def load(cls, path: Path, may_be_negative: bool = False) -> "Tally | None":
        """Reads a stored tally, unless it lacks `negative` and some gaps may have been negative."""
        with np.load(path, allow_pickle=False) as saved:
            arrays = {f.name: saved[f.name] for f in fields(cls) if f.name in saved}
        if "negative" not in arrays and may_be_negative and arrays["histogram"][:, 0].any():
            return None
        arrays.setdefault("negative", arrays["histogram"][:, :0])
        arrays.setdefault("snr_sums", np.zeros(len(arrays["histogram"])))
        values: dict[str, Any] = {"largest_broadcast_bits": math.nan}  # Older files lack it.
        for name, array in arrays.items():
            if name in _RECORDS:
                values[name] = unstructured_to_structured(array, _RECORDS[name])
            else:
                values[name] = array if array.ndim else array.item()
        return cls(**values)

    def ber(self, bits_per_trial: int, caution: float = 1) -> Interval:
        """The bit error rate with its 95% interval. `intervals.py` explains `caution`."""
        bits = bits_per_trial
        sums = (self.errors / bits, self.error_squares / bits**2, self.most_errors / bits)
        interval = intervals.error_rate(self.trials, *sums, caution)
        return interval._replace(value=self.errors / (self.trials * bits))

    @property
    def is_whole(self) -> bool:
        """Whether the means and the events are those of all trials."""
        return self.trials_with_means == self.trials

    @property
    def has_link(self) -> bool:
        """Whether all trials were stored with their rate, loss and power."""
        return self.trials_with_link == self.trials

    def quality(self, has_random_faults: bool = False) -> dict[str, Any]:
        """The columns of the rate, the loss and the power, and the interval of the mean SNR.

        They are None if some trials lack them, or if the warm-up leaves no frame.
        """
        all_moments = self.moments if self.has_link else np.zeros_like(self.moments)

        def interval(name: str) -> Interval:
            moments = all_moments[_AVERAGED.index(name)]
            # At worst, a fault leaves a trial with an SNR and a rate of 0.
            reach = RUINED_DB if name == "loss_db" else moments[1] / self.trials
            return intervals.mean_of(moments, reach, has_random_faults, is_snr=name == "snr")

        snr, rate, loss, power = map(interval, _AVERAGED)
        low_db, high_db = decibels(np.maximum([snr.low, snr.high], 0)).tolist()
        if (mean_db := self.link()["mean_snr_db"]) is not None:  # It is rounded in another way.
            low_db, high_db = min(low_db, mean_db), max(high_db, mean_db)
        columns = {
            **snr._replace(low=low_db, high=high_db).columns("mean_snr_db"),
            **rate._replace(low=max(rate.low, 0.0)).columns("rate"),
            **loss.columns("loss_db"),
            "power": power.value,
            "largest_power": math.nan if math.isnan(power.value) else self.largest_power,
            "kept_trials": self.kept.shape[1] if self.has_link else 0,
        }
        del columns["mean_snr_db"]  # `link` has it, for older trials too.
        return {name: None if math.isnan(value) else value for name, value in columns.items()}

    def snr_curve(self) -> Reals:
        """The mean SNR of each row in dB, or NaN if some trials lack it."""
        curve: Reals = decibels(self.snr_sums / (self.trials if self.has_link else math.nan))
        return curve

    def link(self) -> dict[str, float | None]:
        """The columns of the outage, the means and the largest broadcast.

        They are None if some trials lack them, or if the warm-up leaves no frame.
        """
        trials = self.trials if self.is_whole else math.nan
        mean = {name: float(self.means[name]) / trials for name in FRAME_SUMS.names or ()}
        low = high = math.nan
        if not math.isnan(mean["outage"]):
            outages = float(self.means["outage"])
            low, high = intervals.mean_share(self.trials, outages, self.outage_squares)
        largest = self.largest_broadcast_bits
        columns = {
            "outage": mean["outage"],
            "outage_low": low,
            "outage_high": high,
            "mean_snr_db": 10 * math.log10(mean["snr"]) if mean["snr"] else -math.inf,
            "mean_active": mean["active"],
            "broadcast_bits_per_frame": mean["broadcast_bits"],
            "uplink_bits_per_frame": mean["uplink_bits"],
            "largest_broadcast_bits": largest if math.isnan(largest) else int(largest),
        }
        return {name: None if math.isnan(value) else value for name, value in columns.items()}

    def mean_gap(self, caution: float = 1, rows: slice = slice(None)) -> Interval:
        """The mean gap in each of these rows, with its 95% interval."""
        mean, mean_square = (self.gap_sums[name][rows] / self.trials for name in ("gap", "square"))
        third_moment = Histogram(self.histogram[rows], self.negative[rows]).third_moment(mean)
        interval = intervals.mean_gap(self.trials, mean, mean_square, third_moment, caution)
        least = np.where(self.negative[rows].any(axis=1), -np.inf, np.minimum(mean, 0))
        return interval._replace(low=np.maximum(interval.low, least))

    def convergence(self, caution: float = 1) -> dict[str, NDArray[Any]]:
        """The columns of convergence.csv that describe the gap, with an entry for each row."""
        within, histogram = self.gap_sums["within"], Histogram(self.histogram, self.negative)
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
