"""The compiled parts of the tile loop, which are the same for every user's scheme.

The medium takes one frame of all trials of a tile at a time. Between two such steps, the scheme's
own NumPy code has its turn.
"""

from typing import NamedTuple

import numpy as np

from relaynet.actors.gain import received_power
from relaynet.actors.physics.cascade import Cascade, power_of
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.studies.engines.kernels.compiler import inlined, kernel
from relaynet.studies.engines.kernels.fading import (
    Draws,
    Fading,
    new_fading,
    next_cascade,
    start_fading,
)
from relaynet.studies.engines.kernels.randomness import fill_labels
from relaynet.studies.engines.kernels.settings import IDEAL, Settings
from relaynet.studies.engines.kernels.statistics import expected_errors
from relaynet.studies.engines.kernels.symbols import FrameArrays, count_errors, transmit
from relaynet.studies.engines.kernels.vectors import evaluate, sent_power_of, ssp_snr_of


class TileFrame(NamedTuple):
    """What the medium makes of one frame. Each array has a first axis for the trial."""

    received: Complexes
    """The destination's samples y, if any were sent."""
    objectives: Reals
    """The exact objective of each interval. Unless idealised, only that of the data is filled."""
    channels: Complexes
    """If idealised, the exact ξ of each interval."""
    detection: Complexes
    """The ξ to detect each data symbol with. The medium fills it only if idealised."""
    snr: Reals
    ssp_snr: Reals
    sent_power: Reals
    optimum: Reals
    """The objective of the batch design."""
    received_power: Reals
    """The power at each relay: that of its samples, or its expected value if idealised."""
    signal: Complexes
    noise_gain: Reals
    """These two are the fields of the `Cascade`, with zeros for the silent relays."""


def new_tile_frame(settings: Settings, trials: int, relays: int, intervals: int) -> TileFrame:
    return TileFrame(
        received=np.zeros((trials, settings.pilots + settings.data), dtype=complex),
        objectives=np.zeros((trials, intervals)),
        channels=np.zeros((trials, intervals), dtype=complex),
        detection=np.zeros((trials, settings.data), dtype=complex),
        snr=np.zeros(trials),
        ssp_snr=np.zeros(trials),
        sent_power=np.zeros(trials),
        optimum=np.zeros(trials),
        received_power=np.zeros((trials, relays)),
        signal=np.zeros((trials, relays), dtype=complex),
        noise_gain=np.zeros((trials, relays)),
    )


def new_fadings(settings: Settings, draws: Draws) -> Fading:
    """Returns the arrays of a `Fading`, each with a first axis for the trial."""
    trials, links, paths = draws.amplitudes.shape
    one = new_fading(settings, links // 2, paths)
    return Fading._make(array[None].repeat(trials, axis=0) for array in one)


def carry_frame(
    settings: Settings,
    arrays: FrameArrays,
    fadings: Fading,
    draws: Draws,
    born_in: Integers,
    sending: Flags,
    weights: Complexes,
    table: Complexes,
    row: int,
    frame: int,
    with_samples: bool,
    result: TileFrame,
) -> None:
    """Carries one frame of each trial to the destination, and fills in `result`.

    `weights` are those on the air, with the axes (trial, relay, interval). They count as zeros for
    a relay that is not `sending`. The frame's given coefficients are in that `row` of the `table`.
    """
    on_air, cascade, data = arrays.weights, arrays.cascade, len(arrays.weights) - 1
    for trial in range(len(weights)):
        fading, senders = _of_trial(fadings, trial), sending[trial]
        given, drift_key = table[min(trial, len(table) - 1), row], draws.drift_keys[trial]
        if frame == 0:
            start_fading(settings, fading, draws, trial)
        result.optimum[trial] = next_cascade(
            settings, fading, given, drift_key, frame, senders, born_in[trial], cascade
        )
        for relay in range(senders.size):
            for interval in range(data + 1):
                on_air[interval, relay] = weights[trial, relay, interval] if senders[relay] else 0
        result.ssp_snr[trial] = ssp_snr_of(settings, cascade)
        result.sent_power[trial] = sent_power_of(on_air, cascade)

        for interval in range(0 if settings.estimator == IDEAL else data, data + 1):
            objective, result.snr[trial] = evaluate(settings, on_air, interval, cascade)
            result.objectives[trial, interval] = objective
            if settings.estimator == IDEAL:
                result.channels[trial, interval] = _compound_channel(on_air[interval], cascade)
        if with_samples:
            transmit(settings, arrays, fading, given, draws.noise_keys[trial], frame)
            _copy(arrays.received, result.received[trial])
            _copy(arrays.channel, result.detection[trial])
        for relay in range(senders.size):
            power = arrays.received_power[relay]
            if settings.estimator == IDEAL:
                power = received_power(settings.powers, power_of(fading.series[relay, 0]))
            result.received_power[trial, relay] = power
            result.signal[trial, relay] = cascade.signal[relay]
            result.noise_gain[trial, relay] = cascade.noise_gain[relay]


def add_errors(
    settings: Settings,
    arrays: FrameArrays,
    draws: Draws,
    frame: int,
    is_exact: bool,
    result: TileFrame,
    errors: Reals,
) -> None:
    """Adds each trial's wrong bits in the frame of `result`: their exact mean, or their count."""
    for trial in range(errors.size):
        if is_exact:
            errors[trial] += expected_errors(settings, result.snr[trial])
        else:
            fill_labels(draws.noise_keys[trial], frame, arrays.constellation.size, arrays.labels)
            _copy(result.received[trial], arrays.received)
            _copy(result.detection[trial], arrays.channel)
            errors[trial] += count_errors(settings, arrays)


carry_frame = kernel(carry_frame, may_make_arrays=False)
add_errors = kernel(add_errors, may_make_arrays=False)


@inlined
def _of_trial(fadings: Fading, trial: int) -> Fading:
    paths, turns, powers, series, walks, offsets, mean_received, factors = fadings
    of_links = paths[trial], turns[trial], powers[trial], series[trial]
    return Fading(*of_links, walks[trial], offsets[trial], mean_received[trial], factors[trial])


@inlined
def _compound_channel(weights: Complexes, cascade: Cascade) -> complex:
    """ξ = αᴴh̄."""
    channel = 0j
    for relay in range(weights.size):
        channel += weights[relay].conjugate() * cascade.signal[relay]
    return channel


@inlined
def _copy(source: Complexes, target: Complexes) -> None:
    for n in range(source.size):
        target[n] = source[n]
