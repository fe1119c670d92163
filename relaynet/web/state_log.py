"""The relays' true states after any number of a run's events, for the live page.

Relays in the same conditions form a *group*. The page gets the facts of each group once, and the
number of each relay's group, which stays small with 10,000 relays.
"""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np

from relaynet.actors.physics.states import EFFECTS, ON_AIR, ON_HOPS, RelayStates
from relaynet.messages.records import Event, Hop
from relaynet.scenarios.keys import Scenario

_HOPS: tuple[Hop, ...] = get_args(Hop)


class StateLog:
    """Follows `events`, which may grow. Going on is cheap, and going back starts from the first."""

    def __init__(self, scenario: Scenario, events: Sequence[Event]) -> None:
        self._founders, self._relays = scenario.network.relays, scenario.max_relays
        self._events = events
        self._rewind()

    def _rewind(self) -> None:
        """Puts the relays' states back to the start, before any event."""
        self._states, self._applied = RelayStates(self._founders, self._relays), 0
        self._conditions = np.zeros(self._relays, dtype=int)
        self._conditions[self._founders :] = self._states.conditions(self._founders)
        self._has_started = np.arange(self._relays) < self._founders

    def states(self, count: int) -> dict[str, Any]:
        """Returns the name of each group's state after `count` events, and what else to say of it.

        A relay that has never run is "not started". Another fault hides a block in the name, so
        the blocked hops are given too.
        """

        def facts(relay: int) -> dict[str, Any]:
            name = self._states.state(relay) if self._has_started[relay] else "not started"
            blocked = [hop for hop in _HOPS if not self._states.refusal("unblock", relay, hop)]
            return {"name": name, "on_air": name in ON_AIR, "blocked": blocked}

        return self._groups(count, facts)

    def possible(self, count: int) -> dict[str, Any]:
        """Returns the actions that can follow `count` events: for each group, and for no relay."""

        def actions(relay: int | None) -> list[dict[str, Any]]:
            return [
                {"action": action, "hop": hop}
                for action in EFFECTS
                for hop in ((None, *_HOPS) if action in ON_HOPS else (None,))
                if not self._states.refusal(action, relay, hop)
            ]

        return self._groups(count, actions) | {"without_relay": actions(None)}

    def _groups(self, count: int, facts_of: Callable[[int], Any]) -> dict[str, Any]:
        """Returns the facts of each group after `count` events, and the group of each relay."""
        if count < self._applied:
            self._rewind()
        for event in self._events[self._applied : count]:
            self._states.apply(event)
            if event.relay is not None:
                self._conditions[event.relay] = self._states.conditions(event.relay)
                self._has_started[event.relay] |= event.action == "join"
        self._applied = count
        _, firsts, group_of = np.unique(
            2 * self._conditions + self._has_started, return_index=True, return_inverse=True
        )
        return {"groups": [*map(facts_of, firsts.tolist())], "group_of": group_of.tolist()}
