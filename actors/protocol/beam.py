"""How the weights follow from the broadcasts.

Under the sum constraint a relay can normalise its weight only if it knows all the others, and no
relay tells another anything. So every node applies the same rules to the same broadcasts, and
each arrives at the same `Beam`. A beam is immutable, so that a relay which is unsure of a bit can
carry both outcomes forward.

A broadcast decided in frame k is heard, and takes effect, in frame k + 1 + delay. Its bit refers
to the perturbation of frame k.
"""

import functools
import math
import operator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from actors.perturbation.sets import Perturbations
from actors.perturbation.steps import StepState, step_rule
from actors.plugins import BadResultError
from actors.protocol import fields
from messages.base import Complexes, Flags
from messages.frames import Broadcast
from messages.setups import PublicSettings

ZERO_LENGTH = 1e-12
"""Below this a weight or vector is zero but for rounding, and has no direction."""
_ROUGH_LENGTH = 0.05
"""Below this, too many digits cancel in the short formula for a probe's length."""
_NUMBERS = (float, int, np.floating)


@dataclass(frozen=True, eq=False, slots=True)
class Beam:
    weights: Complexes
    """α, with 0 for relays that are not on the roll."""
    active: Flags
    active_count: int
    origin: int
    """The frame that used the first perturbation."""
    since: int
    """The frame from which the step rule counts its age."""
    level: int = 0
    recent_bits: int = 0


class Perturbation(NamedTuple):
    """One frame's probes, each α + factor·column before it is normalised."""

    column: Complexes
    """Of F, without the entries of relays that are not on the roll."""
    factors: list[complex]
    lengths: list[float]
    """Under the sum constraint: ‖α + fq‖² = 1 + |f|²‖q‖² + 2 Re(f αᴴq)."""


class Rules:
    def __init__(
        self,
        protocol: PublicSettings,
        private_seed: int | None = None,
        entries: slice = slice(None),
    ) -> None:
        """`entries` picks the weights to follow: under the per-relay constraint one will do."""
        self.protocol = protocol
        self.step_rule = step_rule(protocol)
        self._perturbations = Perturbations(protocol, private_seed)
        self._entries = entries
        self._per_relay = protocol.constraint == "per-relay"
        self._take_reject = protocol.scheme == "take-reject"
        # The frame that sends a probe is followed by the one that adopts it.
        self.perturbation = functools.lru_cache(maxsize=1)(self._perturbation)

    def first_beam(self, frame: int = 0) -> Beam:
        """The founders' beam. Under the per-relay constraint anyone may begin with it later."""
        count = self.protocol.max_relays if self._per_relay else self.protocol.relays
        active = (np.arange(self.protocol.max_relays) < count)[self._entries]
        return Beam(self._equal(active), active, count, origin=0, since=frame)

    def step_state(self, beam: Beam, frame: int) -> StepState:
        age = min(max(frame - beam.since, 0), fields.MAX_AGE)
        return StepState(
            age,
            beam.level,
            beam.active_count,
            self.protocol.max_relays,
            self._per_relay,
            self._take_reject,
            beam.recent_bits,
        )

    def probes(self, beam: Beam, frame: int) -> list[Complexes]:
        """The weights for the pilots: α + μq, and under plus/minus α − μq, each normalised."""
        column, factors, _ = self.perturbation(beam, frame)
        return [self._perturb(beam, column, factor) for factor in factors]

    def weights_of(self, entry: int, beam: Beam, frame: int) -> list[complex]:
        """One relay's entry of each probe and then of α, without forming the probes in full."""
        column, factors, lengths = self.perturbation(beam, frame)
        weight, direction = beam.weights.item(entry), column.item(entry)
        moved = [weight + factor * direction for factor in factors]
        lengths = [abs(value) for value in moved] if self._per_relay else lengths
        if min(lengths) < _ROUGH_LENGTH:
            return [*(probe.item(entry) for probe in self.probes(beam, frame)), weight]
        return [*map(operator.truediv, moved, lengths), weight]

    def advance(self, beam: Beam, broadcast: Broadcast, frame: int) -> Beam:
        """The beam once the uncoded broadcast that was decided in `frame` has taken effect."""
        if (announced := self.announced(broadcast, frame)) is not None:
            return announced
        if frame >= beam.origin:
            beam = self._adopt(beam, int(broadcast.bit), frame)
        if broadcast.departed:
            active = beam.active.copy()
            active[fields.read_indices(broadcast.departed, self.protocol)] = False
            weights = self._normalise(beam.weights * active, self._equal(active))
            beam = replace(beam, weights=weights, active=active, active_count=int(active.sum()))
        if broadcast.level:
            beam = replace(beam, level=int(broadcast.level, 2), since=self.effect(frame))
        return beam

    def announced(self, broadcast: Broadcast, frame: int) -> Beam | None:
        """The beam that a restart or a snapshot sets, whatever came before."""
        effect = self.effect(frame)
        if broadcast.restart:
            active = fields.read_flags(broadcast.restart)
            return Beam(self._equal(active), active, int(active.sum()), effect, since=effect)
        if broadcast.snapshot:
            active, age, level, weights = fields.read_snapshot(broadcast.snapshot, self.protocol)
            weights = self._normalise(weights * active, self._equal(active))
            # With origin 0 the common clock picks the perturbation, which costs no bits.
            return Beam(weights, active, int(active.sum()), 0, effect - age, level)
        return None

    def snapshot(self, beam: Beam, active: Flags, frame: int) -> str:
        """`beam` as a field to broadcast in `frame`. A newcomer in `active` gets weight 0."""
        age = self.step_state(beam, self.effect(frame)).age
        return fields.write_snapshot(active, age, beam.level, beam.weights * active)

    def effect(self, frame: int) -> int:
        return frame + 1 + self.protocol.delay

    def _adopt(self, beam: Beam, bit: int, frame: int) -> Beam:
        weights = beam.weights
        if bit or not self._take_reject:
            column, factors, _ = self.perturbation(beam, frame)
            weights = self._perturb(beam, column, factors[-bit])
        recent_bits = (beam.recent_bits << 1 | bit) & 0xFFFF_FFFF
        return Beam(
            weights,
            beam.active,
            beam.active_count,
            beam.origin,
            beam.since,
            beam.level,
            recent_bits,
        )

    def _perturbation(self, beam: Beam, frame: int) -> Perturbation:
        step = self.step_rule.size(self.step_state(beam, frame))
        if not isinstance(step, _NUMBERS) or not 0 <= step < math.inf:
            raise BadResultError(f"a step rule must return a finite size from 0 up, not {step!r}")
        count = frame - beam.origin
        column = self._perturbations.column(count)[self._entries]
        if beam.active_count < self.protocol.max_relays:
            column = column * beam.active
        factor = float(step) * self._perturbations.rotation(count)
        # Take/reject begins by trying α itself, which gives γ its first value.
        factors = [factor * (frame != beam.since)] if self._take_reject else [factor, -factor]
        if self._per_relay:
            return Perturbation(column, factors, [])
        energy, overlap = (
            float(np.vdot(column, column).real),
            complex(np.vdot(beam.weights, column)),
        )
        squares = [1 + abs(f) ** 2 * energy + 2 * (f * overlap).real for f in factors]
        return Perturbation(column, factors, [math.sqrt(max(square, 0)) for square in squares])

    def _perturb(self, beam: Beam, column: Complexes, factor: complex) -> Complexes:
        moved = column * factor
        moved += beam.weights
        return self._normalise(moved, beam.weights)

    def _normalise(self, weights: Complexes, otherwise: Complexes) -> Complexes:
        if self._per_relay:
            lengths = np.abs(weights)
            return np.divide(weights, lengths, out=otherwise.copy(), where=lengths > ZERO_LENGTH)
        length = math.sqrt(np.vdot(weights, weights).real)
        if length <= ZERO_LENGTH:
            return otherwise
        return (weights.view(np.float64) * (1 / length)).view(np.complex128)

    def _equal(self, active: Flags) -> Complexes:
        ones = active.astype(complex)
        return self._normalise(ones, ones)
