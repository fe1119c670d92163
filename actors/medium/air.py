"""The physics of one frame for some of the relays: both hops, and what can be measured on the way.

All that the centre needs of them is a sum over relays, so a cell sends on a partial sum.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relaynet.actors.medium.projection import SUMS, Projection
from relaynet.actors.modulation import energy_of
from relaynet.actors.physics.cascade import Cascade, power_of
from relaynet.actors.physics.channels import Channels, instants
from relaynet.actors.physics.radios import Impairments, Oscillators, within_limits
from relaynet.actors.streams import Purpose, stream
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.messages.setups import MediumSetup

SAMPLES_AHEAD = 800
"""Of each stream. Drawing many frames in one call gives the same numbers, for less overhead."""


class Noise:
    """CN(0, 1) samples. Frames that nobody asks for are drawn too, so failures shift no stream."""

    def __init__(self, setup: MediumSetup, purpose: Purpose, indices: Sequence[int]) -> None:
        symbols = setup.protocol.symbols
        self._streams = [stream(setup.seed, purpose, index, setup.trial) for index in indices]
        self._ahead = max(1, SAMPLES_AHEAD // symbols)
        self._drawn = np.empty((len(indices), self._ahead, symbols), dtype=complex)
        self._end = 0

    def at(self, frame: int) -> Complexes:
        """A row for each index. Frames must not go back, and the next call may overwrite it."""
        while frame >= self._end:
            for random, parts in zip(self._streams, self._drawn.view(float), strict=True):
                random.standard_normal(out=parts)
            self._drawn.view(float)[:] *= math.sqrt(0.5)
            self._end += self._ahead
        return self._drawn[:, frame % self._ahead]


_DISTORTION_LIMIT = 1e-18
"""Of a relay's power: far above rounding, and far below anything of use."""


class Terms(NamedTuple):
    """Each has a row for each relay, or is already their sum."""

    received: Complexes
    """g r, for each symbol."""
    channels: Complexes
    noises: Complexes | Reals
    """α* h̄ and |α ḡ|², for each interval."""
    power: Complexes | Reals
    """|α|² of the data."""
    design: Complexes | Reals
    """d* h̄, |d ḡ|² and |d|², where d is the batch design before it is normalised."""
    projection: Complexes
    exact: Complexes
    """If idealised, ξ for the data: one value, or one for each symbol."""

    def joined(self) -> Reals:
        return np.concatenate(self, axis=1).view(float)

    @classmethod
    def split(cls, sums: Reals, setup: MediumSetup) -> "Terms":
        intervals, values, start, parts = len(setup.intervals), sums.view(complex), 0, []
        for width in (setup.protocol.symbols, intervals, intervals, 1, 3, SUMS, len(values)):
            parts.append(values[start : (start := start + width)])
        return cls(*parts)


class Paths(NamedTuple):
    """The channels of the relays that take part in a frame."""

    relays: Integers
    h: Complexes
    g: Complexes
    cascade: Cascade
    design: Reals


class FirstHop(NamedTuple):
    frame: int
    paths: Paths
    received: Complexes
    """x, a row for each relay."""
    received_power: Reals
    """What each relay should normalise by: the mean if idealised, else this frame's."""


class SecondHop(NamedTuple):
    terms: Terms
    weights: Complexes
    """With the axes (relay, interval)."""
    distorting: list[int]
    """The relays that did anything but scale each interval by one gain."""


class Air:
    def __init__(self, setup: MediumSetup) -> None:
        self.impairments = Impairments(setup)
        trial = range(setup.trial, setup.trial + 1)
        self.oscillators = Oscillators(setup.radio, setup.protocol.max_relays, setup.seed, trial)
        self._setup = setup
        self._instants = instants(setup.protocol)
        self._intervals = np.array(setup.intervals)
        self._starts = np.cumsum(self._intervals) - self._intervals
        self._projection = Projection(setup.seed, setup.protocol.max_relays, len(setup.intervals))
        self._noises: dict[range, Noise] = {}
        self._channels: Channels | None = None
        self._own = np.empty(0, dtype=np.int64)
        self._is_current = False
        self._paths: Paths | None = None

    def add(self, relays: range, frame: int) -> None:
        """Takes on more relays, whose noise has to be drawn from frame 0 up to that frame."""
        if relays not in self._noises:
            self._noises[relays] = Noise(self._setup, Purpose.RELAY_NOISE, relays)
            self._noises[relays].at(frame)
            self._is_current = False

    def first_hop(self, frame: int, relays: Integers, symbols: Complexes) -> FirstHop:
        """x = √Ps h s + w."""
        paths, source_power = self._paths_in(frame, relays), self._setup.source_power
        rows = [noise.at(frame) for noise in self._noises.values()]
        received = np.concatenate(rows) if rows else np.empty((0, symbols.size), dtype=complex)
        if len(relays) < len(self._own):
            received = received[self._own.searchsorted(relays)]
        received += math.sqrt(source_power) * paths.h[:, : symbols.size] * symbols
        if self._setup.idealised:
            return FirstHop(frame, paths, received, source_power * power_of(paths.h[:, -1]) + 1)
        return FirstHop(frame, paths, received, energy_of(received) / symbols.size)

    def second_hop(self, first: FirstHop, sent: Complexes, transmitting: Flags) -> SecondHop:
        """y = Σ g r + v. No relay reports its weight: it is read off r / x."""
        paths, setup = first.paths, self._setup
        gains = sent.take(self._starts, axis=1) / first.received.take(self._starts, axis=1)
        distorting = self._distorting(first, sent, gains) if setup.record_air else []
        scale = np.sqrt(first.received_power / setup.protocol.relay_power)[:, None]
        weights = gains.conj() * scale
        projection = self._projected(paths.relays, weights)
        weights = within_limits(weights, setup.radio)
        impaired = self.impairments.apply(first.frame, paths.relays, transmitting, weights)
        if setup.radio.limits or len(impaired):
            rows = slice(None) if setup.radio.limits else impaired
            sent, gains[rows] = sent.copy(), weights[rows].conj() / scale[rows]
            sent[rows] = gains[rows].repeat(self._intervals, axis=1) * first.received[rows]
            projection[impaired] = 0
        powers = power_of(weights)
        terms = Terms(
            received=paths.g[:, : sent.shape[1]] * sent,
            channels=weights.conj() * paths.cascade.signal[:, None],
            noises=powers * paths.cascade.noise_gain[:, None],
            power=powers[:, -1:],
            design=paths.design * transmitting[:, None],
            projection=projection,
            exact=self._exact(paths, gains) if setup.idealised else gains[:, :0],
        )
        return SecondHop(terms, weights, distorting)

    def _paths_in(self, frame: int, relays: Integers) -> Paths:
        setup, protocol = self._setup, self._setup.protocol
        # Built here so that an error in a user's channel model is reported like any other.
        self._channels = self._channels or Channels(
            setup.channel, protocol, setup.seed, setup.trial
        )
        if not self._is_current:
            self._noises = dict(sorted(self._noises.items(), key=lambda item: item[0].start))
            self._own = np.array([relay for part in self._noises for relay in part], dtype=np.int64)
            self._channels.restrict(self._own)
            self._is_current = True
        is_static = self._channels.is_static and not setup.radio.drifts
        if is_static and self._paths and self._paths.relays is relays:
            return self._paths
        coefficients = self._channels.at(frame).take(self._own.searchsorted(relays), axis=1)
        h, g = self.oscillators.turned(coefficients, frame, self._instants, relays)
        cascade = Cascade.of(h[:, -1], g[:, -1], setup.source_power, protocol.relay_power)
        direction = cascade.direction(setup.objective, protocol.constraint)
        power = power_of(direction)
        design = [(direction.conj() * cascade.signal).real, power * cascade.noise_gain, power]
        self._paths = Paths(relays, h, g, cascade, np.array(design).T)
        return self._paths

    def _projected(self, relays: Integers, weights: Complexes) -> Complexes:
        if self._setup.record_air and (self._setup.record_every > 1 or self._setup.radio.limits):
            return self._projection.terms(relays, weights)
        return np.zeros((len(relays), SUMS), dtype=complex)

    def _distorting(self, first: FirstHop, sent: Complexes, gains: Complexes) -> list[int]:
        residual = gains.repeat(self._intervals, axis=1)
        residual *= first.received
        residual -= sent
        limit = _DISTORTION_LIMIT * self._setup.protocol.relay_power
        return list(first.paths.relays[~(energy_of(residual) <= limit)].tolist())

    def _exact(self, paths: Paths, gains: Complexes) -> Complexes:
        both_hops = paths.h * paths.g
        if both_hops.shape[1] > 1:
            both_hops = both_hops[:, self._setup.protocol.pilots : -1]
        return math.sqrt(self._setup.source_power) * gains[:, -1:] * both_hops
