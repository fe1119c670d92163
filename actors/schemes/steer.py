"""Steering: the destination measures every relay, and each bit moves one weight toward the optimum.

The paper's probe is as small as its step, and so drowns in noise as the relays grow in number. Here
a probe has full size: all power through one relay, or under the per-relay constraint a DFT column.
The relays on the roll take turns, and the bit in a relay's turn steps its phase or its size. The
last pilots go out with the data weights, for detection. docs/results/steer.md has the results.

The rule is in the plain functions, which the classes wrap and the study kernel compiles. So those
keep to what Numba supports.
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
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.messages.setups import DestinationSetup, PublicSettings

State = NDArray[np.int16]
"""What every node knows of one relay, as five whole numbers with these places."""
TURNS, PHASE, PHASE_STEP, SIZE, SIZE_STEP = range(5)
"""TURNS counts the relay's bits so far. PHASE and SIZE are the two parts of ln α, in `UNIT`s. Each
of them is followed by its last step, with its sign."""

UNIT = 2 * math.pi / 256
LEAST_SIZE, MOST_SIZE = -384, 127
FIRST_PHASE_STEP = 64
FIRST_SIZE_STEP = 32
LEAST_STEP = 2
BISECTIONS = 4
TYPICAL_SIZE = 1.0
"""ln|α| of a typical relay. All start lower, at 0, since a noisy one does harm until it is turned
down."""

DRIFT = 0.03
"""The share by which h̄ is taken to move in a pass. It sets how far back the averages reach."""
NOISE_PASSES = 12
TINY = 1e-300

# A snapshot has each number of a state as its excess over `_LEAST`, in `_WIDTHS` bits.
_WIDTHS = (4, 8, 8, 9, 8)
_LEAST = np.array([0, 0, -128, LEAST_SIZE, -128], dtype=np.int16)
_USED = np.array([np.arange(16) >= 16 - width for width in _WIDTHS]).ravel()


class Turns(NamedTuple):
    """The relays on the roll, which take turns to be probed and to get a bit."""

    active: Flags
    relays: Integers
    """Their indices, in order."""


class Steps(NamedTuple):
    """The beam's memory: where the bits so far have moved each possible relay."""

    states: State
    """The `State` of each relay, as a row."""
    weights: Complexes
    """The weights that follow from the states, before they are normalised."""


class Model(NamedTuple):
    """What the destination has measured of each relay. It is updated in place."""

    channels: Complexes
    """The estimate of h̄."""
    noises: Reals
    """1 + |ḡ|², or 1 if the objective is the power."""
    counts: Reals
    """The count of probes that the relay was in."""
    sizes: Reals
    """The best |α|, but for a factor that is common to all relays."""
    gains: Reals
    """What the relay adds to the objective with its best weight."""


class Measurement(NamedTuple):
    """What the destination found out from one probe."""

    channel: complex
    noise: float
    pilots: int
    """The count of pilots that it rests on, or 0 if the values are exact."""


# What every node does: the probes, and the update of the weights.


def new_steps(relays: int, per_relay: bool) -> Steps:
    steps = Steps(np.zeros((relays, 5), np.int16), np.zeros(relays, np.complex128))
    restart(steps, per_relay)
    return steps


def restart(steps: Steps, per_relay: bool) -> None:
    """Takes every relay back to where it is before its first bit."""
    steps.states.fill(0)
    steps.weights.fill(weight(steps.states[0], per_relay))


def whose_turn(turns: Turns, frame: int) -> int:
    return int(turns.relays[frame % turns.relays.size])


def unit_roots(count: int) -> Complexes:
    roots: Complexes = np.exp(2j * np.pi / count * np.arange(count))
    return roots


def fill_probe(
    probe: Complexes, turns: Turns, roots: Complexes, frame: int, per_relay: bool
) -> None:
    """Sets `probe` to a column of the identity or of the DFT, over the relays on the roll.

    `roots` is `unit_roots` of their count.
    """
    probe.fill(0)
    count = turns.relays.size
    if count and per_relay:
        probe[turns.relays] = roots[np.arange(count) * (frame % count) % count]
    elif count:
        probe[whose_turn(turns, frame)] = 1


def update(
    steps: Steps, turns: Turns, frame: int, bit: int, per_relay: bool, weights: Complexes
) -> None:
    """Moves the relay whose turn it was, and sets `weights` to the new α before normalising."""
    relay = whose_turn(turns, frame)
    move(steps.states[relay], bit, per_relay)
    steps.weights[relay] = weight(steps.states[relay], per_relay)
    np.multiply(steps.weights, turns.active, weights)


def is_phase_turn(state: State, per_relay: bool) -> bool:
    return bool(per_relay or state[TURNS] % 2 == 0)


def move(state: State, bit: int, per_relay: bool) -> None:
    """Steps the phase or the size up or down. Steps halve at first, then grow while bits agree."""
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
    """A relay's weight before normalising. Under the sum constraint it is 0 until its first bit."""
    if not (per_relay or state[TURNS]):
        return 0j
    return cmath.exp(UNIT * complex(int(state[SIZE]), int(state[PHASE])))


# What the destination does: measuring, deciding and detecting.


def new_model(relays: int) -> Model:
    model = Model(np.zeros(relays, np.complex128), *np.zeros((4, relays)))
    forget(model)
    return model


def forget(model: Model) -> None:
    """Sets the model back to that of a destination which has measured nothing."""
    model.channels.fill(0)
    model.noises.fill(1)
    model.counts.fill(0)
    model.sizes.fill(0)
    model.gains.fill(0)


def exact(channel: complex, objective: float) -> Measurement:
    """The measurement of a probe whose exact ξ and objective are given."""
    return Measurement(channel, abs(channel) ** 2 / objective if objective else 1.0, 0)


def measure(received: Complexes) -> Measurement:
    """The measurement of a probe from its received pilots, which were sent as ones."""
    channel = received.sum() / received.size
    residual = ((received.real - channel.real) ** 2 + (received.imag - channel.imag) ** 2).sum()
    return Measurement(complex(channel), float(residual) / (received.size - 1), received.size)


def learn(
    model: Model,
    seen: Measurement,
    probe: Complexes,
    turns: Turns,
    frame: int,
    per_relay: bool,
    use_snr: bool,
) -> None:
    """Updates the model from the measurement of that frame's probe."""
    if per_relay:
        _learn_all(model, probe, turns.relays.size, seen)
    else:
        _learn_one(model, whose_turn(turns, frame), seen, use_snr)


def forget_absent(model: Model, turns: Turns) -> None:
    """Lets the relays off the roll be measured anew when they return."""
    np.multiply(model.counts, turns.active, model.counts)


def _learn_one(model: Model, relay: int, seen: Measurement, use_snr: bool) -> None:
    """Learns from a probe through that relay alone."""
    model.counts[relay] += 1
    passes = model.counts[relay]
    model.channels[relay] += (seen.channel - model.channels[relay]) * max(1 / passes, _gain(seen))
    if use_snr:
        memory = min(passes, NOISE_PASSES) if seen.pilots else 1
        model.noises[relay] += (seen.noise - model.noises[relay]) / memory
    strength = abs(model.channels[relay])
    model.sizes[relay] = strength / max(model.noises[relay], 1.0)
    model.gains[relay] = strength * model.sizes[relay]


def _learn_all(model: Model, probe: Complexes, relays: int, seen: Measurement) -> None:
    """Learns from a DFT column over so many relays. A pass of columns inverts the transform."""
    gains = np.maximum(1 / (model.counts // relays + 1), _gain(seen))
    surprise = (seen.channel - np.vdot(probe, model.channels)) / relays
    model.channels[:] += gains * probe * surprise
    model.counts[:] += probe != 0


def _gain(seen: Measurement) -> float:
    """The steady gain of a Kalman filter: the drift over the error of one measurement."""
    if not seen.pilots:
        return 1.0
    return min(DRIFT * abs(seen.channel) * math.sqrt(seen.pilots / max(seen.noise, 1.0)), 1.0)


def decide(model: Model, steps: Steps, turns: Turns, frame: int, per_relay: bool) -> int:
    """The bit for the relay whose turn it is: 1 if its phase or size is under the optimum's."""
    relay = whose_turn(turns, frame)
    state = steps.states[relay]
    if is_phase_turn(state, per_relay):
        return int((model.channels[relay] * cmath.exp(-1j * UNIT * int(state[PHASE]))).imag > 0)
    gains = model.gains * turns.active
    typical = (gains * model.sizes).sum() / (gains.sum() + TINY)
    return int(model.sizes[relay] > typical * math.exp(UNIT * int(state[SIZE]) - TYPICAL_SIZE))


def data_channel(pilots: Complexes, data: Complexes, constellation: Complexes) -> complex:
    """ξ for the data: from the pilots that share its weights, and then from the detected data."""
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


_unit_roots = functools.lru_cache(maxsize=2)(unit_roots)


def _turns_of(beam: Beam) -> Turns:
    return Turns(beam.active, beam.active.nonzero()[0])


class _SteerDecider(Decider):
    """The destination, with its model of the relays."""

    scheme: "Steer"

    def __init__(self, scheme: "Steer", setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        self._model = new_model(scheme.settings.max_relays)

    def channel(self, seen: Observation) -> complex:
        split, pilots = self.scheme.intervals[0], self.scheme.settings.pilots
        constellation = CONSTELLATIONS[self.setup.modulation]
        return data_channel(seen.samples[split:pilots], seen.samples[pilots:], constellation)

    def decide(self, seen: Observation) -> int:
        beam, latest, frame, scheme = seen.beam, seen.latest, seen.frame, self.scheme
        if not (beam.active_count and latest.active_count):
            return 0
        turns, use_snr = _turns_of(beam), self.setup.objective == "snr"
        if seen.relays_changed:
            forget_absent(self._model, turns)
        if seen.channels is None:
            measured = measure(seen.samples[: scheme.intervals[0]])
        else:
            measured = exact(seen.channels[0], seen.objectives[0])
        probe, _ = scheme.probes(beam, frame)
        learn(self._model, measured, probe, turns, frame, scheme.per_relay, use_snr)
        steps = scheme.steps_of(latest.memory)
        return decide(self._model, steps, _turns_of(latest), frame, scheme.per_relay)


class Steer(Scheme):
    """The scheme `steer`. Its second pilot interval has the data weights, for detection."""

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
        probe, roots = np.empty_like(beam.weights), _unit_roots(max(beam.active_count, 1))
        fill_probe(probe, _turns_of(beam), roots, frame, self.per_relay)
        return [probe, beam.weights]

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        if not beam.active_count:
            return beam
        old, weights = self.steps_of(beam.memory), np.empty_like(beam.weights)
        steps = Steps(old.states.copy(), old.weights.copy())
        update(steps, _turns_of(beam), frame, feedback, self.per_relay, weights)
        return beam.updated(
            weights if self.per_relay else normalise(weights, "sum", weights), steps
        )

    def steps_of(self, memory: Steps | None) -> Steps:
        """A beam's memory, which is None until the first bit after a restart."""
        return memory or new_steps(self.settings.max_relays, self.per_relay)

    def write_memory(self, memory: Steps | None) -> str:
        excess = (self.steps_of(memory).states - _LEAST).astype(">u2")
        return fields.write_flags(np.unpackbits(excess.view(np.uint8), axis=1)[:, _USED] == 1)

    def read_memory(self, bits: str) -> Steps:
        flags = np.zeros((self.settings.max_relays, _USED.size), dtype=bool)
        flags[:, _USED] = fields.read_flags(bits).reshape(len(flags), -1)
        states = np.packbits(flags, axis=1).view(">u2").astype(np.int16) + _LEAST
        return Steps(states, np.array([weight(state, self.per_relay) for state in states]))
