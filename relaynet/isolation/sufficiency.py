"""Check 3: the broadcasts alone account for every gain that a relay applied."""

import functools

import numpy as np

from actors.protocol.rules import Rules
from actors.relay.control import Control
from actors.schemes import load_scheme
from messages.base import Complexes, unpack
from messages.setups import PublicSettings
from relaynet.isolation.checks import Check, Checker, Evidence
from relaynet.scenarios.node_setups import NodeSetups

TOLERANCE = 1e-9


def shared_rules(protocol: PublicSettings) -> Rules:
    """The rules are pure functions, so relays that heard the same can share the arithmetic."""
    rules = Rules(load_scheme(protocol))
    for name in ("first_beam", "advance", "announced"):
        setattr(rules, name, functools.lru_cache(maxsize=64)(getattr(rules, name)))
    return rules


class Sufficiency(Checker):
    name = "sufficiency"

    def __init__(self, setups: NodeSetups, rules: Rules | None) -> None:
        """Without `rules`, the run used plug-ins that the user has not agreed to run."""
        self._setups = setups
        self._rules = rules
        self._controls: dict[int, Control] = {}
        self._shape = (setups.protocol.max_relays, 1 + rules.scheme.pilot_intervals if rules else 0)
        self._compared = 0
        self._largest = 0.0

    def take(self, evidence: Evidence) -> None:
        if self._rules is None or self.failure:
            return
        frame = evidence.air.frame
        for birth in evidence.births:
            # Built afresh from the scenario: whatever else the relay was handed stays out.
            setup = self._setups.relay(birth["relay"], bool(birth["setup"]["founder"]))
            shared = None if self._rules.scheme.independent else self._rules
            self._controls[setup.index] = Control(setup, shared)
        expected = self._recompute(evidence)
        if evidence.weights is not None:
            pilots = unpack(evidence.air.pilot_weights).reshape(len(expected), -1)
            errors = np.abs(np.concatenate([pilots, evidence.weights[:, None]], axis=1) - expected)
            self._compared += 1
            self._largest = max(self._largest, largest := float(errors.max()))
            if not largest <= TOLERANCE:
                relay, interval = np.argwhere(~(errors <= TOLERANCE))[0].tolist()
                part = "data" if interval == self._shape[1] - 1 else "pilot"
                problem = f"its {part} weight is {errors[relay, interval]:.2g} away from the one"
                self.fail(frame, relay, f"{problem} that follows from the broadcasts")
        for relay in evidence.air.distorting:
            self.fail(frame, relay, "it did more to the samples than scale them")

    def _recompute(self, evidence: Evidence) -> Complexes:
        air = evidence.air
        expected = np.zeros(self._shape, dtype=complex)
        silent, unanswered = set(air.silent), set(air.unanswered)
        for relay in evidence.reached:
            control = self._controls[relay]
            weights, notice = control.step(
                air.frame, evidence.heard(relay), relay in air.switched_off
            )
            if relay in unanswered:
                continue
            if (weights is None) != (relay in silent):
                self.fail(air.frame, relay, "it sent when it should be silent, or the reverse")
            elif notice != air.notices.get(relay):
                self.fail(air.frame, relay, "its uplink notice does not follow from the broadcasts")
            elif weights is not None:
                expected[relay] = weights
        return expected

    def result(self) -> Check:
        if self._rules is None:
            return self.not_checked("it would run the folder's plug-ins: pass --trust-plugins")
        if not self._compared:
            return self.not_checked("the run has no frames")
        every = self._setups.scenario.record.every
        frames = f"{self._compared:,} frames" + f" (one in {every:,} was recorded)" * (every > 1)
        private = self._setups.protocol.perturbations == "private"
        return self.passed(
            f"pilot and data weights follow from the broadcasts{' and private seeds' * private} "
            f"in all {frames}, to within {self._largest:.0e}"
        )
