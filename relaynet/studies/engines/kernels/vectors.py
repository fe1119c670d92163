"""The arithmetic on weight vectors, in place. It mirrors `PerturbationScheme` and `Cascade`."""

import math

from relaynet.actors.physics.cascade import cascade_of, power_of
from relaynet.actors.protocol import membership
from relaynet.actors.protocol.beam import ZERO_LENGTH
from relaynet.actors.protocol.fields import quantise
from relaynet.messages.base import Complexes, Flags, Reals
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, inlined, not_inlined
from relaynet.studies.engines.kernels.fading import Fading, add_drift, next_frame
from relaynet.studies.engines.kernels.network import Network
from relaynet.studies.engines.kernels.settings import Settings

allow_in_kernels(cascade_of, power_of, quantise)

_ROTATIONS = (1 + 0j, 1j, -1 + 0j, -1j)


@inlined
def energy_of(values: Complexes) -> float:
    energy = 0.0
    for index in range(values.size):
        energy += power_of(values[index])
    return energy


@inlined
def fill_probes(
    settings: Settings, table: Complexes, count: int, steps: Reals, weights: Complexes
) -> None:
    """Sets the first rows of `weights` to the normalised α ± μq, with α in the last.

    `count` is that of the frames since the last restart, and `steps` has each relay's μ.
    """
    last, relays = weights.shape[0] - 1, weights.shape[1]
    rotation = _ROTATIONS[count // settings.columns % (4 if settings.one_sided else 2)]
    row, stride = (0, count % relays) if settings.dft else (count % len(table), 1)
    at = 0
    for relay in range(relays):
        push = steps[relay] * rotation * table[row, at]
        at = at + stride - (relays if at + stride >= relays else 0)
        weights[last - 1, relay] = weights[last, relay] - push
        weights[0, relay] = weights[last, relay] + push  # With one probe this is the same row.
    for probe in range(last):
        if settings.per_relay:
            for relay in range(relays):
                length = math.sqrt(power_of(weights[probe, relay]))
                normalised = weights[probe, relay] * (1 / length)
                weights[probe, relay] = normalised if length > ZERO_LENGTH else weights[last, relay]
            continue
        energy = 0.0
        for relay in range(relays):
            energy += power_of(weights[probe, relay])
        usable = energy > ZERO_LENGTH**2
        source, shrink = (probe, 1 / math.sqrt(energy)) if usable else (last, 1.0)
        for relay in range(relays):
            value = weights[source, relay]
            weights[probe, relay] = complex(value.real * shrink, value.imag * shrink)


@not_inlined
def take_roll(settings: Settings, answer: int, roll: Flags, weights: Complexes) -> None:
    """α as a restart, a snapshot or a list of departures leaves it. This mirrors `Rules`."""
    largest, count = 0.0, 0
    for relay in range(roll.size):
        weights[relay] *= roll[relay] and answer != membership.RESTART
        largest = max(largest, abs(weights[relay].real), abs(weights[relay].imag))
        count += roll[relay]
    for relay in range(roll.size if answer == membership.SNAPSHOT else 0):
        real, imaginary = weights[relay].real, weights[relay].imag
        weights[relay] = complex(quantise(real, largest), quantise(imaginary, largest))
    length = math.sqrt(energy_of(weights))
    for relay in range(roll.size):
        size = math.sqrt(power_of(weights[relay])) if settings.per_relay else length
        equal = roll[relay] / (1.0 if settings.per_relay else math.sqrt(max(count, 1)))
        weights[relay] = weights[relay] * (1 / size) if size > ZERO_LENGTH else equal


@inlined
def next_cascade(
    settings: Settings,
    fading: Fading,
    frame: int,
    network: Network,
    signal: Complexes,
    noise_gain: Reals,
) -> float:
    """h̄ and |ḡ|² in mid-data, or 0 for the silent. Returns the objective of the batch design."""
    if frame == 0 or settings.moves:
        next_frame(fading)
    if settings.radio.drifts:
        add_drift(settings, fading, network.born_in, frame)
    series, sending, optimum, noise = fading.series, network.sending, 0.0, 1.0
    for relay in range(signal.size):
        h, g = series[relay, 0], series[signal.size + relay, 0]
        relay_power = settings.relay_power * sending[relay]
        signal[relay], noise_gain[relay] = cascade_of(h, g, settings.source_power, relay_power)
        if settings.per_relay:
            optimum += math.sqrt(power_of(signal[relay]))
            noise += noise_gain[relay]
        else:
            optimum += power_of(signal[relay]) / (1 + noise_gain[relay] if settings.use_snr else 1)
    if settings.per_relay:
        return optimum * optimum / (noise if settings.use_snr else 1)
    return optimum


@inlined
def evaluate(
    settings: Settings, weights: Complexes, row: int, signal: Complexes, noise_gain: Reals
) -> tuple[float, float]:
    """The objective and the SNR of one row of weights."""
    real = imaginary = noise = 0.0
    for relay in range(signal.size):
        weight, value = weights[row, relay], signal[relay]
        real += weight.real * value.real + weight.imag * value.imag
        imaginary += weight.real * value.imag - weight.imag * value.real
        noise += power_of(weight) * noise_gain[relay]
    power = real * real + imaginary * imaginary
    return power / (1 + noise) if settings.use_snr else power, power / (1 + noise)
