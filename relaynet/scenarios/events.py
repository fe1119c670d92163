"""Turns an event as a user gives it into an event for each relay, or says why it is impossible.

A user's event may name its relays, or leave them to be chosen when the event is due. It may choose
a share of the relays, the strongest or the most useful. Or it may choose a *group*: all relays,
those in a region or those on a host, as far as the action can happen to them.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from relaynet.actors.physics.states import EFFECTS, ON_HOPS, RelayStates
from relaynet.messages.records import Event
from relaynet.phrases import listed
from relaynet.scenarios.geometry import relays_near
from relaynet.scenarios.keys import PlannedEvent, Scenario
from relaynet.scenarios.targets import BY_MERIT, host_of, named_relays, region_of

_BLOCK_DB = 20.0
_MOST_NAMED = 5

Choose = Callable[[PlannedEvent, list[int]], Sequence[int]]
"""Returns those of an event's candidates that are in its group, or else orders them, best first.

It may leave out any that will not be chosen.
"""


class Resolved(NamedTuple):
    """What a planned event comes to, given the states of the relays."""

    events: list[Event]
    """An event for each named or chosen relay to which the action can happen."""
    refusal: str | None
    """Why the action cannot happen to the other relays, or None if there are no others."""


def resolve(
    planned: PlannedEvent, scenario: Scenario, states: RelayStates, choose: Choose
) -> Resolved:
    """Returns the events that `planned` stands for in these states, without applying them."""
    if problem := _misuse(planned, scenario):
        return Resolved([], problem)
    frame, action, hop, db = planned.frame, planned.action, planned.hop, planned.db
    if action == "block":
        hop, db = hop or "destination", _BLOCK_DB if db is None else db
    relays: Sequence[int | None]
    if planned.chooses:
        relays, refusal = _chosen(planned, states, choose)
    else:
        named: Sequence[int | None] = named_relays(planned.relay) or [None]
        relays = [relay for relay in named if not states.refusal(action, relay, hop)]
        refusal = _refusal(planned, states, named)
    events = [Event(frame=frame, action=action, relay=i, hop=hop, db=db) for i in relays]
    return Resolved(events, refusal)


def _candidates(planned: PlannedEvent, states: RelayStates) -> list[int]:
    """Returns the relays from which an event chooses."""
    is_group = planned.random_share is None and planned.relay not in BY_MERIT
    return (states.possible if is_group else states.candidates)(planned.action, planned.hop)


def _chosen(
    planned: PlannedEvent, states: RelayStates, choose: Choose
) -> tuple[list[int], str | None]:
    """Returns the relays that an event chooses, and the reason if there are none."""
    if not (candidates := _candidates(planned, states)):
        return [], "there is no relay that it could happen to at that point"
    relays = choose(planned, candidates)
    if (share := planned.random_share) is not None:
        if not (count := int(share * len(candidates) + 0.5 + 1e-9)):
            return [], f"that share of {len(candidates):,} rounds to no relay"
        relays = relays[:count]
    elif planned.relay in BY_MERIT:
        relays = relays[:1]
    elif not relays:
        where = "on that host" if host_of(planned.relay) else "in that region"
        return [], f"there is no relay {where} that it could happen to at that point"
    return sorted(relays), None


def _refusal(planned: PlannedEvent, states: RelayStates, named: Sequence[int | None]) -> str | None:
    """Returns why an event cannot happen to some of the `named` relays, or None if it can."""
    by_obstacle = defaultdict(list)
    for relay in named:
        if relay is None or not states.exists(relay) or EFFECTS[planned.action].node != "relay":
            return states.refusal(planned.action, relay)
        if obstacle := states.obstacle(planned.action, relay, planned.hop):
            by_obstacle[obstacle].append(relay)
    clauses = [f"{_subject(relays)} {obstacle}" for obstacle, relays in by_obstacle.items()]
    return f"{', and '.join(clauses)} at that point" if clauses else None


def _subject(relays: list[int]) -> str:
    """Returns the start of a sentence on some relays.

    >>> _subject([3]), _subject([3, 4]), _subject(list(range(20)))
    ('relay 3 is', 'relays 3 and 4 are', 'relays 0, 1, 2, 3 and 16 more are')
    """
    names = listed(map(str, relays), most=_MOST_NAMED)
    return f"relays {names} are" if len(relays) > 1 else f"relay {names} is"


def _misuse(planned: PlannedEvent, scenario: Scenario) -> str | None:
    """Returns why an event's keys contradict each other or the scenario, or else None."""
    if EFFECTS[planned.action].node != "relay" and planned.chooses:
        return f"{planned.action} takes no relay"
    if planned.share is not None and planned.relay is not None:
        return "give either a relay or a share"
    if planned.db is not None and planned.action != "block":
        return "only block takes db"
    if planned.hop is not None and planned.action not in ON_HOPS:
        return "only block and unblock take a hop"
    if region_of(planned.relay) and not scenario.has_geometry:
        return "a region needs the relays' places, and the scenario has no [geometry]"
    return None


def _unplannable(planned: PlannedEvent, scenario: Scenario) -> str | None:
    """Returns why a scenario cannot plan an event, whatever the relays' states, or else None."""
    geometry, region = scenario.geometry, region_of(planned.relay)
    if planned.frame >= scenario.frames:
        return f"the run ends with frame {scenario.frames - 1}"
    if host_of(planned.relay):
        return "a scenario knows no hosts, so give this event to `relaynet inject`"
    if region and geometry.centre and geometry.radius is not None:
        centre, radius = region
        if abs(centre - complex(*geometry.centre)) > radius + geometry.radius:
            return "the region lies outside the disc in which the relays stand"
    return _misuse(planned, scenario)


def in_region(planned: PlannedEvent, scenario: Scenario, trial: int, among: list[int]) -> list[int]:
    """Returns those of some relays that are in an event's region, or all if it has no region."""
    region = region_of(planned.relay)
    return sorted(relays_near(scenario, trial, *region).intersection(among)) if region else among


def impossible_events(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each planned event that is sure to be impossible.

    An event passes if some choice of relays, some scattering of them, or some course of the random
    churn, might allow it.
    """
    states = RelayStates(scenario.network.relays, scenario.max_relays)
    unsure: set[int] = set()
    """The relays whose state depends on which relays an earlier event chooses."""
    counts_hold = not scenario.has_churn
    """Whether the number of relays in each state is still known."""
    has_all_places = len(scenario.geometry.relays or ()) == scenario.max_relays

    def choose(planned: PlannedEvent, candidates: list[int]) -> list[int]:
        return in_region(planned, scenario, 0, candidates) if has_all_places else candidates

    for position, planned in sorted(enumerate(scenario.events), key=lambda pair: pair[1].frame):
        events, reason = resolve(planned, scenario, states, choose)
        region = region_of(planned.relay)
        if planned.chooses:
            candidates = _candidates(planned, states)
            counts_hold &= not region or (has_all_places and not unsure)
            if not counts_hold:
                reason, unsure = None, set(range(scenario.max_relays))
            elif not region and (len(events) < len(candidates) or unsure.intersection(candidates)):
                unsure.update(candidates)
                # A block is apart from the other states, so no count of those tells where it is.
                counts_hold = planned.action not in ON_HOPS
        elif unsure.intersection(named := named_relays(planned.relay)):
            sure = [relay for relay in named if relay not in unsure]
            reason, counts_hold = _refusal(planned, states, sure), False
        if reason := _unplannable(planned, scenario) or reason:
            yield f"events[{position}] ({planned.describe()} in frame {planned.frame}): {reason}"
        for event in events:
            states.apply(event)
