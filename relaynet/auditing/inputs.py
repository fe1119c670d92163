"""Check 1: each relay was given nothing but its settings, its samples and the broadcasts."""

import json
import math
from typing import Any

import numpy as np

from relaynet.actors.protocol import fields
from relaynet.actors.protocol.code import Code
from relaynet.actors.protocol.rules import Rules
from relaynet.auditing.checks import Check, Checker, Evidence
from relaynet.messages.base import Flags, unpack_indices
from relaynet.messages.frames import Broadcast
from relaynet.scenarios.node_setups import NodeSetups

_TYPES = {
    "start-up settings": "its index and the public settings",
    "samples": "what its own antenna received",
    "broadcast": "the destination's bits, as it heard them",
    "power aid (idealised)": "one real number: its mean received power",
    "switch-off": "one bit: its operator asks it to leave",
}
"""The kinds of input that a relay may be given, and what each kind holds."""
_FIXED_GAIN = "the mean received power that its fixed gain is set for"


class Inputs(Checker):
    """Checks and counts everything that the relays were given."""

    name = "inputs"

    def __init__(self, setups: NodeSetups, rules: Rules | None) -> None:
        """Without `rules`, snapshots are not checked against the earlier broadcasts."""
        self._setups = setups
        self._rules = None if rules is None or rules.scheme.independent else rules
        self._beam = rules.first_beam() if rules else None
        self._code = Code(rules.scheme) if rules else None
        self._history = b""
        self._sample_bytes = 16 * setups.protocol.symbols
        self._given = {
            kind: np.zeros((2, setups.protocol.max_relays), dtype=int) for kind in _TYPES
        }
        """For each kind of input, two rows with an entry for each relay: messages, and bits."""

    def take(self, evidence: Evidence) -> None:
        air = evidence.air
        for birth in evidence.births:
            self._check_setup(birth)
        if air.sample_bytes != self._sample_bytes * np.count_nonzero(evidence.reached):
            self.fail(air.frame, None, "the relays were given more or less than a frame's samples")
        if air.aided and self._setups.scenario.frame.estimation != "ideal":
            self.fail(
                air.frame, None, "the relays were given an aid outside the idealised scenario"
            )
        self._check_mishearings(evidence)
        self._check_broadcast(air.frame, air.sent)

        self._count(evidence.reached, "samples", 8 * self._sample_bytes)
        if evidence.due:
            hearing = evidence.reached.copy()
            for version in air.mishearings:
                if version.heard is None:
                    hearing[unpack_indices(version.relays)] = False
            self._count(hearing, "broadcast", evidence.due.size_bits)
        if air.aided:
            self._count(evidence.reached, "power aid (idealised)", 64)
        for relay in air.switched_off:
            self._count(relay, "switch-off", 1)

    def result(self) -> Check:
        detail = "each relay got its settings, its samples and the broadcasts"
        if self._setups.scenario.frame.estimation == "ideal":
            detail += ", and the idealised power aid"
        if self._setups.scenario.has_fixed_gain:
            detail += f". Its settings include {_FIXED_GAIN}"
        return self.passed(detail)

    def table(self) -> list[dict[str, Any]]:
        """Returns a row for each relay and each kind of input that the relay was given."""
        holds = dict(_TYPES)
        if self._setups.scenario.has_fixed_gain:
            holds["start-up settings"] += f", and {_FIXED_GAIN}"
        by_relay = zip(*(totals.T.tolist() for totals in self._given.values()), strict=True)
        return [
            {"relay": relay, "type": kind, "holds": holds[kind], "count": count, "bits": bits}
            for relay, given in enumerate(by_relay)
            for kind, (count, bits) in zip(_TYPES, given, strict=True)
            if count
        ]

    def _count(self, relays: int | Flags, kind: str, bits: int) -> None:
        """Counts one input of `bits` bits for one relay, or for each flagged relay."""
        counts, sizes = self._given[kind]
        if isinstance(relays, int):
            counts[relays] += 1
            sizes[relays] += bits
        else:
            counts += relays
            sizes += bits * relays

    def _check_setup(self, birth: dict[str, Any]) -> None:
        """Fails unless a new relay's start-up settings are those that the scenario gives it."""
        relay, frame, given = birth["relay"], birth["frame"], birth["setup"]
        self._count(relay, "start-up settings", 8 * len(json.dumps(given)))
        founder = bool(given["founder"]) and frame == 0 and relay < self._setups.protocol.relays
        expected = self._setups.relay(relay, founder).model_dump()
        if given.get("private_seed") is None:  # Older runs gave none under a user's scheme.
            expected["private_seed"] = None
        if extra := _differences(given, expected):
            self.fail(frame, relay, f"its start-up settings are not the public ones: {extra[0]}")

    def _check_mishearings(self, evidence: Evidence) -> None:
        """Fails if a relay heard two versions of the broadcast, or one that nothing explains."""
        air, deaf = evidence.air, evidence.states.deaf
        if not (air.mishearings or (deaf and evidence.due)):
            return
        impossible: set[int] = set()
        hearing = deaf.difference(air.unreached, air.unanswered)
        for heard, packed in air.mishearings:
            if not self._may_be_misheard(evidence.due, heard):
                # The log may have a deaf relay's crash in this frame, after it got its input.
                excused = set() if heard else deaf.union(air.unanswered)
                impossible.update(set(unpack_indices(packed).tolist()) - excused)
            if hearing and heard is None:
                hearing.difference_update(unpack_indices(packed).tolist())
        if impossible:
            self.fail(air.frame, min(impossible), "it heard something other than the broadcast")
        if hearing:
            self.fail(air.frame, min(hearing), "it heard the broadcast, though it was made deaf")
        listed = unpack_indices(b"".join(version.relays for version in air.mishearings))
        if (repeated := np.bincount(listed) > 1).any():
            self.fail(air.frame, int(repeated.argmax()), "it heard the broadcast more than once")

    def _may_be_misheard(self, due: Broadcast | None, heard: Broadcast | None) -> bool:
        """Returns whether the configured losses and bit flips can turn `due` into `heard`."""
        if heard is None or due is None:
            return heard is None and self._setups.protocol.loss > 0
        same_shape = list(map(len, due)) == list(map(len, heard))
        return same_shape and self._setups.protocol.flip > 0

    def _check_broadcast(self, frame: int, sent: Broadcast) -> None:
        """Fails unless a broadcast is a code word, and any snapshot in it could be foreseen.

        A snapshot is a copy of the public state for relays that lack it. It holds weights, so it
        could smuggle channel knowledge unless it follows from the earlier broadcasts and no more.
        """
        if self.failure or self._rules is None or self._beam is None or self._code is None:
            return
        plain = self._code.plain(sent)
        if not plain.restart and self._code.encode(plain, self._history) != sent:
            self.fail(frame, None, "the broadcast is no word of the public code")
        if plain.snapshot:
            protocol = self._setups.protocol
            given = fields.read_snapshot(plain.snapshot, protocol)
            beam = self._rules.advance(self._beam, plain._replace(snapshot=""), frame)
            due = fields.read_snapshot(self._rules.snapshot(beam, given.active, frame), protocol)
            is_same = (given.age, given.level, given.memory) == (due.age, due.level, due.memory)
            # The rounding of the weights may differ between machines.
            if not is_same or np.abs(given.weights - due.weights).max() > 1.5:
                self.fail(frame, None, "the snapshot does not follow from the earlier broadcasts")
        self._beam = self._rules.advance(self._beam, plain, frame)
        self._history = self._code.extend(self._history, plain)


def _differences(given: Any, expected: Any, key: str = "") -> list[str]:
    """Returns "key = value" for each setting, at any depth, that is not as expected."""
    if isinstance(given, dict) and isinstance(expected, dict):
        names = sorted(given.keys() | expected.keys())
        return [
            d for name in names for d in _differences(given.get(name), expected.get(name), name)
        ]
    if isinstance(given, float) and isinstance(expected, float):
        return [] if math.isclose(given, expected, rel_tol=1e-15) else [f"{key} = {given}"]
    return [] if given == expected else [f"{key} = {str(given)[:60]}"]
