"""Estimating the objective and the compound channel ξ from a received frame."""

import typing
from collections import deque
from typing import NamedTuple

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.messages.base import Complexes
from relaynet.messages.setups import Objective


class Reception(NamedTuple):
    """What the destination knows of one received frame, as an `Estimator` is given it.

    Example:
        >>> import numpy as np
        >>> from relaynet.plugins import Reception
        >>> reception = Reception(
        ...     samples=np.array([2j, 2j, -2j]), pilots=np.ones(2), constellation=np.array([1, -1]),
        ...     objective="power", probe_count=1, weights=None, lag=1, adopted=None,
        ...     disturbed=False,
        ... )
        >>> reception.samples[reception.pilots.size :].imag  # The data follow the pilots.
        array([-2.])
    """

    samples: Complexes
    """The received samples y: the pilots, then the data. The noise power N0 is 1."""
    pilots: Complexes
    """The pilot symbols that the source sent, which are all ones."""
    constellation: Complexes
    """The points that a data symbol can take, with a mean energy of 1."""
    objective: Objective
    """What to estimate for each pilot interval: the "snr" or the received "power"."""
    probe_count: int
    """The pilots form this many intervals, as equal as can be: one for each probe of the scheme."""
    weights: Complexes | None
    """The relays' weights α, with a row for each pilot interval and a last row for the data.

    None if the destination cannot tell the weights from its own broadcasts.
    """
    lag: int
    """The frames from a decision to its effect: 1 plus the feedback's delay."""
    adopted: int | None
    """The pilot interval, `lag` frames ago, whose weights carry the data from this frame on.

    None if the data keep their weights.
    """
    disturbed: bool
    """Whether anything but a feedback bit changed the weights or the relays in this frame."""


class Estimate(NamedTuple):
    """What an `Estimator` makes of one frame.

    Example:
        >>> from relaynet.plugins import Estimate
        >>> Estimate(objectives=(3.5, 4.0), channel=2j)
        Estimate(objectives=(3.5, 4.0), channel=2j, current=None, modelled=False)
    """

    objectives: tuple[float, ...]
    """The SNR (as a ratio, not in dB) or the received power of each pilot interval."""
    channel: complex | Complexes
    """The compound channel ξ to detect this frame's data with: one value, or one a symbol."""
    current: float | None = None
    """The objective of the data weights, or None.

    If given, this value stands in for γ, the best objective so far, in a scheme that keeps one.
    """
    modelled: bool = False
    """Whether the objectives draw on earlier frames too, and so can guide the automatic step."""


class Estimator(typing.Protocol):
    """The interface of a plug-in for `frame.channel_estimate`, which runs at the destination.

    An estimator is constructed without arguments and called once per frame, and may keep state.

    Example:
        This estimator suits the objective "power".

        >>> import numpy as np
        >>> from types import SimpleNamespace
        >>> from relaynet.plugins import Estimate
        >>> class MeanOfPilots:
        ...     def estimate(self, reception):
        ...         received = reception.samples[: reception.pilots.size]
        ...         parts = np.array_split(received, reception.probe_count)
        ...         powers = tuple(float(abs(part.mean()) ** 2) for part in parts)
        ...         return Estimate(powers, complex(received.mean()))
        >>> reception = SimpleNamespace(  # Stands in for a Reception.
        ...     samples=np.array([1j, 3j, -2j]), pilots=np.ones(2), probe_count=2
        ... )
        >>> MeanOfPilots().estimate(reception)
        Estimate(objectives=(1.0, 9.0), channel=2j, current=None, modelled=False)
    """

    def estimate(self, reception: Reception) -> Estimate:
        """Returns an objective for each pilot interval, and the channel ξ for the data.

        Any result but an `Estimate` with `reception.probe_count` finite objectives ends the run
        with a RunError.

        Args:
            reception: What the destination knows of this frame.
        """


def estimate_channel(received: Complexes, pilots: Complexes) -> complex:
    """Returns the maximum-likelihood compound channel ξ, the mean of y s*, of some pilots.

    y is `received`, and s is `pilots`, which have unit modulus.

    >>> estimate_channel(np.array([2j, -2j]), np.array([1, -1]))
    2j
    """
    return complex(np.vdot(pilots, received) / pilots.size)


def estimate_interval(
    received: Complexes, pilots: Complexes, objective: Objective
) -> tuple[complex, float]:
    """Returns ξ of one pilot interval, and its power |ξ|² or its SNR |ξ|² / mean |y − ξ s|².

    These are the maximum-likelihood estimates. The fit of ξ uses up one complex degree of freedom,
    so the SNR needs two pilots or more.
    """
    channel = estimate_channel(received, pilots)
    if objective == "power":
        return channel, abs(channel) ** 2
    residual = received - channel * pilots
    return channel, float(abs(channel) ** 2 * residual.size / np.vdot(residual, residual).real)


def _estimate_intervals(reception: Reception) -> tuple[tuple[complex, ...], tuple[float, ...]]:
    """Returns ξ of each pilot interval, and the objective of each."""
    samples, pilots, count = reception.samples, reception.pilots, reception.probe_count
    estimates = []
    for index in range(count):
        part = slice(index * pilots.size // count, (index + 1) * pilots.size // count)
        estimates.append(estimate_interval(samples[part], pilots[part], reception.objective))
    channels, objectives = zip(*estimates, strict=True)
    return channels, objectives


def _from_all_pilots(reception: Reception) -> complex:
    return estimate_channel(reception.samples[: reception.pilots.size], reception.pilots)


class Whole:
    """The paper's alternative estimator, which detects with ξ from all the pilots of the frame."""

    def estimate(self, reception: Reception) -> Estimate:
        _, objectives = _estimate_intervals(reception)
        return Estimate(objectives, _from_all_pilots(reception))


class Winner:
    """The paper's first estimator, which detects with ξ from the pilots that tried the weights.

    Those pilots belong to an earlier frame. Where there are none, this estimator acts as `Whole`.
    """

    def __init__(self) -> None:
        self._tried: deque[tuple[complex, ...]] = deque()
        self._stored: complex | None = None

    def estimate(self, reception: Reception) -> Estimate:
        if len(self._tried) == reception.lag:
            channels = self._tried.popleft()
            if reception.adopted is not None:
                self._stored = channels[reception.adopted]
        if reception.disturbed:
            self._stored = None
        channels, objectives = _estimate_intervals(reception)
        self._tried.append(channels)
        stored = self._stored
        return Estimate(objectives, _from_all_pilots(reception) if stored is None else stored)


class Tracking:
    """An estimator that also uses the data, earlier frames and the weights. See `tracking.py`."""

    track = staticmethod(tracking.track)
    pool = staticmethod(tracking.pool)

    def __init__(self) -> None:
        self._filter: tracking.Filter | None = None

    def estimate(self, reception: Reception) -> Estimate:
        weights, count = reception.weights, reception.probe_count
        frame = (reception.samples, reception.pilots, reception.constellation)
        use_snr = reception.objective == "snr"
        if weights is None or weights.shape[1] > tracking.MAX_RELAYS:
            fit = self.pool(*frame, count, use_snr)
            return Estimate(tuple(fit.objectives.tolist()), fit.channel, fit.current)
        self._filter = self._filter or tracking.new_filter(weights.shape[1])
        fit = self.track(self._filter, *frame, weights[:-1], weights[-1], use_snr)
        return Estimate(tuple(fit.objectives.tolist()), fit.channel, fit.current, modelled=True)


BUILT_IN: dict[str, type[Estimator]] = {"winner": Winner, "whole": Whole, "tracking": Tracking}
