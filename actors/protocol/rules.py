"""How the beam follows from the broadcasts.

The *beam* is the public state: the weights, the scheme's memory, and the *roll*, which is the set
of relays that the destination believes active.

Under the sum constraint a relay can normalise its weight only if it knows all the others, and no
relay tells another anything. So every node applies the same rules to the same broadcasts, and each
arrives at the same beam.

A broadcast decided in frame k is heard, and takes effect, in frame k + 1 + delay. Its feedback
refers to the probes of frame k, which are the weights that the pilots were sent with.
"""

import functools
import operator
from dataclasses import replace
from typing import Any

import numpy as np

from relaynet.actors.protocol import fields
from relaynet.actors.protocol.beam import Beam, normalise
from relaynet.actors.protocol.membership import RollSettings
from relaynet.actors.protocol.scheme import Scheme
from relaynet.messages.base import Complexes, Flags
from relaynet.messages.frames import Broadcast


class Rules:
    """The pure functions that lead from one beam to the next, under one scheme."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self._settings = settings = scheme.settings
        self.roll = RollSettings(
            settings.timeout_frames, settings.delay, scheme.independent, settings.resync
        )

    def first_beam(self, frame: int = 0) -> Beam:
        """Returns the beam of the founders, the relays that are on the roll in frame 0.

        Under a scheme with independent relays, a newcomer begins with this beam in a later `frame`.
        """
        settings = self._settings
        count = settings.max_relays if self.scheme.independent else settings.relays
        active = (np.arange(settings.max_relays) < count)[self.scheme.entries]
        return Beam(self.scheme.first_weights(active), active, count, origin=0, since=frame)

    def advance(self, beam: Beam, broadcast: Broadcast, frame: int) -> Beam:
        """Returns the beam once the uncoded broadcast decided in `frame` has taken effect."""
        if broadcast.announcement:
            return self.announced(broadcast, frame)
        if frame >= beam.origin:
            beam = self.scheme.update(beam, int(broadcast.bit, 2), frame)
        if broadcast.departed:
            active = beam.active.copy()
            active[fields.read_indices(broadcast.departed, self._settings)] = False
            weights = self._on_roll(beam.weights, active)
            beam = replace(beam, weights=weights, active=active, active_count=int(active.sum()))
        if broadcast.level:
            beam = replace(beam, level=int(broadcast.level, 2), since=self.effect(frame))
        return beam

    def announced(self, broadcast: Broadcast, frame: int) -> Beam:
        """Returns the beam that a broadcast with a restart or a snapshot sets.

        Such a beam does not depend on any earlier broadcast.
        """
        effect = self.effect(frame)
        if broadcast.restart:
            active = fields.read_flags(broadcast.restart)
            weights = self.scheme.first_weights(active)
            return Beam(weights, active, int(active.sum()), origin=effect, since=effect)
        age, level, active, weights, memory = fields.read_snapshot(
            broadcast.snapshot, self._settings
        )
        weights, memory = self._on_roll(weights, active), self.scheme.read_memory(memory)
        count, since = int(active.sum()), effect - age
        # With origin 0 the frame number alone picks the probes, so no origin has to be sent.
        return Beam(weights, active, count, origin=0, since=since, level=level, memory=memory)

    def snapshot(self, beam: Beam, active: Flags, frame: int) -> str:
        """Returns the bits of a snapshot of `beam` with the roll `active`, to send in `frame`.

        A newcomer to the roll has weight 0 in the snapshot.
        """
        age = fields.age(self.effect(frame), beam.since)
        memory = self.scheme.write_memory(beam.memory)
        return fields.write_snapshot(
            fields.Snapshot(age, beam.level, active, beam.weights * active, memory)
        )

    def effect(self, frame: int) -> int:
        """Returns the frame in which a broadcast that is decided in `frame` takes effect."""
        return frame + 1 + self._settings.delay

    def _on_roll(self, weights: Complexes, active: Flags) -> Complexes:
        """Returns the weights with 0 for relays off the roll, and the rest scaled to full power."""
        fresh = self.scheme.first_weights(active)
        return normalise(weights * active, self._settings.constraint, fresh)


class SharedRules(Rules):
    """Rules for several relays in one process, which remember their results for one frame.

    Within a frame, the same beam and broadcast give the very same beam object. That saves the
    arithmetic, and lets relays see that they agree without comparing weights.
    """

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        # One cache serves the three methods, so that a new frame has only one to clear.
        remembered = functools.cache(operator.call)
        self.first_beam: Any = functools.partial(remembered, super().first_beam)
        self.advance: Any = functools.partial(remembered, super().advance)
        self.announced: Any = functools.partial(remembered, super().announced)
        self.next_frame = remembered.cache_clear
        """Forgets the results of the frame before."""
