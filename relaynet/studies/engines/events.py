"""A trial's events, worked out before it runs, for the engines that have no nodes to apply them to.

Those engines know nothing of actions. They get a table of the conditions that each event leaves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.physics.states import EFFECTS, ON_HOPS, UNBLOCKED, HopFactors
from relaynet.emulation.schedule import Schedule
from relaynet.messages.records import Event
from relaynet.scenarios.node_setups import NodeSetups

DESTINATION, SOURCE = -1, -2
"""What stands in the place of a relay's index when the destination or the source restarts."""

_CHANGE = np.dtype(
    [
        *(("frame", int), ("relay", int), ("is_new", bool), ("conditions", int)),
        *(("on_hops", bool), ("h_ratio", float), ("g_ratio", float)),
    ],
    align=True,
)
Changes = NDArray[np.void]
"""A record for each event: its `frame` and `relay`, whether that relay `is_new`, and its
`conditions` afterwards. An event `on_hops` multiplies the relay's h and g by the two ratios."""


class TrialEvents(NamedTuple):
    """All that happens in one trial, in order."""

    events: list[Event]
    changes: Changes
    skipped: int
    """The count of planned events that had become impossible."""

    @classmethod
    def of(cls, setups: NodeSetups) -> "TrialEvents":
        schedule, events, changes, skipped = Schedule(setups), [], [], 0
        factors: dict[int, HopFactors] = {}
        for event in schedule.all():
            if not isinstance(event, Event):
                skipped += 1
                continue
            effect, relay = EFFECTS[event.action], event.relay
            if relay is None:
                relay = SOURCE if effect.node == "source" else DESTINATION
            events.append(event)
            conditions = schedule.states.conditions(relay)
            ratios = UNBLOCKED
            if on_hops := event.action in ON_HOPS:
                h, g = factors.get(relay, UNBLOCKED)
                factors[relay] = now = schedule.states.blocked.get(relay, UNBLOCKED)
                ratios = (now[0] / h, now[1] / g)
            changes.append((event.frame, relay, effect.starts_anew, conditions, on_hops, *ratios))
        return cls(events, np.array(changes, dtype=_CHANGE), skipped)
