"""One frame on the air for some of the relays: both hops, and what can be measured on the way.

The medium's centre needs nothing of these relays but sums over them, so the result is the `Terms`
of those sums.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relaynet.actors.medium.projection import SUMS, Projection
from relaynet.actors.modulation import energy_of
from relaynet.actors.physics.cascade import power_of
from relaynet.actors.physics.radios import NOT_SENT, Transmitter, transmitted, within_limits
from relaynet.actors.physics.true_channel import FrameChannel, Join, TrueChannel
from relaynet.actors.streams import Purpose, keys_of, stream
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.messages.setups import MediumSetup

SAMPLES_AHEAD = 800
"""The samples of noise that are drawn from a stream in one call. Drawing many frames at once gives
the same numbers, for less overhead."""

_DISTORTION_LIMIT = 1e-18
"""The share of its power by which a relay may differ from pure scaling. That is far above rounding,
and far below anything that could carry information."""


class Noise:
    """Receiver noise, CN(0, 1), from a stream for each of some nodes.

    The frames that nobody asks for are drawn too, so that a failure shifts no stream.
    """

    def __init__(self, setup: MediumSetup, purpose: Purpose, indices: Sequence[int]) -> None:
        symbols = setup.protocol.symbols
        self._streams = [stream(setup.seed, purpose, index, setup.trial) for index in indices]
        self._ahead = max(1, SAMPLES_AHEAD // symbols)
        self._drawn = np.empty((len(indices), self._ahead, symbols), dtype=complex)
        self._end = 0

    def at(self, frame: int) -> Complexes:
        """A frame's noise, with a row for each node. The next call may overwrite it.

        Frames must not go back.
        """
        while frame >= self._end:
            for random, parts in zip(self._streams, self._drawn.view(float), strict=True):
                random.standard_normal(out=parts)
            self._drawn.view(float)[:] *= math.sqrt(0.5)
            self._end += self._ahead
        return self._drawn[:, frame % self._ahead]


class Terms(NamedTuple):
    """What the relays add to a frame. A field has a row for each relay, or is already their sum."""

    received: Complexes
    """g r, the part of the destination's sample, for each symbol."""
    channels: Complexes
    """α* h̄, for each interval."""
    noises: Complexes | Reals
    """|α ḡ|², for each interval."""
    power: Complexes | Reals
    """|α|² of the data."""
    design: Complexes | Reals
    """d* h̄, |d ḡ|² and |d|², where d is the batch design before it is normalised."""
    projection: Complexes
    """The audit's fingerprint of the weights: see `projection.py`."""
    exact: Complexes
    """If idealised, ξ for the data: one value, or one for each symbol."""

    def joined(self) -> Reals:
        """All fields side by side as real numbers, ready to be summed over the rows."""
        return np.concatenate(self, axis=1).view(float)

    @classmethod
    def split(cls, sums: Reals, setup: MediumSetup) -> "Terms":
        """Cuts the sum of the rows of `joined` into its fields again."""
        intervals, values, start, parts = len(setup.intervals), sums.view(complex), 0, []
        for width in (setup.protocol.symbols, intervals, intervals, 1, 3, SUMS, len(values)):
            parts.append(values[start : (start := start + width)])
        return cls(*parts)


class FirstHop(NamedTuple):
    """A frame as it reaches the relays."""

    frame: int
    channel: FrameChannel
    received: Complexes
    """x, with a row for each relay."""
    received_power: Reals
    """The power that each relay should normalise by: the mean if idealised, else this frame's."""


class SecondHop(NamedTuple):
    """A frame as it leaves the relays."""

    terms: Terms
    weights: Complexes
    """The weights on the air, with the axes (relay, interval)."""
    distorting: list[int]
    """The relays that did anything but scale each interval by one gain."""


class Air:
    """The channels, radios and noise of the relays that one cell serves."""

    def __init__(self, setup: MediumSetup) -> None:
        self._setup = setup
        self._intervals = np.array(setup.intervals)
        self._starts = np.cumsum(self._intervals) - self._intervals
        self._projection = Projection(setup.seed, setup.protocol.max_relays, len(setup.intervals))
        self._key = keys_of(setup.seed, Purpose.GARBLE, range(setup.trial, setup.trial + 1))
        self._last_weights = np.full(setup.protocol.max_relays, NOT_SENT)
        self._noises: dict[range, Noise] = {}
        self._served = np.empty(0, dtype=np.int64)
        self._relays = self._served
        """The relays that the last frame reached."""
        self._is_current = False
        """Whether `_served` has all that were added."""
        self._design_of: tuple[FrameChannel, Reals] | None = None

    @functools.cached_property
    def _channel(self) -> TrueChannel:
        """Built within the first frame, so that a user's model fails there like any other node."""
        return TrueChannel(self._setup, self._setup.trial)

    def add(self, relays: range, frame: int) -> None:
        """Takes on more relays, whose noise has to be drawn from frame 0 up to that frame."""
        if relays not in self._noises:
            self._noises[relays] = Noise(self._setup, Purpose.RELAY_NOISE, relays)
            self._noises[relays].at(frame)
            self._is_current = False

    def renew(self, joins: Sequence[tuple[int, int]]) -> None:
        """Gives new radios to these relays, each of which comes with the frame of its join."""
        self._channel.add_joins([Join(frame, relay) for relay, frame in joins])
        for relay, _ in joins:
            self._last_weights[relay] = NOT_SENT

    def first_hop(self, frame: int, relays: Integers, symbols: Complexes) -> FirstHop:
        """Carries the symbols s to these relays: x = √Ps h s + w."""
        if relays is not self._relays or not self._is_current:
            self._reach(relays)
        channel, source_power = self._channel.at(frame), self._setup.source_power
        rows = [noise.at(frame) for noise in self._noises.values()]
        received = np.concatenate(rows) if rows else np.empty((0, symbols.size), dtype=complex)
        if len(relays) < len(self._served):
            received = received[self._served.searchsorted(relays)]
        received += math.sqrt(source_power) * channel.h[:, : symbols.size] * symbols
        if self._setup.idealised:
            return FirstHop(frame, channel, received, source_power * power_of(channel.h[:, -1]) + 1)
        return FirstHop(frame, channel, received, energy_of(received) / symbols.size)

    def second_hop(
        self, first: FirstHop, sent: Complexes, transmitting: Flags, impaired: Mapping[int, int]
    ) -> SecondHop:
        """Carries the samples r that the relays sent to the destination: y = Σ g r + v.

        No relay reports its weight: that is read off r / x. `impaired` has the conditions of the
        relays whose transmitter is faulty.
        """
        channel, setup = first.channel, self._setup
        gains = sent.take(self._starts, axis=1) / first.received.take(self._starts, axis=1)
        distorting = self._distorting(first, sent, gains) if setup.record_air else []
        scale = np.sqrt(first.received_power / setup.protocol.relay_power)[:, None]
        weights = gains.conj() * scale
        projection = self._projected(weights)
        if setup.radio.limits or impaired:
            weights, faulty = self._transmitted(first.frame, weights, transmitting, impaired)
            rows = slice(None) if setup.radio.limits else faulty
            sent, gains[rows] = sent.copy(), weights[rows].conj() / scale[rows]
            sent[rows] = gains[rows].repeat(self._intervals, axis=1) * first.received[rows]
            projection[faulty] = 0
        self._last_weights[self._relays[transmitting]] = weights[transmitting, -1]
        powers = power_of(weights)
        terms = Terms(
            received=channel.g[:, : sent.shape[1]] * sent,
            channels=weights.conj() * channel.cascade.signal[:, None],
            noises=powers * channel.cascade.noise_gain[:, None],
            power=powers[:, -1:],
            design=self._design_terms(channel) * transmitting[:, None],
            projection=projection,
            exact=self._exact(channel, gains) if setup.idealised else gains[:, :0],
        )
        return SecondHop(terms, weights, distorting)

    def _reach(self, relays: Integers) -> None:
        if not self._is_current:
            self._noises = dict(sorted(self._noises.items(), key=lambda item: item[0].start))
            self._served = np.array([i for part in self._noises for i in part], dtype=np.int64)
            self._is_current = True
        self._relays = relays
        self._channel.restrict(self._served, relays)

    def _transmitted(
        self, frame: int, intended: Complexes, transmitting: Flags, impaired: Mapping[int, int]
    ) -> tuple[Complexes, Integers]:
        """The weights that the radios put on the air, and the rows of the faulty transmitters."""
        radio, conditions = self._setup.radio, np.zeros(len(intended), dtype=int)
        conditions[self._relays.searchsorted(list(impaired))] = list(impaired.values())
        rows = (conditions * transmitting).nonzero()[0]
        relays, weights = self._relays[rows, None], within_limits(intended, radio).copy()
        faulty = Transmitter(relays, conditions[rows, None], self._last_weights[relays], self._key)
        weights[rows] = transmitted(radio, faulty, frame, intended[rows], intended[rows, -1:])
        return weights, rows

    def _design_terms(self, channel: FrameChannel) -> Reals:
        """The `design` of `Terms`, which is kept for as long as the channel stays the same."""
        if self._design_of is None or self._design_of[0] is not channel:
            setup, cascade = self._setup, channel.cascade
            direction = cascade.direction(setup.objective, setup.protocol.constraint)
            power = power_of(direction)
            terms = [(direction.conj() * cascade.signal).real, power * cascade.noise_gain, power]
            self._design_of = (channel, np.array(terms).T)
        return self._design_of[1]

    def _projected(self, weights: Complexes) -> Complexes:
        """The `projection` of `Terms`, or zeros if the record has all that the audit needs."""
        if self._setup.record_air and (self._setup.record_every > 1 or self._setup.radio.limits):
            return self._projection.terms(self._relays, weights)
        return np.zeros((len(weights), SUMS), dtype=complex)

    def _distorting(self, first: FirstHop, sent: Complexes, gains: Complexes) -> list[int]:
        residual = gains.repeat(self._intervals, axis=1)
        residual *= first.received
        residual -= sent
        limit = _DISTORTION_LIMIT * self._setup.protocol.relay_power
        return list(self._relays[~(energy_of(residual) <= limit)].tolist())

    def _exact(self, channel: FrameChannel, gains: Complexes) -> Complexes:
        both_hops = channel.h * channel.g
        if both_hops.shape[1] > 1:
            both_hops = both_hops[:, self._setup.protocol.pilots : -1]
        return math.sqrt(self._setup.source_power) * gains[:, -1:] * both_hops
