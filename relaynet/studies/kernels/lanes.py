"""The hottest case, with trials along the vector lanes: idealised, static, few relays.

It covers a fixed step under the sum constraint. There the objective of a perturbed vector u needs
no normalising first: the SNR of u/‖u‖ is |uᴴh̄|² / (‖u‖² + Σ|u_i ḡ_i|²).

Everything lives in one flat array at offsets known to the compiler, and the relay count is part
of the argument types. That is what lets it unroll the relays and vectorise the trials.
"""

import math

import numpy as np

from actors.destination.decision import TIE_FACTOR
from messages.base import Complexes, Reals
from relaynet.studies.kernels.compiler import kernel, part
from relaynet.studies.kernels.settings import Settings
from relaynet.studies.kernels.statistics import error_probability

_LANES = 64
# Rows of the workspace: these first, then five for each relay.
_SNR, _BEST, _GAP, _SCALE, _RELAYS = (row * _LANES for row in range(5))
_WEIGHT_RE, _WEIGHT_IM, _SIGNAL_RE, _SIGNAL_IM, _NOISE, _STRIDE = (row * _LANES for row in range(6))


@part
def _evaluate(
    work: Reals, lane: int, relays: int, push: Complexes, sign: float
) -> tuple[float, float, float]:
    """For u = α + sign·μq: |uᴴh̄|², ‖u‖² and Σ|u_i ḡ_i|²."""
    real = imaginary = length = noise = 0.0
    for relay in range(relays):
        at = _RELAYS + relay * _STRIDE + lane
        u_re = work[at + _WEIGHT_RE] + sign * push[relay].real
        u_im = work[at + _WEIGHT_IM] + sign * push[relay].imag
        real += u_re * work[at + _SIGNAL_RE] + u_im * work[at + _SIGNAL_IM]
        imaginary += u_re * work[at + _SIGNAL_IM] - u_im * work[at + _SIGNAL_RE]
        length += u_re * u_re + u_im * u_im
        noise += (u_re * u_re + u_im * u_im) * work[at + _NOISE]
    return real * real + imaginary * imaginary, length, noise


@part
def _frame(work: Reals, relays: int, push: Complexes, settings: Settings, start: bool) -> None:
    """Decides the bit in every lane, and moves the weights."""
    counts_noise = 1.0 if settings.use_snr else 0.0
    keep = 0.0 if settings.take_reject else -1.0
    for lane in range(_LANES):
        plus, plus_length, plus_noise = _evaluate(work, lane, relays, push, 1.0)
        other, length, noise = _evaluate(work, lane, relays, push, keep)
        plus_value = plus / (plus_length + counts_noise * plus_noise)
        other_value = other / (length + counts_noise * noise)
        best = work[_BEST + lane]
        take = plus_value > best * TIE_FACTOR
        use_plus = take if settings.take_reject else other_value <= plus_value * TIE_FACTOR
        work[_BEST + lane] = 0.0 if start else (plus_value if take else best) * settings.forgetting

        length, noise = (plus_length, plus_noise) if use_plus else (length, noise)
        work[_SNR + lane] = (plus if use_plus else other) / (length + noise)
        work[_GAP + lane] = 1 - (plus_value if use_plus else other_value) * work[_SCALE + lane]
        sign, shrink = 1.0 if use_plus else keep, 1 / math.sqrt(length)
        for relay in range(relays):
            at = _RELAYS + relay * _STRIDE + lane
            work[at + _WEIGHT_RE] = (work[at + _WEIGHT_RE] + sign * push[relay].real) * shrink
            work[at + _WEIGHT_IM] = (work[at + _WEIGHT_IM] + sign * push[relay].imag) * shrink


@kernel
def run_lanes(
    settings: Settings,
    one_per_relay: tuple[int, ...],
    pushes: Complexes,
    signal: Complexes,
    noise_gain: Reals,
    optimum: Reals,
    gaps: Reals,
    errors: Reals,
) -> None:
    """`pushes` holds μq for each frame. Fills `gaps` (row, trial) and `errors` (trial)."""
    relays = len(one_per_relay)
    work = np.zeros(_RELAYS + relays * _STRIDE)
    no_push = np.zeros(relays, dtype=np.complex128)
    for first in range(0, optimum.size, _LANES):
        used = min(_LANES, optimum.size - first)
        for lane in range(_LANES):
            trial = first + min(lane, used - 1)
            work[_SCALE + lane] = 1 / optimum[trial] if optimum[trial] > 0 else 0.0
            for relay in range(relays):
                at = _RELAYS + relay * _STRIDE + lane
                work[at + _WEIGHT_RE], work[at + _WEIGHT_IM] = 1 / math.sqrt(relays), 0.0
                work[at + _SIGNAL_RE] = signal[trial, relay].real
                work[at + _SIGNAL_IM] = signal[trial, relay].imag
                work[at + _NOISE] = noise_gain[trial, relay]

        row = 0
        for frame in range(settings.frames):
            # Frame 0 has no bit before it, and a push of zero evaluates the starting weights.
            _frame(work, relays, pushes[frame - 1] if frame else no_push, settings, frame == 0)
            if frame == min(row * settings.every, settings.frames - 1):
                target = gaps[row, first : first + used]
                for lane in range(used):
                    target[lane] = work[_GAP + lane]
                row += 1
            if frame >= settings.warmup:
                for lane in range(used):
                    probability = error_probability(work[_SNR + lane], settings.bits_per_symbol)
                    errors[first + lane] += probability * settings.data * settings.bits_per_symbol
