"""The schemes to compare with. They are given the exact channel, and need no feedback link.

All trials of a tile run at once, so arrays have the axes (trial, relay) unless they say otherwise.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.modulation import bits_per_symbol
from relaynet.actors.physics.cascade import Cascade, gap, limited_optimum, power_of
from relaynet.actors.physics.radios import within_limits
from relaynet.actors.physics.true_channel import TrueChannel, joins_in
from relaynet.actors.protocol.scheme import beats
from relaynet.actors.splitmix import uniform_at
from relaynet.actors.streams import Purpose, keys_of
from relaynet.messages.base import Complexes, Flags
from relaynet.messages.setups import Objective, RadioSetup
from relaynet.scenarios.keys import Beamformer, Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.kernels.statistics import error_probabilities
from relaynet.studies.engines.tiles import FrameResults, TileRelays, TileResults
from relaynet.studies.grid import Point
from relaynet.studies.outcomes import OnHistory, Outcomes, add_control_bits


def best_relay(cascade: Cascade, objective: Objective, active: Flags) -> Complexes:
    """The weights that give all power to the relay which does best on its own."""
    alone = power_of(cascade.signal) / (1 + cascade.noise_gain * (objective == "snr"))
    best = np.argmax(alone * active, axis=-1, keepdims=True)
    weights: Complexes = (np.arange(alone.shape[-1]) == best) * active + 0j
    return weights


def _design(beamformer: Beamformer, cascade: Cascade, best: Complexes, active: Flags) -> Complexes:
    """The weights of a baseline that remembers nothing. `best` is the batch design."""
    if beamformer.scheme == "optimal":
        return best
    if beamformer.scheme == "optimal-limited":
        return limited_optimum(cascade, active)
    if beamformer.scheme == "best-relay":
        return best_relay(cascade, beamformer.objective, active)
    shares = active.sum(axis=-1, keepdims=True) if beamformer.constraint == "sum" else 1
    equal: Complexes = active / np.sqrt(np.maximum(shares, 1)) + 0j
    return equal


class _RandomPhase:
    """The rule of Mudumbai et al.

    Each relay turns by its own random angle, and all keep their turns if the objective rose.
    """

    def __init__(self, scenario: Scenario, radio: RadioSetup, trials: range) -> None:
        self._radio = radio
        self._beamformer = beamformer = scenario.beamformer
        fixed = beamformer.step if isinstance(beamformer.step, float) else None
        self._widest = fixed or 1 / np.sqrt(scenario.max_relays)
        self._keys = keys_of(scenario.seed, Purpose.RANDOM_PHASE, trials)[:, None]
        self._relays = np.arange(scenario.max_relays)
        self._weights = np.ones((len(trials), scenario.max_relays), dtype=complex)
        self._best = np.zeros(len(trials))

    def step(self, frame: int, cascade: Cascade, active: Flags, starts_anew: Flags) -> Complexes:
        """Tries the frame's turns, and returns the weights that carry its data.

        The trials in `starts_anew` first take their present objective as the one to beat.
        """
        used, objective = self._weights * active, self._beamformer.objective
        if starts_anew.any():
            present = cascade.objective(objective, within_limits(used, self._radio))
            self._best = np.where(starts_anew, present, self._best)
        turns = self._widest * (2 * uniform_at(self._keys, self._relays, frame) - 1)
        tried = self._weights * np.exp(1j * turns)
        value = cascade.objective(objective, within_limits(tried * active, self._radio))
        take = beats(value, self._best)
        self._weights = np.where(take[:, None], tried, self._weights)
        self._best = np.where(take, value, self._best) * self._beamformer.forgetting
        return used


def run_baseline(point: Point, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
    """Runs these trials of a point whose scheme is a baseline, and fills in their outcomes."""
    scenario = point.scenario
    setups, bits = NodeSetups(scenario), bits_per_symbol(scenario.frame.modulation)
    relays = TileRelays(setups, trials)
    results = TileResults(point, outcomes, relays.happened)
    add_control_bits(outcomes.sums, np.nan, np.nan)  # Their knowledge comes unpriced.
    for frames, present in _stretches(_results(setups, trials, relays), scenario.frames):
        results.add(frames, present)
        if point.counts_errors and (counted := results.counted_among(frames)):
            counted_bits = counted * bits * scenario.frame.data
            outcomes.errors[:] += error_probabilities(present.snr, bits) * counted_bits
    results.report(on_history, (trial.changes["frame"] for trial in relays.happened), lag=0)


def _over_relays(values: NDArray[Any]) -> NDArray[Any]:
    """Sums each trial's values. For a few relays, this is several times faster than `sum`."""
    sums: NDArray[Any] = np.einsum("ij->i", values)
    return sums


def _stretches(
    changes: Iterator[tuple[int, FrameResults]], end: int
) -> Iterator[tuple[range, FrameResults]]:
    """Yields each of the results with all the frames that it holds for."""
    start, results = next(changes)
    for stop, following in changes:
        yield range(start, stop), results
        start, results = stop, following
    yield range(start, end), results


def _results(
    setups: NodeSetups, trials: range, relays: TileRelays
) -> Iterator[tuple[int, FrameResults]]:
    """Yields frame 0 and each later frame in which something changes, with the frame's results."""
    scenario, beamformer, active = setups.scenario, setups.scenario.beamformer, relays.active
    channel = TrueChannel(setups.physics(), trials, frames=scenario.frames)
    joins = (joins_in(trial.events, row) for row, trial in enumerate(relays.happened))
    channel.add_joins(list(itertools.chain(*joins)))
    is_adaptive = beamformer.scheme == "random-phase"
    adaptive = _RandomPhase(scenario, setups.radio(), trials) if is_adaptive else None
    last_cascade, factors = None, np.ones((2, *active.shape))
    for frame in range(scenario.frames):
        changes = relays.advance(frame)
        if changes and (ratios := relays.hop_ratios(changes)) is not None:
            channel.block(factors := factors * ratios)
        cascade = channel.at(frame).cascade
        if changed := bool(changes) or cascade is not last_cascade:
            best = cascade.design(beamformer.objective, beamformer.constraint, active)
            optimum = cascade.objective(beamformer.objective, best)
            ssp_snr = _over_relays(cascade.ssp_terms(scenario.power_shares) * active)
            senders, last_cascade = _over_relays(active.astype(int)), cascade
        if changed or is_adaptive or relays.has_faults:
            if adaptive:
                starts_anew = np.full(len(trials), frame == 0)
                starts_anew[[change.row for change in changes]] = True
                intended = adaptive.step(frame, cascade, active, starts_anew)
            else:
                intended = _design(beamformer, cascade, best, active)
            (weights,) = relays.on_air(frame, intended[None], active)
            achieved = cascade.objective(beamformer.objective, weights)
            snr = cascade.snr(weights)
            sent_power = _over_relays(power_of(weights) * cascade.relative_power)
            yield (
                frame,
                FrameResults(gap(achieved, optimum), snr, ssp_snr, sent_power, senders),
            )
