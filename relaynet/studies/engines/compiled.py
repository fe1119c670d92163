"""Preparing a point's trials for the compiled kernels."""

import functools
from collections.abc import Callable

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.actors.modulation import CONSTELLATIONS, bits_per_symbol, pilot_symbols
from relaynet.actors.physics.cascade import cascade_of
from relaynet.actors.physics.channels import draw_paths
from relaynet.actors.protocol.fields import snapshot_bits
from relaynet.actors.protocol.membership import beacon_interval
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.schemes.perturbation.base import PerturbationScheme, rotation
from relaynet.actors.schemes.perturbation.sets import Perturbations
from relaynet.actors.streams import Purpose, keys_of
from relaynet.emulation.recovery import NEVER, History, lag_of
from relaynet.messages.base import Complexes, Reals
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.events import TrialEvents
from relaynet.studies.engines.kernels import settings as codes
from relaynet.studies.engines.kernels.fading import series_order
from relaynet.studies.engines.kernels.lanes import run_lanes
from relaynet.studies.engines.kernels.network import new_network
from relaynet.studies.engines.kernels.steer import run_steering
from relaynet.studies.engines.kernels.trials import Tracker, run_trials
from relaynet.studies.grid import Point
from relaynet.studies.outcomes import OnHistory, Outcomes

_ESTIMATORS = {"winner": codes.WINNER, "whole": codes.WHOLE, "tracking": codes.TRACKING}


def static_coefficients(setups: NodeSetups, trials: range) -> Complexes:
    """Axes (trial, hop, relay): the very channels that the nodes would get."""
    return draw_paths(setups.channel(), setups.scenario.seed, trials)[0][..., 0]


def decibels(ratios: Reals) -> Reals:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratios)


class Accelerated:
    def __init__(self, point: Point) -> None:
        self._setups = setups = NodeSetups(point.scenario)
        scenario, beamformer = setups.scenario, setups.scenario.beamformer
        self._scheme = scheme = setups.scheme()
        self._counted = point.counted_frames
        ideal, doppler = scenario.frame.estimation == "ideal", scenario.channel.doppler
        estimator, radio = scenario.frame.channel_estimate or "whole", setups.radio()
        self._settings = codes.Settings(
            frames=scenario.frames,
            warmup=point.settings.warmup,
            counts_errors=point.counts_errors,
            outage_snr=point.outage_snr,
            every=point.every,
            source_power=scenario.source_power,
            relay_power=setups.protocol.relay_power,
            one_sided=scheme.pilot_intervals == 1,
            use_snr=beamformer.objective == "snr",
            per_relay=beamformer.constraint == "per-relay",
            step=beamformer.step if isinstance(beamformer.step, float) else codes.AUTO,
            forgetting=beamformer.forgetting,
            estimator=codes.IDEAL if ideal else _ESTIMATORS[estimator],
            pilots=scenario.frame.pilots,
            split=scheme.intervals[0],
            data=scenario.frame.data,
            bits_per_symbol=bits_per_symbol(scenario.frame.modulation),
            columns=self._perturbations.columns if scenario.perturbs else 0,
            dft=beamformer.perturbations == "dft",
            order=0 if doppler is None else series_order(doppler),
            moves=doppler is not None or radio.drifts,
            moves_in_frame=doppler is not None or bool(radio.frequency_offset),
            radio=radio,
            alters_weights=radio.limits or scenario.has_events,
            has_events=scenario.has_events,
            founders=scenario.network.relays,
            roll=Rules(scheme).roll,
            catch_up=scenario.membership.birth == "catch-up",
            index_bits=setups.protocol.index_bits,
            snapshot_bits=snapshot_bits(scenario.max_relays, scheme.memory_bits),
        )

    @property
    def _perturbations(self) -> Perturbations:
        assert isinstance(self._scheme, PerturbationScheme)
        return self._scheme.perturbations

    @functools.cached_property
    def _pushes(self) -> Complexes:
        """μq for each frame."""
        settings, vectors = self._settings, self._perturbations
        assert isinstance(self._scheme, PerturbationScheme)
        turn = functools.partial(rotation, self._scheme.rotations, vectors.columns)
        pushes = np.array([vectors.column(k) * turn(k) for k in range(settings.frames)])
        pushes[0] *= not settings.one_sided
        return settings.step * pushes

    @functools.cached_property
    def _columns(self) -> Complexes:
        counts = [1] if self._settings.dft else range(self._settings.frames)
        return np.array([self._perturbations.column(count) for count in counts])

    def in_lanes(self, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
        settings, beamformer = self._settings, self._setups.scenario.beamformer
        h, g = static_coefficients(self._setups, trials).swapaxes(0, 1)
        cascade = cascade_of(h, g, settings.source_power, settings.relay_power)
        optimum = cascade.objective(
            beamformer.objective, cascade.design(beamformer.objective, "sum")
        )
        run_lanes(settings, (0,) * h.shape[1], self._pushes, *cascade, optimum, outcomes)
        self._add_steady_sums(outcomes)

    def one_by_one(self, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
        settings, scenario = self._settings, self._setups.scenario
        run = self._kernel_for(trials, outcomes)
        self._add_steady_sums(outcomes)
        keys, timeline = keys_of(scenario.seed, Purpose.GARBLE, trials), None
        for column, trial in enumerate(trials):
            if timeline is None or scenario.has_random_events:
                timeline = TrialEvents.of(self._setups.for_trial(trial))
            noticed = np.full(len(timeline.events), NEVER)
            network = new_network(
                settings, scenario.max_relays, timeline.changes, noticed, keys[column]
            )
            if not settings.has_events:
                run(network, (0, len(trials)))
                return
            run(network, (column, column + 1))
            snr_db, lag = decibels(network.snr), lag_of(self._scheme)
            history = History(timeline.events, noticed, snr_db, network.gaps, lag)
            on_history(history, timeline.skipped)

    def _kernel_for(self, trials: range, outcomes: Outcomes) -> Callable[..., None]:
        settings, scenario = self._settings, self._setups.scenario
        amplitudes, frequencies = draw_paths(self._setups.channel(), scenario.seed, trials)
        by_link = (len(trials), 2 * scenario.max_relays, -1)
        paths = (
            np.ascontiguousarray(amplitudes).reshape(by_link),
            np.ascontiguousarray(frequencies).reshape(by_link),
            keys_of(scenario.seed, Purpose.DRIFT, trials),
        )
        constellation, tracker = CONSTELLATIONS[scenario.frame.modulation], None
        keys = keys_of(scenario.seed, Purpose.KERNEL_NOISE, trials)
        common = (constellation, paths, keys, outcomes)
        if not scenario.perturbs:
            return functools.partial(run_steering, settings, *common)
        if settings.estimator == codes.TRACKING:
            model = tracking.new_filter(min(scenario.max_relays, tracking.MAX_RELAYS))
            tracker = Tracker(pilot_symbols(settings.pilots), constellation, model)
        return functools.partial(run_trials, settings, self._columns, tracker, *common)

    def _add_steady_sums(self, outcomes: Outcomes) -> None:
        """The feedback, and where nothing happens to them the relays with their beacons."""
        frames, relays = self._counted, self._settings.founders
        outcomes.sums["broadcast_bits"] += len(frames)
        if not self._settings.has_events:
            every = beacon_interval(self._settings.roll)
            beacons = len(frames[-frames.start % every :: every])
            outcomes.sums["active"] += relays * len(frames)
            outcomes.sums["uplink_bits"] += relays * beacons
