"""Check 3: the broadcasts alone account for every gain that a relay applied.

The check repeats each relay's decisions from what the relay heard, and compares the result with
what the medium saw on the air. A relay that an event made to stick or garble is excused from its
weights for as long as that fault lasts. If the scheme has `reads_power`, the check also uses the
medium's own reading of each relay's received power, and nothing else of the samples.
"""

from collections import Counter
from dataclasses import replace

import numpy as np

from relaynet.actors.medium.projection import Projection
from relaynet.actors.physics.radios import within_limits
from relaynet.auditing.checks import Check, Checker, Evidence
from relaynet.auditing.copies import ExpectedConduct, OwnStateCopies, RelayCopies
from relaynet.auditing.isolation import DOUBLE_PRECISION, SINGLE_PRECISION, IsolationError
from relaynet.auditing.plugin_inputs import some_of
from relaynet.auditing.programs import ProgramCopyError
from relaynet.messages.base import Complexes, Flags, unpack
from relaynet.scenarios.node_setups import NodeSetups

_MOST_EXCUSED_NAMED = 5
"""The verdict names this many excused relays, and only counts the others."""


class Excuses:
    """The frames in which each relay is excused, because an event made it stick or garble.

    The excuses follow from the event log. `Sufficiency` checks that the medium's own record agrees.
    """

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._first: dict[int, int] = {}
        self._last: dict[int, int] = {}

    def take(self, evidence: Evidence) -> set[int]:
        """Counts and returns the relays that are excused in one more frame."""
        air = evidence.air
        if excused := evidence.states.impaired:
            excused.difference_update(air.unreached, air.unanswered)
        for relay in excused:
            self._counts[relay] += 1
            self._first.setdefault(relay, air.frame)
            self._last[relay] = air.frame
        return excused

    def rows(self) -> list[dict[str, int]]:
        """Returns, for each excused relay, its number of excused frames, the first and the last."""
        return [
            {"relay": i, "frames": count, "first": self._first[i], "last": self._last[i]}
            for i, count in sorted(self._counts.items())
        ]

    def __str__(self) -> str:
        """Returns the verdict's sentence on the excused relays, or "" if there are none."""
        named = [
            "relay {relay} in {frames:,} of the frames {first:,} to {last:,}".format(**row)
            for row in self.rows()
        ]
        if not named:
            return ""
        if len(named) > _MOST_EXCUSED_NAMED:
            named[_MOST_EXCUSED_NAMED:] = [f"{len(named) - _MOST_EXCUSED_NAMED:,} more relays"]
        return f"Excused, since they were made to stick or garble: {'; '.join(named)}"


class Sufficiency(Checker):
    """Recomputes every relay's weights and notices, and compares them with those on the air."""

    name = "sufficiency"

    def __init__(self, setups: NodeSetups, relays: RelayCopies | str, excuses: Excuses) -> None:
        """`relays` are the copies of the relays, or else the reason why there can be none."""
        self._setups = setups
        self._radio = setups.radio()
        self._relays = None if isinstance(relays, str) else relays
        self._why_none = relays if isinstance(relays, str) else ""
        self.programs = relays.programs if isinstance(relays, OwnStateCopies) else None
        self._excuses = excuses
        self._max_relays = setups.protocol.max_relays
        self._intervals = 1 + self._relays.scheme.pilot_intervals if self._relays else 0
        self._projection = Projection(setups.scenario.seed, self._max_relays, self._intervals)
        self._compared_frames = self._projected_frames = 0
        self._largest_error = 0.0
        self._tolerance = DOUBLE_PRECISION

    @property
    def reads_power(self) -> bool:
        """Whether the scheme declares that its relays read their own received power."""
        return isinstance(self._relays, OwnStateCopies) and self._relays.scheme.reads_power

    def take(self, evidence: Evidence) -> None:
        """Checks one frame. Raises LookupError if a relay's start-up settings are missing."""
        if self._relays is None or self.failure:
            return
        # The setups are built afresh, so that anything else a relay was handed stays out.
        births = [
            self._setups.relay(birth["relay"], bool(birth["setup"]["founder"]))
            for birth in evidence.births
        ]
        try:
            conduct = self._relays.step(evidence, births)
        except (IsolationError, ProgramCopyError) as error:
            self.fail(evidence.air.frame, error.relay, str(error).rstrip("."))
            return
        self._tolerance = self._relays.tolerance
        expected = self._check_conduct(evidence, conduct)
        excused = self._excuses.take(evidence)
        impaired = set(evidence.air.impaired).difference(evidence.air.unanswered)
        for relay in sorted(excused ^ impaired):
            self.fail(evidence.air.frame, relay, "the event log and the air differ on its fault")
        expected[list(excused)] = 0
        if evidence.weights is not None:
            self._compare_weights(evidence, evidence.weights, within_limits(expected, self._radio))
        for relay in evidence.air.distorting:
            self.fail(evidence.air.frame, relay, "it did more to the samples than scale them")
        if evidence.air.projection or self._radio.limits:
            self._compare_projection(evidence, expected)

    def take_inputs(self, read: list[str], changed: list[str]) -> None:
        """Takes what the copies' plug-ins `read` from outside, after the last frame.

        `changed` are those inputs that they read in the frames, and that changed during the run.
        """
        if self.failure and read:
            hint = (
                f". The plug-in also reads {some_of(read)}. If that has changed, or if another "
                "node left something there, that may be the cause"
            )
            self.failure = replace(self.failure, detail=self.failure.detail + hint)
        if changed:
            problem = f"the relays read {some_of(changed)}, which changed during the run"
            self.fail(None, None, f"{problem} and so could tell them more than the broadcasts")

    def _check_conduct(self, evidence: Evidence, conduct: ExpectedConduct) -> Complexes:
        """Checks which relays were silent and which notices they sent.

        Returns:
            The weights that should have been on the air, with the axes (relay, interval).
        """
        air, (expected, sending, beacons, notices) = evidence.air, conduct
        sent, other_notice = evidence.reached.copy(), beacons != evidence.beacons
        sent[list(air.silent)] = False
        other_notice[[relay for relay, _ in notices.items() ^ evidence.notices.items()]] = True
        self._blame(evidence, sent != sending, "it sent when it should be silent, or the reverse")
        self._blame(evidence, other_notice, "its uplink notice does not follow from the broadcasts")
        expected[list(air.unanswered)] = 0
        return expected

    def _blame(self, evidence: Evidence, wrong: Flags, problem: str) -> None:
        """Fails on the first relay that is flagged in `wrong` and answered in this frame."""
        if wrong.any():
            wrong[list(evidence.air.unanswered)] = False
            if relays := wrong.nonzero()[0].tolist():
                self.fail(evidence.air.frame, relays[0], problem)

    def _compare_weights(self, evidence: Evidence, data: Complexes, expected: Complexes) -> None:
        """Compares the recorded pilot weights and `data` weights with the expected ones."""
        pilots = unpack(evidence.air.pilot_weights).reshape(len(expected), -1)
        errors = np.abs(np.concatenate([pilots, data[:, None]], axis=1) - expected)
        errors[list(evidence.air.impaired)] = 0
        self._compared_frames += 1
        largest = float(errors.max())
        self._largest_error = max(self._largest_error, largest)
        if not largest <= self._tolerance:
            relay, interval = np.argwhere(~(errors <= self._tolerance))[0].tolist()
            part = "data" if interval == self._intervals - 1 else "pilot"
            problem = f"its {part} weight is {errors[relay, interval]:.2g} away from the one"
            problem += f" that follows from the broadcasts{self._rounding_hint(largest)}"
            self.fail(evidence.air.frame, relay, problem)

    def _compare_projection(self, evidence: Evidence, expected: Complexes) -> None:
        """Compares the medium's random sums of the weights with those of the expected weights.

        The sums are all that is kept of a frame whose weights were not recorded. They are also the
        only record of the weights from before the radios' limits.
        """
        due = self._projection.sums(expected)
        found = unpack(evidence.air.projection)
        errors = found - due[: max(len(found), 2)]  # Older runs kept the first two sums.
        if evidence.weights is None:
            self._projected_frames += 1
        tolerances = self._tolerance * np.array([1, len(expected), 1])
        if not (np.abs(errors) <= tolerances[: len(errors)]).all():
            relay = self._projection.lone_cheat(errors)
            problem = (
                f"a sum of the weights on the air is {abs(errors[0]):.2g} away from the one that "
                f"follows from the broadcasts{self._rounding_hint(abs(errors[0]))}"
            )
            if relay is None:
                problem += ". The evidence does not show which relays are at fault"
            self.fail(evidence.air.frame, relay, problem)

    def _rounding_hint(self, error: float) -> str:
        """Returns a sentence to add to a failure that rounding in a user's scheme could explain."""
        if isinstance(self._setups.protocol.scheme, str) or not error < SINGLE_PRECISION:
            return ""
        return ". If the scheme computes in single precision, rounding may be the cause"

    def _may_be_program(self, relay: int | None) -> bool:
        return relay is None or self._setups.relay(relay, founder=False).program is not None

    def result(self) -> Check:
        if self._relays is None:
            return self.not_checked(self._why_none)
        if self.failure and self.programs and self._may_be_program(self.failure.relay):
            hint = self.programs.hint().removesuffix(".")
            return replace(self.failure, detail=f"{self.failure.detail}. {hint}")
        if not self._compared_frames:
            return self.not_checked("the run has no frames")
        return self.passed(self._what_held())

    def _what_held(self) -> str:
        detail = "pilot and data weights follow from the broadcasts"
        own_state = isinstance(self._relays, OwnStateCopies)
        if own_state or self._setups.protocol.perturbations == "private":
            detail += " and private seeds"
        if self.reads_power:
            detail += " and each relay's reading of its own received power"
        detail += f" in all {self._compared_frames:,} frames"
        if (every := self._setups.scenario.record.every) > 1:
            detail += f" (one in {every:,} was recorded)"
        detail += f", to within {self._largest_error:.0e}"
        if projected := self._projected_frames:
            detail += f", and so does a random projection of them in the other {projected:,}"
        if self._radio.limits:
            detail += ". A projection of them does so before the radios' limits too"
        if own_state:
            detail += ". No relay's result changed when it was computed apart from the others"
        if self.programs:
            detail += f". Each program gave its answers again in {self.programs.conditions}"
        if self._excuses.rows():
            detail += f". {self._excuses}"
        return detail
