"""What the baselines and the tile loop share, since both run the trials of a tile side by side.

A *tile* is the trials that are computed at once. Arrays have the axes (trial, relay) unless they
say otherwise.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.radios import NOT_SENT, Transmitter, transmitted
from relaynet.actors.physics.states import ABSENT, DEAF, GONE, IMPAIRED, UNREACHED
from relaynet.actors.streams import Purpose, keys_of
from relaynet.emulation.recovery import History
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.messages.records import Event
from relaynet.quality import decibels, frame_terms
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.events import TrialEvents
from relaynet.studies.grid import Point
from relaynet.studies.outcomes import OnHistory, Outcomes, add_frames


class Change(NamedTuple):
    """An event in the trial that has the place `row` in the tile, with its effect."""

    row: int
    event: Event
    relay: int
    """The relay's index, or `events.DESTINATION` or `events.SOURCE`."""
    is_new: bool
    conditions: int
    """The relay's conditions after the event, as the flags of `physics/states.py`."""
    on_hops: bool
    h_ratio: float
    g_ratio: float
    """A block or its end is `on_hops`, and multiplies the relay's h and g by these ratios."""


class TileRelays:
    """The true states and the transmitters of the relays in all trials of a tile."""

    def __init__(self, setups: NodeSetups, trials: range) -> None:
        scenario = setups.scenario
        self.happened: list[TrialEvents] = []
        """Each trial's events. The list is empty if the scenario has none."""
        if scenario.has_random_events:
            self.happened = [TrialEvents.of(setups.for_trial(trial)) for trial in trials]
        elif scenario.has_events:
            self.happened = [TrialEvents.of(setups)] * len(trials)
        self._due: dict[int, list[Change]] = defaultdict(list)
        for row, (events, changes, _) in enumerate(self.happened):
            for event, (frame, *effect) in zip(events, changes.tolist(), strict=True):
                self._due[frame].append(Change(row, event, *effect))

        relays = np.arange(scenario.max_relays)
        self.active = np.tile(relays < scenario.network.relays, (len(trials), 1))
        """Whether each relay gets an input and has not been asked to leave."""
        self.conditions = ~self.active * ABSENT
        self.born_in = np.zeros(self.active.shape, dtype=int)
        """The frame in which each relay joined, or 0."""
        self.has_faults = False
        """Whether any active relay is stuck or garbling."""
        self.deaf: Flags | None = None
        """Whether each relay hears no broadcast, or None while all hear."""
        self._radio = setups.radio()
        keys = keys_of(scenario.seed, Purpose.GARBLE, trials)[:, None]
        last_weights = np.full(self.active.shape, NOT_SENT)
        self._transmitters = Transmitter(relays, np.zeros_like(self.born_in), last_weights, keys)

    def advance(self, frame: int) -> list[Change]:
        """Applies the events of a frame, and returns them. Frames must come one after another."""
        changes, faults = self._due.pop(frame, []), self._transmitters.conditions
        for row, _, relay, is_new, conditions, *_ in changes:
            if relay < 0:
                continue
            self.conditions[row, relay] = conditions
            self.active[row, relay] = is_active = not conditions & (GONE | UNREACHED)
            faults[row, relay] = conditions & IMPAIRED if is_active else 0
            if is_new:
                self.born_in[row, relay] = frame
                self._transmitters.last_weight[row, relay] = NOT_SENT
        if changes:
            self.has_faults = bool(faults.any())
            self.deaf = deaf if (deaf := self.conditions & DEAF > 0).any() else None
        return changes

    def hop_ratios(self, changes: list[Change]) -> Reals | None:
        """Returns what some changes multiply h and g by, with the axes (hop, trial, relay).

        The result is None if none of them blocks or unblocks a hop.
        """
        if not (on_hops := [change for change in changes if change.on_hops]):
            return None
        ratios = np.ones((2, *self.active.shape))
        for change in on_hops:
            ratios[0, change.row, change.relay] *= change.h_ratio
            ratios[1, change.row, change.relay] *= change.g_ratio
        return ratios

    def on_air(self, frame: int, intended: Complexes, sending: Flags) -> Complexes:
        """Returns what the radios make of weights with the axes (interval, trial, relay)."""
        weights = intended
        if self.has_faults or self._radio.limits:
            weights = transmitted(self._radio, self._transmitters, frame, intended, intended[-1])
        if self.happened:
            np.copyto(self._transmitters.last_weight, weights[-1], where=sending)
        return weights


class FrameResults(NamedTuple):
    """The results of one frame, with an entry for each trial. The SNRs are ratios."""

    gap: Reals
    snr: Reals
    ssp_snr: Reals
    sent_power: Reals
    active: Integers


class TileResults:
    """Gathers the frames of a tile into the trials' outcomes and histories."""

    def __init__(self, point: Point, outcomes: Outcomes, happened: list[TrialEvents]) -> None:
        self._outcomes = outcomes
        self._happened = happened
        self._rows = {frame: row for row, frame in enumerate(point.recorded_frames)}
        self._counted = point.counted_frames
        self._scenario = point.scenario
        self._snrs, self._gaps = np.empty((2, len(happened), point.scenario.frames))

    def add(self, frames: range, results: FrameResults) -> None:
        """Takes the results that each of some consecutive frames has."""
        gap, snr, ssp_snr, sent_power, active = results
        if rows := [self._rows[frame] for frame in frames if frame in self._rows]:
            self._outcomes.gaps[rows], self._outcomes.snr_sums[rows] = gap, snr.sum()
        if counted := self.counted_among(frames):
            terms = frame_terms(self._scenario, snr, ssp_snr, sent_power)
            add_frames(self._outcomes.sums, terms, active, counted)
        if self._happened:
            columns = slice(frames.start, frames.stop)
            self._snrs[:, columns], self._gaps[:, columns] = snr[:, None], gap[:, None]

    def counted_among(self, frames: range) -> int:
        """Returns how many of these frames come after the warm-up."""
        return len(range(max(frames.start, self._counted.start), frames.stop))

    def report(self, on_history: OnHistory, noticed: Iterable[Integers], lag: int | None) -> None:
        """Reports the history of each trial with events. See `History` for the other arguments."""
        each = zip(self._happened, noticed, decibels(self._snrs), self._gaps, strict=False)
        for (events, _, skipped), frames, snr_db, gaps in each:
            on_history(History(events, frames, snr_db, gaps, lag), skipped)
