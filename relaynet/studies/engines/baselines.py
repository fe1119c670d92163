"""The schemes to compare with. They are given the exact channel, and need no feedback link."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relaynet.actors.modulation import bits_per_symbol
from relaynet.actors.physics.cascade import Cascade, gap, power_of
from relaynet.actors.physics.channels import Channels, draw_paths, instants
from relaynet.actors.physics.radios import impaired, kept_weights, within_limits
from relaynet.actors.physics.states import ABSENT, GARBLING, LEAVING, STUCK, UNREACHED
from relaynet.actors.protocol.scheme import TIE_FACTOR
from relaynet.actors.streams import Purpose, keys_of, uniform_at
from relaynet.emulation.recovery import History
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.messages.setups import Objective, RadioSetup
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.compiled import decibels, static_coefficients
from relaynet.studies.engines.events import TrialEvents
from relaynet.studies.engines.kernels.statistics import error_probabilities
from relaynet.studies.grid import Point
from relaynet.studies.outcomes import (
    ACTIVE,
    BROADCAST_BITS,
    OUTAGE,
    UPLINK_BITS,
    OnHistory,
    Outcomes,
)


def limited_optimum(cascade: Cascade, active: Flags) -> Complexes:
    """The best SNR when each relay may send anything up to its own limit (Jing and Jafarkhani).

    With b = |h̄| and c = |ḡ|², the amplitudes are min(1, λb/c), where λ solves Σ max(0, λb − c) = 1.
    The relays at full power are those with the largest b/c, so λ is the least (1 + Σc)/Σb over
    the leading sets in that order.
    """
    strength, noise_gain = np.abs(cascade.signal) * active, cascade.noise_gain
    merit = strength / np.where(noise_gain > 0, noise_gain, 1)
    order = np.argsort(-merit, axis=-1)
    strengths, noises = (
        np.take_along_axis(x, order, -1).cumsum(-1) for x in (strength, noise_gain)
    )
    level = ((1 + noises) / np.maximum(strengths, 1e-100)).min(axis=-1, keepdims=True)
    weights: Complexes = np.minimum(1, level * merit) * np.exp(1j * np.angle(cascade.signal))
    return weights


def best_relay(cascade: Cascade, objective: Objective, active: Flags) -> Complexes:
    alone = power_of(cascade.signal) / (1 + cascade.noise_gain * (objective == "snr"))
    best = np.argmax(alone * active, axis=-1, keepdims=True)
    weights: Complexes = (np.arange(alone.shape[-1]) == best) * active + 0j
    return weights


class _RandomPhase:
    """Mudumbai et al.: all turn by their own random angle, and keep it if the objective rose."""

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
        """The trials in `starts_anew` first take their present objective as the one to beat."""
        used, objective = self._weights * active, self._beamformer.objective
        if starts_anew.any():
            present = cascade.objective(objective, within_limits(used, self._radio))
            self._best = np.where(starts_anew, present, self._best)
        turns = self._widest * (2 * uniform_at(self._keys, self._relays, frame) - 1)
        tried = self._weights * np.exp(1j * turns)
        value = cascade.objective(objective, within_limits(tried * active, self._radio))
        take = value > self._best * TIE_FACTOR
        self._weights = np.where(take[:, None], tried, self._weights)
        self._best = np.where(take, value, self._best) * self._beamformer.forgetting
        return used


def run_baseline(point: Point, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
    scenario = point.scenario
    setups, bits = NodeSetups(scenario), bits_per_symbol(scenario.frame.modulation)
    timelines = [TrialEvents.of(setups.for_trial(trial)) for trial in trials if scenario.has_events]
    rows = {frame: row for row, frame in enumerate(point.recorded_frames)}
    snrs, gaps = np.empty((2, len(timelines), scenario.frames))
    outcomes.sums[:, [BROADCAST_BITS, UPLINK_BITS]] = np.nan  # Their knowledge comes unpriced.
    seen = None
    for frame, present in enumerate(_frames(setups, trials, timelines)):
        if present is not seen:
            seen = present
            errors = error_probabilities(present.snr, bits) * bits * scenario.frame.data
            sums = np.stack([present.snr < point.outage_snr, present.snr, present.active], axis=1)
        if frame in rows:
            outcomes.gaps[rows[frame]] = present.gap
        if frame in point.counted_frames:
            outcomes.errors[:] += errors * point.counts_errors
            outcomes.sums[:, OUTAGE : ACTIVE + 1] += sums
        if timelines:
            snrs[:, frame], gaps[:, frame] = present.snr, present.gap
    for (events, table, skipped), snr, trial_gaps in zip(timelines, snrs, gaps, strict=True):
        on_history(History(events, table["frame"], decibels(snr), trial_gaps, lag=0), skipped)


class _Frame(NamedTuple):
    """An entry for each trial."""

    gap: Reals
    snr: Reals
    active: Integers


def _frames(setups: NodeSetups, trials: range, timelines: list[TrialEvents]) -> Iterator[_Frame]:
    """The same object while nothing changes."""
    scenario, beamformer = setups.scenario, setups.scenario.beamformer
    radio, oscillators = setups.radio(), setups.oscillators(trials)
    adaptive = (
        _RandomPhase(scenario, radio, trials) if beamformer.scheme == "random-phase" else None
    )
    keys, relays = keys_of(scenario.seed, Purpose.GARBLE, trials), np.arange(scenario.max_relays)
    last = np.full((len(trials), scenario.max_relays), np.nan, dtype=complex)
    seen: tuple[object, object] = (None, None)
    for frame, channel, (active, conditions, born, had_event) in zip(
        range(scenario.frames),
        _channels(setups, trials),
        _relays(scenario, trials, timelines),
        strict=False,
    ):
        if has_events := active is not seen[1]:
            last[born] = np.nan
            for row, relay in np.argwhere(born).tolist():
                oscillators.start([(relay, frame)], row)
        if changed := radio.drifts or channel is not seen[0] or has_events:
            h, g = channel[:, 0], channel[:, 1]
            g = g * oscillators.at(frame) if radio.drifts else g
            cascade = Cascade.of(h, g, scenario.source_power, setups.protocol.relay_power)
            design = cascade.design(beamformer.objective, beamformer.constraint, active)
            optimum = cascade.objective(beamformer.objective, design)
            stuck, garbling = (
                active & (conditions & STUCK != 0),
                active & (conditions & GARBLING != 0),
            )
            seen = (channel, active)
            any_impaired = (stuck | garbling).any()
        if changed or adaptive or any_impaired:
            weights = (
                adaptive.step(frame, cascade, active, had_event & has_events)
                if adaptive
                else _fixed(scenario, cascade, design, active)
            )
            weights = within_limits(weights, radio)
            if any_impaired:
                kept = kept_weights(last, weights)
                weights = impaired(weights, kept, stuck, garbling, relays, keys[:, None], frame)
            np.copyto(last, weights, where=active)
            achieved = cascade.objective(beamformer.objective, weights)
            present = _Frame(gap(achieved, optimum), cascade.snr(weights), active.sum(axis=-1))
        yield present


def _fixed(scenario: Scenario, cascade: Cascade, design: Complexes, active: Flags) -> Complexes:
    if scenario.beamformer.scheme == "optimal":
        return design
    if scenario.beamformer.scheme == "optimal-limited":
        return limited_optimum(cascade, active)
    if scenario.beamformer.scheme == "best-relay":
        return best_relay(cascade, scenario.beamformer.objective, active)
    shares = active.sum(axis=-1, keepdims=True) if scenario.beamformer.constraint == "sum" else 1
    equal: Complexes = active / np.sqrt(np.maximum(shares, 1)) + 0j
    return equal


def _channels(setups: NodeSetups, trials: range) -> Iterator[Complexes]:
    """Axes (trial, hop, relay) in mid-data of each frame: the same object while nothing moves."""
    scenario = setups.scenario
    if scenario.channel.model in ("rayleigh", "rician", "fixed"):
        yield from itertools.repeat(static_coefficients(setups, trials))
    elif scenario.channel.model == "jakes":
        amplitudes, frequencies = draw_paths(setups.channel(), scenario.seed, trials)
        paths = amplitudes * np.exp(1j * frequencies * instants(setups.protocol)[-1])
        turn = np.exp(1j * frequencies)
        while True:
            yield paths.sum(axis=-1)
            paths *= turn
    else:
        setup = setups.channel()
        models = [Channels(setup, setups.protocol, scenario.seed, trial) for trial in trials]
        for frame in itertools.count():
            yield np.array([model.at(frame)[..., -1] for model in models])


class _Relays(NamedTuple):
    """The relays after the latest events. All but the last field have the axes (trial, relay)."""

    active: Flags
    conditions: Integers
    born: Flags
    """Those that came with the latest events."""
    had_event: Flags
    """For each trial, whether any of the latest events was its own. At the start, all count so."""


def _relays(scenario: Scenario, trials: range, timelines: list[TrialEvents]) -> Iterator[_Relays]:
    """One for each frame. It is the same object while nothing happens in any trial."""
    founders = np.arange(scenario.max_relays) < scenario.network.relays
    conditions, frame = np.tile(~founders * ABSENT, (len(trials), 1)), 0
    born, had_event = np.zeros(conditions.shape, dtype=bool), np.ones(len(trials), dtype=bool)
    changes = [(row, *event) for row, t in enumerate(timelines) for event in t.changes.tolist()]
    for row, due, relay, is_new, condition in sorted(changes, key=lambda change: change[1]):
        if due > frame:
            relays = _Relays(conditions & (UNREACHED | LEAVING) == 0, conditions, born, had_event)
            yield from itertools.repeat(relays, due - frame)
            frame, conditions = due, conditions.copy()
            born, had_event = np.zeros_like(born), np.zeros_like(had_event)
        had_event[row] = True
        if relay >= 0:
            conditions[row, relay] = condition
            born[row, relay] |= bool(is_new)
    yield from itertools.repeat(
        _Relays(conditions & (UNREACHED | LEAVING) == 0, conditions, born, had_event)
    )
