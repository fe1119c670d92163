"""What the paper's two schemes have in common: probes α + μq, each normalised.

The step rule gives μ, and q runs through the columns of Q: the perturbation set's matrix F, times
each of the scheme's `rotations` in turn.
"""

import functools
import math

import numpy as np

from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol import fields
from relaynet.actors.protocol.beam import Beam, normalise
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.actors.schemes.perturbation.sets import Perturbations
from relaynet.actors.schemes.perturbation.steps import Outcome, StepRule, StepState, step_rule
from relaynet.messages.base import Complexes
from relaynet.messages.setups import PublicSettings, RelaySetup

_NUMBERS = (float, int, np.floating)


class PerturbationScheme(Scheme):
    """The beam's memory is the last 32 feedback bits, for the step rule."""

    rotations: tuple[complex, ...]
    keys: tuple[str, ...] = ("step", "perturbations", "perturbation_seed")

    def __init__(self, settings: PublicSettings) -> None:
        super().__init__(settings)
        self.independent = settings.constraint == "per-relay"
        self._seed = settings.perturbation_seed
        # The frame that sends a probe is followed by the one that adopts it.
        self._probes = functools.lru_cache(maxsize=4)(self._perturb)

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
        return self._probes(beam, frame)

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
        self.entries = slice(relay.index, relay.index + 1)
        if relay.private_seed is not None:
            self._seed = relay.private_seed

    def _perturb(self, beam: Beam, frame: int) -> list[Complexes]:
        step = self.step_rule.size(self.step_state(beam, frame))
        if not isinstance(step, _NUMBERS) or not 0 <= step < math.inf:
            raise BadResultError(f"a step rule must return a finite size from 0 up, not {step!r}")
        count = frame - beam.origin
        column = self.perturbations.column(count)[self.entries]
        if beam.active_count < self.settings.max_relays:
            column = column * beam.active
        factor = float(step) * self.perturbations.rotation(count)
        moved = (column * (sign * factor) + beam.weights for sign in self.signs(beam, frame))
        return [normalise(weights, self.settings.constraint, beam.weights) for weights in moved]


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
