"""A run's events as they fall due: the planned ones, the random churn, and those injected.

*Churn* is relays joining, leaving and crashing at random, at the scenario's rates.
"""

import functools
import heapq
import math
from collections import deque
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.cascade import Cascade, cascade_of, limited_usefulness
from relaynet.actors.physics.channels import Channels
from relaynet.actors.physics.states import ON_AIR, RelayStates
from relaynet.actors.physics.true_channel import hop_factors
from relaynet.actors.streams import Purpose, stream
from relaynet.messages.base import Complexes, Reals
from relaynet.messages.records import Action, Event
from relaynet.scenarios.events import Resolved, in_region, resolve
from relaynet.scenarios.keys import PlannedEvent, Scenario
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.scenarios.targets import BY_MERIT, STRONGEST, host_of, named_relays


class Skipped(NamedTuple):
    """A planned event that has become impossible, for some of its relays or for all."""

    event: PlannedEvent
    reason: str


class Schedule:
    """Hands out one trial's events in order, and keeps the relays' true states in `states`.

    For a replay, `log` has the events of the stored run. These events take the place of the
    scenario's events and churn, and are applied without a check that they are possible.
    """

    def __init__(self, setups: NodeSetups, log: Iterable[Event] | None = None) -> None:
        scenario = setups.scenario
        self.states = RelayStates(scenario.network.relays, scenario.max_relays)
        self._setups = setups
        self._fixed = deque[Event | PlannedEvent](
            sorted(scenario.events, key=lambda event: event.frame) if log is None else log
        )
        self._churn = _ChurnDraws(scenario, setups.trial, scenario.has_churn and log is None)
        self._channels: Channels | None = None
        self._hops: tuple[int, Complexes] | None = None
        """The latest frame in which a merit was needed, with its h and g before any block."""

    @property
    def next_frame(self) -> float:
        """The next frame in which an event may be due, or infinity if none is left."""
        return min(self._fixed[0].frame if self._fixed else math.inf, self._churn.next_frame)

    def due(self, frame: int) -> Iterator[Event | Skipped]:
        """Yields the events that are due by `frame`, each already applied to `states`."""
        while self._fixed and self._fixed[0].frame <= frame:
            if isinstance(fixed := self._fixed.popleft(), Event):
                yield self.apply(fixed)
                continue
            events, reason = self.resolve(fixed)
            yield from map(self.apply, events)
            if reason:
                yield Skipped(fixed, reason)
        for event in self._churn.due(frame, self.states):
            yield self.apply(event)

    def all(self) -> Iterator[Event | Skipped]:
        """Yields all events of a run in which nothing is injected and no process fails."""
        while (frame := self.next_frame) < self._setups.scenario.frames:
            yield from self.due(int(frame))
            self.states.end_frame()

    def resolve(self, planned: PlannedEvent, on_host: Container[int] = ()) -> Resolved:
        """Returns the events that a planned event would become now, without applying them.

        If the event is for a host, `on_host` has that host's relays.
        """
        choose = functools.partial(self._choose, on_host)
        return resolve(planned, self._setups.scenario, self.states, choose)

    def apply(self, event: Event) -> Event:
        """Applies an event to the relays' states and to the churn, and returns the event."""
        self.states.apply(event)
        self._churn.follow(event)
        return event

    def _choose(
        self, on_host: Container[int], planned: PlannedEvent, candidates: list[int]
    ) -> Sequence[int]:
        """Returns the candidate of most merit, those of a group, or all in random order."""
        setups = self._setups
        if planned.relay in BY_MERIT:
            return [candidates[self._merits(planned)[candidates].argmax()]]
        if host_of(planned.relay):
            return [relay for relay in candidates if relay in on_host]
        if planned.random_share is None:
            return in_region(planned, setups.scenario, setups.trial, candidates)
        random = stream(setups.scenario.seed, Purpose.SHARE, planned.frame, setups.trial)
        draws = random.random(setups.scenario.max_relays)
        return sorted(candidates, key=draws.tolist().__getitem__, reverse=True)

    def _merits(self, planned: PlannedEvent) -> Reals:
        """Returns each relay's gain |h̄| for the strongest, or else what it adds to the optimum."""
        cascade, scenario = self._cascade_in(planned.frame), self._setups.scenario
        if planned.relay == STRONGEST:
            return np.abs(cascade.signal)
        on_air = np.array([self.states.state(i) in ON_AIR for i in range(scenario.max_relays)])
        if scenario.has_limited_optimum:
            return limited_usefulness(cascade, on_air)
        beamformer = scenario.beamformer
        return cascade.usefulness(beamformer.objective, beamformer.constraint, on_air)

    def _cascade_in(self, frame: int) -> Cascade:
        """Returns the frame's cascade, from a copy of the channels that no node sees.

        The oscillators' drift is left out, because no merit depends on a phase.
        """
        setups = self._setups
        if self._hops is None or self._hops[0] != frame:
            with reporting_plugins("the medium", lambda: frame):
                self._channels = self._channels or setups.channels()
                self._hops = (frame, self._channels.at(frame)[..., -1])
        factors = hop_factors(self.states.blocked, setups.scenario.max_relays)
        h, g = self._hops[1] if factors is None else self._hops[1] * factors
        return cascade_of(h, g, setups.powers, setups.mean_received())


class _ChurnDraws:
    """Draws the frames in which relays join, leave and crash at random.

    A relay that a planned event names has no churn, so that the planned event stays possible.
    """

    def __init__(self, scenario: Scenario, trial: int, is_on: bool) -> None:
        self._rates = scenario.churn
        self._ending = scenario.churn.departure + scenario.churn.crash
        """The chance in each frame that a relay leaves or crashes."""
        self._random: dict[int, np.random.Generator] = {}
        self._due_in: dict[int, float] = {}
        self._queue: list[tuple[float, int]] = []
        """A heap of (frame, relay). An entry that differs from `_due_in` is out of date."""
        if is_on:
            named = {relay for event in scenario.events for relay in named_relays(event.relay)}
            for relay in set(range(scenario.max_relays)) - named:
                self._random[relay] = stream(scenario.seed, Purpose.CHURN, relay, trial)
                self._draw(relay, 0, relay < scenario.network.relays)

    @property
    def next_frame(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def due(self, frame: int, states: RelayStates) -> Iterator[Event]:
        """Yields the churn that is due by `frame`. The caller must pass each event to `follow`."""
        while self.next_frame <= frame:
            due_in, relay = heapq.heappop(self._queue)
            if due_in != self._due_in[relay]:
                continue
            action: Action = "join"
            if states.state(relay) != "absent":
                leaves = self._random[relay].random() * self._ending < self._rates.departure
                action = "leave" if leaves else "kill"
            if states.refusal(action, relay):  # A hung or cut-off relay cannot leave.
                self._draw(relay, frame, True)
            else:
                yield Event(frame=frame, action=action, relay=relay, cause="churn")

    def follow(self, event: Event) -> None:
        """Draws a relay's next turn anew whenever the relay comes or goes, for whatever cause."""
        if event.relay in self._random and event.action in ("join", "leave", "kill"):
            self._draw(event.relay, event.frame, event.action == "join")

    def _draw(self, relay: int, frame: int, present: bool) -> None:
        """Draws the frame after `frame` in which a present relay goes, or an absent one joins."""
        rate = min(self._ending, 1) if present else self._rates.birth
        self._due_in[relay] = frame + int(self._random[relay].geometric(rate)) if rate else math.inf
        heapq.heappush(self._queue, (self._due_in[relay], relay))
