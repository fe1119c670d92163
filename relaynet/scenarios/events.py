"""Turns an event as a user gives it into an event for each relay, or says why it is impossible.

A user's event may name its relays, or leave them to be chosen when the event is due: a share of the
relays, the strongest or the most useful.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from relaynet.actors.physics.states import EFFECTS, RelayStates
from relaynet.messages.records import Event
from relaynet.scenarios.keys import PlannedEvent, Scenario
from relaynet.scenarios.targets import named_relays

Rank = Callable[[PlannedEvent, list[int]], Sequence[int]]
"""Orders the relays that an event may choose from. It may leave out any that will not be chosen."""


class Resolved(NamedTuple):
    """What a planned event comes to, given the states of the relays."""

    events: list[Event]
    """An event for each named or chosen relay to which the action can happen."""
    refusal: str | None
    """Why the action cannot happen to the other relays, or None if there are no others."""


def resolve(planned: PlannedEvent, states: RelayStates, rank: Rank) -> Resolved:
    """Returns the events that `planned` stands for in these states, without applying them."""
    if problem := _misuse(planned):
        return Resolved([], problem)
    relays: Sequence[int | None] = named_relays(planned.relay) or [None]
    if planned.chooses:
        candidates = states.candidates(planned.action)
        count = 1 if planned.share is None else int(planned.share * len(candidates) + 0.5 + 1e-9)
        if not candidates:
            return Resolved([], "there is no relay that it could happen to at that point")
        if not count:
            return Resolved([], f"that share of {len(candidates):,} rounds to no relay")
        relays = sorted(rank(planned, candidates)[:count])
    refusals = {relay: states.refusal(planned.action, relay) for relay in relays}
    frame, action = planned.frame, planned.action
    events = [Event(frame=frame, action=action, relay=i) for i in relays if not refusals[i]]
    reasons = [reason for reason in refusals.values() if reason]
    if len(reasons) > 1:
        return Resolved(events, f"{reasons[0]}, and it cannot happen to {len(reasons) - 1:,} more")
    return Resolved(events, reasons[0] if reasons else None)


def _misuse(planned: PlannedEvent) -> str | None:
    """Returns why an event's keys contradict each other, or None if they do not."""
    if EFFECTS[planned.action].node != "relay" and planned.chooses:
        return f"{planned.action} takes no relay"
    if planned.share is not None and planned.relay is not None:
        return "give either a relay or a share"
    return None


def impossible_events(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each planned event that is sure to be impossible.

    An event passes if some choice of relays, or some course of the random churn, might allow it.
    """
    states = RelayStates(scenario.network.relays, scenario.max_relays)
    unsure: set[int] = set()
    """The relays whose state depends on which relays an earlier event chooses."""
    counts_hold = not scenario.has_churn
    """Whether the number of relays in each state is still known."""
    for position, planned in sorted(enumerate(scenario.events), key=lambda pair: pair[1].frame):
        events, reason = resolve(planned, states, lambda _, candidates: candidates)
        if planned.chooses and not _misuse(planned):
            candidates = states.candidates(planned.action)
            if not counts_hold:
                reason, unsure = None, set(range(scenario.max_relays))
            elif len(events) < len(candidates) or unsure.intersection(candidates):
                unsure.update(candidates)
        elif unsure.intersection(named := named_relays(planned.relay)):
            refusals = (states.refusal(planned.action, i) for i in named if i not in unsure)
            reason, counts_hold = _misuse(planned) or next(filter(None, refusals), None), False
        if planned.frame >= scenario.frames:
            reason = f"the run ends with frame {scenario.frames - 1}"
        if reason:
            yield f"events[{position}] ({planned.describe()} in frame {planned.frame}): {reason}"
        for event in events:
            states.apply(event)
