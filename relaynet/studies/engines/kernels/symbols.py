"""One frame, symbol by symbol: from the source, through the relays, to the destination."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.gain import received_power, squared_gain
from relaynet.actors.physics.cascade import Cascade, power_of
from relaynet.actors.physics.radios import net_offset
from relaynet.messages.base import Complexes, Reals
from relaynet.studies.engines.kernels.compiler import inlined
from relaynet.studies.engines.kernels.fading import Fading, fill_link, turn_link
from relaynet.studies.engines.kernels.randomness import Singles, fill_labels, fill_noise
from relaynet.studies.engines.kernels.settings import IDEAL, Settings

_S, _H, _G, _X, _Y = range(0, 10, 2)
"""The rows of `work` for the real parts of s, h, g, x and y. The next row is the imaginary part."""


class FrameArrays(NamedTuple):
    """The arrays that a frame passes through. A frame overwrites all that are not constant."""

    weights: Complexes
    """The weights on the air, with a row for each interval."""
    cascade: Cascade
    """The true channel. The destination may read it, and the weights, only if idealised."""
    constellation: Complexes
    edges: NDArray[np.uint64]
    """The first symbol of each interval, and then the length of the frame."""
    offsets: Reals
    """The time of each symbol from the middle of the data, in frames."""
    labels: NDArray[np.int64]
    """The bits of each data symbol."""
    noise_re: Singles
    noise_im: Singles
    """The noise: a frame's length of it for each relay, and then for the destination."""
    work: Reals
    received_power: Reals
    """The power of the frame's samples at each relay."""
    received: Complexes
    """The destination's samples, y."""
    channel: Complexes
    """The ξ to detect each data symbol with."""


def new_arrays(
    settings: Settings, intended: Complexes, constellation: Complexes, intervals: Sequence[int]
) -> FrameArrays:
    """Unless something alters the `intended` weights, that very array is the one on the air."""
    relays, size = intended.shape[1], settings.pilots + settings.data
    return FrameArrays(
        weights=np.zeros_like(intended) if settings.alters_weights else intended,
        cascade=Cascade(np.zeros(relays, dtype=complex), np.zeros(relays), np.ones(relays)),
        constellation=constellation,
        edges=np.cumsum([0, *intervals]).astype(np.uint64),
        offsets=(np.arange(size) + 0.5 - settings.pilots - settings.data / 2) * (1 / size),
        labels=np.zeros(settings.data, dtype=int),
        noise_re=np.zeros((relays + 1) * size, dtype=np.float32),
        noise_im=np.zeros((relays + 1) * size, dtype=np.float32),
        work=np.zeros((10, size)),
        received_power=np.zeros(relays),
        received=np.zeros(size, dtype=complex),
        channel=np.zeros(settings.data, dtype=complex),
    )


@inlined
def transmit(
    settings: Settings,
    arrays: FrameArrays,
    fading: Fading,
    given: Complexes,
    key: np.uint64,
    frame: int,
) -> None:
    """Sends one frame with the weights that are on the air, into `arrays.received`.

    With idealised estimation it also puts the exact ξ in `arrays.channel`.
    """
    weights, constellation, series = arrays.weights, arrays.constellation, fading.series
    work, size, relays = arrays.work, arrays.offsets.size, weights.shape[1]
    fill_noise(key, frame, arrays.noise_re, arrays.noise_im)
    fill_labels(key, frame, constellation.size, arrays.labels)
    amplitude = math.sqrt(settings.powers.source)
    for n in range(settings.pilots):
        work[_S, n], work[_S + 1, n] = amplitude, 0.0
    for n in range(settings.data):
        symbol = constellation[arrays.labels[n]]
        work[_S, settings.pilots + n] = amplitude * symbol.real
        work[_S + 1, settings.pilots + n] = amplitude * symbol.imag
        arrays.channel[n] = 0
    noise_re, noise_im = arrays.noise_re[relays * size :], arrays.noise_im[relays * size :]
    for n in range(size):
        work[_Y, n], work[_Y + 1, n] = noise_re[n], noise_im[n]

    for relay in range(relays):
        fill_link(fading, given, relay, arrays.offsets, work[_H], work[_H + 1])
        fill_link(fading, given, relays + relay, arrays.offsets, work[_G], work[_G + 1])
        if settings.radio.has_offset:
            offset = net_offset(settings.radio, fading.frequency_offsets[relay])
            turn_link(offset, arrays.offsets, work[_G], work[_G + 1])
        power = _receive(work, arrays.noise_re[relay * size :], arrays.noise_im[relay * size :])
        arrays.received_power[relay] = power
        if settings.estimator == IDEAL:
            power = received_power(settings.powers, power_of(series[relay, 0]))
        mean_power = fading.mean_received[relay]
        scale = math.sqrt(squared_gain(settings.powers.amplifier, power, mean_power))
        _forward(arrays.edges, work, weights, relay, scale)
        if settings.estimator == IDEAL:
            gain = amplitude * scale * weights[-1, relay].conjugate()
            for n in range(settings.pilots, size):
                h, g = complex(work[_H, n], work[_H + 1, n]), complex(work[_G, n], work[_G + 1, n])
                arrays.channel[n - settings.pilots] += gain * h * g
    for n in range(size):
        arrays.received[n] = complex(work[_Y, n], work[_Y + 1, n])


@inlined
def _receive(work: Reals, noise_re: Singles, noise_im: Singles) -> float:
    """Computes what one relay receives, x = √Ps h s + w, and returns its mean power."""
    energy = 0.0
    for n in range(work.shape[1]):
        real = work[_H, n] * work[_S, n] - work[_H + 1, n] * work[_S + 1, n] + noise_re[n]
        imaginary = work[_H, n] * work[_S + 1, n] + work[_H + 1, n] * work[_S, n] + noise_im[n]
        work[_X, n], work[_X + 1, n] = real, imaginary
        energy += real * real + imaginary * imaginary
    return float(energy / work.shape[1])


@inlined
def _forward(
    edges: NDArray[np.uint64], work: Reals, weights: Complexes, relay: int, scale: float
) -> None:
    """Adds one relay's part, g α* λ x, to y. `scale` is λ."""
    for interval in range(len(weights)):
        gain_re, gain_im = (
            scale * weights[interval, relay].real,
            -scale * weights[interval, relay].imag,
        )
        for n in range(edges[interval], edges[interval + 1]):
            real = gain_re * work[_X, n] - gain_im * work[_X + 1, n]
            imaginary = gain_re * work[_X + 1, n] + gain_im * work[_X, n]
            work[_Y, n] += work[_G, n] * real - work[_G + 1, n] * imaginary
            work[_Y + 1, n] += work[_G, n] * imaginary + work[_G + 1, n] * real


@inlined
def fit_pilots(received: Complexes, start: int, count: int, use_snr: bool) -> tuple[complex, float]:
    """The maximum-likelihood ξ and objective, for pilots that are all ones."""
    total, residual = 0j, 0.0
    for n in range(start, start + count):
        total += received[n]
    channel = total * (1 / count)
    for n in range(start, start + count):
        residual += power_of(received[n] - channel)
    power = power_of(channel)
    return channel, power * count / residual if use_snr else power


@inlined
def count_errors(settings: Settings, arrays: FrameArrays) -> int:
    """Detects the data, and returns the count of wrong bits.

    For these Gray constellations the nearest point follows from each axis's sign and size.
    """
    errors, data = 0, arrays.received[settings.pilots :]
    for n in range(settings.data):
        channel = arrays.channel[n]
        matched = data[n] * channel.conjugate()
        label = int(matched.real < 0)
        if settings.bits_per_symbol == 2:
            label = 2 * label + int(matched.imag < 0)
        elif settings.bits_per_symbol == 4:
            inner = power_of(channel) * (2 / math.sqrt(10))
            label = 8 * label + 4 * int(abs(matched.real) < inner)
            label += 2 * int(matched.imag < 0) + int(abs(matched.imag) < inner)
        wrong = label ^ arrays.labels[n]
        errors += (wrong & 1) + (wrong >> 1 & 1) + (wrong >> 2 & 1) + (wrong >> 3)
    return errors
