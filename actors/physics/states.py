"""Which relays exist and can be reached: the truth, which the destination has to find out."""

from relaynet.messages.records import Action, Event

ON_AIR = ("running", "stuck", "garbling")
_RETURNS = ("join", "resume", "reconnect")


class RelayStates:
    def __init__(self, founders: int, max_relays: int) -> None:
        self._max_relays = max_relays
        self._everyone = frozenset(range(max_relays))
        self.present = set(range(founders))
        self.leaving: set[int] = set()
        """Present until the end of the frame, in which they send their notice."""
        self.hung: set[int] = set()
        self.cut_off: set[int] = set()
        self.stuck: set[int] = set()
        self.garbling: set[int] = set()
        self._entered_by = {
            "join": self.present,
            "leave": self.leaving,
            "hang": self.hung,
            "disconnect": self.cut_off,
            "stick": self.stuck,
            "garble": self.garbling,
        }

    @property
    def impaired(self) -> set[int]:
        return self.stuck | self.garbling

    def reachable(self) -> list[int]:
        return sorted(self.present - self.hung - self.cut_off)

    def not_running(self) -> dict[int, str]:
        absent = self._everyone - self.present
        unwell = absent.union(self.leaving, self.hung, self.cut_off, self.impaired)
        return {relay: self.state(relay) for relay in unwell}

    def state(self, relay: int) -> str:
        if relay not in self.present or relay in self.leaving:
            return "absent"
        if relay in self.hung:
            return "hung"
        if relay in self.cut_off:
            return "disconnected"
        if relay in self.stuck:
            return "stuck"
        return "garbling" if relay in self.garbling else "running"

    def candidates(self, action: Action) -> list[int]:
        """Those from which a share or the strongest is chosen."""
        if action in _RETURNS:
            return [relay for relay in range(self._max_relays) if not self.refusal(action, relay)]
        return [relay for relay in range(self._max_relays) if self.state(relay) == "running"]

    def refusal(self, action: Action, relay: int | None) -> str | None:
        """Why that cannot happen now, if it cannot."""
        if action.startswith("restart"):
            return None if relay is None else f"{action} takes no relay"
        if relay is None:
            return f"{action} needs a relay"
        if not 0 <= relay < self._max_relays:
            return (
                f"there is no relay {relay}: network.max_relays is {self._max_relays}, "
                f"so indices run from 0 to {self._max_relays - 1}"
            )
        state = self.state(relay)
        is_impaired = relay in self.stuck or relay in self.garbling
        possible = {
            "join": state == "absent",
            "leave": state in ON_AIR,
            "kill": state != "absent",
            "hang": state not in ("absent", "hung"),
            "resume": state == "hung" or (state != "absent" and is_impaired),
            "stick": state == "running",
            "garble": state == "running",
            "disconnect": state != "absent" and relay not in self.cut_off,
            "reconnect": state != "absent" and relay in self.cut_off,
        }
        return None if possible[action] else f"relay {relay} is {state} at that point"

    def apply(self, event: Event) -> None:
        relay = event.relay
        if relay is None:
            return
        if event.action in ("join", "kill"):
            self._remove(relay)
        elif event.action == "reconnect":
            self.cut_off.discard(relay)
        elif event.action == "resume":
            self.hung.discard(relay)
            if event.cause != "observed":  # A process that wakes by itself mends nothing else.
                self.stuck.discard(relay)
                self.garbling.discard(relay)
        if (group := self._entered_by.get(event.action)) is not None:
            group.add(relay)

    def end_frame(self) -> None:
        for relay in list(self.leaving):
            self._remove(relay)

    def _remove(self, relay: int) -> None:
        for group in self._entered_by.values():
            group.discard(relay)
