"""The destination's frame: estimate, detect, decide, broadcast."""

import math

import numpy as np

from actors.destination import estimators
from actors.destination.broadcaster import Broadcaster
from actors.destination.decision import decision_for
from actors.destination.estimators import Estimate, Reception
from actors.destination.roll import Roll
from actors.modulation import CONSTELLATIONS, detect, pilot_symbols
from actors.perturbation.steps import Outcome
from actors.plugins import BadResultError, resolve
from actors.protocol.beam import Rules
from actors.protocol.fields import LEVEL_BITS, may_command
from messages.base import Complexes, unpack
from messages.frames import Broadcast, DestinationInput, DestinationOutput
from messages.setups import DestinationSetup


class Destination:
    def __init__(self, setup: DestinationSetup) -> None:
        self._setup = setup
        self._protocol = protocol = setup.protocol
        self._per_relay = protocol.constraint == "per-relay"
        self._pilots = pilot_symbols(protocol.pilots)
        self._constellation = CONSTELLATIONS[setup.modulation]
        self._rules = Rules(protocol)
        self._roll = Roll(protocol, protocol.relays if setup.founder else 0)
        self._estimator = resolve(setup.estimator, estimators.BUILT_IN)()
        self._decision = decision_for(setup)
        self._broadcaster = Broadcaster(setup, self._rules)
        self._frames = 0
        self._commands = 0
        repaired = protocol.resync and not self._per_relay
        self._knows_weights = protocol.perturbations != "private" and (
            repaired or not protocol.faulty_feedback
        )

    def step(self, message: DestinationInput) -> DestinationOutput:
        frame, samples = message.frame, unpack(message.samples)
        change = self._roll.update(frame, message.notices)
        if self._per_relay and change.relays:
            # These relays come and go at once, and a newcomer's weight follows its own course.
            self._decision.forget(frame)
            self._knows_weights &= not change.born

        cause = self._broadcaster.in_force.cause
        disturbed = bool(change.relays) if self._per_relay else _disturbs(cause)
        if message.aid is None:
            estimate = self._estimate(frame, samples, disturbed)
            current = estimate.current
        else:
            *objectives, current = message.aid.objectives
            estimate = Estimate(tuple(objectives), unpack(message.aid.channel))
        labels = detect(samples[self._pilots.size :], estimate.channel, self._constellation)

        bit, compared = self._decision.decide(frame, estimate)
        self._frames += 1
        outcome = Outcome(
            objectives=compared,
            current=current,
            quality="exact" if message.aid else "modelled" if estimate.modelled else "measured",
            bit=bit,
            delay=self._protocol.delay,
            relays_changed=disturbed or bool(change.relays),
            may_send=may_command(self._commands, self._frames),
        )
        level = self._command(frame, outcome)
        broadcast = self._broadcaster.announce(frame, bit, level, change, self._roll.active)
        if level is not None or _disturbs(self._broadcaster.latest):
            self._decision.forget(self._rules.effect(frame))
        return DestinationOutput(
            broadcast=broadcast, labels=labels.tobytes(), noticed=change.relays
        )

    def _estimate(self, frame: int, samples: Complexes, disturbed: bool) -> Estimate:
        beam, cause = self._broadcaster.in_force
        weights = None
        if self._knows_weights:
            weights = np.array([*self._rules.probes(beam, frame), beam.weights])
            if self._per_relay:
                weights *= self._roll.active
        reception = Reception(
            samples=samples,
            pilots=self._pilots,
            constellation=self._constellation,
            objective=self._setup.objective,
            probe_count=len(self._protocol.intervals) - 1,
            weights=weights,
            lag=1 + self._protocol.delay,
            adopted=None if cause is None else self._decision.adopted(int(cause.bit)),
            disturbed=disturbed,
        )
        estimate = self._estimator.estimate(reception)
        if not (
            isinstance(estimate, Estimate)
            and len(estimate.objectives) == reception.probe_count
            and all(map(math.isfinite, estimate.objectives))
        ):
            raise BadResultError(
                f"an estimator must return an Estimate with {reception.probe_count} finite "
                f"objectives, not {estimate!r}"
            )
        return estimate

    def _command(self, frame: int, outcome: Outcome) -> int | None:
        advise = getattr(self._rules.step_rule, "advise", None)
        if advise is None:
            return None
        level = advise(self._rules.step_state(self._broadcaster.in_force.beam, frame), outcome)
        if level is None or not outcome.may_send:
            return None
        if level not in range(2**LEVEL_BITS):
            raise BadResultError(f"a step rule must advise a level from 0 to 7, not {level!r}")
        self._commands += 1
        return int(level)


def _disturbs(plain: Broadcast | None) -> bool:
    return plain is not None and bool(plain.departed or plain.restart or plain.snapshot)
