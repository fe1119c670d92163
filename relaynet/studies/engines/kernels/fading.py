"""The true channel in a kernel: a sum of sinusoids, frame by frame, turned by the oscillators.

Within a frame each coefficient is its Taylor series about *mid-data*, the middle of the data.
That costs a few terms, where the sum itself would cost 32 for every symbol. Real and imaginary
parts are kept apart, which lets the processor use its vector lanes. A static channel is the case of
one sinusoid and no terms.

A trace or a user's model has *given* coefficients, from a table of `channel_tables`. Its one
sinusoid stands still, and holds the path loss by which they are multiplied.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from relaynet.actors import gain, splitmix
from relaynet.actors.physics import radios
from relaynet.actors.physics.cascade import Cascade, cascade_of, power_of
from relaynet.actors.splitmix import Keys
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    inlined,
    not_inlined,
)
from relaynet.studies.engines.kernels.settings import Settings

allow_in_kernels(radios.phase_step, radios.frequency_offset, radios.drift, splitmix.normal_at)
allow_in_kernels(radios.common_phase_step, radios.net_offset, gain, cascade_of)

_SERIES_ERROR = 1e-7


def series_order(doppler: float) -> int:
    """The order of series that is enough for a symbol as far as a whole frame from mid-data."""
    order = 1
    while (2 * math.pi * doppler) ** (order + 1) / math.factorial(order + 1) > _SERIES_ERROR:
        order += 1
    return order


class Draws(NamedTuple):
    """All that is random in some trials, other than their events. The first axis is the trial."""

    amplitudes: Complexes
    frequencies: Reals
    """The channels as sums of sinusoids, with the axes (trial, link, path): see `Fading`."""
    mean_received: Reals
    """The power that each relay's gain is set for, if it is fixed."""
    drift_keys: Keys
    noise_keys: Keys
    feedback_keys: Keys


class Fading(NamedTuple):
    """One trial's channel. A *link* is one hop of one relay: first come all h, and then all g."""

    paths: Reals
    """Axes (part, link, path): each sinusoid's value in mid-data of the present frame."""
    turns: Reals
    """Axes (part, link, path): each sinusoid's rotation in one frame."""
    powers: Reals
    """Axes (link, term, path): ω^p / p!."""
    series: Complexes
    """Axes (link, term): the present frame's series, which includes the drift up to mid-data."""
    walks: Integers
    frequency_offsets: Reals
    """The summed phase steps and the offset of each relay's oscillator, as in `radios.py`."""
    mean_received: Reals
    """The trial's row of `Draws.mean_received`."""
    factors: Complexes
    """For each link, the path loss and the drift by which its given coefficients are multiplied."""


def new_fading(settings: Settings, relays: int, paths: int) -> Fading:
    links, terms = 2 * relays, settings.order + 1
    return Fading(
        paths=np.zeros((2, links, paths)),
        turns=np.zeros((2, links, paths)),
        powers=np.ones((links, terms, paths)),
        series=np.zeros((links, terms), dtype=complex),
        walks=np.zeros(relays, dtype=int),
        frequency_offsets=np.zeros(relays),
        mean_received=np.ones(relays),
        factors=np.ones(links, dtype=complex),
    )


@not_inlined
def start_fading(settings: Settings, fading: Fading, draws: Draws, trial: int) -> None:
    """Takes a trial's sinusoids, as they are before frame 0."""
    amplitudes, frequencies = draws.amplitudes[trial], draws.frequencies[trial]
    paths, turns, powers = fading[:3]
    middle = (settings.pilots + settings.data / 2) / (settings.pilots + settings.data)
    for link in range(paths.shape[1]):
        for path in range(paths.shape[2]):
            frequency = frequencies[link, path]
            angle = frequency * (middle - 1)
            value = amplitudes[link, path] * complex(math.cos(angle), math.sin(angle))
            paths[0, link, path], paths[1, link, path] = value.real, value.imag
            turns[0, link, path], turns[1, link, path] = math.cos(frequency), math.sin(frequency)
            for term in range(1, settings.order + 1):
                powers[link, term, path] = powers[link, term - 1, path] * frequency / term
    fading.walks[:] = 0
    fading.frequency_offsets[:] = 0
    for relay in range(fading.mean_received.size):
        fading.mean_received[relay] = draws.mean_received[trial, relay]


@not_inlined
def scale_link(fading: Fading, link: int, ratio: float) -> None:
    """Multiplies one link's coefficients from now on, as a block or its end does."""
    for path in range(fading.paths.shape[2]):
        fading.paths[0, link, path] *= ratio
        fading.paths[1, link, path] *= ratio
    for term in range(fading.series.shape[1]):
        fading.series[link, term] *= ratio


@inlined
def next_cascade(
    settings: Settings,
    fading: Fading,
    given: Complexes,
    drift_key: np.uint64,
    frame: int,
    sending: Flags,
    born_in: Integers,
    cascade: Cascade,
) -> float:
    """Moves on to that frame, and fills in its cascade, with zeros for the silent relays.

    `given` has the frame's given coefficients, if any, with the axes (hop, relay, instant).
    Returns the objective of the batch design.
    """
    if frame == 0 or settings.moves:
        _next_frame(fading)
    if settings.radio.drifts:
        _add_drift(settings, fading, drift_key, born_in, frame)
    if given.size:
        _take_given(fading, given)
    (signal, noise_gain, relative_power), optimum, noise = cascade, 0.0, 1.0
    for relay in range(signal.size):
        h, g = fading.series[relay, 0], fading.series[signal.size + relay, 0]
        signal[relay], noise_gain[relay], relative_power[relay] = cascade_of(
            h, g if sending[relay] else 0j, settings.powers, fading.mean_received[relay]
        )
        if settings.per_relay:
            optimum += math.sqrt(power_of(signal[relay]))
            noise += noise_gain[relay]
        else:
            optimum += power_of(signal[relay]) / (1 + noise_gain[relay] if settings.use_snr else 1)
    if settings.per_relay:
        return optimum * optimum / (noise if settings.use_snr else 1)
    return optimum


@inlined
def _next_frame(fading: Fading) -> None:
    """Turns the sinusoids on by one frame, and works out the series."""
    paths, turns, powers, series = fading[:4]
    for link in range(series.shape[0]):
        for path in range(paths.shape[2]):
            real, imaginary = paths[0, link, path], paths[1, link, path]
            paths[0, link, path] = real * turns[0, link, path] - imaginary * turns[1, link, path]
            paths[1, link, path] = real * turns[1, link, path] + imaginary * turns[0, link, path]
    for link in range(series.shape[0]):
        rotation = 1 + 0j
        for term in range(series.shape[1]):
            real = imaginary = 0.0
            for path in range(paths.shape[2]):
                real += paths[0, link, path] * powers[link, term, path]
                imaginary += paths[1, link, path] * powers[link, term, path]
            series[link, term] = rotation * complex(real, imaginary)
            rotation *= 1j


@inlined
def _take_given(fading: Fading, given: Complexes) -> None:
    """Sets the series to the given coefficients in mid-data, with their path loss and drift."""
    for hop in range(2):
        for relay in range(given.shape[1]):
            link = hop * given.shape[1] + relay
            fading.factors[link] = fading.series[link, 0]
            fading.series[link, 0] *= given[hop, relay, -1]


@not_inlined
def _add_drift(
    settings: Settings, fading: Fading, key: np.uint64, born_in: Integers, frame: int
) -> None:
    """Turns the series of each g by the oscillators. It must be called in every frame."""
    series, walks, offsets = fading[3:6]
    common_step = 0
    if frame and settings.radio.common_phase_noise_turns:
        common_step = radios.common_phase_step(settings.radio, key, frame)
    for relay, born in enumerate(born_in):
        walks[relay] += common_step
        if frame and settings.radio.phase_noise_turns:
            walks[relay] += radios.phase_step(settings.radio, key, relay, frame)
        if born == frame:
            offsets[relay] = radios.frequency_offset(settings.radio, key, relay, born)
        phasor = radios.drift(settings.radio, walks[relay], offsets[relay], born, frame)
        for term in range(series.shape[1]):
            series[walks.size + relay, term] *= phasor


@not_inlined
def turn_link(frequency_offset: float, offsets: Reals, real: Reals, imaginary: Reals) -> None:
    """Turns a link's coefficients, at evenly spaced symbols, by the drift within the frame."""
    phasor = cmath.exp(1j * frequency_offset * offsets[0])
    step = cmath.exp(1j * frequency_offset / offsets.size)
    for n in range(offsets.size):
        value = complex(real[n], imaginary[n]) * phasor
        real[n], imaginary[n], phasor = value.real, value.imag, phasor * step


@inlined
def fill_link(
    fading: Fading, given: Complexes, link: int, offsets: Reals, real: Reals, imaginary: Reals
) -> None:
    """Fills in one link's coefficient at each symbol: as it is given, or by Horner's rule."""
    if given.shape[2] > 1:
        factor, values = fading.factors[link], given[divmod(link, given.shape[1])]
        for n in range(offsets.size):
            real[n], imaginary[n] = (factor * values[n]).real, (factor * values[n]).imag
        return
    series = fading.series
    last = series[link, series.shape[1] - 1]
    for n in range(offsets.size):
        real[n], imaginary[n] = last.real, last.imag
    for term in range(series.shape[1] - 2, -1, -1):
        value = series[link, term]
        for n in range(offsets.size):
            real[n] = real[n] * offsets[n] + value.real
            imaginary[n] = imaginary[n] * offsets[n] + value.imag
