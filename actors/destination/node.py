"""The destination's frame: estimate, detect, decide, broadcast."""

import math
from collections import deque

import numpy as np

from relaynet.actors.destination import estimators
from relaynet.actors.destination.broadcaster import Broadcaster, Roll
from relaynet.actors.destination.estimators import Estimate, Estimator, Reception
from relaynet.actors.modulation import CONSTELLATIONS, detect, pilot_symbols
from relaynet.actors.plugins import BadResultError, resolve
from relaynet.actors.protocol.fields import LEVEL_BITS, may_command
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.protocol.scheme import Observation
from relaynet.actors.schemes import load_scheme
from relaynet.messages.base import Complexes, unpack
from relaynet.messages.frames import Broadcast, DestinationInput, DestinationOutput
from relaynet.messages.setups import DestinationSetup

_NO_ESTIMATE = Estimate(objectives=(), channel=0j)


class Destination:
    def __init__(self, setup: DestinationSetup) -> None:
        protocol = setup.protocol
        self._objective = setup.objective
        self._pilots = pilot_symbols(protocol.pilots)
        self._constellation = CONSTELLATIONS[setup.modulation]
        self._scheme = scheme = load_scheme(protocol)
        self._rules = Rules(scheme)
        founders = protocol.relays if setup.founder else 0
        self._roll = Roll(self._rules.roll, protocol.max_relays, founders)
        self._estimator: Estimator | None = None
        if scheme.estimator is not None:
            self._estimator = resolve(setup.estimator or scheme.estimator, estimators.BUILT_IN)()
        self._decider = scheme.decider(scheme, setup)
        self._broadcaster = Broadcaster(setup, self._rules)
        self._adopted: deque[int | None] = deque([None] * (1 + protocol.delay))
        self._frames = 0
        self._commands = 0
        repaired = protocol.resync and not scheme.independent
        private = protocol.perturbations == "private"
        self._knows_weights = not private and (repaired or not protocol.faulty_feedback)

    def step(self, message: DestinationInput) -> DestinationOutput:
        frame, samples, broadcaster = message.frame, unpack(message.samples), self._broadcaster
        change = self._roll.update(frame, message.beacons, message.notices)
        disturbed = _disturbs(broadcaster.in_force.cause)
        if self._scheme.independent and change.relays:
            # These relays come and go at once, and a newcomer's weight follows its own course.
            self._decider.forget(frame)
            self._knows_weights &= not change.born
            disturbed = True

        aid, estimate = message.aid, _NO_ESTIMATE
        if aid is not None:
            estimate = Estimate(aid.objectives[:-1], unpack(aid.channel), aid.objectives[-1])
        elif self._estimator is not None:
            estimate = self._estimate(self._estimator, frame, samples, disturbed)

        self._frames += 1
        seen = Observation(
            frame=frame,
            objectives=estimate.objectives,
            channels=None if aid is None else unpack(aid.pilot_channels),
            current=estimate.current,
            quality="exact" if aid else "modelled" if estimate.modelled else "measured",
            samples=samples,
            beam=broadcaster.in_force.beam,
            latest=broadcaster.latest.beam,
            relays_changed=disturbed or bool(change.relays),
            may_command=may_command(self._commands, self._frames),
        )
        channel = self._decider.channel(seen) if estimate is _NO_ESTIMATE else estimate.channel
        labels = detect(samples[self._pilots.size :], channel, self._constellation)
        feedback = self._decider.decide(seen)
        if aid is None and self._estimator is not None:
            self._adopted.append(self._decider.adopted(seen, feedback))
        level = self._command(seen, feedback)
        belief = self._belief(seen.beam.weights) if message.with_belief else b""
        broadcast = broadcaster.announce(frame, feedback, level, change, self._roll.active)
        if level is not None or _disturbs(broadcaster.latest.cause):
            self._decider.forget(self._rules.effect(frame))
        return DestinationOutput(
            broadcast=broadcast, labels=labels.tobytes(), noticed=change.relays, belief=belief
        )

    def _belief(self, weights: Complexes) -> bytes:
        return np.where(self._roll.active, np.abs(weights) ** 2, np.nan).astype("<f4").tobytes()

    def _estimate(
        self, estimator: Estimator, frame: int, samples: Complexes, disturbed: bool
    ) -> Estimate:
        beam, weights = self._broadcaster.in_force.beam, None
        if self._knows_weights:
            weights = np.array([*self._scheme.probes(beam, frame), beam.weights])
            if self._scheme.independent:
                weights *= self._roll.active
        reception = Reception(
            samples=samples,
            pilots=self._pilots,
            constellation=self._constellation,
            objective=self._objective,
            probe_count=self._scheme.pilot_intervals,
            weights=weights,
            lag=len(self._adopted),
            adopted=self._adopted.popleft(),
            disturbed=disturbed,
        )
        estimate = estimator.estimate(reception)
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

    def _command(self, seen: Observation, feedback: int) -> int | None:
        level = self._decider.command(seen, feedback)
        if level is None or not seen.may_command:
            return None
        if level not in range(2**LEVEL_BITS):
            raise BadResultError(f"a command must be a level from 0 to 7, not {level!r}")
        self._commands += 1
        return int(level)


def _disturbs(plain: Broadcast | None) -> bool:
    return plain is not None and bool(plain.departed or plain.restart or plain.snapshot)
