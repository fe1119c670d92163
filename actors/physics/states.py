"""The true state of each relay, and what each action does to it.

The destination is told none of this, and has to find it out from the relays' notices.
"""

from typing import Literal, NamedTuple

from relaynet.messages.records import Action, Event, Hop

# A relay's *conditions* are a whole number with a bit for each of these. A running relay has none.
# A relay is LEAVING until the end of the frame in which it sends its notice, and then ABSENT.
ABSENT, LEAVING, HUNG, CUT_OFF, STUCK, GARBLING, DEAF = (1 << bit for bit in range(7))
# These two are conditions of the relay's place, so they outlast the relay.
FIRST_HOP_BLOCKED, SECOND_HOP_BLOCKED = 1 << 7, 1 << 8

GONE = ABSENT | LEAVING
UNREACHED = ABSENT | HUNG | CUT_OFF
"""The conditions in which a relay gets no input."""
IMPAIRED = STUCK | GARBLING
"""The conditions in which a relay transmits something other than its weights."""
OF_NODE = GONE | UNREACHED | IMPAIRED | DEAF
BLOCKED = FIRST_HOP_BLOCKED | SECOND_HOP_BLOCKED

_HOP_BITS: dict[Hop, int] = {"source": FIRST_HOP_BLOCKED, "destination": SECOND_HOP_BLOCKED}
_STATE_NAMES = {
    GONE: "absent",
    HUNG: "hung",
    CUT_OFF: "disconnected",
    STUCK: "stuck",
    GARBLING: "garbling",
    DEAF: "deaf",
    BLOCKED: "blocked",
}
"""A relay's state, as users see it, is the first of these that holds, or else "running"."""
STATES = ("running", *_STATE_NAMES.values())
ON_AIR = ("running", "stuck", "garbling", "deaf", "blocked")
"""The states in which a relay can transmit."""

HopFactors = tuple[float, float]
"""What blocks multiply a relay's coefficients h and g by."""
UNBLOCKED: HopFactors = (1.0, 1.0)


class Effect(NamedTuple):
    """When an action is possible, and what it does."""

    needs: int = 0
    """Unless this is 0, the relay must be in one of these conditions."""
    barred_by: int = 0
    """The relay must be in none of these conditions."""
    ends: int = 0
    begins: int = 0
    starts_anew: bool = False
    """Whether a new node, which remembers nothing, takes the place of the old one."""
    node: Literal["relay", "source", "destination"] = "relay"

    def allows(self, conditions: int) -> bool:
        """Whether the action is possible for a relay in these conditions."""
        return not conditions & self.barred_by and bool(conditions & self.needs or not self.needs)


EFFECTS: dict[Action, Effect] = {
    "join": Effect(needs=GONE, ends=OF_NODE, starts_anew=True),
    "leave": Effect(barred_by=GONE | UNREACHED, begins=LEAVING),
    "kill": Effect(barred_by=GONE, ends=OF_NODE, begins=ABSENT),
    "hang": Effect(barred_by=GONE | HUNG, begins=HUNG),
    "stick": Effect(barred_by=GONE | UNREACHED | IMPAIRED, begins=STUCK),
    "garble": Effect(barred_by=GONE | UNREACHED | IMPAIRED, begins=GARBLING),
    "deafen": Effect(barred_by=GONE | UNREACHED | DEAF, begins=DEAF),
    "resume": Effect(needs=HUNG | IMPAIRED | DEAF, barred_by=GONE, ends=HUNG | IMPAIRED | DEAF),
    "disconnect": Effect(barred_by=GONE | CUT_OFF, begins=CUT_OFF),
    "reconnect": Effect(needs=CUT_OFF, barred_by=GONE, ends=CUT_OFF),
    "block": Effect(barred_by=SECOND_HOP_BLOCKED, begins=SECOND_HOP_BLOCKED),
    "unblock": Effect(needs=BLOCKED, ends=BLOCKED),
    "restart-source": Effect(starts_anew=True, node="source"),
    "restart-destination": Effect(starts_anew=True, node="destination"),
}
ON_HOPS = ("block", "unblock")
"""The actions that change a relay's hops, and no node."""


def _effect(action: Action, hop: Hop | None) -> Effect:
    """Returns the effect of an action, which is for one hop alone if `hop` is given."""
    if hop is None or action not in ON_HOPS:
        return EFFECTS[action]
    bit = _HOP_BITS[hop]
    return Effect(barred_by=bit, begins=bit) if action == "block" else Effect(needs=bit, ends=bit)


def _name(conditions: int) -> str:
    return next((name for some, name in _STATE_NAMES.items() if conditions & some), "running")


class RelayStates:
    """The conditions of all possible relays, as events change them.

    The first `founders` relays run from frame 0, and the rest begin as absent.
    """

    def __init__(self, founders: int, max_relays: int) -> None:
        self._everyone = range(max_relays)
        self._conditions = dict.fromkeys(range(founders, max_relays), ABSENT)
        """The conditions of each relay that is not simply running."""
        self.leaving: set[int] = set()
        self.deaf: set[int] = set()
        self.blocked: dict[int, HopFactors] = {}
        """The factors of each relay that has a blocked hop."""

    def exists(self, relay: int) -> bool:
        """Whether the index is that of a possible relay, which may be absent."""
        return relay in self._everyone

    def conditions(self, relay: int) -> int:
        return self._conditions.get(relay, 0)

    def having(self, conditions: int) -> set[int]:
        """The relays that are in any of these conditions."""
        return {relay for relay, own in self._conditions.items() if own & conditions}

    @property
    def present(self) -> set[int]:
        return set(self._everyone) - self.having(ABSENT)

    @property
    def impaired(self) -> set[int]:
        return self.having(IMPAIRED)

    def reachable(self) -> list[int]:
        """The relays that get an input, in order."""
        return sorted(set(self._everyone) - self.having(UNREACHED))

    def state(self, relay: int) -> str:
        """The name of the relay's state, such as "running" or "hung"."""
        return _name(self.conditions(relay))

    def not_running(self) -> dict[int, str]:
        """The state of each relay that is not simply running."""
        return {relay: self.state(relay) for relay in self._conditions}

    def possible(self, action: Action, hop: Hop | None = None) -> list[int]:
        """The relays that the action can happen to now, in order."""
        effect, own = _effect(action, hop), self._conditions
        if effect.needs:
            return sorted(relay for relay in own if effect.allows(own[relay]))
        return [relay for relay in self._everyone if relay not in own or effect.allows(own[relay])]

    def candidates(self, action: Action, hop: Hop | None = None) -> list[int]:
        """The relays from which an event's share, or its strongest or most useful relay, is chosen.

        An action that ends a fault chooses among all that it can happen to. Any other leaves out
        the relays whose node has a fault already.
        """
        faulty = () if EFFECTS[action].needs else self.having(OF_NODE)
        return [relay for relay in self.possible(action, hop) if relay not in faulty]

    def obstacle(self, action: Action, relay: int, hop: Hop | None = None) -> str | None:
        """What the relay is that keeps the action from it, such as "absent", or None."""
        effect, own = _effect(action, hop), self.conditions(relay)
        if effect.allows(own):
            return None
        if action in ON_HOPS:
            blocked = "already blocked" if action == "block" else "not blocked"
            return f"{blocked} toward the {hop}" if hop else blocked
        return _name(own & effect.barred_by or own)

    def refusal(self, action: Action, relay: int | None, hop: Hop | None = None) -> str | None:
        """Why the action cannot happen to the relay now, or None if it can."""
        if EFFECTS[action].node != "relay":
            return None if relay is None else f"{action} takes no relay"
        if relay is None:
            return f"{action} needs a relay"
        if not self.exists(relay):
            return (
                f"there is no relay {relay}: network.max_relays is {len(self._everyone)}, "
                f"so indices run from 0 to {self._everyone[-1]}"
            )
        obstacle = self.obstacle(action, relay, hop)
        return obstacle and f"relay {relay} is {obstacle} at that point"

    def apply(self, event: Event) -> None:
        """Changes the conditions of the event's relay, without asking whether that is possible."""
        if (relay := event.relay) is None:
            return
        effect = _effect(event.action, event.hop)
        ends = effect.ends
        if event.action == "resume" and event.cause == "observed":
            ends = HUNG  # A process that wakes by itself mends nothing else.
        self._set(relay, self.conditions(relay) & ~ends | effect.begins)
        if changed := (effect.begins | ends) & BLOCKED:
            new = 10 ** (-(event.db or 0) / 20)
            h, g = self.blocked.pop(relay, UNBLOCKED)
            if self.conditions(relay) & BLOCKED:
                self.blocked[relay] = (
                    new if changed & FIRST_HOP_BLOCKED else h,
                    new if changed & SECOND_HOP_BLOCKED else g,
                )

    def end_frame(self) -> None:
        """Makes the relays that were leaving absent."""
        for relay in list(self.leaving):
            self._set(relay, self.conditions(relay) & BLOCKED | ABSENT)

    def _set(self, relay: int, conditions: int) -> None:
        self._conditions.pop(relay, None)
        self.leaving.discard(relay)
        self.deaf.discard(relay)
        if conditions:
            self._conditions[relay] = conditions
        if conditions & LEAVING:
            self.leaving.add(relay)
        if conditions & DEAF:
            self.deaf.add(relay)
