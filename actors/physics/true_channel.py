"""The channel that a frame really has: the model's fading, turned by the relays' oscillators.

An event may also *block* a hop, which makes that hop weaker. The medium, the baselines, the export
and the page all get the channel from here.
"""

import functools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from relaynet.actors.gain import received_power
from relaynet.actors.physics.cascade import Cascade, cascade_of
from relaynet.actors.physics.channels import Channels, instants
from relaynet.actors.physics.geometry import hop_amplitudes
from relaynet.actors.physics.many_channels import ManyChannels
from relaynet.actors.physics.radios import Oscillators
from relaynet.actors.physics.states import EFFECTS, HopFactors
from relaynet.actors.streams import Purpose, keys_of
from relaynet.messages.base import Complexes, Integers, Reals
from relaynet.messages.records import Event
from relaynet.messages.setups import PhysicsSetup


class Join(NamedTuple):
    """The frame from which a relay is a new one, with an oscillator of its own."""

    frame: int
    relay: int
    row: int = 0
    """The place of its trial among those of the `TrueChannel`."""


def joins_in(events: Iterable[Event], row: int = 0) -> list[Join]:
    """The joins among the events of the trial in that row."""
    return [
        Join(event.frame, event.relay, row)
        for event in events
        if EFFECTS[event.action].starts_anew and event.relay is not None
    ]


def hop_factors(blocked: Mapping[int, HopFactors], relays: int) -> Reals | None:
    """Returns `RelayStates.blocked` in the form that `TrueChannel.block` takes."""
    if not blocked:
        return None
    factors = np.ones((2, relays))
    factors[:, list(blocked)] = np.transpose(list(blocked.values()))
    return factors


def mean_h_powers(setup: PhysicsSetup, trials: range) -> Reals:
    """E|h|², for a fixed gain, with the axes (trial, relay).

    The mean is over the fading, under the trial's own path loss and shadowing.
    """
    channel = setup.channel
    powers: Reals = np.tile(channel.mean_h_powers, (len(trials), 1))
    if channel.geometry is not None:
        powers *= hop_amplitudes(channel.geometry, powers.shape[1], setup.seed, trials)[:, 0] ** 2
    return powers


def mean_received_powers(setup: PhysicsSetup, trials: range) -> Reals:
    """Ps E|h|² + 1, the power that a fixed gain is set for. A measured gain gets unused ones."""
    if not setup.powers.amplifier.fixed_gain:
        return np.ones((len(trials), setup.protocol.max_relays))
    powers: Reals = received_power(setup.powers, mean_h_powers(setup, trials))
    return powers


class FrameChannel(NamedTuple):
    """The channel of one frame. For many trials, each array has a first axis for the trial."""

    h: Complexes
    g: Complexes
    """h and g have the axes (relay, instant). The last instant is the middle of the data, and is
    the only one if the channel holds for the whole frame. The oscillators count as part of g."""
    cascade: Cascade
    """Both hops together, in the middle of the data."""


class TrueChannel:
    """Gives the channel of any frame of one trial, or of each frame in turn for a range of trials.

    With `mid_data_only`, and always for a range of trials, it leaves out all other instants. A
    range of trials needs the count of `frames`, so that a user's model is asked for no later one.
    """

    def __init__(
        self, setup: PhysicsSetup, trials: int | range, mid_data_only: bool = False, frames: int = 1
    ) -> None:
        self._setup = setup
        self._instants = instants(setup.protocol)
        self._trials = trials
        self._fading: Channels | ManyChannels
        if isinstance(trials, range):
            self._fading, mid_data_only = ManyChannels(setup, trials, frames), True
            self._all_mean_received = mean_received_powers(setup, trials)
        else:
            self._fading = Channels(setup, trials, mid_data_only)
            (self._all_mean_received,) = mean_received_powers(setup, range(trials, trials + 1))
        self.mean_received: Reals = self._all_mean_received
        """The `mean_received_powers` of the relays that `at` gives."""
        if mid_data_only:
            self._instants = self._instants[-1:]
        self._joins: list[Join] = []
        self._joins_done = 0
        self._relays: Integers | slice = slice(None)
        self._hop_factors: Reals | None = None
        self._latest: tuple[int, FrameChannel] | None = None

    @functools.cached_property
    def _oscillators(self) -> Oscillators:
        setup, trials = self._setup, self._trials
        if isinstance(trials, range):
            keys = keys_of(setup.seed, Purpose.DRIFT, trials)[:, None]
        else:
            keys = keys_of(setup.seed, Purpose.DRIFT, range(trials, trials + 1))
        return Oscillators(setup.radio, setup.protocol.max_relays, keys)

    def add_joins(self, joins: list[Join]) -> None:
        """Takes note of more joins. Each has its effect from its own frame on."""
        if joins and self._setup.radio.drifts:
            self._joins[self._joins_done :] = sorted([*self._joins[self._joins_done :], *joins])
            self._latest = None

    def block(self, factors: Reals | None) -> None:
        """From now on h and g are multiplied by `factors`, or for None by nothing.

        The factors have the axes (hop, relay), or for a range of trials (hop, trial, relay).
        """
        if factors is not None or self._hop_factors is not None:
            self._hop_factors, self._latest = factors, None

    def restrict(self, served: Integers, relays: Integers) -> None:
        """From now on `at` gives only `relays`, which are among the sorted ones `served`.

        A change of `served` is costly. This is for one trial only.
        """
        assert isinstance(self._fading, Channels)
        self._fading.restrict(served, relays)
        self._relays, self._latest = relays, None
        self.mean_received = self._all_mean_received[relays]

    def at(self, frame: int) -> FrameChannel:
        """The channel in that frame. It is the very same object for as long as nothing moves."""
        setup = self._setup
        is_static = self._fading.is_static and not setup.radio.drifts
        if self._latest and (is_static or self._latest[0] == frame):
            return self._latest[1]
        hops = self._fading.at(frame)
        if self._hop_factors is not None:
            hops = hops * self._hop_factors[..., self._relays, None]
        h, g = hops
        if setup.radio.drifts:
            self._follow_joins(frame)
            g = g * self._oscillators.phasors(frame, self._instants, self._relays)
            h, g = np.stack(np.broadcast_arrays(h, g))
        cascade = cascade_of(h[..., -1], g[..., -1], setup.powers, self.mean_received)
        self._latest = (frame, FrameChannel(h, g, cascade))
        return self._latest[1]

    def _follow_joins(self, frame: int) -> None:
        """Gives each relay the oscillator of its last join up to that frame."""
        joins, done = self._joins, self._joins_done
        born_in = np.atleast_2d(self._oscillators.born_in)
        if done and joins[done - 1].frame > frame:
            born_in[:], done = 0, 0
        while done < len(joins) and joins[done].frame <= frame:
            born_in[joins[done].row, joins[done].relay] = joins[done].frame
            done += 1
        if done != self._joins_done:
            self._oscillators.draw_offsets()
            self._joins_done = done
