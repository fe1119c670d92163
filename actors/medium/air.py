"""The physics of one frame: both hops, their noise, and what can be measured on the way."""

import math
from typing import NamedTuple

import numpy as np

from actors.medium.cascade import Cascade, gap, power_of
from actors.medium.channels import Channels
from actors.streams import Purpose, stream
from messages.base import Complexes, Flags, Reals, pack
from messages.frames import ExactAid
from messages.setups import MediumSetup

_DISTORTION_LIMIT = 1e-18
"""Of a relay's power: far above rounding, and far below anything of use."""


class Noise:
    """CN(0, 1) samples. Absent relays draw too, so that failures shift nobody's stream."""

    def __init__(self, setup: MediumSetup) -> None:
        relays = range(setup.protocol.max_relays)
        self._streams = [stream(setup.seed, Purpose.RELAY_NOISE, i, setup.trial) for i in relays]
        self._streams.append(stream(setup.seed, Purpose.DESTINATION_NOISE, trial=setup.trial))
        self._symbols = setup.protocol.symbols

    def draw(self) -> Complexes:
        """A row for each relay, then one for the destination."""
        parts = np.empty((len(self._streams), 2 * self._symbols))
        for random, row in zip(self._streams, parts, strict=True):
            random.standard_normal(out=row)
        return (parts * math.sqrt(0.5)).view(np.complex128)


class FirstHop(NamedTuple):
    h: Complexes
    g: Complexes
    received: Complexes
    """x, a row for each relay."""
    received_power: Reals
    """What each relay should normalise by: the mean if idealised, else this frame's."""
    destination_noise: Complexes


class Quality(NamedTuple):
    snr_db: float
    optimum_snr_db: float
    gap: float
    sum_power: float


class SecondHop(NamedTuple):
    received: Complexes
    """y."""
    gains: Complexes
    """α* λ as applied on the air, with the axes (relay, interval)."""
    weights: Complexes
    quality: Quality
    aid: ExactAid | None


class Air:
    def __init__(self, setup: MediumSetup) -> None:
        self._setup = setup
        self._channels = Channels(setup.channel, setup.protocol, setup.seed, setup.trial)
        self._noise = Noise(setup)
        self._intervals = np.array(setup.intervals)
        self._starts = np.cumsum(self._intervals) - self._intervals

    def first_hop(self, frame: int, symbols: Complexes) -> FirstHop:
        """x = √Ps h s + w."""
        h, g = self._channels.at(frame)
        noise = self._noise.draw()
        source_power = self._setup.source_power
        received = math.sqrt(source_power) * h[:, : symbols.size] * symbols + noise[:-1]
        if self._setup.idealised:
            received_power = source_power * power_of(h[:, -1]) + 1
        else:
            received_power = power_of(received).sum(axis=1) / symbols.size
        return FirstHop(h, g, received, received_power, noise[-1])

    def second_hop(self, first: FirstHop, sent: Complexes, transmitting: Flags) -> SecondHop:
        """y = Σ g r + v. No relay reports its weight: it is read off r / x."""
        setup, protocol = self._setup, self._setup.protocol
        arriving = first.g[:, : sent.shape[1]] * sent
        gains = sent[:, self._starts] / first.received[:, self._starts]
        weights = gains.conj() * np.sqrt(first.received_power / protocol.relay_power)[:, None]

        cascade = Cascade.of(
            first.h[:, -1], first.g[:, -1], setup.source_power, protocol.relay_power
        )
        design = cascade.design(setup.objective, protocol.constraint, transmitting)
        candidates = np.concatenate([weights.T, design[None]])
        snrs = cascade.snr(candidates)
        objectives = snrs if setup.objective == "snr" else cascade.power(candidates)
        quality = Quality(
            snr_db=_decibels(snrs[-2]),
            optimum_snr_db=_decibels(snrs[-1]),
            gap=float(gap(objectives[-2], objectives[-1])),
            sum_power=float(power_of(weights[:, -1]).sum()),
        )
        aid = None
        if setup.idealised:
            aid = ExactAid(
                objectives=objectives[:-1].tolist(),
                pilot_channels=pack(cascade.channel(candidates[:-2])),
                channel=self._xi(first, gains),
            )
        received = arriving.sum(axis=0) + first.destination_noise
        return SecondHop(received, gains, weights, quality, aid)

    def distorting(self, first: FirstHop, sent: Complexes, gains: Complexes) -> list[int]:
        """The relays that did anything but scale each interval by one gain."""
        residual = sent - gains.repeat(self._intervals, axis=1) * first.received
        limit = _DISTORTION_LIMIT * self._setup.protocol.relay_power
        if np.vdot(residual, residual).real <= limit:
            return []
        return list(np.nonzero(~(power_of(residual).sum(axis=1) <= limit))[0].tolist())

    def _xi(self, first: FirstHop, gains: Complexes) -> bytes:
        both_hops = first.h * first.g
        if both_hops.shape[1] > 1:
            both_hops = both_hops[:, self._setup.protocol.pilots : -1]
        return pack(math.sqrt(self._setup.source_power) * (gains[:, -1:] * both_hops).sum(axis=0))


def _decibels(ratio: float) -> float:
    return 10 * math.log10(ratio) if ratio > 0 else -math.inf
