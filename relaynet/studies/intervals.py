"""95% intervals from a study's trials, and whether each can be trusted.

An interval from the spread between trials fails when the mean rests on trials so rare that few or
none were met. The sample may then look quite harmless. So an interval counts as reliable only if
one of two conditions holds:

- The interval has room for what was not met: one more trial, as bad as a trial can be, would move
  the mean by little more than half the interval's width.
- Many trials share the sum, and their spread has no long tail.

`caution` multiplies the number of trials that the second condition needs, and an infinite `caution`
rules that condition out. The constants were set on simulated studies, and
`tests/studies/test_intervals.py` measures the coverage.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Reals
from relaynet.studies.moments import Moments

_Z = 1.959964
"""The 97.5% quantile of the standard normal distribution."""
_FEWEST_TRIALS = 30
_ROOM = 1.5
"""How far the worst possible trial may move the mean, in half widths of the interval."""
_TRIALS_PER_SQUARED_SKEW = 50
"""Twice the 25 of Cochran's rule for a normal interval, since a sample understates the skew."""
_TRIALS_PER_SQUARED_SKEW_OF_SNR = 10
"""This is less, since the skew of an SNR has a lower bound that needs no rare trials to show."""
_WIDEST_MARGIN = 0.25
"""The largest reliable half width, as a share of the mean gap.

A positive quantity that spreads more than this allows is heavily skewed.
"""
_FEWEST_EFFECTIVE_TRIALS = 20
"""The least (Σ errors)² ÷ Σ errors² at which many trials count as sharing the errors."""
_ROUNDING = 1e-12


class Interval(NamedTuple):
    """An estimate, the ends of its 95% interval, and whether the interval can be trusted.

    The fields are numbers, or arrays with an entry for each recorded frame.
    """

    value: Any
    low: Any
    high: Any
    reliable: Any

    def columns(self, name: str) -> dict[str, Any]:
        """Returns a single estimate as the cells of a table, in which its column is `name`."""
        reliable = np.nan if np.isnan(self.value) else int(self.reliable)
        ends = {f"{name}_low": self.low, f"{name}_high": self.high}
        return {name: self.value, **ends, f"{name}_reliable": reliable}


def error_rate(count: int, total: float, squares: float, worst: float, caution: float) -> Interval:
    """Returns the mean error rate of `count` trials, with its interval.

    `total` is the sum of the trials' rates, `squares` the sum of their squares, and `worst` the
    largest rate.

    A few deeply faded trials make most errors, so their sum is skewed and a normal interval misses
    high. This is Fay and Feuer's gamma interval: it matches the sum's mean and variance, and its
    upper end allows for one more trial as bad as the worst. With no errors at all, it allows for a
    trial that loses half its bits.
    """
    worst, variance = worst or 0.5, squares
    if count > 1:
        variance = max(squares - total**2 / count, 0) * count / (count - 1)
    low = _gamma_quantile(total, variance, 0.025)
    high = _gamma_quantile(total + worst, variance + worst**2, 0.975)
    has_room = _ROOM * (high - low) / 2 >= 0.5 - total / count
    reliable = count >= _FEWEST_TRIALS and (has_room or is_shared(total, squares, caution))
    return Interval(total / count, low / count, min(high / count, 1), reliable)


def is_shared(total: float, squares: float, caution: float = 1) -> bool:
    """Whether many trials share a sum of positive values, given also the sum of their squares."""
    return bool(total**2 >= caution * _FEWEST_EFFECTIVE_TRIALS * squares > 0)


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    """Returns a quantile of the gamma distribution with this mean and variance."""
    from scipy.special import gammaincinv

    if not variance > _ROUNDING * mean * mean:
        return mean
    return float(gammaincinv(mean * mean / variance, level) * variance / mean)


def mean_gap(
    count: int, mean: Reals, mean_square: Reals, third_moment: Reals, caution: float
) -> Interval:
    """Returns the mean gap to the optimum over `count` trials, with a normal interval.

    `third_moment` is taken about the mean. The worst gap that a trial can have is 1.
    """
    variance = np.maximum(mean_square - mean**2, 0)
    margin = _Z * np.sqrt(variance / (count - 1)) if count > 1 else np.full(mean.shape, np.nan)
    is_narrow = margin <= _WIDEST_MARGIN * np.abs(mean) + _ROUNDING
    has_room = _ROOM * margin * count >= 1 - mean
    squared_skew = third_moment**2 / np.maximum(variance, _ROUNDING**2) ** 3
    is_even = count / caution >= _FEWEST_TRIALS + _TRIALS_PER_SQUARED_SKEW * squared_skew
    reliable = is_narrow & (has_room | is_even) & (count >= _FEWEST_TRIALS)
    return Interval(mean, mean - margin, np.minimum(mean + margin, np.maximum(mean, 1)), reliable)


def mean_of(
    moments: Moments, reach: float, has_random_faults: bool, is_snr: bool = False
) -> Interval:
    """Returns the mean of a result over trials, with its interval. With no trials, all are NaN.

    The interval is Student's, widened on the side of a long tail by Hall's correction for skew.
    `reach` is how far from the mean a ruined trial is taken to lie. With random faults, the
    interval is reliable only if it has room for such a trial.

    With `is_snr`, the values are taken to be at least as skewed as log-normal ones of the same
    spread, since a sample under shadowing often lacks the best channels.
    """
    from scipy.special import stdtrit

    count, total, squares, cubes = moments.tolist()
    mean = total / count if count else np.nan
    if count < 2 or not np.isfinite(squares):
        return Interval(mean, np.nan, np.nan, False)
    deviation = np.sqrt(squares / (count - 1))
    skew = cubes / count / max(deviation, _ROUNDING * (1 + abs(mean))) ** 3
    trials_per_squared_skew = _TRIALS_PER_SQUARED_SKEW
    lognormal_skew = 3 * deviation / mean + (deviation / mean) ** 3 if is_snr and mean > 0 else 0
    if lognormal_skew > max(-skew, 0):  # On one fixed channel, the long tail is the lower one.
        skew = max(skew, lognormal_skew)
        trials_per_squared_skew = _TRIALS_PER_SQUARED_SKEW_OF_SNR
    plain = stdtrit(count - 1, 0.975) / np.sqrt(count) * np.array([1, -1])
    bend = np.clip(skew, -1 / plain[0], 1 / plain[0])  # Beyond this, the correction would shrink.
    shifted = plain - bend / (6 * count)
    root = np.cbrt(1 + bend * shifted)
    ends = mean - deviation * np.append(plain, 3 * shifted / (root**2 + root + 1))
    is_even = count >= _FEWEST_TRIALS + trials_per_squared_skew * skew**2
    has_room = _ROOM * deviation * plain[0] * count >= reach
    if is_snr:  # Room for a ruined trial says nothing of the best channels.
        reliable = is_even and (has_room or not has_random_faults)
    else:
        reliable = count >= _FEWEST_TRIALS and (has_room or (is_even and not has_random_faults))
    return Interval(mean, float(ends.min()), float(ends.max()), bool(reliable))


def mean_share(count: int, total: float, squares: float) -> tuple[float, float]:
    """Returns the ends of the interval for a mean of shares, one from 0 to 1 for each trial.

    `total` is the sum of the shares, and `squares` the sum of their squares. The interval needs no
    check of whether it is reliable.

    This is Gaffke's interval: each end allows for one more trial that lies wholly on its side. A
    beta distribution of the same mean and variance stands in for his random weights, which for
    shares of 0 and 1 alone gives Clopper and Pearson's interval exactly.

    >>> [round(end, 4) for end in mean_share(100, 0, 0) + mean_share(100, 10, 10)]
    [0.0, 0.0362, 0.049, 0.1762]
    """
    from scipy.special import betaincinv

    def end(extra: int, level: float) -> float:
        mean = (total + extra) / (count + 1)
        variance = ((squares + extra) / (count + 1) - mean**2) / (count + 2)
        if not variance > _ROUNDING**2:
            return float(mean)
        size = mean * (1 - mean) / variance - 1
        return float(betaincinv(mean * size, (1 - mean) * size, level))

    return min(end(0, 0.025), float(total / count)), max(end(1, 0.975), float(total / count))


def share(count: int, hits: NDArray[Any]) -> tuple[Reals, Reals]:
    """Returns the ends of Wilson's interval for the share of `count` trials that are `hits`.

    With the correction in `_least_share`, this interval can always be trusted.
    """
    return _least_share(count, hits), 1 - _least_share(count, count - hits)


def _least_share(count: int, hits: NDArray[Any]) -> Reals:
    """Returns the lower end of the interval for a share of `hits` in `count` trials.

    For up to three hits Wilson's end is too high, and covers as little as 84%. There the one-sided
    95% end of a Poisson count replaces it (Brown, Cai and DasGupta).
    """
    from scipy.special import gammaincinv

    width = _Z * np.sqrt(hits * (1 - hits / count) + _Z**2 / 4)
    wilson = (hits + _Z**2 / 2 - width) / (count + _Z**2)
    poisson = gammaincinv(np.clip(hits, 1, 3), 0.05) / count
    least: Reals = np.where(hits <= 3, np.minimum(wilson, poisson), wilson).clip(0, hits / count)
    return least
