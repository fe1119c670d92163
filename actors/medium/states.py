"""Which relays exist and can be reached: the truth, which the destination has to find out."""

from messages.records import Action, Event

_CHOSEN_AMONG = {"join": ("absent",), "resume": ("hung",), "reconnect": ("disconnected",)}


class RelayStates:
    def __init__(self, founders: int, max_relays: int) -> None:
        self._max_relays = max_relays
        self._everyone = frozenset(range(max_relays))
        self.present = set(range(founders))
        self.leaving: set[int] = set()
        """Present until the end of the frame, in which they send their notice."""
        self.hung: set[int] = set()
        self.cut_off: set[int] = set()

    def reachable(self) -> list[int]:
        return sorted(self.present - self.hung - self.cut_off)

    def not_running(self) -> dict[int, str]:
        absent = self._everyone - self.present
        return {i: self.state(i) for i in (*absent, *self.leaving, *self.hung, *self.cut_off)}

    def state(self, relay: int) -> str:
        if relay not in self.present or relay in self.leaving:
            return "absent"
        if relay in self.hung:
            return "hung"
        return "disconnected" if relay in self.cut_off else "running"

    def candidates(self, action: Action) -> list[int]:
        """Those from which a share or the strongest is chosen."""
        wanted = _CHOSEN_AMONG.get(action, ("running",))
        return [relay for relay in range(self._max_relays) if self.state(relay) in wanted]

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
        possible = {
            "join": state == "absent",
            "leave": state == "running",
            "kill": state != "absent",
            "hang": state not in ("absent", "hung"),
            "resume": state == "hung",
            "disconnect": state != "absent" and relay not in self.cut_off,
            "reconnect": state != "absent" and relay in self.cut_off,
        }
        return None if possible[action] else f"relay {relay} is {state} at that point"

    def apply(self, event: Event) -> None:
        relay = event.relay
        if relay is None:
            return
        match event.action:
            case "join":
                self._remove(relay)
                self.present.add(relay)
            case "leave":
                self.leaving.add(relay)
            case "kill":
                self._remove(relay)
            case "hang":
                self.hung.add(relay)
            case "resume":
                self.hung.discard(relay)
            case "disconnect":
                self.cut_off.add(relay)
            case "reconnect":
                self.cut_off.discard(relay)

    def end_frame(self) -> None:
        for relay in list(self.leaving):
            self._remove(relay)

    def _remove(self, relay: int) -> None:
        for group in (self.present, self.leaving, self.hung, self.cut_off):
            group.discard(relay)
