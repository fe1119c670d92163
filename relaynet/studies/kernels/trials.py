"""The general kernel: one trial after another, for any network without faults.

The automatic step and the tracking estimator are the nodes' own functions, compiled.
"""

import math

import numpy as np
from numpy.typing import NDArray

from actors.destination import tracking
from actors.destination.decision import TIE_FACTOR
from actors.perturbation import auto_step, steps
from actors.protocol.fields import MAX_AGE
from messages.base import Complexes, Reals
from relaynet.studies.kernels.compiler import kernel, share, spliced
from relaynet.studies.kernels.fading import new_fading, next_frame
from relaynet.studies.kernels.settings import AUTO, IDEAL, WINNER, Settings
from relaynet.studies.kernels.statistics import error_probability
from relaynet.studies.kernels.symbols import count_errors, fit_pilots, new_frame, transmit
from relaynet.studies.kernels.vectors import evaluate, fill_cascade, fill_probes

for _module in (auto_step, steps, tracking):
    share(_module)


@kernel
def run_trials(
    settings: Settings,
    table: Complexes,
    constellation: Complexes,
    pilots: Complexes | None,
    amplitudes: Complexes,
    frequencies: Reals,
    keys: NDArray[np.uint64],
    gaps: Reals,
    errors: Reals,
) -> None:
    """Fills `gaps` (row, trial) and `errors` (trial).

    `amplitudes` and `frequencies` have the axes (trial, link, path). `pilots` is None unless the
    tracking estimator is used, which spares everyone else the time to compile it.
    """
    for trial in range(keys.size):
        errors[trial] = _run_trial(
            settings,
            table,
            constellation,
            pilots,
            amplitudes[trial],
            frequencies[trial],
            keys[trial],
            gaps[:, trial],
        )


@spliced
def _run_trial(  # noqa: C901
    settings: Settings,
    table: Complexes,
    constellation: Complexes,
    pilots: Complexes | None,
    amplitudes: Complexes,
    frequencies: Reals,
    key: np.uint64,
    gaps: Reals,
) -> float:
    relays, probes = len(amplitudes) // 2, 1 if settings.take_reject else 2
    middle = (settings.pilots + settings.data / 2) / (settings.pilots + settings.data)
    fading = new_fading(amplitudes, frequencies, middle, settings.order)
    frame = new_frame(settings, relays)
    signal, noise_gain = np.zeros(relays, dtype=np.complex128), np.zeros(relays)
    equal = 1 + 0j if settings.per_relay else complex(1 / math.sqrt(relays), 0)
    weights = np.full((probes + 1, relays), equal)
    watch, modelled = auto_step.new_watch(), relays <= tracking.MAX_RELAYS
    if pilots is not None:
        model = tracking.new_filter(relays if modelled else 1)
    age = level = commands = row = 0
    errors = best = optimum = 0.0
    stored = first_channel = last_channel = 0j

    for number in range(settings.frames):
        if number == 0 or settings.order:
            next_frame(fading)
            optimum = fill_cascade(settings, fading.series, signal, noise_gain)
        step = settings.step
        if step == AUTO:
            step = auto_step.step_size(age, level, relays, settings.per_relay, settings.take_reject)
        fill_probes(
            settings, table, number, 0 if settings.take_reject and age == 0 else step, weights
        )
        current, snr = evaluate(settings, weights, probes, signal, noise_gain)
        if number == min(row * settings.every, settings.frames - 1):
            gaps[row] = 1 - current / optimum if optimum > 0 else 1
            row += 1

        counted = number >= settings.warmup
        sampled = settings.estimator != IDEAL or (counted and settings.order > 0)
        if sampled:
            transmit(settings, frame, key, number, constellation, fading.series, weights)
        if settings.estimator == IDEAL:
            first, _ = evaluate(settings, weights, 0, signal, noise_gain)
            last, _ = evaluate(settings, weights, probes - 1, signal, noise_gain)
            quality = auto_step.EXACT
        elif pilots is not None:
            received, use_snr = frame.received, settings.use_snr
            if modelled:
                tried, used = weights[:probes], weights[probes]
                fit = tracking.track(model, received, pilots, constellation, tried, used, use_snr)
            else:
                fit = tracking.pool(received, pilots, constellation, probes, use_snr)
            first, last, current, best = fit.first, fit.last, fit.current, fit.current
            frame.channel[:] = fit.channel
            quality = auto_step.MODELLED if modelled else auto_step.MEASURED
        else:
            size = settings.pilots // probes
            first_channel, first = fit_pilots(frame.received, 0, size, settings.use_snr)
            last_channel, last = fit_pilots(
                frame.received, settings.pilots - size, size, settings.use_snr
            )
            use_stored = settings.estimator == WINNER and stored != 0
            frame.channel[:] = stored if use_stored else (first_channel + last_channel) * 0.5
            quality = auto_step.MEASURED
        if counted and sampled:
            errors += count_errors(settings, frame)
        elif counted:
            bits = settings.data * settings.bits_per_symbol
            errors += bits * error_probability(snr, settings.bits_per_symbol)

        rival = best if settings.take_reject else last
        bit = first > best * TIE_FACTOR if settings.take_reject else last > first * TIE_FACTOR
        if bit or not settings.take_reject:
            stored, best = last_channel if bit else first_channel, first
            for relay in range(relays):
                weights[probes, relay] = weights[probes - 1 if bit else 0, relay]
        best *= settings.forgetting

        command = auto_step.NO_COMMAND
        if settings.step == AUTO:
            evidence = (first, rival, current, quality, age, level, relays, settings.take_reject)
            may_send = steps.may_command(commands, number + 1)
            command = auto_step.advise(watch, *evidence, 0, False, may_send)
        age = min(age + 1, MAX_AGE)
        if command != auto_step.NO_COMMAND:
            age, level, commands, best = 0, command, commands + 1, 0.0
    return errors
