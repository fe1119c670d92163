"""A trial's events, worked out before it runs: for the code that has no nodes to apply them to."""

from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.states import ON_AIR, RelayStates
from relaynet.emulation.schedule import Schedule
from relaynet.messages.base import Integers
from relaynet.messages.records import Event
from relaynet.scenarios.node_setups import NodeSetups

UNREACHED, LEAVING, RUNNING, STUCK, GARBLING = range(5)
"""The conditions of a relay. The last three are those of `ON_AIR`."""
DESTINATION, SOURCE = -1, -2


class Timeline(NamedTuple):
    events: list[Event]
    table: Integers
    """For each event: its frame, its relay or node, whether that is new, and its condition then."""
    skipped: int
    """The planned events that had become impossible."""

    @classmethod
    def of(cls, setups: NodeSetups) -> "Timeline":
        schedule, events, rows, skipped = Schedule(setups), [], [], 0
        for event in schedule.all():
            if isinstance(event, Event):
                events.append(event)
                rows.append(_row(event, schedule.states))
            else:
                skipped += 1
        return cls(events, np.array(rows, dtype=np.int64).reshape(-1, 4), skipped)


def _row(event: Event, states: RelayStates) -> tuple[int, int, bool, int]:
    if event.relay is None:
        return event.frame, SOURCE if event.action == "restart-source" else DESTINATION, True, 0
    condition = LEAVING if event.action == "leave" else UNREACHED
    if (state := states.state(event.relay)) in ON_AIR:
        condition = RUNNING + ON_AIR.index(state)
    return event.frame, event.relay, event.action == "join", condition
