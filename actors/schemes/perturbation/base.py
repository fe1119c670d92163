"""What the paper's two schemes have in common: probes α ± μq, of which one may become the next α.

A *probe* is the weights that go out with one interval of the pilots. The step rule gives μ, and q
runs through the columns of Q: the perturbation set's matrix F, times each of the scheme's
`rotations` in turn.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol import fields
from relaynet.actors.protocol.beam import Beam, normalise
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.actors.schemes.perturbation.sets import Perturbations
from relaynet.actors.schemes.perturbation.steps import Outcome, StepRule, StepState, step_rule
from relaynet.messages.base import Complexes
from relaynet.messages.setups import PublicSettings, RelaySetup

NO_PROBE = -1
"""Stands in the place of the probe that is adopted, when α stays as it is."""

_NUMBERS = (float, int, np.floating)


class Choice(NamedTuple):
    """The destination's feedback bit, and the two objectives that it compared to get it."""

    bit: int
    first: float
    second: float


def rotation(rotations: Any, columns: int, count: int) -> Any:
    """The factor on F, `count` frames after a restart. It changes after each pass through F."""
    return rotations[count // columns % len(rotations)]


def perturbed(weight: Any, direction: Any, step: complex, sign: int) -> Any:
    """α ± μq before it is normalised, for a vector or for one relay's entry of it.

    `direction` is from the column of F, and `step` is μ times the rotation.
    """
    return direction * (sign * step) + weight


class PerturbationScheme(Scheme):
    """The base of both schemes. The beam's memory is the last 32 bits, for the step rule."""

    rotations: tuple[complex, ...]
    sign: Callable[[int, bool], int]
    """Gives the sign of μq in a probe, and is told if a restart or a command has just begun."""
    adopted: Callable[[int], int]
    """Gives the probe that a feedback bit makes the next α, or `NO_PROBE`."""
    keys: tuple[str, ...] = ("step", "perturbations", "perturbation_seed")

    def __init__(self, settings: PublicSettings) -> None:
        super().__init__(settings)
        self.independent = settings.constraint == "per-relay"
        self._seed = settings.perturbation_seed
        self._first_signs = [self.sign(probe, True) for probe in range(self.pilot_intervals)]
        self._signs = [self.sign(probe, False) for probe in range(self.pilot_intervals)]
        # The frame that sends a probe is followed by the one that adopts it.
        self.probes: Any = functools.lru_cache(maxsize=4)(self._perturb)

    # Made on first use, so that an error in a user's class is reported by the node that meets it.
    @functools.cached_property
    def step_rule(self) -> StepRule | None:
        return step_rule(self.settings)

    @functools.cached_property
    def perturbations(self) -> Perturbations:
        return Perturbations(self.settings, self._seed)

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        probe = self.adopted(feedback)
        weights = beam.weights if probe == NO_PROBE else self.probes(beam, frame)[probe]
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
        """Computes the `probes` of a frame."""
        settings, weights, count = self.settings, beam.weights, frame - beam.origin
        size: Any = settings.step
        if self.step_rule is not None:
            size = _checked_size(self.step_rule.size(self.step_state(beam, frame)))
        column = self.perturbations.column(count)[self.entries]
        if beam.active_count < settings.max_relays:
            column = column * beam.active
        step = size * rotation(self.rotations, self.perturbations.columns, count)
        probes = []
        for sign in self._first_signs if frame == beam.since else self._signs:
            moved = perturbed(weights, column, step, sign)
            probes.append(normalise(moved, settings.constraint, weights))
        return probes


def _checked_size(size: Any) -> float:
    if not isinstance(size, _NUMBERS) or not 0 <= size < math.inf:
        raise BadResultError(f"a step rule must return a finite size from 0 up, not {size!r}")
    return float(size)


class PerturbationDecider(Decider):
    """The base of both schemes' deciders. Its commands are those of the step rule."""

    scheme: PerturbationScheme

    def choose(self, seen: Observation) -> Choice:
        """Makes the scheme's comparison for this frame."""
        raise NotImplementedError

    def decide(self, seen: Observation) -> int:
        self._choice = self.choose(seen)
        return self._choice.bit

    def adopted(self, seen: Observation, feedback: int) -> int | None:
        probe = self.scheme.adopted(feedback)
        return None if probe == NO_PROBE else probe

    def command(self, seen: Observation, feedback: int) -> int | None:
        if (advise := getattr(self.scheme.step_rule, "advise", None)) is None:
            return None
        outcome = Outcome(
            objectives=(self._choice.first, self._choice.second),
            current=seen.current,
            quality=seen.quality,
            bit=feedback,
            delay=self.scheme.settings.delay,
            relays_changed=seen.relays_changed,
            may_send=seen.may_command,
        )
        level: int | None = advise(self.scheme.step_state(seen.beam, seen.frame), outcome)
        return level
