"""Prepares a point's trials for the compiled kernels, and runs them there."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.actors.modulation import CONSTELLATIONS, bits_per_symbol, pilot_symbols
from relaynet.actors.physics.channels import draw_paths
from relaynet.actors.physics.many_channels import channel_tables
from relaynet.actors.physics.true_channel import TrueChannel, mean_received_powers
from relaynet.actors.protocol.code import count_copies, outvoted
from relaynet.actors.protocol.fields import snapshot_bits
from relaynet.actors.protocol.membership import beacon_frames
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.schemes.perturbation.base import PerturbationScheme, rotation
from relaynet.actors.streams import Purpose, keys_of
from relaynet.emulation.recovery import History, lag_of
from relaynet.messages.base import Complexes
from relaynet.quality import NEVER, decibels
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import moves_in_frame
from relaynet.studies.engines.events import TrialEvents
from relaynet.studies.engines.kernels import perturbation, steer
from relaynet.studies.engines.kernels.fading import Draws, new_fading, series_order
from relaynet.studies.engines.kernels.lanes import run_lanes
from relaynet.studies.engines.kernels.loop import frame_loop
from relaynet.studies.engines.kernels.network import new_network
from relaynet.studies.engines.kernels.settings import AUTO, IDEAL, TRACKING, WHOLE, WINNER, Settings
from relaynet.studies.engines.kernels.symbols import new_arrays
from relaynet.studies.engines.kernels.tracker import Tracker
from relaynet.studies.grid import Point
from relaynet.studies.outcomes import OnHistory, Outcomes

_ESTIMATORS = {"winner": WINNER, "whole": WHOLE, "tracking": TRACKING}


def medium_settings(point: Point, setups: NodeSetups) -> Settings:
    """Returns the settings that a kernel needs for the medium, whatever the scheme."""
    scenario, radio, doppler = point.scenario, setups.radio(), point.scenario.doppler
    has_tables = scenario.trace is not None or scenario.has_own_channel
    return Settings(
        frames=scenario.frames,
        warmup=point.settings.warmup,
        control_warmup=point.control_frames.start,
        counts_errors=point.counts_errors,
        target_snr=scenario.target_snr,
        every=point.every,
        powers=setups.powers,
        use_snr=scenario.beamformer.objective == "snr",
        per_relay=scenario.beamformer.constraint == "per-relay",
        estimator=IDEAL if scenario.idealised else WHOLE,
        pilots=scenario.frame.pilots,
        data=scenario.frame.data,
        bits_per_symbol=bits_per_symbol(scenario.frame.modulation),
        order=0 if doppler is None else series_order(doppler),
        moves=doppler is not None or radio.drifts or has_tables,
        moves_in_frame=moves_in_frame(scenario),
        radio=radio,
        alters_weights=radio.limits or scenario.has_events,
        has_events=scenario.has_events,
        founders=scenario.network.relays,
    )


def draws_of(setups: NodeSetups, trials: range) -> Draws:
    """Returns the trials' channels as sums of sinusoids, and their keys."""
    scenario, physics = setups.scenario, setups.physics()
    by_link = (len(trials), 2 * scenario.max_relays, -1)
    amplitudes, frequencies = draw_paths(physics.channel, scenario.seed, trials)
    return Draws(
        np.ascontiguousarray(amplitudes).reshape(by_link),
        np.ascontiguousarray(frequencies).reshape(by_link),
        mean_received_powers(physics, trials),
        keys_of(scenario.seed, Purpose.DRIFT, trials),
        keys_of(scenario.seed, Purpose.KERNEL_NOISE, trials),
        keys_of(scenario.seed, Purpose.FEEDBACK_ERRORS, trials),
    )


class CompiledPoint:
    """One point of a study with a built-in scheme, in the form that the kernels take."""

    def __init__(self, point: Point) -> None:
        self._setups = setups = NodeSetups(point.scenario)
        scenario, beamformer, scheme = setups.scenario, setups.scenario.beamformer, setups.scheme()
        assert isinstance(scheme, Scheme)
        self._scheme, self._copies_of_bits = scheme, count_copies(scheme)
        self._counted, self._control_frames = point.counted_frames, point.control_frames
        estimator = _ESTIMATORS[scenario.frame.channel_estimate or "whole"]
        self._settings = medium_settings(point, setups)._replace(
            estimator=IDEAL if scenario.idealised else estimator,
            one_sided=scheme.pilot_intervals == 1,
            step=beamformer.step if isinstance(beamformer.step, float) else AUTO,
            forgetting=beamformer.forgetting,
            split=scheme.intervals[0],
            roll=Rules(scheme).roll,
            mishears=scenario.feedback.is_faulty,
            flip=outvoted(self._copies_of_bits, scenario.feedback.flip),
            loss=scenario.feedback.loss,
            catch_up=scenario.membership.birth == "catch-up",
            index_bits=setups.protocol.index_bits,
            snapshot_bits=snapshot_bits(scenario.max_relays, scheme.memory_bits),
        )

    def in_lanes(self, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
        """Runs the trials side by side, in the lane kernel."""
        objective = self._setups.scenario.beamformer.objective
        cascade = TrueChannel(self._setups.physics(), trials).at(0).cascade
        optimum = cascade.objective(objective, cascade.design(objective, "sum"))
        one_per_relay = (0,) * cascade.signal.shape[1]
        ssp_snr = np.einsum("ij->i", cascade.ssp_terms(1))
        most_snr, sums, frames = float(ssp_snr.max()), outcomes.sums, len(self._counted)
        cascade = cascade._replace(relative_power=np.atleast_2d(cascade.relative_power))
        run_lanes(self._settings, one_per_relay, self._pushes, cascade, optimum, most_snr, outcomes)
        sums["ssp_snr"] = frames * ssp_snr  # The channel stays as it is.
        if not self._setups.scenario.has_fixed_gain:  # The weights are normalised in every frame.
            sums["sent_power"], sums["largest_sent_power"] = frames, 1
        self._add_steady_sums(outcomes)

    def one_by_one(self, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
        """Runs the trials in the frame loop."""
        self._add_steady_sums(outcomes)
        self._run_trials(trials, outcomes, on_history)
        for name in ("broadcast_bits", "largest_broadcast_bits"):
            outcomes.sums[name] *= self._copies_of_bits

    def _run_trials(self, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
        """Calls the frame loop once, or for each trial that has its own events or channel model."""
        settings, scenario = self._settings, self._setups.scenario
        run, physics = self._loop_for(trials, outcomes), self._setups.physics()
        is_from_user = scenario.has_own_channel
        for_all = [] if is_from_user else list(channel_tables(physics, trials, scenario.frames))
        together = 1 if settings.has_events or is_from_user else len(trials)
        keys = keys_of(scenario.seed, Purpose.GARBLE, trials)
        for column in range(0, len(trials), together):
            if column == 0 or scenario.has_random_events:
                happened = TrialEvents.of(self._setups.for_trial(trials[column]))
            if column == 0 or settings.has_events:
                noticed = np.full(len(happened.events), NEVER)
                network = new_network(
                    settings, scenario.max_relays, happened.changes, noticed, keys[column]
                )
            own = channel_tables(physics, trials[column : column + 1], scenario.frames)
            for frames, table in for_all or own:
                run(network, (column, column + together), (frames.start, frames.stop), table)
            if settings.has_events:
                snr_db, lag = decibels(network.snr), lag_of(self._scheme)
                history = History(happened.events, noticed, snr_db, network.gaps, lag)
                on_history(history, happened.skipped)

    def _loop_for(self, trials: range, outcomes: Outcomes) -> Callable[..., None]:
        """The scheme's frame loop, with the arguments that are the same in all its calls."""
        settings, scenario = self._settings, self._setups.scenario
        draws, relays = draws_of(self._setups, trials), scenario.max_relays
        nodes: ModuleType
        state: Any
        if scenario.perturbs:
            nodes, state = perturbation, perturbation.new_state(settings, relays, self._directions)
        else:
            nodes, state = steer, steer.new_state(settings, relays)
        tracker = None
        if scenario.perturbs and settings.estimator == TRACKING:
            fresh = tracking.new_filter(min(relays, tracking.MAX_RELAYS))
            tracker = Tracker(pilot_symbols(settings.pilots), fresh)
        constellation = CONSTELLATIONS[scenario.frame.modulation]
        arrays = new_arrays(settings, state.intended, constellation, self._scheme.intervals)
        fading = new_fading(settings, relays, draws.amplitudes.shape[-1])
        loop = frame_loop(nodes)
        return functools.partial(loop, settings, state, tracker, arrays, fading, draws, outcomes)

    @functools.cached_property
    def _directions(self) -> perturbation.Directions:
        scheme = self._scheme
        assert isinstance(scheme, PerturbationScheme)
        is_dft = scheme.settings.perturbations == "dft"
        counts = [1] if is_dft else range(self._settings.frames)
        table = np.array([scheme.perturbations.column(count) for count in counts])
        rotations = np.array(scheme.rotations, dtype=complex)
        return perturbation.Directions(table, is_dft, scheme.perturbations.columns, rotations)

    @functools.cached_property
    def _pushes(self) -> Complexes:
        """For the lanes: what the first probe of each frame adds to α."""
        scheme = self._scheme
        assert isinstance(scheme, PerturbationScheme)
        vectors, pushes = scheme.perturbations, []
        for frame in range(self._settings.frames):
            turn = rotation(scheme.rotations, vectors.columns, frame)
            pushes.append(vectors.column(frame) * (turn * scheme.sign(0, frame == 0)))
        scaled: Complexes = self._settings.step * np.array(pushes)
        return scaled

    def _add_steady_sums(self, outcomes: Outcomes) -> None:
        """Adds what the kernels leave out: the feedback bit, and relays that nothing happens to."""
        frames, relays = self._control_frames, self._settings.founders
        outcomes.sums["broadcast_bits"] += len(frames)
        largest = outcomes.sums["largest_broadcast_bits"]
        np.maximum(largest, 1, out=largest)
        if not self._settings.has_events:
            beacons = len(beacon_frames(self._settings.roll, frames))
            outcomes.sums["active"] += relays * len(self._counted)
            outcomes.sums["uplink_bits"] += relays * beacons
