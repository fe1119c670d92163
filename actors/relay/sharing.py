"""How relays in one process share their work: those in the same state have one `Control`.

A relay that mishears or misses a frame gets a copy of the control, and goes its own way until its
state agrees with the others' again.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from relaynet.actors.plugins import FAILURES, blame
from relaynet.actors.protocol.rules import SharedRules
from relaynet.actors.relay.control import Conduct, Control, Decision, with_births
from relaynet.messages.base import Integers, pack_indices, unpack_indices
from relaynet.messages.frames import Broadcast, Notice, RelayInput
from relaynet.messages.setups import RelaySetup


class Controls:
    """The controls of all relays in one process, which split and merge as their states do."""

    def __init__(self, rules: SharedRules) -> None:
        self.births: list[RelaySetup] = []
        """The setups of the relays that will be created with the next input."""
        self.reached: list[Control] = []
        """The controls of the relays that got the last input."""
        self._away: list[Control] = []
        """The controls of the relays that got no input, and so stand still."""
        self._relays = b""
        self._rules = rules

    def step(self, message: RelayInput) -> Conduct:
        """Decides one frame for all the relays that the message reaches."""
        self._rules.next_frame()
        if self.births or message.relays != self._relays:
            self._sort_out(message)
        decisions = []
        try:
            if message.mishearings or message.switch_off:
                for control, heard, switch_off in _by_input(self.reached, message):
                    decisions += control.step(message.frame, heard, switch_off)
            else:
                for control in self.reached:
                    decisions += control.step(message.frame, message.broadcast, False)
        except FAILURES as error:
            blame(error, f"relay {control.relays[0]}")  # All relays of a control fail alike.
            raise
        if len(decisions) == 1:  # Nearly always, all relays send, and have no notice but a beacon.
            ((control, weights, notice),) = decisions
            if weights is not None and notice in (None, "beacon"):
                self.reached = [control]
                return Conduct(weights, (), message.relays if notice else b"", {})
        self.reached = _merged([decision.control for decision in decisions])
        return self._conduct(unpack_indices(message.relays), decisions)

    def _conduct(self, relays: Integers, decisions: list[Decision]) -> Conduct:
        """Returns what the reached `relays` do, given the decisions of all their groups."""
        rows = np.zeros((len(relays), self._rules.scheme.pilot_intervals + 1), dtype=complex)
        notices: dict[int, Notice] = {}
        silent, beacons = [], b""
        for control, weights, notice in decisions:
            if weights is None:
                silent += control.relays.tolist()
            else:
                rows[relays.searchsorted(control.relays)] = weights
            if notice == "beacon":
                beacons += pack_indices(control.relays)
            elif notice:
                notices |= dict.fromkeys(control.relays.tolist(), notice)
        return Conduct(rows, tuple(silent), beacons, notices)

    def _sort_out(self, message: RelayInput) -> None:
        """Creates the new relays, and splits the controls by whether the message reaches them."""
        controls = with_births([*self.reached, *self._away], self.births, self._rules)
        self.births, self.reached, self._away = [], [], []
        self._relays = message.relays
        is_reached = np.zeros(self._rules.scheme.settings.max_relays, dtype=bool)
        is_reached[unpack_indices(message.relays)] = True
        for control in controls:
            here = is_reached[control.relays]
            for group, members in ((self.reached, here), (self._away, ~here)):
                if members.any():
                    group.append(control.copy_for(control.relays[members]))


def _by_input(
    controls: list[Control], message: RelayInput
) -> Iterator[tuple[Control, Broadcast | None, bool]]:
    """Splits each control's relays by input. Yields (control, broadcast heard, switched off)."""
    misheard = {
        relay: version.heard
        for version in message.mishearings
        for relay in unpack_indices(version.relays).tolist()
    }
    leaving = set(message.switch_off)
    for control in controls:
        usual: list[int] = []
        groups = {(message.broadcast, False): usual}
        for relay in control.relays.tolist():
            if relay in misheard or relay in leaving:
                given = (misheard.get(relay, message.broadcast), relay in leaving)
                groups.setdefault(given, []).append(relay)
            else:
                usual.append(relay)
        for (heard, switch_off), relays in groups.items():
            if relays:
                yield control.copy_for(np.array(relays)), heard, switch_off


def _merged(controls: list[Control]) -> list[Control]:
    """Returns the controls, with those in the same state joined into one."""
    alike: dict[Hashable, list[Control]] = {}
    for control in controls:
        alike.setdefault(control.state(), []).append(control)
    return [group[0] if len(group) == 1 else _joined(group) for group in alike.values()]


def _joined(group: list[Control]) -> Control:
    """Returns one control for all the relays of several controls that are in the same state."""
    return group[0].copy_for(np.sort(np.concatenate([control.relays for control in group])))
