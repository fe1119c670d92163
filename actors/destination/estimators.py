"""Estimating the objective and the compound channel ξ from a received frame."""

import itertools
import typing
from collections import deque
from typing import NamedTuple

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.messages.base import Complexes
from relaynet.messages.setups import Objective


class Reception(NamedTuple):
    """All that the destination has of one frame."""

    samples: Complexes
    """y: the pilots, then the data."""
    pilots: Complexes
    constellation: Complexes
    objective: Objective
    probe_count: int
    """The pilots form this many equal intervals: one for each of the scheme's probes."""
    weights: Complexes | None
    """A row for each pilot interval and one for the data, if the broadcasts settle them."""
    lag: int
    """Frames from a decision to its effect."""
    adopted: int | None
    """The pilot interval, `lag` frames ago, whose weights carry the data from this frame on."""
    disturbed: bool
    """Whether anything but a feedback bit changed the weights or the relays in this frame."""


class Estimate(NamedTuple):
    objectives: tuple[float, ...]
    """One for each pilot interval."""
    channel: complex | Complexes
    """ξ for this frame's data: one value, or one for each symbol."""
    current: float | None = None
    """The objective of the data weights. If it is given, it stands in for the paper's γ."""
    modelled: bool = False
    """Whether the objectives draw on earlier frames too, and so can guide the step."""


class Estimator(typing.Protocol):
    """Constructed without arguments, and called once per frame."""

    def estimate(self, reception: Reception) -> Estimate: ...


def estimate_channel(received: Complexes, pilots: Complexes) -> complex:
    """Maximum likelihood: ξ = Σ y s* / Σ |s|².

    >>> estimate_channel(np.array([2j, -2j]), np.array([1, -1]))
    2j
    """
    return complex(np.vdot(pilots, received) / np.vdot(pilots, pilots))


def estimate_objective(received: Complexes, pilots: Complexes, objective: Objective) -> float:
    """Maximum likelihood: the power |ξ|², or the SNR |ξ|² / mean |y − ξ s|².

    The fit uses up one complex degree of freedom, so the SNR needs two pilots or more.
    """
    channel = estimate_channel(received, pilots)
    if objective == "power":
        return abs(channel) ** 2
    residual = received - channel * pilots
    return float(abs(channel) ** 2 * residual.size / np.vdot(residual, residual).real)


def _intervals(reception: Reception) -> list[tuple[Complexes, Complexes]]:
    size, count = reception.pilots.size, reception.probe_count
    edges = itertools.pairwise(index * size // count for index in range(count + 1))
    return [(reception.samples[start:end], reception.pilots[start:end]) for start, end in edges]


class Whole:
    """The paper's alternative: detects with ξ from all the pilots of the same frame."""

    def estimate(self, reception: Reception) -> Estimate:
        objectives = tuple(
            estimate_objective(received, pilots, reception.objective)
            for received, pilots in _intervals(reception)
        )
        received = reception.samples[: reception.pilots.size]
        return Estimate(objectives, estimate_channel(received, reception.pilots))


class Winner(Whole):
    """The paper's first choice: detects with ξ from the pilots that tried the present weights."""

    def __init__(self) -> None:
        self._tried: deque[list[complex]] = deque()
        self._stored: complex | None = None

    def estimate(self, reception: Reception) -> Estimate:
        if len(self._tried) == reception.lag:
            channels = self._tried.popleft()
            if reception.adopted is not None:
                self._stored = channels[reception.adopted]
        if reception.disturbed:
            self._stored = None
        self._tried.append([estimate_channel(*interval) for interval in _intervals(reception)])
        whole = super().estimate(reception)
        return whole if self._stored is None else whole._replace(channel=self._stored)


class Tracking:
    """Uses the data, earlier frames and the weights too. See `tracking.py`."""

    def __init__(self) -> None:
        self._filter: tracking.Filter | None = None

    def estimate(self, reception: Reception) -> Estimate:
        weights, count = reception.weights, reception.probe_count
        frame = (reception.samples, reception.pilots, reception.constellation)
        use_snr = reception.objective == "snr"
        if weights is None or weights.shape[1] > tracking.MAX_RELAYS:
            fit = tracking.pool(*frame, count, use_snr)
            return Estimate(tuple(fit.objectives.tolist()), fit.channel, fit.current)
        self._filter = self._filter or tracking.new_filter(weights.shape[1])
        fit = tracking.track(self._filter, *frame, weights[:-1], weights[-1], use_snr)
        return Estimate(tuple(fit.objectives.tolist()), fit.channel, fit.current, modelled=True)


BUILT_IN: dict[str, type[Estimator]] = {"winner": Winner, "whole": Whole, "tracking": Tracking}
