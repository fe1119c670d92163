"""A sum of sinusoids, frame by frame.

Within a frame each coefficient is its Taylor series about mid-data, which costs a few terms where
the sum itself would cost 32 for every symbol. Real and imaginary parts are kept apart, as the
vector lanes want them. A static channel is the case of one sinusoid and no terms.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from relaynet.actors import streams
from relaynet.actors.physics import radios
from relaynet.messages.base import Complexes, Integers, Reals
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    inlined,
    makes_arrays,
    not_inlined,
)
from relaynet.studies.engines.kernels.settings import Settings

allow_in_kernels(radios.phase_step, radios.frequency_offset, radios.drift, streams.normal_at)

_SERIES_ERROR = 1e-7


def series_order(doppler: float) -> int:
    """Enough terms for a symbol as far as a whole frame from mid-data."""
    order = 1
    while (2 * math.pi * doppler) ** (order + 1) / math.factorial(order + 1) > _SERIES_ERROR:
        order += 1
    return order


class Fading(NamedTuple):
    """A link is one hop of one relay: first all h, then all g."""

    paths: Reals
    """Axes (part, link, path): each sinusoid's value in mid-data of the present frame."""
    turns: Reals
    """The same axes: its rotation in one frame."""
    powers: Reals
    """Axes (link, term, path): ω^p / p!."""
    series: Complexes
    """Axes (link, term). It has the drift as far as mid-data."""
    drift_key: np.uint64
    walks: Integers
    frequency_offsets: Reals
    """Of each relay's oscillator, as in `relaynet.actors.physics.radios`."""


@makes_arrays
def new_fading(
    settings: Settings, amplitudes: Complexes, frequencies: Reals, drift_key: np.uint64
) -> Fading:
    (links, count), order = amplitudes.shape, settings.order
    middle = (settings.pilots + settings.data / 2) / (settings.pilots + settings.data)
    paths, turns = np.empty((2, links, count)), np.empty((2, links, count))
    powers = np.ones((links, order + 1, count))
    for link in range(links):
        for path in range(count):
            frequency = frequencies[link, path]
            angle = frequency * (middle - 1)
            value = amplitudes[link, path] * complex(math.cos(angle), math.sin(angle))
            paths[0, link, path], paths[1, link, path] = value.real, value.imag
            turns[0, link, path], turns[1, link, path] = math.cos(frequency), math.sin(frequency)
            for term in range(1, order + 1):
                powers[link, term, path] = powers[link, term - 1, path] * frequency / term
    series, walks = np.zeros((links, order + 1), np.complex128), np.zeros(links // 2, np.int64)
    return Fading(paths, turns, powers, series, drift_key, walks, np.zeros(links // 2))


@inlined
def next_frame(fading: Fading) -> None:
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


@not_inlined
def add_drift(settings: Settings, fading: Fading, born_in: Integers, frame: int) -> None:
    """Once in each frame, after `next_frame`."""
    series, key, walks, offsets = fading[3:]
    for relay, born in enumerate(born_in):
        if frame and settings.radio.phase_noise_turns:
            walks[relay] += radios.phase_step(settings.radio, key, relay, frame)
        if born == frame:
            offsets[relay] = radios.frequency_offset(settings.radio, key, relay, born)
        phasor = radios.drift(walks[relay], offsets[relay], frame - born)
        for term in range(series.shape[1]):
            series[walks.size + relay, term] *= phasor


@not_inlined
def turn_link(frequency_offset: float, offsets: Reals, real: Reals, imaginary: Reals) -> None:
    """A filled link by the drift within the frame, whose symbols are evenly spaced."""
    phasor = cmath.exp(1j * frequency_offset * offsets[0])
    step = cmath.exp(1j * frequency_offset / offsets.size)
    for n in range(offsets.size):
        value = complex(real[n], imaginary[n]) * phasor
        real[n], imaginary[n], phasor = value.real, value.imag, phasor * step


@inlined
def fill_link(series: Complexes, link: int, offsets: Reals, real: Reals, imaginary: Reals) -> None:
    """One link's coefficient at each symbol, by Horner's rule."""
    last = series[link, series.shape[1] - 1]
    for n in range(offsets.size):
        real[n], imaginary[n] = last.real, last.imag
    for term in range(series.shape[1] - 2, -1, -1):
        value = series[link, term]
        for n in range(offsets.size):
            real[n] = real[n] * offsets[n] + value.real
            imaginary[n] = imaginary[n] * offsets[n] + value.imag
