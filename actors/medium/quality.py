"""How good a frame's weights were, from the sums over all relays."""

import math
from typing import NamedTuple

from relaynet.actors.medium.air import Terms
from relaynet.actors.physics.cascade import power_of
from relaynet.messages.base import pack
from relaynet.messages.frames import ExactAid
from relaynet.messages.setups import MediumSetup


class Quality(NamedTuple):
    snr_db: float
    optimum_snr_db: float
    gap: float
    """Where nothing can be delivered at all, it is 1."""
    sum_power: float


def quality_of(sums: Terms, setup: MediumSetup) -> Quality:
    power = abs(sums.channels.item(-1)) ** 2
    snr = power / (1 + sums.noises.item(-1).real)
    amplitude, noise, length = sums.design.real.tolist()
    if setup.protocol.constraint == "per-relay" or not length:
        length = 1.0
    best_power, best_snr = amplitude**2 / length, amplitude**2 / (length + noise)
    achieved, optimum = (snr, best_snr) if setup.objective == "snr" else (power, best_power)
    gap = 1 - achieved / optimum if optimum > 0 else 1.0
    return Quality(_decibels(snr), _decibels(best_snr), gap, sums.power.item().real)


def exact_aid(sums: Terms, setup: MediumSetup) -> ExactAid:
    objectives = power_of(sums.channels)
    if setup.objective == "snr":
        objectives /= 1 + sums.noises.real
    return ExactAid(
        objectives=objectives.tolist(),
        pilot_channels=pack(sums.channels[:-1]),
        channel=pack(sums.exact),
    )


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
