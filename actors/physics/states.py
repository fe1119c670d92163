"""The true state of each relay, and what each action does to it.

The destination is told none of this, and has to find it out from the relays' notices.
"""

from typing import Literal, NamedTuple

from relaynet.messages.records import Action, Event

# A relay's *conditions* are a whole number with a bit for each of these. A running relay has none.
# A relay is LEAVING until the end of the frame in which it sends its notice, and then ABSENT.
ABSENT, LEAVING, HUNG, CUT_OFF, STUCK, GARBLING = (1 << bit for bit in range(6))

GONE = ABSENT | LEAVING
UNREACHED = ABSENT | HUNG | CUT_OFF
"""The conditions in which a relay gets no input."""
IMPAIRED = STUCK | GARBLING
"""The conditions in which a relay transmits something other than its weights."""
ANYTHING = GONE | UNREACHED | IMPAIRED

_STATE_NAMES = {
    GONE: "absent",
    HUNG: "hung",
    CUT_OFF: "disconnected",
    STUCK: "stuck",
    GARBLING: "garbling",
}
"""A relay's state, as users see it, is the first of these that holds, or else "running"."""
ON_AIR = ("running", "stuck", "garbling")
"""The states in which a relay can transmit."""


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


EFFECTS: dict[Action, Effect] = {
    "join": Effect(needs=GONE, ends=ANYTHING, starts_anew=True),
    "leave": Effect(barred_by=GONE | UNREACHED, begins=LEAVING),
    "kill": Effect(barred_by=GONE, ends=ANYTHING, begins=ABSENT),
    "hang": Effect(barred_by=GONE | HUNG, begins=HUNG),
    "stick": Effect(barred_by=ANYTHING, begins=STUCK),
    "garble": Effect(barred_by=ANYTHING, begins=GARBLING),
    "resume": Effect(needs=HUNG | IMPAIRED, barred_by=GONE, ends=HUNG | IMPAIRED),
    "disconnect": Effect(barred_by=GONE | CUT_OFF, begins=CUT_OFF),
    "reconnect": Effect(needs=CUT_OFF, barred_by=GONE, ends=CUT_OFF),
    "restart-source": Effect(starts_anew=True, node="source"),
    "restart-destination": Effect(starts_anew=True, node="destination"),
}


class RelayStates:
    """The conditions of all possible relays, as events change them.

    The first `founders` relays run from frame 0, and the rest begin as absent.
    """

    def __init__(self, founders: int, max_relays: int) -> None:
        self._everyone = range(max_relays)
        self._conditions = dict.fromkeys(range(founders, max_relays), ABSENT)
        """The conditions of each relay that is not simply running."""
        self.leaving: set[int] = set()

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
        own = self.conditions(relay)
        return next((name for some, name in _STATE_NAMES.items() if own & some), "running")

    def not_running(self) -> dict[int, str]:
        """The state of each relay that is not simply running."""
        return {relay: self.state(relay) for relay in self._conditions}

    def candidates(self, action: Action) -> list[int]:
        """The relays from which an event's share, or its strongest or most useful relay, is chosen.

        An action that brings relays back chooses among all that it can happen to. Any other
        chooses among the running ones.
        """
        if EFFECTS[action].needs:
            return [relay for relay in self._everyone if not self.refusal(action, relay)]
        return [relay for relay in self._everyone if relay not in self._conditions]

    def refusal(self, action: Action, relay: int | None) -> str | None:
        """Why the action cannot happen to the relay now, or None if it can."""
        effect = EFFECTS[action]
        if effect.node != "relay":
            return None if relay is None else f"{action} takes no relay"
        if relay is None:
            return f"{action} needs a relay"
        if relay not in self._everyone:
            return (
                f"there is no relay {relay}: network.max_relays is {len(self._everyone)}, "
                f"so indices run from 0 to {self._everyone[-1]}"
            )
        own = self.conditions(relay)
        if own & effect.barred_by or (effect.needs and not own & effect.needs):
            return f"relay {relay} is {self.state(relay)} at that point"
        return None

    def apply(self, event: Event) -> None:
        """Changes the conditions of the event's relay, without asking whether that is possible."""
        if event.relay is None:
            return
        effect = EFFECTS[event.action]
        ends = effect.ends
        if event.action == "resume" and event.cause == "observed":
            ends = HUNG  # A process that wakes by itself mends nothing else.
        self._set(event.relay, self.conditions(event.relay) & ~ends | effect.begins)

    def end_frame(self) -> None:
        """Makes the relays that were leaving absent."""
        for relay in list(self.leaving):
            self._set(relay, ABSENT)

    def _set(self, relay: int, conditions: int) -> None:
        self._conditions.pop(relay, None)
        self.leaving.discard(relay)
        if conditions:
            self._conditions[relay] = conditions
        if conditions & LEAVING:
            self.leaving.add(relay)
