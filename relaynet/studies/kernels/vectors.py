"""The arithmetic on weight vectors, in place. It mirrors `PerturbationScheme` and `Cascade`."""

import math

from actors.protocol.beam import ZERO_LENGTH
from messages.base import Complexes, Reals
from relaynet.studies.kernels.compiler import part
from relaynet.studies.kernels.settings import Settings

_ROTATIONS = (1 + 0j, 1j, -1 + 0j, -1j)


@part
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@part
def fill_probes(
    settings: Settings, table: Complexes, frame: int, step: float, weights: Complexes
) -> None:
    """Sets the first rows of `weights` to the normalised α ± μq, with α in the last."""
    last, relays = weights.shape[0] - 1, weights.shape[1]
    factor = step * _ROTATIONS[frame // settings.columns % (4 if settings.one_sided else 2)]
    row, stride = (0, frame % relays) if settings.dft else (frame % len(table), 1)
    at = 0
    for relay in range(relays):
        push = factor * table[row, at]
        at = at + stride - (relays if at + stride >= relays else 0)
        weights[last - 1, relay] = weights[last, relay] - push
        weights[0, relay] = weights[last, relay] + push  # With one probe this is the same row.
    for probe in range(last):
        if settings.per_relay:
            for relay in range(relays):
                length = math.sqrt(_power(weights[probe, relay]))
                normalised = weights[probe, relay] * (1 / length)
                weights[probe, relay] = normalised if length > ZERO_LENGTH else weights[last, relay]
            continue
        energy = 0.0
        for relay in range(relays):
            energy += _power(weights[probe, relay])
        usable = energy > ZERO_LENGTH**2
        source, shrink = (probe, 1 / math.sqrt(energy)) if usable else (last, 1.0)
        for relay in range(relays):
            value = weights[source, relay]
            weights[probe, relay] = complex(value.real * shrink, value.imag * shrink)


@part
def adopt(weights: Complexes, probe: int) -> None:
    for relay in range(weights.shape[1]):
        weights[-1, relay] = weights[probe, relay]


@part
def fill_cascade(
    settings: Settings, series: Complexes, signal: Complexes, noise_gain: Reals
) -> float:
    """h̄ and |ḡ|² in mid-data. Returns the objective of the batch design."""
    optimum, noise = 0.0, 1.0
    for relay in range(signal.size):
        h, g = series[relay, 0], series[signal.size + relay, 0]
        scale = settings.relay_power / (settings.source_power * _power(h) + 1)
        signal[relay] = h * g * math.sqrt(scale * settings.source_power)
        noise_gain[relay] = _power(g) * scale
        if settings.per_relay:
            optimum += math.sqrt(_power(signal[relay]))
            noise += noise_gain[relay]
        else:
            optimum += _power(signal[relay]) / (1 + noise_gain[relay] if settings.use_snr else 1)
    if settings.per_relay:
        return optimum * optimum / (noise if settings.use_snr else 1)
    return optimum


@part
def evaluate(
    settings: Settings, weights: Complexes, row: int, signal: Complexes, noise_gain: Reals
) -> tuple[float, float]:
    """The objective and the SNR of one row of weights."""
    real = imaginary = noise = 0.0
    for relay in range(signal.size):
        weight, value = weights[row, relay], signal[relay]
        real += weight.real * value.real + weight.imag * value.imag
        imaginary += weight.real * value.imag - weight.imag * value.real
        noise += _power(weight) * noise_gain[relay]
    power = real * real + imaginary * imaginary
    return power / (1 + noise) if settings.use_snr else power, power / (1 + noise)
