"""The kernel for the scheme `steer`, whose arithmetic is the nodes' own, compiled."""

import math
from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.protocol import membership
from relaynet.actors.schemes import steer
from relaynet.actors.streams import Keys
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    compiled_in_caller,
    kernel,
    makes_arrays,
)
from relaynet.studies.engines.kernels.fading import Fading, new_fading
from relaynet.studies.engines.kernels.network import (
    NO_NEWS,
    Network,
    first_roll,
    next_roll,
    put_on_air,
)
from relaynet.studies.engines.kernels.settings import IDEAL, Settings
from relaynet.studies.engines.kernels.statistics import expected_errors, note_frame
from relaynet.studies.engines.kernels.symbols import Frame, count_errors, new_frame, transmit
from relaynet.studies.engines.kernels.vectors import energy_of, evaluate, next_cascade, take_roll
from relaynet.studies.outcomes import Outcomes

allow_in_kernels(steer)

_PROBE, _DATA = 0, 2
"""Rows of the weights. The pilots for detection, between them, have the data's."""


class _Roll(NamedTuple):
    flags: Flags
    relays: Integers
    roots: Complexes
    probe: Complexes
    """These three have an entry for each relay that is on it."""


class _Beam(NamedTuple):
    weights: Complexes
    states: steer.State
    unscaled: Complexes
    """The weights as they follow from the states."""


@kernel
def run_steering(
    settings: Settings,
    constellation: Complexes,
    paths: tuple[Complexes, Reals, Keys],
    keys: Keys,
    outcomes: Outcomes,
    network: Network,
    trials: tuple[int, int],
) -> None:
    """As `run_trials`."""
    for trial in range(*trials):
        fading = new_fading(settings, paths[0][trial], paths[1][trial], paths[2][trial])
        _run_trial(settings, constellation, fading, keys, outcomes, network, trial)


@compiled_in_caller
def _run_trial(
    settings: Settings,
    constellation: Complexes,
    fading: Fading,
    keys: Keys,
    outcomes: Outcomes,
    network: Network,
    trial: int,
) -> None:
    relays = len(fading.series) // 2
    frame = new_frame(settings, relays)
    signal, noise_gain = np.zeros(relays, dtype=np.complex128), np.zeros(relays)
    roll, beam, model = _new_destination(settings, relays)
    on_air = np.zeros((3, relays), dtype=np.complex128)
    sums, disturbed, optimum = outcomes.sums[trial], False, 0.0

    for number in range(settings.frames):
        _fill_probe(settings, roll, beam, number)
        weights = on_air if settings.alters_weights else beam.weights
        news = next_roll(settings, network, number, sums) if settings.has_events else NO_NEWS
        if settings.alters_weights:
            put_on_air(settings, network, number, beam.weights, weights)
        if news.new_destination:
            (roll, beam, model), disturbed = _new_destination(settings, relays), False
            _fill_probe(settings, roll, beam, number)
        if number == 0 or settings.moves or news.other_senders:
            optimum = next_cascade(settings, fading, number, network, signal, noise_gain)
        achieved = evaluate(settings, weights, _DATA, signal, noise_gain)
        note_frame(settings, network, outcomes, trial, number, achieved, optimum)

        counted = number >= settings.warmup and settings.counts_errors
        sampled = settings.estimator != IDEAL or (counted and settings.moves_in_frame)
        if sampled:
            transmit(settings, frame, keys[trial], number, constellation, fading, weights)
        if settings.estimator == IDEAL:
            objective, _ = evaluate(settings, weights, _PROBE, signal, noise_gain)
            seen = steer.exact(complex(np.vdot(weights[_PROBE], signal)), objective)
        else:
            seen = steer.measure(frame.received[: settings.split])
        if counted:
            outcomes.errors[trial] += (
                _detect(settings, frame, constellation)
                if sampled
                else expected_errors(settings, achieved[1])
            )

        if roll.relays.size:
            _steer(settings, roll, beam, model, seen, disturbed or news.roll_changed, number)
        disturbed = news.answer != membership.NO_ANSWER
        if disturbed:
            roll = _after_answer(settings, beam, news.answer, network.roll)


@makes_arrays
def _new_destination(settings: Settings, relays: int) -> tuple[_Roll, _Beam, steer.Model]:
    weights = np.zeros((3, relays), dtype=np.complex128)
    beam = _Beam(weights, steer.new_states(relays), np.zeros(relays, dtype=np.complex128))
    roll = _after_answer(settings, beam, np.int64(membership.RESTART), first_roll(settings, relays))
    return roll, beam, steer.new_model(relays)


@makes_arrays
def _after_answer(settings: Settings, beam: _Beam, answer: Any, flags: Flags) -> _Roll:
    take_roll(settings, answer, flags, beam.weights[_DATA])
    relays, count = np.zeros(flags.size, dtype=np.int64), 0
    for relay, is_on in enumerate(flags):
        relays[count], count = relay, count + is_on
        if answer == membership.RESTART:
            beam.states[relay] = 0
            beam.unscaled[relay] = steer.weight(beam.states[relay], settings.per_relay)
    roots = steer.unit_roots(max(count, 1))[:count]
    return _Roll(flags.copy(), relays[:count], roots, np.zeros(count, dtype=np.complex128))


@makes_arrays
def _fill_probe(settings: Settings, roll: _Roll, beam: _Beam, frame: int) -> None:
    for relay in range(roll.flags.size):
        beam.weights[_PROBE, relay], beam.weights[1, relay] = 0, beam.weights[_DATA, relay]
    if roll.relays.size:
        steer.fill_probe(roll.probe, roll.roots, frame, settings.per_relay)
    for place in range(roll.relays.size):
        beam.weights[_PROBE, roll.relays[place]] = roll.probe[place]


@makes_arrays
def _detect(settings: Settings, frame: Frame, constellation: Complexes) -> int:
    """Returns the errors."""
    if settings.estimator != IDEAL:
        pilots = frame.received[settings.split : settings.pilots]
        data = frame.received[settings.pilots :]
        frame.channel[:] = steer.data_channel(pilots, data, constellation)
    return count_errors(settings, frame)


@makes_arrays
def _steer(
    settings: Settings,
    roll: _Roll,
    beam: _Beam,
    model: steer.Model,
    seen: steer.Measurement,
    relays_changed: bool,
    frame: int,
) -> None:
    """The destination learns and decides, and the relays take its bit."""
    (weights, states, unscaled), per_relay = beam, settings.per_relay
    for other in range(roll.flags.size if relays_changed else 0):
        model.counts[other] *= roll.flags[other]
    relay = roll.relays[frame % roll.relays.size]
    if per_relay:
        steer.learn_all(model, weights[_PROBE], roll.relays.size, seen)
    else:
        steer.learn_one(model, relay, seen, settings.use_snr)
    bit = steer.choose_bit(model, roll.flags, relay, states[relay], per_relay)
    steer.move(states[relay], bit, per_relay)
    unscaled[relay] = steer.weight(states[relay], per_relay)
    data = weights[_DATA]
    for other in range(data.size):
        data[other] = unscaled[other] if roll.flags[other] else 0
    scale = 1.0 if per_relay else 1 / math.sqrt(energy_of(data))
    for other in range(data.size):
        data[other] = complex(data[other].real * scale, data[other].imag * scale)
