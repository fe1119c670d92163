"""The schemes to compare with. They are given the exact channel, and need no feedback link."""

import itertools
from collections.abc import Iterator

import numpy as np

from actors.medium.cascade import Cascade, gap, power_of
from actors.medium.channels import Channels, draw_jakes, instants
from actors.modulation import bits_per_symbol
from actors.protocol.scheme import TIE_FACTOR
from actors.streams import Purpose, stream
from messages.base import Complexes, Flags
from messages.records import Event
from messages.setups import Objective
from relaynet.emulation.schedule import Schedule
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.accelerated import static_coefficients
from relaynet.studies.grid import Point
from relaynet.studies.kernels.statistics import error_probabilities
from relaynet.studies.outcomes import ACTIVE, BROADCAST_BITS, OUTAGE, SNR, UPLINK_BITS, Outcomes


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

    def __init__(self, scenario: Scenario, trials: range) -> None:
        self._beamformer = beamformer = scenario.beamformer
        fixed = beamformer.step if isinstance(beamformer.step, float) else None
        self._widest = fixed or 1 / np.sqrt(scenario.max_relays)
        self._random = stream(scenario.seed, Purpose.RANDOM_PHASE, trial=trials.start)
        self._weights = np.ones((len(trials), scenario.max_relays), dtype=complex)
        self._best = np.zeros(len(trials))
        self._active: Flags | None = None

    def step(self, cascade: Cascade, active: Flags) -> Complexes:
        used, objective = self._weights * active, self._beamformer.objective
        if active is not self._active:
            self._active, self._best = active, cascade.objective(objective, used)
        turns = self._random.uniform(-self._widest, self._widest, self._weights.shape)
        tried = self._weights * np.exp(1j * turns)
        value = cascade.objective(objective, tried * active)
        take = value > self._best * TIE_FACTOR
        self._weights = np.where(take[:, None], tried, self._weights)
        self._best = np.where(take, value, self._best) * self._beamformer.forgetting
        return used


def run_baseline(point: Point, trials: range, outcomes: Outcomes) -> None:
    setups = NodeSetups(point.scenario)
    scenario, beamformer = setups.scenario, setups.scenario.beamformer
    bits = bits_per_symbol(scenario.frame.modulation)
    adaptive = _RandomPhase(scenario, trials) if beamformer.scheme == "random-phase" else None
    rows = {frame: row for row, frame in enumerate(point.recorded_frames)}
    outcomes.sums[:, [BROADCAST_BITS, UPLINK_BITS]] = np.nan  # Their channel knowledge is a gift.
    seen: tuple[object, object] = (None, None)
    for frame, channel, active in zip(
        range(scenario.frames), _channels(setups, trials), _active(setups, trials), strict=False
    ):
        if changed := channel is not seen[0] or active is not seen[1]:
            seen = (channel, active)
            cascade = Cascade.of(
                channel[:, 0], channel[:, 1], scenario.source_power, setups.protocol.relay_power
            )
            design = cascade.design(beamformer.objective, beamformer.constraint, active)
            optimum = cascade.objective(beamformer.objective, design)
        if changed or adaptive:
            weights = (
                adaptive.step(cascade, active)
                if adaptive
                else _fixed(scenario, cascade, design, active)
            )
            present_gap = gap(cascade.objective(beamformer.objective, weights), optimum)
            snr = cascade.snr(weights)
            present_errors = error_probabilities(snr, bits) * bits * scenario.frame.data
            present_sums = np.stack([snr < point.outage_snr, snr, active.sum(axis=-1)], axis=1)
        if frame in rows:
            outcomes.gaps[rows[frame]] = present_gap
        if frame in point.counted_frames:
            outcomes.errors[:] += present_errors * point.counts_errors
            outcomes.sums[:, [OUTAGE, SNR, ACTIVE]] += present_sums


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
        distances, doppler = np.array(scenario.distances), scenario.channel.doppler or 0.0
        amplitudes, frequencies = draw_jakes(scenario.seed, distances, trials, doppler)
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


def _active(setups: NodeSetups, trials: range) -> Iterator[Flags]:
    """Axes (trial, relay) in each frame: the same object while nobody comes or goes."""
    scenario = setups.scenario
    changes = []
    for row, trial in enumerate(trials if scenario.events or scenario.has_churn else ()):
        schedule = Schedule(NodeSetups(scenario, trial))
        for event in schedule.all():
            if isinstance(event, Event) and event.relay is not None:
                running = schedule.states.state(event.relay) == "running"
                changes.append((event.frame, row, event.relay, running))
    active = np.tile(np.arange(scenario.max_relays) < scenario.network.relays, (len(trials), 1))
    frame = 0
    for due, row, relay, running in sorted(changes, key=lambda change: change[0]):
        yield from itertools.repeat(active, due - frame)
        frame, active = due, active.copy()
        active[row, relay] = running
    yield from itertools.repeat(active)
