"""Estimators that use the whole frame: `track` with a model of the relays, `pool` without.

With weights w on the air, y = ξ·s + u, where ξ = wᴴh̄ and E|u|² = 1 + Σ|w_i|²·|ḡ_i|² (N0 = 1). Here
h̄ is each relay's channel from end to end, and |ḡ|² the noise power that each relay forwards. Both
equations are linear in what is unknown, so `track` follows h̄ and |ḡ|² with a Kalman filter each
and reads the objectives off the model. Each pilot interval then adds to all the earlier ones, where
the paper's estimate stands on five symbols. Both estimators detect from the frame's own pilots, so
that a stale model cannot lock the decisions to a wrong phase.

A frame is its unit-modulus pilots, then one data symbol or more from a unit-energy constellation. A
*probe* is the weights with which one interval of the pilots is sent.

The study kernels compile the estimators as they are, so these keep to what Numba supports. In the
kernels, loops take the place of the array operations at the end of this file.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.messages.base import Complexes, Reals

MAX_RELAYS = 64  # The filter costs R² a frame, and beyond this it learns too slowly to pay.

# The drift is the variance that h̄ gains in a frame, as a share of its power.
START_DRIFT = 1e-3
LEAST_DRIFT = 3e-6
DRIFT_RATE = 0.25
# The surprise is how far a frame's squared innovations, each over its expected value, exceed 1.
MOST_SURPRISE = 20.0
LOST_SURPRISE = 100.0  # Beyond this the channel has jumped, and what was learnt only misleads.
SHARED_DRIFT = 0.3  # A relay in a fade moves as fast as any, so it borrows from the mean power.
NOISE_DRIFT = 2.0  # The variance that |ḡ|² gains, as a share of (1 + |ḡ|²)², per unit of drift.
LEAST_NOISE_DRIFT = 3e-3
START_NOISE_VARIANCE = 4.0
WIDEST = 4.0  # Bounds the variance of what is never observed, in units of the received power.
# Keeps decisions soft at high SNR, where the error of the first channel estimate exceeds the noise.
SOFTNESS = 0.01
# In a probe's noise estimate, the data's noise counts as this many symbols. More would blind the
# feedback bit to the noise that the probe itself forwards.
POOLED_SYMBOLS = 0.5
TINY = 1e-300


class Filter(NamedTuple):
    """What the destination believes about h̄ and |ḡ|², updated in place."""

    channels: Complexes
    """The estimate of h̄."""
    channel_covariance: Complexes
    noises: Reals
    """The estimate of |ḡ|²."""
    noise_covariance: Reals
    drift: Reals
    """One element: the variance that h̄ gains in a frame, as a share of its power."""


class Fit(NamedTuple):
    """What an estimator makes of one frame. An objective is an SNR or a power."""

    objectives: Reals
    """The objective of each probe."""
    current: float
    """The objective of the data weights."""
    channel: complex
    """The channel ξ of the data."""


def new_filter(relays: int) -> Filter:
    """Returns a filter that knows nothing yet. The first frame sets the scale of h̄."""
    state = Filter(
        np.zeros(relays, np.complex128),
        np.zeros((relays, relays), np.complex128),
        np.zeros(relays),
        np.zeros((relays, relays)),
        np.zeros(1),
    )
    forget(state)
    return state


def forget(state: Filter) -> None:
    """Resets the filter in place, so that it knows nothing."""
    state.channels.fill(0)
    state.channel_covariance.fill(0)
    state.noises.fill(1)
    state.noise_covariance.fill(0)
    for relay in range(state.noises.size):
        state.noise_covariance[relay, relay] = START_NOISE_VARIANCE
    state.drift[0] = START_DRIFT


def track(
    state: Filter,
    received: Complexes,
    pilots: Complexes,
    constellation: Complexes,
    probes: Complexes,
    weights: Complexes,
    use_snr: bool,
) -> Fit:
    """Updates the filter with one frame, and returns the objectives that its model then gives.

    Args:
        state: The filter, which is changed in place.
        received: The frame's samples y: the pilots, and then the data.
        pilots: The pilot symbols that were sent.
        constellation: The points that a data symbol can be.
        probes: The weights of each pilot interval, a row for each.
        weights: The weights of the data.
        use_snr: Whether the objective is the SNR, and not the received power.
    """
    channels, covariance, noises, noise_covariance, drift = state
    widest = WIDEST * (total_energy(received) / received.size + 1)
    borrowed = SHARED_DRIFT * total_energy(channels) / channels.size
    half_growth = drift[0] / 2 * (powers_of(channels) + borrowed + 1)
    knows_nothing = covariance[0, 0] == 0
    _widen(covariance, half_growth + widest if knows_nothing else half_growth, widest)

    count = len(probes)
    start, residual, surprise = 0j, 0.0, 0.0
    for index in range(count):
        channel, error, size = _fit_interval(received, pilots, index, count)
        variance = _noise(state, probes[index]) / size
        surprise += _correct(channels, covariance, probes[index], channel, variance) - 1
        start += channel / count
        residual += error

    # The model supplies only the small difference between the probes and the data weights.
    start += inner_product(offset_from_mean(weights, probes), channels)
    data, noise = received[pilots.size :], _noise(state, weights)
    channel, error, certainty = _fit_data(data, constellation, start, noise)
    symbols = certainty * data.size
    _widen(covariance, half_growth, widest)
    surprise += _correct(channels, covariance, weights, channel, noise / symbols) - 1

    # Innovations larger than the filter expects mean that the channel moves faster than it thinks.
    change = math.exp(DRIFT_RATE * min(surprise, MOST_SURPRISE))
    drift[0] = min(max(drift[0] * change, LEAST_DRIFT), 1.0)

    growth = (LEAST_NOISE_DRIFT + NOISE_DRIFT * drift[0]) * (1 + noises) ** 2
    _widen(noise_covariance, growth, widest**2)
    freedom = pilots.size - count + symbols
    forwarded = (residual + certainty * error) / freedom - 1
    _correct(noises, noise_covariance, powers_of(weights), forwarded, noise**2 / freedom)
    zero_negatives(noises)

    objectives = np.empty(count)
    for index in range(count):
        objectives[index] = _objective(state, probes[index], use_snr)
    current = _objective(state, weights, use_snr)
    if surprise > LOST_SURPRISE:
        forget(state)
    return Fit(objectives, current, channel)


def pool(
    received: Complexes, pilots: Complexes, constellation: Complexes, count: int, use_snr: bool
) -> Fit:
    """Returns estimates from this frame alone, for `count` probes close to unknown weights.

    The other arguments are those of `track`.
    """
    powers, errors, sizes, channel = np.empty(count), np.empty(count), np.empty(count), 0j
    for index in range(count):
        fitted, errors[index], sizes[index] = _fit_interval(received, pilots, index, count)
        powers[index], channel = squared_size(fitted), channel + fitted / count
    data, noise = received[pilots.size :], max(errors.sum() / pilots.size, 1.0)
    for _round in range(2):
        channel, error, _ = _fit_data(data, constellation, channel, noise)
        noise = max(error / data.size, 1.0)
    if not use_snr:
        return Fit(powers, squared_size(channel), channel)
    noises = np.maximum((errors + POOLED_SYMBOLS * noise) / (sizes - 1 + POOLED_SYMBOLS), 1.0)
    return Fit(powers / noises, squared_size(channel) / noise, channel)


def _noise(state: Filter, weights: Complexes) -> float:
    """Returns the noise power at the destination that the model predicts for these weights."""
    return 1 + weighted_energy(weights, state.noises)


def _objective(state: Filter, weights: Complexes, use_snr: bool) -> float:
    """Returns the SNR or the received power that the model predicts for these weights."""
    power = squared_size(inner_product(weights, state.channels))
    return power / _noise(state, weights) if use_snr else power


def _fit_interval(
    received: Complexes, pilots: Complexes, index: int, count: int
) -> tuple[complex, float, int]:
    """Fits pilot interval `index` of `count`, as the paper does.

    Returns:
        The estimate of ξ, the energy that the fit leaves unexplained, and the number of pilots.
    """
    part = slice(index * pilots.size // count, (index + 1) * pilots.size // count)
    received, pilots = received[part], pilots[part]
    channel = complex(inner_product(pilots, received) / pilots.size)
    return channel, residual_energy(received, channel, pilots), pilots.size


def _fit_data(
    data: Complexes, constellation: Complexes, start: complex, noise: float
) -> tuple[complex, float, float]:
    """Fits ξ to the data on soft decisions, by one EM step from the estimate `start`.

    Hard decisions would mistake noise for signal just where the SNR is worst.

    Returns:
        The estimate of ξ, the energy that the fit leaves unexplained, and the decisions' mean
            chance of being right.
    """
    total = total_energy(data)
    width = noise + SOFTNESS * (total / data.size + squared_size(start))
    correlation, energy, certainty = soft_decision_sums(data, constellation, start, width)
    channel = complex(correlation / energy)
    error = max(float(total - energy * squared_size(channel)), 0.0)
    return channel, error, certainty / data.size


def _widen(covariance: NDArray[Any], growth: Reals, widest: float) -> None:
    """Makes the Kalman prediction for a random walk: each variance under `widest` grows."""
    for relay in range(growth.size):
        if covariance[relay, relay].real < widest:
            covariance[relay, relay] += growth[relay]


def _correct(
    mean: NDArray[Any], covariance: NDArray[Any], row: NDArray[Any], seen: complex, variance: float
) -> float:
    """Makes the Kalman update, in place, for the observation seen = rowᴴ·mean + noise.

    Returns:
        The surprise: |innovation|² divided by its expected value.
    """
    spread = matrix_product(covariance, row)
    expected = max(inner_product(row, spread).real, 0.0) + variance
    innovation = seen - inner_product(row, mean)
    add_multiple(mean, spread, innovation / expected)
    subtract_outer(covariance, spread, 1 / expected)
    return float(squared_size(innovation) / expected)


# The array operations. For each one, the study kernels' `tracker.py` has a version of the same
# name, which must give the same result up to rounding.


def squared_size(value: complex) -> float:
    """Returns |x|² of one number."""
    return float(abs(value) ** 2)


def powers_of(values: Complexes) -> Reals:
    """Returns |x|² of each value."""
    return values.real**2 + values.imag**2


def total_energy(values: Complexes) -> float:
    """Returns Σ|x|² of the values."""
    return float(np.vdot(values, values).real)


def weighted_energy(values: Complexes, gains: Reals) -> float:
    """Returns Σ|x|²·gain, with a gain for each value."""
    return float(np.vdot(powers_of(values), gains))


def residual_energy(received: Complexes, channel: complex, sent: Complexes) -> float:
    """Returns Σ|y − ξ·s|², for the `received` samples y and the `sent` symbols s."""
    return total_energy(received - channel * sent)


def inner_product(left: NDArray[Any], right: NDArray[Any]) -> Any:
    """Returns leftᴴ·right, for two real or two complex vectors."""
    return np.vdot(left, right)


def matrix_product(matrix: NDArray[Any], vector: NDArray[Any]) -> NDArray[Any]:
    """Returns matrix·vector."""
    product: NDArray[Any] = matrix @ vector
    return product


def offset_from_mean(vector: Complexes, rows: Complexes) -> Complexes:
    """Returns the vector minus the mean of the rows."""
    offset: Complexes = vector - rows.sum(axis=0) / len(rows)
    return offset


def add_multiple(target: NDArray[Any], vector: NDArray[Any], factor: complex) -> None:
    """Adds factor·vector to `target`, in place."""
    target += vector * factor


def subtract_outer(matrix: NDArray[Any], vector: NDArray[Any], factor: float) -> None:
    """Subtracts factor·vector·vectorᴴ from `matrix`, in place."""
    matrix -= vector[:, None] * (vector.conj() * factor)[None, :]


def zero_negatives(values: Reals) -> None:
    """Sets the negative values to 0, in place."""
    values *= values > 0


def soft_decision_sums(
    data: Complexes, constellation: Complexes, channel: complex, width: float
) -> tuple[complex, float, float]:
    """Decides softly which point s each sample y carries, and returns three sums of the decisions.

    The belief p that y carries s is proportional to exp(−|y − channel·s|² / width). A sample that
    is far from all points gets equal beliefs.

    Returns:
        Σ p·s*·y, Σ p·|s|² and Σ p², each over all samples and all points.
    """
    distances = powers_of(data - (channel * constellation).reshape(-1, 1))
    likelihoods = np.exp(distances / -width) + TINY
    belief = likelihoods / (np.ones(constellation.size) @ likelihoods)
    correlation = np.vdot(constellation @ belief.astype(complex), data)
    energy = (powers_of(constellation) @ belief).sum()
    return correlation, energy, float(np.vdot(belief, belief))
