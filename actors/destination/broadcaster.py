"""The destination's roll of active relays, and the broadcasts that it composes for them.

The *roll* is the set of relays that the destination believes active, judging by their uplink
notices alone. The *beam* is the public state, weights included, that follows from the broadcasts.
`Roll` finds who came and went in a frame, and `Broadcaster` announces that with the feedback.
"""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol import fields, membership
from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.code import Code
from relaynet.actors.protocol.membership import RollSettings
from relaynet.actors.protocol.rules import Rules
from relaynet.messages.base import Flags, Indices, pack_indices, unpack_indices
from relaynet.messages.frames import Broadcast, Notice
from relaynet.messages.setups import DestinationSetup


class RollChange(NamedTuple):
    """The relays whose standing changed in one frame, by the kinds of `membership.Finding`."""

    left: list[int]
    timed_out: list[int]
    born: list[int]
    confused: list[int]

    @property
    def relays(self) -> tuple[int, ...]:
        return (*self.left, *self.timed_out, *self.born, *self.confused)


_NO_CHANGE = RollChange([], [], [], [])


class Roll:
    """The relays that the destination believes active, and when it last heard from each.

    The roll starts with the first `founders` relays.
    """

    def __init__(self, settings: RollSettings, max_relays: int, founders: int) -> None:
        self.active = np.arange(max_relays) < founders
        self._last_heard = np.zeros(max_relays, dtype=int)
        self._settings = settings
        self._all_beacons = pack_indices(range(founders))
        """The beacons of a frame in which each active relay sends one, in rising order."""
        self._quiet_since = 0
        """The last frame in which the active relay that has been silent longest was heard."""

    def update(self, frame: int, beacons: Indices, notices: Mapping[int, Notice]) -> RollChange:
        """Takes in one frame's uplink, admits and drops relays, and returns what has changed."""
        may_time_out = frame >= self._quiet_since + self._settings.timeout
        if not (beacons or notices or may_time_out):
            return _NO_CHANGE
        if not notices and beacons == self._all_beacons:
            self._last_heard[self.active] = self._quiet_since = frame
            return _NO_CHANGE

        heard = np.zeros(len(self.active), dtype=np.int8)
        heard[unpack_indices(beacons)] = membership.BEACON
        for relay, notice in notices.items():
            heard[relay] = membership.NOTICES.index(notice)
        found = membership.judge(self._settings, self.active, heard, frame - self._last_heard)
        self._last_heard[heard != membership.NOTHING] = frame
        change = RollChange(*(flags.nonzero()[0].tolist() for flags in found))
        if any(change):
            self.active[change.born] = True
            self.active[change.left + change.timed_out] = False
            self._all_beacons = pack_indices(self.active.nonzero()[0])
        self._quiet_since = int(self._last_heard.min(where=self.active, initial=frame))
        return change


class InForce(NamedTuple):
    """The beam of one frame."""

    beam: Beam
    is_disturbed: bool
    """Whether the broadcast that led to it changed the weights other than by its feedback."""


class Broadcaster:
    """Composes and encodes the broadcasts, and follows the beam that they lead to."""

    def __init__(self, setup: DestinationSetup, rules: Rules) -> None:
        self._protocol = setup.protocol
        self._rules = rules
        self._code = Code(rules.scheme)
        self._catch_up = setup.birth == "catch-up"
        self._is_new = not setup.founder
        self._history = b""
        lag = 1 + setup.protocol.delay
        self.beams = deque([InForce(rules.first_beam(), False)] * lag, maxlen=lag)
        """The beams of this frame and of the next `delay` frames, which are already decided."""

    def announce(
        self, frame: int, feedback: int, level: int | None, change: RollChange, active: Flags
    ) -> Broadcast:
        """Returns this frame's coded broadcast, and moves the beams on by one frame.

        Args:
            frame: The frame in which the broadcast is decided.
            feedback: The value of the scheme's feedback.
            level: A command to the step rule, or None.
            change: What happened to the roll in this frame.
            active: The roll after that change.
        """
        beam, scheme = self.beams[-1].beam, self._rules.scheme
        plain = Broadcast(
            bit=fields.write_number(feedback, scheme.feedback_bits),
            level="" if level is None else fields.write_number(level, fields.LEVEL_BITS),
        )
        if any(change) or self._is_new:
            plain = self._with_membership(plain, beam, frame, change, active)
        is_disturbed = bool(plain.departed or plain.announcement)
        self.beams.append(InForce(self._rules.advance(beam, plain, frame), is_disturbed))
        coded = self._code.encode(plain, self._history)
        self._history = self._code.extend(self._history, plain)
        return coded

    def _with_membership(
        self, plain: Broadcast, beam: Beam, frame: int, change: RollChange, active: Flags
    ) -> Broadcast:
        """Returns `plain` with the restart, snapshot or departures that the roll's change needs."""
        found = membership.Finding(*map(bool, change))
        anyone_stays = bool(np.any(beam.active & active))
        is_new, self._is_new = self._is_new, False
        match membership.answer(self._rules.roll, found, is_new, self._catch_up, anyone_stays):
            case membership.RESTART:
                return Broadcast(bit=plain.bit, restart=fields.write_flags(active))
            case membership.SNAPSHOT:
                beam = self._rules.advance(beam, plain, frame)
                return plain._replace(snapshot=self._rules.snapshot(beam, active, frame))
            case membership.DEPARTURES:
                departed = fields.write_indices(change.left + change.timed_out, self._protocol)
                return plain._replace(departed=departed)
        return plain
