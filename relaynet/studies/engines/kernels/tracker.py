"""The tracking estimator for kernels: the nodes' own `track` and `pool`, with loops inside.

The estimator's vectors are short, so NumPy's temporary arrays and calls of BLAS would cost a kernel
many times the arithmetic. Each function marked `in_place_of` stands in for an array operation of
`tracking.py`, whose docstring says what both compute.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.destination import tracking
from relaynet.actors.physics.cascade import power_of
from relaynet.messages.base import Complexes, Reals
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, in_place_of, inlined, kernel

_EXP_SERIES = tuple(math.log(2) ** term / math.factorial(term) for term in range(12, -1, -1))
"""The Taylor coefficients of 2^f, highest first. They are exact to rounding for |f| ≤ ½."""


class Tracker(NamedTuple):
    """What the tracking estimator works with. With too many relays its filter is left unused."""

    pilots: Complexes
    filter: tracking.Filter


@in_place_of(tracking.squared_size)
def squared_size(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@in_place_of(tracking.powers_of)
def powers_of(values: Complexes) -> Reals:
    powers = np.empty(values.size)
    for n in range(values.size):
        powers[n] = power_of(values[n])
    return powers


@in_place_of(tracking.total_energy)
def total_energy(values: Complexes) -> float:
    energy = 0.0
    for n in range(values.size):
        energy += power_of(values[n])
    return energy


@in_place_of(tracking.weighted_energy)
def weighted_energy(values: Complexes, gains: Reals) -> float:
    energy = 0.0
    for n in range(values.size):
        energy += power_of(values[n]) * gains[n]
    return energy


@in_place_of(tracking.residual_energy)
def residual_energy(received: Complexes, channel: complex, sent: Complexes) -> float:
    energy = 0.0
    for n in range(received.size):
        energy += power_of(received[n] - channel * sent[n])
    return energy


@in_place_of(tracking.inner_product)
def inner_product(left: NDArray[Any], right: NDArray[Any]) -> Any:
    total = 0.0
    for n in range(left.size):
        total += left[n].conjugate() * right[n]
    return total


@in_place_of(tracking.matrix_product)
def matrix_product(matrix: NDArray[Any], vector: NDArray[Any]) -> NDArray[Any]:
    product = np.empty(len(matrix), matrix.dtype)
    for row in range(len(matrix)):
        total = 0.0
        for column in range(vector.size):
            total += matrix[row, column] * vector[column]
        product[row] = total
    return product


@in_place_of(tracking.offset_from_mean)
def offset_from_mean(vector: Complexes, rows: Complexes) -> Complexes:
    offset = np.empty(vector.size, vector.dtype)
    for column in range(vector.size):
        total = 0j
        for row in range(len(rows)):
            total += rows[row, column]
        offset[column] = vector[column] - total * (1 / len(rows))
    return offset


@in_place_of(tracking.add_multiple)
def add_multiple(target: NDArray[Any], vector: NDArray[Any], factor: complex) -> None:
    for n in range(target.size):
        target[n] += vector[n] * factor


@in_place_of(tracking.subtract_outer)
def subtract_outer(matrix: NDArray[Any], vector: NDArray[Any], factor: float) -> None:
    for row in range(vector.size):
        scaled = vector[row] * factor
        for column in range(vector.size):
            matrix[row, column] -= scaled * vector[column].conjugate()


@in_place_of(tracking.zero_negatives)
def zero_negatives(values: Reals) -> None:
    for n in range(values.size):
        values[n] *= values[n] > 0


@in_place_of(tracking.soft_decision_sums)
def soft_decision_sums(
    data: Complexes, constellation: Complexes, channel: complex, width: float
) -> tuple[complex, float, float]:
    likelihoods, totals = np.empty((constellation.size, data.size)), np.zeros(data.size)
    for label in range(constellation.size):
        expected = channel * constellation[label]
        for n in range(data.size):
            likelihood = _exp(power_of(data[n] - expected) / -width) + tracking.TINY
            likelihoods[label, n] = likelihood
            totals[n] += likelihood
    correlation, energy, certainty = 0j, 0.0, 0.0
    for label in range(constellation.size):
        real = imaginary = beliefs = 0.0
        for n in range(data.size):
            belief = likelihoods[label, n] / totals[n]
            real += belief * data[n].real
            imaginary += belief * data[n].imag
            beliefs += belief
            certainty += belief * belief
        correlation += constellation[label].conjugate() * complex(real, imaginary)
        energy += power_of(constellation[label]) * beliefs
    return correlation, energy, certainty


@inlined
def _exp(x: float) -> float:
    """Returns e^x for x ≤ 0, or 0 if that is too small for a normal float.

    A call of the library's `exp` would keep a loop out of the vector lanes. Here e^x = 2^k·2^f,
    where the whole number k becomes the exponent bits of a float, and a series gives 2^f.
    """
    exponent = max(x * (1 / math.log(2)), -1023.0)
    whole = np.rint(exponent)
    series = 0.0
    for coefficient in _EXP_SERIES:
        series = series * (exponent - whole) + coefficient
    return float(series * np.int64((np.int32(whole) + 1023) << 52).view(np.float64))


allow_in_kernels(tracking, power_of)

track = kernel(tracking.track)
pool = kernel(tracking.pool)
