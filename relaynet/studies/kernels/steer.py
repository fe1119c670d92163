"""The kernel for the scheme `steer`, whose arithmetic is the nodes' own, compiled."""

import math

import numpy as np
from numpy.typing import NDArray

from actors.schemes import steering
from messages.base import Complexes, Reals
from relaynet.studies.kernels.compiler import kernel, part, share, spliced
from relaynet.studies.kernels.fading import Fading, new_fading, next_frame
from relaynet.studies.kernels.settings import IDEAL, Settings
from relaynet.studies.kernels.statistics import expected_errors, note_frame
from relaynet.studies.kernels.symbols import count_errors, new_frame, transmit
from relaynet.studies.kernels.vectors import evaluate, fill_cascade
from relaynet.studies.outcomes import Outcomes

share(steering)

_PROBE, _DATA = 0, 2
"""Rows of the weights. The pilots for detection, between them, have the data's."""


@kernel
def run_steering(
    settings: Settings,
    constellation: Complexes,
    paths: tuple[Complexes, Reals],
    keys: NDArray[np.uint64],
    outcomes: Outcomes,
) -> None:
    """As `run_trials`."""
    for trial in range(keys.size):
        fading = new_fading(settings, paths[0][trial], paths[1][trial])
        outcomes.errors[trial] = _run_trial(
            settings, constellation, fading, keys[trial], outcomes, trial
        )


@spliced
def _run_trial(
    settings: Settings,
    constellation: Complexes,
    fading: Fading,
    key: np.uint64,
    outcomes: Outcomes,
    trial: int,
) -> float:
    relays, per_relay = len(fading.series) // 2, settings.per_relay
    frame, model = new_frame(settings, relays), steering.new_model(relays)
    signal, noise_gain = np.zeros(relays, dtype=np.complex128), np.zeros(relays)
    weights = np.full((3, relays), 1 + 0j if per_relay else complex(1 / math.sqrt(relays), 0))
    states, active = steering.new_states(relays), np.ones(relays, dtype=np.bool_)
    unscaled = np.full(relays, steering.weight(states[0], per_relay))
    roots = steering.unit_roots(relays)
    errors = optimum = 0.0

    for number in range(settings.frames):
        if number == 0 or settings.order:
            next_frame(fading)
            optimum = fill_cascade(settings, fading.series, signal, noise_gain)
        steering.fill_probe(weights[_PROBE], roots, number, per_relay)
        current, snr = evaluate(settings, weights, _DATA, signal, noise_gain)
        gap = 1 - current / optimum if optimum > 0 else 1
        note_frame(settings, outcomes, trial, number, gap, snr)

        counted = number >= settings.warmup and settings.counts_errors
        sampled = settings.estimator != IDEAL or (counted and settings.order > 0)
        if sampled:
            transmit(settings, frame, key, number, constellation, fading.series, weights)
        if settings.estimator == IDEAL:
            objective, _ = evaluate(settings, weights, _PROBE, signal, noise_gain)
            seen = steering.exact(complex(np.vdot(weights[_PROBE], signal)), objective)
        else:
            seen = steering.measure(frame.received[: settings.split])
            if counted:
                pilots, data = (
                    frame.received[settings.split : settings.pilots],
                    frame.received[settings.pilots :],
                )
                frame.channel[:] = steering.data_channel(pilots, data, constellation)
        if counted:
            errors += count_errors(settings, frame) if sampled else expected_errors(settings, snr)

        relay = number % relays
        if per_relay:
            steering.learn_all(model, weights[_PROBE], relays, seen)
        else:
            steering.learn_one(model, relay, seen, settings.use_snr)
        bit = steering.choose_bit(model, active, relay, states[relay], per_relay)
        steering.move(states[relay], bit, per_relay)
        unscaled[relay] = steering.weight(states[relay], per_relay)
        _adopt(unscaled, per_relay, weights)
    return errors


@part
def _adopt(unscaled: Complexes, per_relay: bool, weights: Complexes) -> None:
    energy = 0.0
    for value in unscaled:
        energy += value.real**2 + value.imag**2
    scale = 1.0 if per_relay else 1 / math.sqrt(energy)
    for relay, value in enumerate(unscaled):
        weights[1, relay] = weights[_DATA, relay] = complex(value.real * scale, value.imag * scale)
