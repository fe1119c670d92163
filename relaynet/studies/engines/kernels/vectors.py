"""The protocol's operations on weight vectors, as loops that work in place.

NumPy does the same for the nodes, but each new array would cost a kernel more than the arithmetic.
"""

import math

import numpy as np

from relaynet.actors.physics.cascade import Cascade, power_of, ssp_term
from relaynet.actors.protocol import membership
from relaynet.actors.protocol.beam import ZERO_LENGTH
from relaynet.actors.protocol.fields import quantise
from relaynet.messages.base import Complexes, Flags
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, inlined, makes_arrays
from relaynet.studies.engines.kernels.settings import Settings

allow_in_kernels(power_of, quantise, ssp_term)


@inlined
def normalise(per_relay: bool, weights: Complexes, otherwise: Complexes) -> None:
    """Brings the weights to full power. What has no direction is taken from `otherwise`."""
    if per_relay:
        for relay in range(weights.size):
            size = math.sqrt(power_of(weights[relay]))
            weights[relay] = weights[relay] * (1 / size) if size > ZERO_LENGTH else otherwise[relay]
        return
    energy = 0.0
    for relay in range(weights.size):
        energy += power_of(weights[relay])
    source, shrink = (
        (weights, 1 / math.sqrt(energy)) if energy > ZERO_LENGTH**2 else (otherwise, 1.0)
    )
    for relay in range(weights.size):
        weights[relay] = complex(source[relay].real * shrink, source[relay].imag * shrink)


@makes_arrays
def take_roll(settings: Settings, answer: int, roll: Flags, weights: Complexes) -> None:
    """Changes α as a restart, a snapshot or a list of departures does under `protocol.Rules`."""
    largest, equal = 0.0, np.zeros(roll.size, dtype=np.complex128)
    for relay in range(roll.size):
        weights[relay] = weights[relay] if roll[relay] and answer != membership.RESTART else 0
        largest = max(largest, abs(weights[relay].real), abs(weights[relay].imag))
        equal[relay] = roll[relay]
    if answer == membership.SNAPSHOT:
        for relay, weight in enumerate(weights):
            weights[relay] = complex(quantise(weight.real, largest), quantise(weight.imag, largest))
    normalise(settings.per_relay, equal, equal)
    normalise(settings.per_relay, weights, equal)


@inlined
def evaluate(
    settings: Settings, weights: Complexes, row: int, cascade: Cascade
) -> tuple[float, float]:
    """The objective and the SNR that one row of weights achieves."""
    real = imaginary = noise = 0.0
    for relay in range(cascade.signal.size):
        weight, signal = weights[row, relay], cascade.signal[relay]
        real += weight.real * signal.real + weight.imag * signal.imag
        imaginary += weight.real * signal.imag - weight.imag * signal.real
        noise += power_of(weight) * cascade.noise_gain[relay]
    power = real * real + imaginary * imaginary
    return power / (1 + noise) if settings.use_snr else power, power / (1 + noise)


@inlined
def ssp_snr_of(settings: Settings, cascade: Cascade) -> float:
    """The SNR of S-SP with the total power, given a cascade with zeros for the silent relays."""
    snr = 0.0
    for relay in range(cascade.signal.size):
        snr += ssp_term(cascade.signal[relay], cascade.noise_gain[relay], settings.powers.shares)
    return snr


@inlined
def sent_power_of(weights: Complexes, cascade: Cascade) -> float:
    """The power, in units of P, of the last row of weights, which carries the data."""
    power, data = 0.0, len(weights) - 1
    for relay in range(weights.shape[1]):
        power += power_of(weights[data, relay]) * cascade.relative_power[relay]
    return power
