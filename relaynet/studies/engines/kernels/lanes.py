"""The kernel for the most common study: idealised estimation, a static channel and few relays.

It runs many trials side by side, one in each *lane* of the processor's vector instructions. It
covers the paper's schemes with a fixed step under the sum constraint. There the objective of a
perturbed vector u needs no normalising first: the SNR of u/‖u‖ is |uᴴh̄|² / (‖u‖² + Σ|u_i ḡ_i|²).

Everything lives in one flat array at offsets known to the compiler, and the relay count is part
of the argument types. That is what lets the compiler unroll the relays and vectorise the trials.
"""

import math

import numpy as np

from relaynet.actors.physics.cascade import Cascade
from relaynet.actors.protocol.scheme import beats
from relaynet.actors.schemes import plus_minus, take_reject
from relaynet.messages.base import Complexes, Reals
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, inlined, kernel, not_inlined
from relaynet.studies.engines.kernels.settings import Settings
from relaynet.studies.engines.kernels.statistics import LARGEST_PRODUCT, error_probability
from relaynet.studies.outcomes import Outcomes, Records

allow_in_kernels(plus_minus, take_reject, beats)

OnePerRelay = tuple[int, ...]
"""An entry for each relay. Unlike a number's value, a tuple's length is part of its type."""

_LANES = 136  # No power of two, or the rows would fight over the same cache sets.
# Rows of the workspace: these first, then seven for each relay.
_SNR, _BEST, _GAP, _SCALE, _OUTAGES, _SNR_SUM, _PRODUCT, _RELAYS = (
    row * _LANES for row in range(8)
)
_STRIDE = 7 * _LANES
_WEIGHT_RE, _WEIGHT_IM, _PUSH_RE, _PUSH_IM, _SIGNAL_RE, _SIGNAL_IM, _NOISE = range(
    0, _STRIDE, _LANES
)


@inlined
def _evaluate(
    work: Reals, lane: int, relays: OnePerRelay, sign: float
) -> tuple[float, float, float]:
    """Returns |uᴴh̄|², ‖u‖² and Σ|u_i ḡ_i|² for u = α + sign·μq."""
    real = imaginary = length = noise = 0.0
    for relay in range(len(relays)):
        at = _RELAYS + relay * _STRIDE + lane
        u_re = work[at + _WEIGHT_RE] + sign * work[at + _PUSH_RE]
        u_im = work[at + _WEIGHT_IM] + sign * work[at + _PUSH_IM]
        real += u_re * work[at + _SIGNAL_RE] + u_im * work[at + _SIGNAL_IM]
        imaginary += u_re * work[at + _SIGNAL_IM] - u_im * work[at + _SIGNAL_RE]
        length += u_re * u_re + u_im * u_im
        noise += (u_re * u_re + u_im * u_im) * work[at + _NOISE]
    return real * real + imaginary * imaginary, length, noise


@inlined
def _move(work: Reals, lane: int, relays: OnePerRelay, sign: float, shrink: float) -> None:
    """Sets α to (α + sign·μq) times `shrink`."""
    for relay in range(len(relays)):
        at = _RELAYS + relay * _STRIDE + lane
        u_re = work[at + _WEIGHT_RE] + sign * work[at + _PUSH_RE]
        u_im = work[at + _WEIGHT_IM] + sign * work[at + _PUSH_IM]
        work[at + _WEIGHT_RE], work[at + _WEIGHT_IM] = u_re * shrink, u_im * shrink


@kernel
def _frame(work: Reals, relays: OnePerRelay, settings: Settings, start: bool) -> None:
    """Decides the bit in every lane, and moves the weights.

    The rival of α + μq is α − μq under plus/minus, and α itself under take/reject.
    """
    # Choices are factors of 0 and 1 here, since a branch would keep the loop out of the lanes.
    forgetting = settings.forgetting * (not start)
    counts_noise, one_sided = 1.0 * settings.use_snr, 1.0 * settings.one_sided
    other_sign = one_sided - 1
    for lane in range(_LANES):
        plus, plus_length, plus_noise = _evaluate(work, lane, relays, 1.0)
        other, other_length, other_noise = _evaluate(work, lane, relays, other_sign)
        plus_value = plus / (plus_length + counts_noise * plus_noise)
        other_value = other / (other_length + counts_noise * other_noise)
        best = take_reject.Best(work[_BEST + lane], 0)
        take, best = take_reject.decide(best, plus_value, 0, 0, forgetting)
        minus_wins = plus_minus.decide(plus_value, other_value).bit
        won = one_sided * take.bit + (1 - one_sided) * (1 - minus_wins)
        lost = 1 - won

        length = won * plus_length + lost * other_length
        noise = won * plus_noise + lost * other_noise
        work[_BEST + lane] = best.objective
        work[_SNR + lane] = (won * plus + lost * other) / (length + noise)
        work[_OUTAGES + lane] += 1.0 * (work[_SNR + lane] < settings.target_snr)
        work[_SNR_SUM + lane] += work[_SNR + lane]
        work[_PRODUCT + lane] *= 1 + work[_SNR + lane]
        work[_GAP + lane] = 1 - (won * plus_value + lost * other_value) * work[_SCALE + lane]
        _move(work, lane, relays, won + lost * other_sign, 1 / math.sqrt(length))


@inlined
def _fill(work: Reals, start: int, value: float) -> None:
    for at in range(np.uint64(start), np.uint64(start + _LANES)):
        work[at] = value


@inlined
def _load(work: Reals, first: int, signal: Complexes, noise_gain: Reals, optimum: Reals) -> None:
    """Puts the trials from `first` on into the lanes. Lanes beyond the last trial repeat it."""
    relays = signal.shape[1]
    for lane in range(_LANES):
        trial = min(first + lane, optimum.size - 1)
        work[_SCALE + lane] = 1 / optimum[trial] if optimum[trial] > 0 else 0.0
        for relay in range(relays):
            at = _RELAYS + relay * _STRIDE + lane
            work[at + _WEIGHT_RE], work[at + _WEIGHT_IM] = 1 / math.sqrt(relays), 0.0
            work[at + _SIGNAL_RE] = signal[trial, relay].real
            work[at + _SIGNAL_IM] = signal[trial, relay].imag
            work[at + _NOISE] = noise_gain[trial, relay]


@inlined
def _load_pushes(work: Reals, pushes: Complexes, relays: int, frame: int) -> None:
    """Puts the μq that leads to the frame's weights into all lanes."""
    for relay in range(relays):
        # Frame 0 has no bit before it, and a push of zero evaluates the starting weights.
        push = pushes[frame - 1, relay] if frame else 0j
        _fill(work, _RELAYS + relay * _STRIDE + _PUSH_RE, push.real)
        _fill(work, _RELAYS + relay * _STRIDE + _PUSH_IM, push.imag)


@inlined
def _record(work: Reals, gaps: Reals) -> float:
    """Copies the gaps out of the lanes in use, and returns the sum of those lanes' SNRs."""
    snr_sum = 0.0
    for lane in range(gaps.size):
        gaps[lane] = work[_GAP + lane]
        snr_sum += work[_SNR + lane]
    return snr_sum


@inlined
def _take_logarithms(work: Reals, sums: Records) -> None:
    """Adds the logarithm of each lane's product of 1 + SNR to its trial, and starts anew."""
    for lane in range(len(sums)):
        sums[lane]["capacity"] += math.log2(work[_PRODUCT + lane])
    _fill(work, _PRODUCT, 1.0)


@not_inlined
def _count_power(work: Reals, relative_power: Reals, sums: Records) -> None:
    """Adds the power that each lane's relays send under a fixed gain to the lane's trial."""
    for lane in range(len(sums)):
        power = 0.0
        for relay in range(relative_power.shape[1]):
            at = _RELAYS + relay * _STRIDE + lane
            squared = work[at + _WEIGHT_RE] ** 2 + work[at + _WEIGHT_IM] ** 2
            power += squared * relative_power[lane, relay]
        sums[lane]["sent_power"] += power
        sums[lane]["largest_sent_power"] = max(sums[lane]["largest_sent_power"], power)


@kernel
def run_lanes(
    settings: Settings,
    one_per_relay: OnePerRelay,
    pushes: Complexes,
    cascade: Cascade,
    optimum: Reals,
    most_snr: float,
    outcomes: Outcomes,
) -> None:
    """Runs a trial for each row of the cascade, and fills in the outcomes.

    `pushes` has each μq, and no weights can give any trial an SNR over `most_snr`.
    """
    relays, (gaps, errors, sums, snr_sums) = len(one_per_relay), outcomes
    # A logarithm costs more than a frame. So 1 + SNR is multiplied up for as long as that is safe.
    frames_per_logarithm = max(1, int(math.log2(LARGEST_PRODUCT) / math.log2(2 + most_snr)))
    work = np.zeros(_RELAYS + relays * _STRIDE)
    for first in range(0, optimum.size, _LANES):
        used = min(_LANES, optimum.size - first)
        _load(work, first, cascade.signal, cascade.noise_gain, optimum)
        row, logarithm_due = 0, settings.warmup + frames_per_logarithm
        for frame in range(settings.frames):
            _load_pushes(work, pushes, relays, frame)
            if frame == settings.warmup:
                _fill(work, _OUTAGES, 0.0)
                _fill(work, _SNR_SUM, 0.0)
                _fill(work, _PRODUCT, 1.0)
            _frame(work, one_per_relay, settings, frame == 0)
            if frame == min(row * settings.every, settings.frames - 1):
                snr_sums[row] += _record(work, gaps[row, first : first + used])
                row += 1
            if frame + 1 == min(logarithm_due, settings.frames):
                _take_logarithms(work, sums[first : first + used])
                logarithm_due += frames_per_logarithm
            if frame >= settings.warmup and settings.powers.amplifier.fixed_gain:
                _count_power(work, cascade.relative_power[first:], sums[first : first + used])
            if frame >= settings.warmup and settings.counts_errors:
                for lane in range(used):
                    probability = error_probability(work[_SNR + lane], settings.bits_per_symbol)
                    errors[first + lane] += probability * settings.data * settings.bits_per_symbol
        for lane in range(used):
            sums[first + lane]["outage"] = work[_OUTAGES + lane]
            sums[first + lane]["snr"] = work[_SNR_SUM + lane]
