"""The roll of active relays, kept from their uplink notices alone."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from messages.base import Indices, unpack_indices
from messages.frames import Notice
from messages.setups import PublicSettings


class Change(NamedTuple):
    departed: list[int]
    born: list[int]
    confused: list[int]
    """On the roll, but no longer sure of the weights."""

    @property
    def relays(self) -> tuple[int, ...]:
        return (*self.departed, *self.born, *self.confused)


class Roll:
    def __init__(self, protocol: PublicSettings, founders: int) -> None:
        self.active = np.arange(protocol.max_relays) < founders
        self._last_heard = np.zeros(protocol.max_relays, dtype=int)
        self._timeout_frames = protocol.timeout_frames

    def update(self, frame: int, beacons: Indices, notices: Mapping[int, Notice]) -> Change:
        change = Change([], [], [])
        if beacons:
            heard = unpack_indices(beacons)
            change.born.extend(np.sort(heard[~self.active[heard]]).tolist())
            self._last_heard[heard], self.active[heard] = frame, True
        for index, notice in notices.items():
            self._last_heard[index] = frame
            if notice == "leave":
                if self.active[index]:
                    change.departed.append(index)
            elif notice == "join" or not self.active[index]:
                change.born.append(index)
            else:
                change.confused.append(index)
            self.active[index] = notice != "leave"
        silent = self.active & (self._last_heard <= frame - self._timeout_frames)
        change.departed.extend(silent.nonzero()[0].tolist())
        self.active[silent] = False
        return change
