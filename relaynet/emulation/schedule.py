"""A scenario's events in the order of their frames: the planned ones and the random churn."""

import heapq
from collections.abc import Iterator

from actors.streams import Purpose, stream
from messages.records import Event
from relaynet.scenarios.keys import Scenario


def schedule(scenario: Scenario, trial: int = 0) -> Iterator[Event]:
    """Churn leaves alone the relays that planned events name, so that those stay possible."""
    planned = [Event(**event.model_dump()) for event in scenario.events]
    planned.sort(key=lambda event: event.frame)
    named = {event.relay for event in planned}
    churning = range(scenario.max_relays) if scenario.has_churn else ()
    lives = [_life(scenario, relay, trial) for relay in churning if relay not in named]
    return heapq.merge(planned, *lives, key=lambda event: event.frame)


def _life(scenario: Scenario, relay: int, trial: int) -> Iterator[Event]:
    churn = scenario.churn
    random = stream(scenario.seed, Purpose.CHURN, relay, trial)
    ending = churn.departure + churn.crash
    present, frame = relay < scenario.network.relays, 0
    while rate := min(ending, 1) if present else churn.birth:
        frame += int(random.geometric(rate))
        if frame >= scenario.frames:
            return
        if not present:
            yield Event(frame=frame, action="join", relay=relay, cause="churn")
        elif random.random() * ending < churn.departure:
            yield Event(frame=frame, action="leave", relay=relay, cause="churn")
        else:
            yield Event(frame=frame, action="kill", relay=relay, cause="churn")
        present = not present
