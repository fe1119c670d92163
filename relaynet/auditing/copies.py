"""The audit's copies of the relays, which repeat the relays' decisions from what each one heard.

On purpose, the copies do not use the code by which relays in one process share their work
(`relaynet.actors.relay.sharing`), so that they can catch a mistake there. Under a `Scheme`, they
follow relays together only while their recorded inputs have been the same since their birth, and
once parted they stay apart. Under a `PerRelayScheme`, see `isolation.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol.fields import read_feedback
from relaynet.actors.protocol.per_relay import PerRelayScheme, Relay
from relaynet.actors.protocol.rules import SharedRules
from relaynet.actors.relay.control import Control, Decision, with_births
from relaynet.auditing.checks import Evidence
from relaynet.auditing.isolation import DOUBLE_PRECISION, IsolatedRows
from relaynet.auditing.programs import ProgramCopies
from relaynet.messages.base import Complexes, Flags, unpack_indices
from relaynet.messages.frames import Broadcast, Notice
from relaynet.messages.setups import RelaySetup

_Input = tuple[Broadcast | None, bool] | None
"""A relay's input in one frame: (the broadcast that it heard, whether it was switched off).

None stands for a relay that the medium did not reach.
"""


class ExpectedConduct(NamedTuple):
    """What the relays should have done in one frame. The arrays cover every possible relay."""

    weights: Complexes
    """The weights with the axes (relay, interval), and zeros for a relay that does not send."""
    sending: Flags
    beacons: Flags
    notices: dict[int, Notice]


class SharedStateCopies:
    """The copies of the relays under a `Scheme`."""

    tolerance = DOUBLE_PRECISION
    """How far a weight on the air may be from the copy's."""

    def __init__(self, rules: SharedRules) -> None:
        self.scheme = rules.scheme
        self._rules = rules
        self._controls: list[Control] = []

    def step(self, evidence: Evidence, births: list[RelaySetup]) -> ExpectedConduct:
        """Repeats one frame. Raises LookupError if a relay's start-up settings are missing."""
        self._rules.next_frame()
        if births:
            self._controls = with_births(self._controls, births, self._rules)
        decisions = list(self._decide(evidence))
        _require_setups(evidence, sum(len(decision.control.relays) for decision in decisions))
        shape = (len(evidence.reached), self.scheme.pilot_intervals + 1)
        expected = np.zeros(shape, dtype=complex)
        sending, beacons = np.zeros((2, len(expected)), dtype=bool)
        notices: dict[int, Notice] = {}
        for control, weights, notice in decisions:
            if weights is not None:
                expected[control.relays], sending[control.relays] = weights, True
            if notice == "beacon":
                beacons[control.relays] = True
            elif notice:
                notices |= dict.fromkeys(control.relays.tolist(), notice)
        return ExpectedConduct(expected, sending, beacons, notices)

    def _decide(self, evidence: Evidence) -> Iterator[Decision]:
        """Yields what the relays should have decided in this frame, given what each heard."""
        air, leaving = evidence.air, set(evidence.air.switched_off)
        unusual: dict[int, _Input] = dict.fromkeys(air.unreached)
        unusual |= dict.fromkeys(leaving, (evidence.due, True))
        for version in air.mishearings:
            relays = unpack_indices(version.relays).tolist()
            unusual |= {relay: (version.heard, relay in leaving) for relay in relays}
        usual = (evidence.due, False)
        controls, self._controls = self._controls, []
        for control in controls:
            # In a run, those who heard rightly come first. A cache would give others their bit.
            for given, part in reversed(_split_by_input(control, unusual, usual)):
                decisions = [] if given is None else part.step(air.frame, *given)
                self._controls += [decision.control for decision in decisions] or [part]
                yield from decisions


class OwnStateCopies:
    """The copies of the relays under a `PerRelayScheme`, some of which may be `programs`."""

    def __init__(self, scheme: PerRelayScheme, programs: ProgramCopies | None) -> None:
        self.scheme = scheme
        self.programs = programs
        # relaynet's own tests cover a built-in scheme, so a sample of its calls is enough here.
        is_built_in = isinstance(scheme.settings.scheme, str)
        self._rows = IsolatedRows(scheme, Relay([], []), test_all=not is_built_in)
        self._readings = np.zeros(0, dtype=np.uint8)

    @property
    def tolerance(self) -> float:
        """How far a weight on the air may be from the copy's, given how the scheme rounds."""
        return self._rows.tolerance

    def step(self, evidence: Evidence, births: list[RelaySetup]) -> ExpectedConduct:
        """Repeats one frame.

        Raises:
            LookupError: A relay's start-up settings or its reading are missing.
            IsolationError: The scheme's relays read each other's rows.
            ProgramCopyError: The copy of a program fails where its original did not.
        """
        if births:
            self._rows.add(births)
            if self.programs:
                self.programs.add(births)
        air, reached, created = evidence.air, evidence.reached, self._rows.relay.index
        _require_setups(evidence, int(np.count_nonzero(reached[created])))
        feedback = np.full(len(reached), read_feedback(evidence.due))
        for version in air.mishearings:
            feedback[unpack_indices(version.relays)] = read_feedback(version.heard)
        weights = np.zeros((len(reached), self.scheme.pilot_intervals + 1), dtype=complex)
        if air.readings:
            self._readings = np.frombuffer(air.readings, dtype=np.uint8).reshape(len(reached))
        if self.scheme.reads_power:
            self._rows.set_readings(self._readings[created])
        if created.size:
            rows = slice(None) if len(created) == len(reached) else created
            own = self._rows.step(air.frame, reached[rows], feedback[rows])
            if self.programs:
                self.programs.step(evidence, self._rows, reached[rows], feedback[rows], own)
            weights[rows] = own
        sending = reached.copy()
        sending[list(air.switched_off)] = False
        weights[~sending] = 0
        return ExpectedConduct(weights, sending, np.zeros_like(sending), {})


RelayCopies = SharedStateCopies | OwnStateCopies


def _require_setups(evidence: Evidence, known: int) -> None:
    """Raises LookupError unless `known` counts all the relays that the frame reached."""
    if known != np.count_nonzero(evidence.reached):
        raise LookupError(f"a relay of frame {evidence.air.frame} has no start-up settings")


def _split_by_input(
    control: Control, unusual: dict[int, _Input], usual: _Input
) -> list[tuple[_Input, Control]]:
    """Splits a group of relays into parts that each had one input in this frame.

    Args:
        control: The decision logic that the group has shared so far.
        unusual: The input of each relay that misheard, was switched off or was not reached.
        usual: The input of all other relays.

    Returns:
        Each input that occurred, with a control for the relays that had it.
    """
    if not unusual:
        return [(usual, control)]
    rest: list[int] = []
    groups = {usual: rest}
    for relay in control.relays.tolist():
        if relay in unusual:
            groups.setdefault(unusual[relay], []).append(relay)
        else:
            rest.append(relay)
    if len(parts := {given: relays for given, relays in groups.items() if relays}) == 1:
        return [(next(iter(parts)), control)]
    return [(given, control.copy_for(np.array(relays))) for given, relays in parts.items()]
