"""Records of frames and trials, and the exact error probability that can stand in for counting."""

import math

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.physics.cascade import Cascade
from relaynet.messages.base import Complexes, Reals
from relaynet.studies.engines.kernels.compiler import inlined, kernel
from relaynet.studies.engines.kernels.network import NetworkState
from relaynet.studies.engines.kernels.settings import Settings
from relaynet.studies.engines.kernels.vectors import sent_power_of
from relaynet.studies.histogram import BIN_SHIFT, BINS, FIRST_BIN
from relaynet.studies.outcomes import Outcomes, Records

LARGEST_PRODUCT = 1e200
"""How large a product of 1 + SNR over frames may grow before its logarithm is taken."""


@kernel
def add_gaps(gaps: Reals, threshold: float, sums: Records, histogram: NDArray[np.int32]) -> None:
    """Adds gaps, with the axes (row, trial), to each row's `GAP_SUMS` and to its histogram."""
    bins = np.empty(gaps.shape[1], dtype=np.uint16)
    for row in range(gaps.shape[0]):
        values, counts = gaps[row], histogram[row]
        total = squares = within = 0.0
        for trial in range(values.size):
            gap = values[trial]
            total += gap
            squares += gap * gap
            within += 1.0 if gap < threshold else 0.0
            # The leading bits of a float are a logarithm, which makes them a bin number.
            position = int(np.float32(gap).view(np.int32) >> BIN_SHIFT) - FIRST_BIN
            bins[trial] = min(max(position, 0), BINS - 1)
        for trial in range(values.size):
            counts[bins[trial]] += 1
        sums[row]["gap"] += total
        sums[row]["square"] += squares
        sums[row]["within"] += within


@inlined
def note_frame(
    settings: Settings,
    network: NetworkState,
    outcomes: Outcomes,
    trial: int,
    frame: int,
    objective: float,
    snr: float,
    optimum: float,
) -> None:
    """Records the gap and the SNR of one frame."""
    gap = 1 - objective / optimum if optimum > 0 else 1.0
    if settings.has_events:
        network.gaps[frame], network.snr[frame] = gap, snr
    is_last = frame == settings.frames - 1
    if is_last or frame % settings.every == 0:
        row = len(outcomes.gaps) - 1 if is_last else frame // settings.every
        outcomes.gaps[row, trial] = gap
        outcomes.snr_sums[row] += snr


@inlined
def count_frame(
    settings: Settings,
    sums: np.void,
    frame: int,
    weights: Complexes,
    cascade: Cascade,
    snr: float,
    ssp_snr: float,
    product: float,
) -> float:
    """Adds a frame's `quality.frame_terms` to a trial's sums, and returns the new `product`.

    To spare a logarithm in every frame, `product` holds the factors 1 + SNR whose logarithm has
    not yet been added to the sum `capacity`. It starts as 1, and the caller adds the last one.
    """
    if frame < settings.warmup:
        return product
    sent_power = settings.powers.shares  # The built-in schemes intend to send the total power.
    if settings.alters_weights or settings.mishears or settings.powers.amplifier.fixed_gain:
        sent_power = sent_power_of(weights, cascade)
    sums["outage"] += snr < settings.target_snr
    sums["snr"] += snr
    sums["ssp_snr"] += ssp_snr
    sums["sent_power"] += sent_power
    sums["largest_sent_power"] = max(sums["largest_sent_power"], sent_power)
    product *= 1 + snr
    if product > LARGEST_PRODUCT:
        sums["capacity"] += math.log2(product)
        product = 1.0
    return product


@kernel
def error_probability(snr: float, bits_per_symbol: int) -> float:
    """The bit error probability of Gray BPSK, QPSK or 16-QAM, given the channel."""
    if bits_per_symbol < 4:
        return math.erfc(math.sqrt(snr / bits_per_symbol)) / 2
    margin = math.sqrt(snr / 10)
    return (3 * math.erfc(margin) + 2 * math.erfc(3 * margin) - math.erfc(5 * margin)) / 8


@inlined
def expected_errors(settings: Settings, snr: float) -> float:
    """The mean count of wrong bits in one frame at that SNR."""
    bits = settings.data * settings.bits_per_symbol
    return bits * error_probability(snr, settings.bits_per_symbol)


@kernel
def error_probabilities(snrs: Reals, bits_per_symbol: int) -> Reals:
    probabilities = np.empty(snrs.size)
    for index in range(snrs.size):
        probabilities[index] = error_probability(snrs[index], bits_per_symbol)
    return probabilities
