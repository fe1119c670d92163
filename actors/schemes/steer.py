"""Steering: the destination measures every relay, and each bit moves one weight toward the optimum.

The paper's probe is as small as its step, and so drowns in noise as the relays grow in number. Here
a probe has full size: all power through one relay, or under the per-relay constraint a DFT column.
The relays on the roll take turns, and the bit in a relay's turn steps its phase or its size. The
last pilots go out with the data weights, for detection. docs/steer.md has the results.

The study kernel compiles the plain functions as they are, so they keep to what Numba supports.
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.protocol import fields
from relaynet.actors.protocol.beam import Beam, normalise
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.messages.base import Complexes, Flags, Reals
from relaynet.messages.setups import DestinationSetup, PublicSettings

State = NDArray[np.int16]
"""What everyone knows of one relay: the five numbers below."""
TURNS, PHASE, PHASE_STEP, SIZE, SIZE_STEP = range(5)
"""The relay's bits so far; and the two parts of ln α in units, each with its last signed step."""

UNIT = 2 * math.pi / 256
LEAST_SIZE, MOST_SIZE = -384, 127
FIRST_PHASE_STEP = 64
FIRST_SIZE_STEP = 32
LEAST_STEP = 2
BISECTIONS = 4
TYPICAL_SIZE = 1.0
"""ln|α| of a typical relay. All start at 0, since a noisy one does harm until it is turned down."""

DRIFT = 0.03
"""The share by which h̄ is taken to move in a pass. It sets how far back the averages reach."""
NOISE_PASSES = 12
TINY = 1e-300


def new_states(relays: int) -> NDArray[np.int16]:
    return np.zeros((relays, 5), np.int16)


def is_phase_turn(state: State, per_relay: bool) -> bool:
    return bool(per_relay or state[TURNS] % 2 == 0)


def move(state: State, bit: int, per_relay: bool) -> None:
    """A step up or down. Steps halve at first, and later grow for as long as the bits agree."""
    on_phase, turns = is_phase_turn(state, per_relay), int(state[TURNS])
    state[TURNS] = turns + 1 if turns <= 2 * BISECTIONS else 2 * BISECTIONS
    # Under the per-relay constraint it takes a whole pass to measure anyone.
    steps_made = turns - 1 if per_relay else turns // 2
    if steps_made < 0:
        return
    part = PHASE if on_phase else SIZE
    last, direction = int(state[part + 1]), 2 * bit - 1
    if steps_made == 0:
        step = FIRST_PHASE_STEP if on_phase else FIRST_SIZE_STEP
    elif steps_made < BISECTIONS or last * direction < 0:
        step = abs(last) // 2
    else:
        step = math.ceil(abs(last) * 7 / 5)
    state[part + 1] = direction * min(max(step, LEAST_STEP), FIRST_PHASE_STEP)
    moved = int(state[part]) + int(state[part + 1])
    state[part] = moved % 256 if on_phase else min(max(moved, LEAST_SIZE), MOST_SIZE)


def weight(state: State, per_relay: bool) -> complex:
    """Before normalising. Under the sum constraint a relay waits for its first bit."""
    if not (per_relay or state[TURNS]):
        return 0j
    return cmath.exp(UNIT * complex(int(state[SIZE]), int(state[PHASE])))


def unit_roots(count: int) -> Complexes:
    roots: Complexes = np.exp(2j * np.pi / count * np.arange(count))
    return roots


def fill_probe(probe: Complexes, roots: Complexes, frame: int, per_relay: bool) -> None:
    """A column of the identity or of the DFT, with an entry and a root for each on the roll."""
    column = frame % probe.size
    if per_relay:
        probe[:] = roots[np.arange(probe.size) * column % probe.size]
    else:
        probe[:] = 0
        probe[column] = 1


class Model(NamedTuple):
    """What the destination has measured of each relay, updated in place."""

    channels: Complexes
    """h̄."""
    noises: Reals
    """1 + |ḡ|², or 1 if the objective is the power."""
    counts: Reals
    """Of the probes that it was in."""
    sizes: Reals
    """The best |α|, but for a common factor."""
    gains: Reals
    """What it then adds to the objective."""


class Measurement(NamedTuple):
    """Of one probe."""

    channel: complex
    noise: float
    pilots: int
    """0 if the values are exact."""


def exact(channel: complex, objective: float) -> Measurement:
    return Measurement(channel, abs(channel) ** 2 / objective if objective else 1.0, 0)


def new_model(relays: int) -> Model:
    channels = np.zeros(relays, np.complex128)
    return Model(channels, np.ones(relays), np.zeros(relays), np.zeros(relays), np.zeros(relays))


def measure(received: Complexes) -> Measurement:
    """From pilots that are all ones."""
    channel = received.sum() / received.size
    residual = ((received.real - channel.real) ** 2 + (received.imag - channel.imag) ** 2).sum()
    return Measurement(complex(channel), float(residual) / (received.size - 1), received.size)


def learn_one(model: Model, relay: int, seen: Measurement, use_snr: bool) -> None:
    """From a probe through that relay alone."""
    model.counts[relay] += 1
    passes = model.counts[relay]
    model.channels[relay] += (seen.channel - model.channels[relay]) * max(1 / passes, _gain(seen))
    if use_snr:
        memory = min(passes, NOISE_PASSES) if seen.pilots else 1
        model.noises[relay] += (seen.noise - model.noises[relay]) / memory
    strength = abs(model.channels[relay])
    model.sizes[relay] = strength / max(model.noises[relay], 1.0)
    model.gains[relay] = strength * model.sizes[relay]


def learn_all(model: Model, probe: Complexes, relays: int, seen: Measurement) -> None:
    """From a DFT column over the `relays` on the roll. A pass of them inverts the transform."""
    gains = np.maximum(1 / (model.counts // relays + 1), _gain(seen))
    surprise = (seen.channel - np.vdot(probe, model.channels)) / relays
    model.channels[:] += gains * probe * surprise
    model.counts[:] += probe != 0


def _gain(seen: Measurement) -> float:
    """The steady gain of a Kalman filter: the drift over the error of one measurement."""
    if not seen.pilots:
        return 1.0
    return min(DRIFT * abs(seen.channel) * math.sqrt(seen.pilots / max(seen.noise, 1.0)), 1.0)


def choose_bit(model: Model, active: Flags, relay: int, state: State, per_relay: bool) -> int:
    """1 if the part of ln α whose turn it is lies under that of the model's optimum."""
    if is_phase_turn(state, per_relay):
        return int((model.channels[relay] * cmath.exp(-1j * UNIT * int(state[PHASE]))).imag > 0)
    gains = model.gains * active
    typical = (gains * model.sizes).sum() / (gains.sum() + TINY)
    return int(model.sizes[relay] > typical * math.exp(UNIT * int(state[SIZE]) - TYPICAL_SIZE))


def data_channel(pilots: Complexes, data: Complexes, constellation: Complexes) -> complex:
    """ξ from the pilots that went out with the data weights, and then from the data as detected."""
    start = pilots.sum() / pilots.size
    scaled = data * (np.conj(start) / (start.real**2 + start.imag**2 + TINY))
    # Each axis of these constellations has 1, 2 or 4 evenly spaced levels.
    outer = constellation[0]
    inner = outer.real / (3 if constellation.size == 16 else 1)
    real = np.copysign(np.where(np.abs(scaled.real) > 2 * inner, outer.real, inner), scaled.real)
    imaginary = np.copysign(
        np.where(np.abs(scaled.imag) > 2 * inner, outer.imag, min(inner, outer.imag)), scaled.imag
    )
    matched = pilots.sum() + (data * (real - 1j * imaginary)).sum()
    return complex(matched / (pilots.size + (real**2 + imaginary**2).sum()))


_WIDTHS = (4, 8, 8, 9, 8)
_LEAST = np.array([0, 0, -128, LEAST_SIZE, -128], dtype=np.int16)
"""A snapshot has each number of a state as its excess over these, in so many bits."""
_USED = np.array([np.arange(16) >= 16 - width for width in _WIDTHS]).ravel()
_unit_roots = functools.lru_cache(maxsize=2)(unit_roots)


class _Memory(NamedTuple):
    states: NDArray[np.int16]
    weights: Complexes
    """As they follow from the states."""


def _turn(beam: Beam, frame: int) -> int:
    place = frame % beam.active_count
    return place if beam.active_count == beam.active.size else int(beam.active.nonzero()[0][place])


class _SteerDecider(Decider):
    scheme: "Steer"

    def __init__(self, scheme: "Steer", setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        self._model = new_model(scheme.settings.max_relays)

    def channel(self, seen: Observation) -> complex:
        split, pilots = self.scheme.intervals[0], self.scheme.settings.pilots
        constellation = CONSTELLATIONS[self.setup.modulation]
        return data_channel(seen.samples[split:pilots], seen.samples[pilots:], constellation)

    def decide(self, seen: Observation) -> int:
        beam, latest, per_relay = seen.beam, seen.latest, self.scheme.per_relay
        if not (beam.active_count and latest.active_count):
            return 0
        if seen.relays_changed:
            self._model.counts[~beam.active] = 0
        if seen.channels is None:
            measured = measure(seen.samples[: self.scheme.intervals[0]])
        else:
            measured = exact(seen.channels[0], seen.objectives[0])
        if per_relay:
            probe, _ = self.scheme.probes(beam, seen.frame)
            learn_all(self._model, probe, beam.active_count, measured)
        else:
            use_snr = self.setup.objective == "snr"
            learn_one(self._model, _turn(beam, seen.frame), measured, use_snr)
        relay = _turn(latest, seen.frame)
        state = self.scheme.memory_of(latest).states[relay]
        return choose_bit(self._model, latest.active, relay, state, per_relay)


class Steer(Scheme):
    decider = _SteerDecider
    pilot_intervals = 2
    estimator = None

    def __init__(self, settings: PublicSettings) -> None:
        super().__init__(settings)
        self.per_relay = settings.constraint == "per-relay"
        self.memory_bits = sum(_WIDTHS) * settings.max_relays

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        if settings.pilots < 4:
            return f"frame.pilots = {settings.pilots}: steer needs at least 4"
        return None

    @property
    def intervals(self) -> tuple[int, ...]:
        for_detection = max(1, self.settings.pilots // 5)
        return self.settings.pilots - for_detection, for_detection, self.settings.data

    def probes(self, beam: Beam, frame: int) -> list[Complexes]:
        probe = np.zeros_like(beam.weights)
        if beam.active_count:
            on_roll = np.empty(beam.active_count, dtype=complex)
            fill_probe(on_roll, _unit_roots(on_roll.size), frame, self.per_relay)
            probe[beam.active] = on_roll
        return [probe, beam.weights]

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        if not beam.active_count:
            return beam
        relay, old = _turn(beam, frame), self.memory_of(beam)
        memory = _Memory(old.states.copy(), old.weights.copy())
        move(memory.states[relay], feedback, self.per_relay)
        memory.weights[relay] = weight(memory.states[relay], self.per_relay)
        on_roll = memory.weights * beam.active
        return beam.updated(
            on_roll if self.per_relay else normalise(on_roll, "sum", on_roll), memory
        )

    def memory_of(self, beam: Beam) -> _Memory:
        return beam.memory or self._blank()

    def write_memory(self, memory: _Memory | None) -> str:
        excess = ((memory or self._blank()).states - _LEAST).astype(">u2")
        return fields.write_flags(np.unpackbits(excess.view(np.uint8), axis=1)[:, _USED] == 1)

    def read_memory(self, bits: str) -> _Memory:
        flags = np.zeros((self.settings.max_relays, _USED.size), dtype=bool)
        flags[:, _USED] = fields.read_flags(bits).reshape(len(flags), -1)
        states = np.packbits(flags, axis=1).view(">u2").astype(np.int16) + _LEAST
        return _Memory(states, np.array([weight(state, self.per_relay) for state in states]))

    def _blank(self) -> _Memory:
        states = new_states(self.settings.max_relays)
        return _Memory(states, np.full(len(states), weight(states[0], self.per_relay)))
