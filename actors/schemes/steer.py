"""Steering: the destination measures every relay, and each bit moves one weight toward the optimum.

The paper's probe is as small as its step, and so drowns in noise as the relays grow in number. Here
a probe has full size: all power through one relay, or under the per-relay constraint a DFT column.
The relays on the roll take turns, and the bit in a relay's turn steps its phase or its size. The
last pilots go out with the data weights, for detection. The arithmetic is in `steering.py`.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.protocol import fields
from relaynet.actors.protocol.beam import Beam, normalise
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.actors.schemes import steering
from relaynet.messages.base import Complexes
from relaynet.messages.setups import DestinationSetup, PublicSettings

_WIDTHS = (4, 8, 8, 9, 8)
_LEAST = np.array([0, 0, -128, steering.LEAST_SIZE, -128], dtype=np.int16)
"""A snapshot has each number of a state as its excess over these, in so many bits."""
_USED = np.array([np.arange(16) >= 16 - width for width in _WIDTHS]).ravel()
_unit_roots = functools.lru_cache(maxsize=2)(steering.unit_roots)


class _Memory(NamedTuple):
    states: NDArray[np.int16]
    weights: Complexes
    """As they follow from the states."""


def _turn(beam: Beam, frame: int) -> int:
    place = frame % beam.active_count
    return place if beam.active_count == beam.active.size else int(beam.active.nonzero()[0][place])


class _Decider(Decider):
    scheme: "Steer"

    def __init__(self, scheme: "Steer", setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        self._model = steering.new_model(scheme.settings.max_relays)

    def channel(self, seen: Observation) -> complex:
        split, pilots = self.scheme.intervals[0], self.scheme.settings.pilots
        constellation = CONSTELLATIONS[self.setup.modulation]
        return steering.data_channel(
            seen.samples[split:pilots], seen.samples[pilots:], constellation
        )

    def decide(self, seen: Observation) -> int:
        beam, latest, per_relay = seen.beam, seen.latest, self.scheme.per_relay
        if not (beam.active_count and latest.active_count):
            return 0
        if seen.relays_changed:
            self._model.counts[~beam.active] = 0
        if seen.channels is None:
            measured = steering.measure(seen.samples[: self.scheme.intervals[0]])
        else:
            measured = steering.exact(seen.channels[0], seen.objectives[0])
        if per_relay:
            probe, _ = self.scheme.probes(beam, seen.frame)
            steering.learn_all(self._model, probe, beam.active_count, measured)
        else:
            use_snr = self.setup.objective == "snr"
            steering.learn_one(self._model, _turn(beam, seen.frame), measured, use_snr)
        relay = _turn(latest, seen.frame)
        state = self.scheme.memory_of(latest).states[relay]
        return steering.choose_bit(self._model, latest.active, relay, state, per_relay)


class Steer(Scheme):
    decider = _Decider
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
            steering.fill_probe(on_roll, _unit_roots(on_roll.size), frame, self.per_relay)
            probe[beam.active] = on_roll
        return [probe, beam.weights]

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        if not beam.active_count:
            return beam
        relay, old = _turn(beam, frame), self.memory_of(beam)
        memory = _Memory(old.states.copy(), old.weights.copy())
        steering.move(memory.states[relay], feedback, self.per_relay)
        memory.weights[relay] = steering.weight(memory.states[relay], self.per_relay)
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
        return _Memory(
            states, np.array([steering.weight(state, self.per_relay) for state in states])
        )

    def _blank(self) -> _Memory:
        states = steering.new_states(self.settings.max_relays)
        return _Memory(states, np.full(len(states), steering.weight(states[0], self.per_relay)))
