"""A relay's imperfect radio: an oscillator that drifts, and a transmitter with limits.

The relay's logic knows nothing of either. Kernels compile the functions that take any type.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from relaynet.actors.streams import Purpose, keys_of, normal_at, uniform_at
from relaynet.messages.base import Complexes, Flags, Indices, Integers, Reals, unpack_indices
from relaynet.messages.setups import MediumSetup, RadioSetup

_TURN = 2**40
"""The walk is kept in whole parts of a turn, so that its steps add up exactly in any order."""
_TIE = 1e-6
"""Of a setting's width. Phases halfway between two do occur, and rounding must not decide them."""
_STEPS_AT_ONCE = 2**16


def limited(weight: Any, settings: int, peak: float) -> Any:
    """With the nearest of so many phases, or its own for 0, and cut down to a size of `peak`."""
    phase = np.arctan2(weight.imag, weight.real)
    if settings:
        phase = np.floor(phase * (settings / (2 * np.pi)) + (0.5 + _TIE)) * (2 * np.pi / settings)
    return np.minimum(np.hypot(weight.real, weight.imag), peak) * np.exp(1j * phase)


def within_limits(weights: Complexes, setup: RadioSetup) -> Complexes:
    """What the radios make of these weights."""
    return limited(weights, setup.phase_settings, setup.peak_weight) if setup.limits else weights


def phase_step(rms_turns: float, key: Any, relay: Any, frame: Any) -> Any:
    """Into that frame from the one before."""
    return np.int64(rms_turns * _TURN * normal_at(key, relay, 2 * frame))


def frequency(rms_cycles: float, key: Any, relay: Any, born_in: Any) -> Any:
    """In radians a frame, of the relay that started in that frame."""
    return 2 * np.pi * rms_cycles * normal_at(key, relay, 2 * born_in + 1)


def drift(walk: Any, offset: Any, age_frames: Any) -> Any:
    """The phasor in mid-data."""
    return np.exp(1j * ((walk & (_TURN - 1)) * (2 * np.pi / _TURN) + offset * age_frames))


class Oscillators:
    """The net phase through each relay, in some trials. It counts as part of g."""

    def __init__(self, setup: RadioSetup, relays: int, seed: int, trials: range) -> None:
        self._setup = setup
        self._keys = keys_of(seed, Purpose.DRIFT, trials)[:, None]
        self._relays = np.arange(relays)
        self._frame = 0
        self._walk = np.zeros((len(trials), relays), dtype=np.int64)
        self._born_in = np.zeros_like(self._walk)
        self._offsets: Reals | None = None

    def start(self, births: Iterable[tuple[int, int]], trial: int = 0) -> None:
        """Relays, each with the frame from which it has a new oscillator."""
        for relay, frame in births:
            self._born_in[trial, relay], self._offsets = frame, None

    def at(self, frame: int) -> Complexes:
        """In mid-data, with the axes (trial, relay). The time taken grows with the jump."""
        first, last = sorted((self._frame, frame))
        stride = math.ceil(_STEPS_AT_ONCE / self._walk.size)
        for start in range(first, last, stride) if self._setup.phase_noise_turns else ():
            frames = np.arange(start, min(start + stride, last))[:, None, None] + 1
            steps = phase_step(self._setup.phase_noise_turns, self._keys, self._relays, frames)
            self._walk += steps.sum(axis=0) * (1 if frame > self._frame else -1)
        self._frame = frame
        phasors: Complexes = drift(self._walk, self._frequencies(), frame - self._born_in)
        return phasors

    def turned(
        self, coefficients: Complexes, frame: int, instants: Reals, relays: Integers | slice
    ) -> Complexes:
        """Those of some relays in the first trial, with the axes (hop, relay, instant)."""
        if not self._setup.drifts:
            return coefficients
        phasors = self.at(frame)[0, relays, None]
        if self._setup.frequency_offset:
            within = self._frequencies()[0, relays, None] * (instants - instants[-1])
            phasors = phasors * np.exp(1j * within)
        h, g = coefficients
        return np.stack(np.broadcast_arrays(h, g * phasors))

    def _frequencies(self) -> Reals:
        if self._offsets is None:
            rms = self._setup.frequency_offset
            self._offsets = frequency(rms, self._keys, self._relays, self._born_in)
        return self._offsets


def impaired(
    weight: Any, kept: Any, stuck: Any, garbling: Any, relay: Any, key: Any, frame: int
) -> Any:
    """For one weight, as kernels compile it, or for arrays. `kept` is what a relay sticks at."""
    turns = uniform_at(key, relay, frame) * garbling
    return (weight * ~stuck + kept * stuck) * np.exp(2j * np.pi * turns)


def kept_weights(last: Complexes, present: Complexes) -> Complexes:
    """The data weights last sent. Those that are NaN sent none, and stick at their first."""
    return np.where(np.isnan(last), present, last)


class Impairments:
    def __init__(self, setup: MediumSetup) -> None:
        self._key = keys_of(setup.seed, Purpose.GARBLE, range(setup.trial, setup.trial + 1))
        self._last = np.full(setup.protocol.max_relays, np.nan, dtype=complex)
        self._chosen: tuple[Indices, Indices] = (b"", b"")

    def choose(self, stuck: Indices, garbling: Indices) -> None:
        self._chosen = (stuck, garbling)

    def forget(self, relay: int) -> None:
        """A new relay has taken that index."""
        self._last[relay] = np.nan

    def apply(self, frame: int, relays: Integers, sending: Flags, weights: Complexes) -> Integers:
        """Changes rows of `weights`, which has one for each of `relays`, and returns them."""
        rows = relays[:0]
        if any(self._chosen):
            stuck, garbling = (np.isin(relays, unpack_indices(some)) for some in self._chosen)
            rows = ((stuck | garbling) & sending).nonzero()[0]
            kept = kept_weights(self._last[relays[rows]], weights[rows, -1])
            states = (kept, stuck[rows], garbling[rows], relays[rows])
            weights[rows] = impaired(weights[rows].T, *states, self._key, frame).T
        self._last[relays[sending]] = weights[sending, -1]
        return rows
