"""The destination's control under a `Scheme`: it keeps the roll, estimates, decides and broadcasts.

The *beam* is the public state, weights included, that follows from the broadcasts. The *roll* is
the set of relays that the destination believes active.
"""

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relaynet.actors.destination import estimators
from relaynet.actors.destination.broadcaster import Broadcaster, Roll
from relaynet.actors.destination.estimators import Estimate, Estimator, Reception
from relaynet.actors.modulation import CONSTELLATIONS, pilot_symbols
from relaynet.actors.plugins import BadResultError, resolve
from relaynet.actors.protocol.fields import LEVEL_BITS, may_command
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.protocol.scheme import Observation, Scheme
from relaynet.messages.base import Complexes, unpack
from relaynet.messages.frames import Broadcast, DestinationInput
from relaynet.messages.setups import DestinationSetup

_NO_ESTIMATE = Estimate(objectives=(), channel=0j)
"""Stands for the estimate of a scheme whose decider works from the samples alone."""


class Response(NamedTuple):
    """What the destination's control makes of one frame."""

    broadcast: Broadcast
    channel: complex | Complexes
    """The compound channel ξ to detect the data with: one value, or one for each symbol."""
    noticed: tuple[int, ...] = ()
    belief: bytes = b""
    """These two are the fields of `DestinationOutput`."""


class BeamControl:
    """Steers the beam with its broadcasts, and follows the beam as the relays do.

    `built_in` has the class that the name of each built-in estimator stands for.
    """

    def __init__(
        self,
        setup: DestinationSetup,
        scheme: Scheme,
        built_in: Mapping[str, type[Estimator]] = estimators.BUILT_IN,
    ) -> None:
        protocol = setup.protocol
        self._objective = setup.objective
        self._pilots = pilot_symbols(protocol.pilots)
        self._constellation = CONSTELLATIONS[setup.modulation]
        self._scheme = scheme
        self._rules = Rules(scheme)
        founders = protocol.relays if setup.founder else 0
        self._roll = Roll(self._rules.roll, protocol.max_relays, founders)
        self._estimator: Estimator | None = None
        if scheme.estimator is not None:
            self._estimator = resolve(setup.estimator or scheme.estimator, built_in)()
        self._needs_adopted = (setup.estimator or scheme.estimator) not in ("tracking", "whole")
        self._decider = scheme.decider(scheme, setup)
        self._broadcaster = Broadcaster(setup, self._rules)
        self._adopted: deque[int | None] = deque([None] * (1 + protocol.delay))
        """The results of `Decider.adopted` for the feedback that has yet to take effect."""
        self._frames = 0
        self._commands = 0
        repaired = protocol.resync and not scheme.independent
        private = protocol.perturbations == "private"
        self._knows_weights = not private and (repaired or not protocol.faulty_feedback)
        """Whether the destination's copy of the weights can be trusted to be the relays' own."""

    def respond(self, message: DestinationInput, weights: Complexes | None = None) -> Response:
        """Estimates and decides for one frame.

        A caller that has the weights of the destination's own beam, by (interval, relay), may pass
        them to spare their computing.
        """
        frame, samples, broadcaster = message.frame, unpack(message.samples), self._broadcaster
        change = self._roll.update(frame, message.beacons, message.notices)
        noticed, (beam, disturbed) = change.relays, broadcaster.beams[0]
        if self._scheme.independent and noticed:
            # These relays come and go at once, and a newcomer's weight follows its own course.
            self._decider.forget(frame)
            self._knows_weights &= not change.born
            disturbed = True

        aid, estimate = message.aid, _NO_ESTIMATE
        if aid is not None:
            estimate = Estimate(aid.objectives[:-1], unpack(aid.channel), aid.objectives[-1])
        elif self._estimator is not None:
            estimate = self._estimate(self._estimator, frame, samples, weights, disturbed)

        self._frames += 1
        seen = Observation(
            frame=frame,
            objectives=estimate.objectives,
            channels=None if aid is None else unpack(aid.interval_channels)[:-1],
            current=estimate.current,
            quality="exact" if aid else "modelled" if estimate.modelled else "measured",
            samples=samples,
            beam=beam,
            latest=broadcaster.beams[-1].beam,
            relays_changed=disturbed or bool(noticed),
            may_command=may_command(self._commands, self._frames),
        )
        channel = self._decider.channel(seen) if estimate is _NO_ESTIMATE else estimate.channel
        feedback = self._decider.decide(seen)
        if aid is None and self._estimator is not None:
            self._adopted.append(
                self._decider.adopted(seen, feedback) if self._needs_adopted else None
            )
        level = self._decider.command(seen, feedback)
        if level is not None:
            level = self._within_budget(level, seen)
        belief = self._belief(seen.beam.weights) if message.with_belief else b""
        broadcast = broadcaster.announce(frame, feedback, level, change, self._roll.active)
        if level is not None or broadcaster.beams[-1].is_disturbed:
            self._decider.forget(self._rules.effect(frame))
        return Response(broadcast, channel, noticed, belief)

    def _belief(self, weights: Complexes) -> bytes:
        """Returns |α|² of each relay on the roll, and NaN for the others, in single precision."""
        return np.where(self._roll.active, np.abs(weights) ** 2, np.nan).astype("<f4").tobytes()

    def _estimate(
        self,
        estimator: Estimator,
        frame: int,
        samples: Complexes,
        weights: Complexes | None,
        disturbed: bool,
    ) -> Estimate:
        """Runs the estimator on one frame, and raises BadResultError if its result is malformed.

        `disturbed` says that something other than feedback has just changed the weights.
        """
        if not self._knows_weights:
            weights = None
        elif weights is None:
            beam = self._broadcaster.beams[0].beam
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

    def _within_budget(self, level: int, seen: Observation) -> int | None:
        """Counts and returns the decider's command to the step rule, if the budget allows it."""
        if not seen.may_command:
            return None
        if level not in range(2**LEVEL_BITS):
            raise BadResultError(f"a command must be a level from 0 to 7, not {level!r}")
        self._commands += 1
        return int(level)
