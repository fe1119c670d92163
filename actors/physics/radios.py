"""Imperfect radios: oscillators that drift, and a relay's transmitter with limits and faults.

The nodes' logic knows nothing of these, and goes on as if the radios were perfect. Each relay has
its own oscillator. Those of source and destination turn all relays alike, by the *common* phase.

The functions work on arrays, or on the numbers of one relay. That is how the kernels compile them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.physics.states import GARBLING, IMPAIRED, STUCK
from relaynet.actors.splitmix import Keys, normal_at, uniform_at
from relaynet.messages.base import Complexes, Integers, Reals
from relaynet.messages.setups import RadioSetup

NOT_SENT = complex(math.nan)
"""The last weight of a relay that has yet to transmit."""

_TURN = 2**40
"""Phase noise is kept in whole parts of a turn, so that its steps add up exactly in any order."""
_TIE = 1e-6
"""A phase halfway between two settings goes to the upper one, even if rounding has put it short by
this share of a setting's width."""
_STEPS_AT_ONCE = 2**16
_COMMON = 2**31 - 1
"""The index under which the common phase draws its steps. No relay has this index."""


class Transmitter(NamedTuple):
    """The state of one relay's transmitter, or of many."""

    relay: Any
    conditions: Any
    """The relay's conditions, as the flags of `states.py`."""
    last_weight: Any
    """The data weight that the relay last put on the air, or `NOT_SENT`."""
    key: Any
    """The key of the trial's random phases for garbling."""


def transmitted(
    radio: RadioSetup, transmitter: Transmitter, frame: int, intended: Any, intended_data: Any
) -> Any:
    """The weight that a transmitter puts on the air, when its relay intends the weight `intended`.

    A stuck one repeats its last data weight. If it has sent none, it sticks at the one that the
    relay now intends for the data. A garbling one turns the whole frame by a random phase.
    """
    relay, conditions, last_weight, key = transmitter
    weight = within_limits(intended, radio)
    if np.any(conditions & IMPAIRED):
        stuck, garbling = (conditions & STUCK) != 0, (conditions & GARBLING) != 0
        kept = np.nan_to_num(last_weight)
        kept = kept + within_limits(intended_data, radio) * np.isnan(last_weight)
        turns = uniform_at(key, relay, frame) * garbling
        weight = (weight * ~stuck + kept * stuck) * np.exp(2j * np.pi * turns)
    return weight


def within_limits(weight: Any, radio: RadioSetup) -> Any:
    """The weight with the nearest phase that the radio can set, and cut down to its peak size."""
    if not radio.limits:
        return weight
    phase = np.arctan2(weight.imag, weight.real)
    settings = radio.phase_settings
    if settings:
        phase = np.floor(phase * (settings / (2 * np.pi)) + (0.5 + _TIE)) * (2 * np.pi / settings)
    return np.minimum(np.hypot(weight.real, weight.imag), radio.peak_weight) * np.exp(1j * phase)


def phase_step(radio: RadioSetup, key: Any, relay: Any, frame: Any) -> Any:
    """The relay's random phase step from frame − 1 to frame, in units of 2⁻⁴⁰ turns."""
    return np.int64(radio.phase_noise_turns * _TURN * normal_at(key, relay, 2 * frame))


def common_phase_step(radio: RadioSetup, key: Any, frame: Any) -> Any:
    """The random step that all relays share from frame − 1 to frame, in units of 2⁻⁴⁰ turns."""
    return np.int64(radio.common_phase_noise_turns * _TURN * normal_at(key, _COMMON, frame))


def frequency_offset(radio: RadioSetup, key: Any, relay: Any, born_in: Any) -> Any:
    """The offset, in radians a frame, of the oscillator that the relay got in frame `born_in`."""
    return 2 * np.pi * radio.frequency_offset * normal_at(key, relay, 2 * born_in + 1)


def drift(radio: RadioSetup, walk: Any, offset: Any, born_in: Any, frame: int) -> Any:
    """The phasor by which the oscillators turn a relay's path, in the middle of the frame's data.

    `walk` is the sum of the relay's own steps and the common ones. The relay's own `offset` counts
    from the frame `born_in`, and the common offset from frame 0, so a newcomer shares that phase.
    """
    common_turns = radio.common_frequency_offset * frame
    parts = (walk + np.int64((common_turns - np.floor(common_turns)) * _TURN)) & (_TURN - 1)
    return np.exp(1j * (parts * (2 * np.pi / _TURN) + offset * (frame - born_in)))


def net_offset(radio: RadioSetup, offset: Any) -> Any:
    """The radians a frame at which a path turns between symbols, given its relay's own `offset`."""
    return offset + 2 * np.pi * radio.common_frequency_offset


class Oscillators:
    """The net phase that the oscillators add on the way through each relay.

    With one key, the arrays have an entry for each relay. With a column of keys, they have a row
    for each of those trials.
    """

    def __init__(self, radio: RadioSetup, relays: int, keys: Keys) -> None:
        self._radio = radio
        self._keys = keys
        self._relays = np.arange(relays)
        self._frame = 0
        self._walk = np.zeros((*keys.shape[:-1], relays), dtype=np.int64)
        self.born_in = np.zeros_like(self._walk)
        """The frame in which each relay got its oscillator. Call `draw_offsets` after a change."""
        self.draw_offsets()

    def draw_offsets(self) -> None:
        self._offsets: Reals = frequency_offset(self._radio, self._keys, self._relays, self.born_in)

    def phasors(self, frame: int, instants: Reals, relays: Integers | slice) -> Complexes:
        """The phasors of some relays, with a last axis for the instants. Mid-data is the last one.

        That axis has length 1 if the phases hold for the whole frame. Any frame may be asked for,
        but the time taken grows with the jump from the last.
        """
        radio = self._radio
        if radio.phase_noise_turns or radio.common_phase_noise_turns:
            self._walk_to(frame)
        phasors: Complexes = drift(radio, self._walk, self._offsets, self.born_in, frame)
        phasors = phasors[..., relays, None]
        if radio.has_offset:
            within = net_offset(radio, self._offsets[..., relays, None]) * (instants - instants[-1])
            phasors = phasors * np.exp(1j * within)
        return phasors

    def _walk_to(self, frame: int) -> None:
        first, last = sorted((self._frame, frame))
        radio, keys = self._radio, self._keys
        walks = self._walk.size if radio.phase_noise_turns else keys.size
        stride, sign = math.ceil(_STEPS_AT_ONCE / walks), 1 if frame > self._frame else -1
        for start in range(first, last, stride):
            frames = np.arange(start, min(start + stride, last)) + 1
            frames = frames.reshape(-1, *[1] * self._walk.ndim)
            if radio.phase_noise_turns:
                self._walk += sign * phase_step(radio, keys, self._relays, frames).sum(axis=0)
            if radio.common_phase_noise_turns:
                self._walk += sign * common_phase_step(radio, keys, frames).sum(axis=0)
        self._frame = frame
