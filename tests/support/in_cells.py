"""The local engine with its stations dealt out at random over several cells, which can fail."""

import numpy as np

from relaynet.actors.links.link import LocalLink, NodeServer, Silence, Station
from relaynet.actors.medium.cell import Cell
from relaynet.emulation.engine import LocalEngine


class FailingLink(LocalLink):
    """Silent in the given frames, counted by the clock of the engine."""

    def __init__(self, server, silences, clock):
        super().__init__(server)
        self.silences, self.clock = silences, clock

    def collect(self, timeout_s):
        frame = self.clock()
        due = [silence for frames, silence in self.silences.items() if frame in frames]
        return due[0] if due else super().collect(timeout_s)


class InCells(LocalEngine):
    def __init__(self, setups, count, seed=0, silences=None):
        """`silences` maps ranges of frames to the `Silence` of cell 1 in them."""
        super().__init__(setups, setups.scenario.cluster.relays_per_actor)
        self.random = np.random.default_rng(seed)
        self.others = {
            number: Cell(setups.medium(self.relays_per_station)) for number in range(1, count)
        }
        self.placed = {}
        for number, cell in self.others.items():
            own = silences if silences and number == 1 else {}
            link = FailingLink(NodeServer("cell", node=cell), own, lambda: self._medium._frame)
            self._medium.attach(Station("cell", number), link)
        self.lost = Silence.CLOSED in (silences or {}).values()

    def start(self, stations, on_progress):
        avoided = 1 if self.lost and self._medium._frame else None
        choices = [number for number in (0, *self.others) if number != avoided]
        for station in stations:
            number = self.random.choice(choices) if station.role == "relay" else 0
            self.placed[station] = number
            if number:
                link = LocalLink(NodeServer("relay", self._setups.node_class("relay")))
                self.others[number].attach(station, link, self._medium._frame)
                self._medium.place(station, int(number))
            else:
                super().start([station], on_progress)
