"""One frame on the air for some of the relays: both hops, and what can be measured on the way.

The medium's centre needs nothing of these relays but sums over them, so the result is the `Terms`
of those sums.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from relaynet.actors.gain import inverse_gain, received_power
from relaynet.actors.medium.noise import Noise
from relaynet.actors.medium.projection import SUMS, Projection
from relaynet.actors.modulation import energy_of
from relaynet.actors.physics.cascade import power_of
from relaynet.actors.physics.radios import NOT_SENT, Transmitter, transmitted, within_limits
from relaynet.actors.physics.states import HopFactors
from relaynet.actors.physics.true_channel import FrameChannel, Join, TrueChannel, hop_factors
from relaynet.actors.streams import Purpose, keys_of
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.messages.setups import MediumSetup

_DISTORTION_LIMIT = 1e-18
"""The share of its power by which a relay may differ from pure scaling. That is far above rounding,
and far below anything that could carry information."""
_ALL = slice(None)

TapPoint = Literal["source", "in", "out", "destination"]
"""Where samples pass: s at the source, x into the relays, r out of them, y at the destination."""
Tap = Callable[[TapPoint, int, Integers, Complexes], None]
"""Is shown a frame's number, the indices of the nodes at a point, and a row of samples for each."""


class Terms(NamedTuple):
    """What the relays add to a frame, as the columns of one table.

    The table has a row for each relay, or is already the sum of those rows.
    """

    received: Complexes
    """g r, the part of the destination's sample, for each symbol."""
    channels: Complexes
    """α* h̄, for each interval."""
    projection: Complexes
    """The audit's fingerprint of the weights, if the record needs one: see `projection.py`."""
    exact: Complexes
    """If idealised, ξ for the data: one value, or one for each symbol."""
    noises: Reals
    """|α ḡ|², for each interval."""
    power: Reals
    """|α|² of the data, and then the power that carries the data, in units of P."""
    design: Reals
    """d* h̄, |d ḡ|² and |d|², where d is the batch design before it is normalised; and then
    the relay's part of the SNR of S-SP."""


class TermColumns:
    """Where each field of `Terms` lies in a table, which has two columns for a complex number.

    The real fields come first. `exact` has all columns from `fixed` on.
    """

    def __init__(self, setup: MediumSetup) -> None:
        intervals = len(setup.intervals)
        reals = [0, *itertools.accumulate([intervals, 2, 4])]
        complexes = [0, *itertools.accumulate([setup.protocol.symbols, intervals, SUMS])]
        self.fixed = reals[-1] + 2 * complexes[-1]
        self._cut_reals = _cutter([*reals, None])
        self._cut_complexes = _cutter([*complexes, None])

    def of(self, table: Reals) -> Terms:
        """Returns views of the fields in a table."""
        *reals, rest = self._cut_reals(table)
        return Terms(*self._cut_complexes(rest.view(complex)), *reals)


def _cutter(edges: list[int | None]) -> Callable[[Any], Any]:
    """Returns a function that cuts the last axis of an array into the parts between the edges."""
    return operator.itemgetter(*((..., slice(*ends)) for ends in itertools.pairwise(edges)))


class _Hops(NamedTuple):
    """A channel in the form that the frames use it, which holds for as long as the channel does."""

    channel: FrameChannel
    source_gain: Complexes
    """√Ps h, for each symbol or for all."""
    g: Complexes
    signal: Complexes
    noise_gain: Reals
    """These two are the fields of the `Cascade`, as columns."""
    power_factors: Reals
    """What turns |α|² into the `power` of `Terms`: 1, and the cascade's `relative_power`."""
    design: Reals
    """The `design` of `Terms`."""


class FirstHop(NamedTuple):
    """A frame as it reaches the relays."""

    frame: int
    hops: _Hops
    received: Complexes
    """x, with a row for each relay."""
    received_power: Reals
    """The power of this frame's samples at each relay, or if idealised its expected value."""


class Air:
    """The channels, radios and noise of the relays that one cell serves."""

    def __init__(self, setup: MediumSetup, tap: Tap | None = None) -> None:
        self._setup = setup
        self._tap = tap
        self._intervals = np.array(setup.intervals)
        self._starts = np.cumsum(self._intervals) - self._intervals
        self._projection = Projection(setup.seed, setup.protocol.max_relays, len(setup.intervals))
        self._key = keys_of(setup.seed, Purpose.GARBLE, range(setup.trial, setup.trial + 1))
        self._last_weights = np.full(setup.protocol.max_relays, NOT_SENT)
        self.noise = Noise(setup, Purpose.RELAY_NOISE)
        """The noise of all the relays that are served, whether or not they are reached."""
        self._served = self._relays = self.noise.indices
        """The relays that were served in the last frame, and those that it reached."""
        self._noise_rows: Integers | slice = _ALL
        self._hops: _Hops | None = None
        self._columns = TermColumns(setup)
        self._table = np.empty((0, 0))
        """The table of `Terms`, which every frame fills anew."""
        self._terms = self._columns.of(self._table)
        self._needs_projection = setup.record_air and (setup.record_every > 1 or setup.radio.limits)

    @functools.cached_property
    def _channel(self) -> TrueChannel:
        """Built within the first frame, so that a user's model fails there like any other node."""
        return TrueChannel(self._setup, self._setup.trial)

    def renew(self, joins: Sequence[tuple[int, int]]) -> None:
        """Gives new radios to these relays, each of which comes with the frame of its join."""
        self._channel.add_joins([Join(frame, relay) for relay, frame in joins])
        self._last_weights[[relay for relay, _ in joins]] = NOT_SENT

    def block(self, blocked: Mapping[int, HopFactors]) -> None:
        """Makes the hops of these relays weaker from now on, and those of no other."""
        self._channel.block(hop_factors(blocked, self._setup.protocol.max_relays))

    def first_hop(self, frame: int, relays: Integers, symbols: Complexes) -> FirstHop:
        """Carries the symbols s to these relays: x = √Ps h s + w."""
        if relays is not self._relays or self.noise.indices is not self._served:
            self._reach(relays)
        channel = self._channel.at(frame)
        if (hops := self._hops) is None or hops.channel is not channel:
            hops = self._hops = self._prepare(channel)
        received = hops.source_gain * symbols
        received += self.noise.at(frame)[self._noise_rows]
        if self._setup.idealised:
            mean_power = received_power(self._setup.powers, power_of(channel.h[:, -1]))
            return FirstHop(frame, hops, received, mean_power)
        return FirstHop(frame, hops, received, energy_of(received) / symbols.size)

    def second_hop(
        self, first: FirstHop, samples: Complexes, quiet: Sequence[int], impaired: Mapping[int, int]
    ) -> tuple[Reals, Complexes, tuple[int, ...]]:
        """Carries the samples r that the relays sent to the destination: y = Σ g r + v.

        No relay reports its weight: that is read off r / x.

        Args:
            first: The frame as it reached the relays.
            samples: What the relays sent, one row after another.
            quiet: The relays that did not transmit. Their rows of `samples` mean nothing.
            impaired: The conditions of the relays whose transmitter is faulty.

        Returns:
            The table of `Terms`, which the next frame overwrites; the weights on the air, with the
            axes (relay, interval); and the relays that did anything but scale each interval.
        """
        setup, terms, hops = self._setup, self._terms, first.hops
        sent = samples.reshape(first.received.shape)
        sending: Any = _ALL
        if quiet:
            sending = np.ones(len(sent), dtype=bool)
            sending[self._relays.searchsorted(quiet)] = False
            sent = np.where(sending[:, None], sent, 0)
        gains = sent.take(self._starts, axis=1) / first.received.take(self._starts, axis=1)
        distorting = self._distorting(first, sent, gains) if setup.record_air else ()
        mean_received = self._channel.mean_received
        scale = inverse_gain(setup.powers.amplifier, first.received_power, mean_received)[:, None]
        weights = gains.conj() * scale
        if self._needs_projection:
            terms.projection[:] = self._projection.terms(self._relays, weights)
        if setup.radio.limits or impaired:
            weights, faulty = self._transmitted(first.frame, weights, sending, impaired)
            rows = _ALL if setup.radio.limits else faulty
            sent, gains[rows] = sent.copy(), weights[rows].conj() / scale[rows]
            sent[rows] = gains[rows].repeat(self._intervals, axis=1) * first.received[rows]
            terms.projection[faulty] = 0
        self._last_weights[self._relays[sending]] = weights[sending, -1]
        if self._tap:
            self._tap("in", first.frame, self._relays, first.received)
            self._tap("out", first.frame, self._relays, sent)

        powers = power_of(weights)
        np.multiply(hops.g, sent, out=terms.received)
        np.multiply(weights.conj(), hops.signal, out=terms.channels)
        np.multiply(powers, hops.noise_gain, out=terms.noises)
        np.multiply(powers[:, -1:], hops.power_factors, out=terms.power)
        terms.design[:] = hops.design * sending[:, None] if quiet else hops.design
        if setup.idealised:
            terms.exact[:] = self._exact(hops.channel, gains)
        return self._table, weights, distorting

    def paths(self, first: FirstHop, quiet: Sequence[int]) -> Reals:
        """Returns a row of |h̄| and |ḡ|² for each relay, with zeros for the `quiet` ones."""
        paths = np.hstack([np.sqrt(power_of(first.hops.signal)), first.hops.noise_gain])
        paths[self._relays.searchsorted(quiet)] = 0
        return paths

    def _reach(self, relays: Integers) -> None:
        """Works out what holds for as long as the frames reach these relays."""
        served = self.noise.indices
        self._served, self._relays = served, relays
        self._channel.restrict(served, relays)
        self._noise_rows = _ALL if len(relays) == len(served) else served.searchsorted(relays)

    def _prepare(self, channel: FrameChannel) -> _Hops:
        """Works out what holds for as long as the channel does, and fits the table to it."""
        setup, (h, g, cascade) = self._setup, channel
        exact = (1 if h.shape[1] == 1 else setup.protocol.data) if setup.idealised else 0
        if self._table.shape != (shape := (len(h), self._columns.fixed + 2 * exact)):
            self._table = np.zeros(shape)
            self._terms = self._columns.of(self._table)
        direction = cascade.direction(setup.objective, setup.protocol.constraint)
        power = power_of(direction)
        design = [(direction.conj() * cascade.signal).real, power * cascade.noise_gain, power]
        design.append(cascade.ssp_terms(setup.powers.shares))
        power_factors = np.ones((len(h), 2))
        power_factors[:, 1] = cascade.relative_power
        return _Hops(
            channel=channel,
            source_gain=math.sqrt(setup.powers.source) * h[:, : setup.protocol.symbols],
            g=g[:, : setup.protocol.symbols],
            signal=cascade.signal[:, None],
            noise_gain=cascade.noise_gain[:, None],
            power_factors=power_factors,
            design=np.array(design).T,
        )

    def _transmitted(
        self, frame: int, intended: Complexes, sending: Flags | slice, impaired: Mapping[int, int]
    ) -> tuple[Complexes, Integers]:
        """The weights that the radios put on the air, and the rows of the faulty transmitters."""
        radio, conditions = self._setup.radio, np.zeros(len(intended), dtype=int)
        conditions[self._relays.searchsorted(list(impaired))] = list(impaired.values())
        rows = np.arange(len(intended))[sending][conditions[sending] != 0]
        relays, weights = self._relays[rows, None], within_limits(intended, radio).copy()
        faulty = Transmitter(relays, conditions[rows, None], self._last_weights[relays], self._key)
        weights[rows] = transmitted(radio, faulty, frame, intended[rows], intended[rows, -1:])
        return weights, rows

    def _distorting(self, first: FirstHop, sent: Complexes, gains: Complexes) -> tuple[int, ...]:
        residual = gains.repeat(self._intervals, axis=1)
        residual *= first.received
        residual -= sent
        limit = _DISTORTION_LIMIT * self._setup.powers.amplifier.power
        return tuple(self._relays[~(energy_of(residual) <= limit)].tolist())

    def _exact(self, channel: FrameChannel, gains: Complexes) -> Complexes:
        both_hops = channel.h * channel.g
        if both_hops.shape[1] > 1:
            both_hops = both_hops[:, self._setup.protocol.pilots : -1]
        return math.sqrt(self._setup.powers.source) * gains[:, -1:] * both_hops
