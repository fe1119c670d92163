"""The roll of active relays, kept from their uplink notices alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol import membership
from relaynet.actors.protocol.membership import RollSettings
from relaynet.messages.base import Indices, unpack_indices
from relaynet.messages.frames import Notice


class Change(NamedTuple):
    """The relays of each kind of `membership.Finding`."""

    left: list[int]
    timed_out: list[int]
    born: list[int]
    confused: list[int]

    @property
    def relays(self) -> tuple[int, ...]:
        return (*self.left, *self.timed_out, *self.born, *self.confused)


class Roll:
    def __init__(self, settings: RollSettings, max_relays: int, founders: int) -> None:
        self.active = np.arange(max_relays) < founders
        self._last_heard = np.zeros(max_relays, dtype=int)
        self._settings = settings

    def update(self, frame: int, beacons: Indices, notices: Mapping[int, Notice]) -> Change:
        heard = np.zeros(len(self.active), dtype=np.int8)
        heard[unpack_indices(beacons)] = membership.BEACON
        for relay, notice in notices.items():
            heard[relay] = membership.NOTICES.index(notice)
        found = membership.judge(self._settings, self.active, heard, frame - self._last_heard)
        self._last_heard[heard != membership.NOTHING] = frame
        change = Change(*(flags.nonzero()[0].tolist() for flags in found))
        if any(change):
            self.active[change.born], self.active[change.left + change.timed_out] = True, False
        return change
