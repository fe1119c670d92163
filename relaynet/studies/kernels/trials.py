"""The general kernel: the paper's schemes, one trial after another, in any network without faults.

The automatic step and the tracking estimator are the nodes' own functions, compiled.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from actors.destination import tracking
from actors.perturbation import auto_step
from actors.protocol import fields
from actors.protocol.scheme import beats
from messages.base import Complexes, Reals
from relaynet.studies.kernels.compiler import kernel, part, share, spliced
from relaynet.studies.kernels.fading import Fading, new_fading, next_frame
from relaynet.studies.kernels.settings import AUTO, IDEAL, WINNER, Settings
from relaynet.studies.kernels.statistics import expected_errors, note_frame
from relaynet.studies.kernels.symbols import Frame, count_errors, fit_pilots, new_frame, transmit
from relaynet.studies.kernels.vectors import adopt, evaluate, fill_cascade, fill_probes
from relaynet.studies.outcomes import BROADCAST_BITS, Outcomes

share(auto_step, tracking, fields.may_command, beats)


class Tracker(NamedTuple):
    """What the tracking estimator works with. Beyond its size the filter is left unused."""

    pilots: Complexes
    constellation: Complexes
    model: tracking.Filter


class _Estimate(NamedTuple):
    first: float
    last: float
    """The objectives of the first and the last probe, which may be the same."""
    current: float
    quality: int
    first_channel: complex
    last_channel: complex


@kernel
def run_trials(
    settings: Settings,
    table: Complexes,
    constellation: Complexes,
    tracker: Tracker | None,
    paths: tuple[Complexes, Reals],
    keys: NDArray[np.uint64],
    outcomes: Outcomes,
) -> None:
    """`paths` has amplitudes and frequencies, with the axes (trial, link, path).

    `tracker` is None unless that estimator is used, which spares everyone else its compiling.
    """
    for trial in range(keys.size):
        if tracker is not None:
            tracking.forget(tracker.model)
        fading = new_fading(settings, paths[0][trial], paths[1][trial])
        outcomes.errors[trial] = _run_trial(
            settings, table, constellation, tracker, fading, keys[trial], outcomes, trial
        )


@spliced
def _run_trial(
    settings: Settings,
    table: Complexes,
    constellation: Complexes,
    tracker: Tracker | None,
    fading: Fading,
    key: np.uint64,
    outcomes: Outcomes,
    trial: int,
) -> float:
    relays, probes = len(fading.series) // 2, 1 if settings.one_sided else 2
    frame = new_frame(settings, relays)
    signal, noise_gain = np.zeros(relays, dtype=np.complex128), np.zeros(relays)
    equal = 1 + 0j if settings.per_relay else complex(1 / math.sqrt(relays), 0)
    weights = np.full((probes + 1, relays), equal)
    search = auto_step.Search(relays, settings.per_relay, settings.one_sided, 0)
    review, stored = auto_step.new_review(), 0j
    age = level = commands = 0
    errors = best = optimum = 0.0

    for number in range(settings.frames):
        if number == 0 or settings.order:
            next_frame(fading)
            optimum = fill_cascade(settings, fading.series, signal, noise_gain)
        step = auto_step.step_size(search, age, level) if settings.step == AUTO else settings.step
        fill_probes(settings, table, number, 0 if probes == 1 and age == 0 else step, weights)
        current, snr = evaluate(settings, weights, probes, signal, noise_gain)
        gap = 1 - current / optimum if optimum > 0 else 1
        note_frame(settings, outcomes, trial, number, gap, snr)

        counted = number >= settings.warmup and settings.counts_errors
        sampled = settings.estimator != IDEAL or (counted and settings.order > 0)
        if sampled:
            transmit(settings, frame, key, number, constellation, fading.series, weights)
        if settings.estimator == IDEAL:
            first, _ = evaluate(settings, weights, 0, signal, noise_gain)
            last, _ = evaluate(settings, weights, probes - 1, signal, noise_gain)
            seen = _Estimate(first, last, current, auto_step.EXACT, 0j, 0j)
        elif tracker is not None:
            seen = _track(settings, frame, weights, tracker)
            best = seen.current
        else:
            seen = _fit_probes(settings, frame, probes, stored)
        if counted:
            errors += count_errors(settings, frame) if sampled else expected_errors(settings, snr)

        rival = best if probes == 1 else seen.last
        bit = beats(seen.first, best) if probes == 1 else beats(seen.last, seen.first)
        if bit or probes == 2:
            stored, best = seen.last_channel if bit else seen.first_channel, seen.first
            adopt(weights, probes - 1 if bit else 0)
        best *= settings.forgetting

        may_send = fields.may_command(commands, number + 1)
        compared = auto_step.Comparison(
            seen.first, rival, seen.current, seen.quality, False, may_send
        )
        command = (
            auto_step.advise(review, search, age, level, compared)
            if settings.step == AUTO
            else auto_step.NO_COMMAND
        )
        age = min(age + 1, fields.MAX_AGE)
        if command != auto_step.NO_COMMAND:
            age, level, commands, best = 0, command, commands + 1, 0.0
            outcomes.sums[trial, BROADCAST_BITS] += fields.LEVEL_BITS * (number >= settings.warmup)
    return errors


@spliced
def _track(settings: Settings, frame: Frame, weights: Complexes, tracker: Tracker) -> _Estimate:
    (pilots, constellation, model), probes = tracker, len(weights) - 1
    if weights.shape[1] <= tracking.MAX_RELAYS:
        tried, used, quality = weights[:probes], weights[probes], auto_step.MODELLED
        fit = tracking.track(
            model, frame.received, pilots, constellation, tried, used, settings.use_snr
        )
    else:
        quality = auto_step.MEASURED
        fit = tracking.pool(frame.received, pilots, constellation, probes, settings.use_snr)
    frame.channel[:] = fit.channel
    return _Estimate(fit.objectives[0], fit.objectives[-1], fit.current, quality, 0j, 0j)


@part
def _fit_probes(settings: Settings, frame: Frame, probes: int, stored: complex) -> _Estimate:
    size = settings.pilots // probes
    first_channel, first = fit_pilots(frame.received, 0, size, settings.use_snr)
    last_channel, last = fit_pilots(frame.received, settings.pilots - size, size, settings.use_snr)
    use_stored = settings.estimator == WINNER and stored != 0
    frame.channel[:] = stored if use_stored else (first_channel + last_channel) * 0.5
    return _Estimate(first, last, 0.0, auto_step.MEASURED, first_channel, last_channel)
