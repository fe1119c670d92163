"""What the paper's two schemes have in common: probes α + μq, each normalised.

The step rule gives μ, and q runs through the columns of Q: the perturbation set's matrix F, times
each of the scheme's `rotations` in turn.
"""

import functools
import math
import operator
from typing import NamedTuple

import numpy as np

from actors.perturbation.sets import Perturbations
from actors.perturbation.steps import Outcome, StepRule, StepState, step_rule
from actors.plugins import BadResultError
from actors.protocol import fields
from actors.protocol.beam import Beam, normalise
from actors.protocol.scheme import Decider, Observation, Scheme
from messages.base import Complexes
from messages.setups import PublicSettings, RelaySetup

_ROUGH_LENGTH = 0.05
"""Below this, too many digits cancel in the short formula for a probe's length."""
_NUMBERS = (float, int, np.floating)


class _Perturbation(NamedTuple):
    """One frame's probes, each α + factor·column before it is normalised."""

    column: Complexes
    """Of F, without the entries of relays that are not on the roll."""
    factors: list[complex]
    lengths: list[float]
    """Under the sum constraint: ‖α + fq‖² = 1 + |f|²‖q‖² + 2 Re(f αᴴq)."""


class PerturbationScheme(Scheme):
    """The beam's memory is the last 32 feedback bits, for the step rule."""

    rotations: tuple[complex, ...]
    keys: tuple[str, ...] = ("step", "perturbations", "perturbation_seed")

    def __init__(self, settings: PublicSettings) -> None:
        super().__init__(settings)
        self.independent = settings.constraint == "per-relay"
        self._seed = settings.perturbation_seed
        # The frame that sends a probe is followed by the one that adopts it.
        self._perturbation = functools.lru_cache(maxsize=1)(self._perturb)

    # Made on first use, so that an error in a user's class is reported by the node that meets it.
    @functools.cached_property
    def step_rule(self) -> StepRule:
        return step_rule(self.settings)

    @functools.cached_property
    def perturbations(self) -> Perturbations:
        return Perturbations(self.settings, self.rotations, self._seed)

    def signs(self, beam: Beam, frame: int) -> tuple[int, ...]:
        """Of μq, in each probe."""
        raise NotImplementedError

    def probes(self, beam: Beam, frame: int) -> list[Complexes]:
        return [self.probe(beam, frame, index) for index in range(self.pilot_intervals)]

    def probe(self, beam: Beam, frame: int, index: int) -> Complexes:
        column, factors, _ = self._perturbation(beam, frame)
        moved = column * factors[index]
        moved += beam.weights
        return normalise(moved, self.settings.constraint, beam.weights)

    def moved(self, beam: Beam, weights: Complexes, feedback: int) -> Beam:
        return beam.updated(weights, ((beam.memory or 0) << 1 | feedback) & 0xFFFF_FFFF)

    def step_state(self, beam: Beam, frame: int) -> StepState:
        return StepState(
            fields.age(frame, beam.since),
            beam.level,
            beam.active_count,
            self.settings.max_relays,
            self.independent,
            self.pilot_intervals == 1,
            beam.memory or 0,
        )

    def run_in(self, relay: RelaySetup) -> None:
        if self.independent:
            self.entries = slice(relay.index, relay.index + 1)
        if relay.private_seed is not None:
            self._seed = relay.private_seed

    def weights_of(self, entry: int, beam: Beam, frame: int) -> list[complex]:
        """Without forming the probes in full."""
        column, factors, lengths = self._perturbation(beam, frame)
        weight, direction = beam.weights.item(entry), column.item(entry)
        moved = [weight + factor * direction for factor in factors]
        lengths = [abs(value) for value in moved] if self.independent else lengths
        if min(lengths) < _ROUGH_LENGTH:
            return super().weights_of(entry, beam, frame)
        return [*map(operator.truediv, moved, lengths), weight]

    def _perturb(self, beam: Beam, frame: int) -> _Perturbation:
        step = self.step_rule.size(self.step_state(beam, frame))
        if not isinstance(step, _NUMBERS) or not 0 <= step < math.inf:
            raise BadResultError(f"a step rule must return a finite size from 0 up, not {step!r}")
        count = frame - beam.origin
        column = self.perturbations.column(count)[self.entries]
        if beam.active_count < self.settings.max_relays:
            column = column * beam.active
        factor = float(step) * self.perturbations.rotation(count)
        factors = [sign * factor for sign in self.signs(beam, frame)]
        if self.independent:
            return _Perturbation(column, factors, [])
        energy = float(np.vdot(column, column).real)
        overlap = complex(np.vdot(beam.weights, column))
        squares = [1 + abs(f) ** 2 * energy + 2 * (f * overlap).real for f in factors]
        return _Perturbation(column, factors, [math.sqrt(max(square, 0)) for square in squares])


class PerturbationDecider(Decider):
    """Its commands are the step rule's."""

    scheme: PerturbationScheme
    compared: tuple[float, float]
    """The two values behind the last decision."""

    def command(self, seen: Observation, feedback: int) -> int | None:
        if (advise := getattr(self.scheme.step_rule, "advise", None)) is None:
            return None
        outcome = Outcome(
            objectives=self.compared,
            current=seen.current,
            quality=seen.quality,
            bit=feedback,
            delay=self.scheme.settings.delay,
            relays_changed=seen.relays_changed,
            may_send=seen.may_command,
        )
        level: int | None = advise(self.scheme.step_state(seen.beam, seen.frame), outcome)
        return level
