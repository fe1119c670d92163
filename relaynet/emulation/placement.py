"""Which host, and which cell of the medium there, each station of relays is put on.

`engine.py` explains the words station, cell and centre. Hosts get stations in proportion to their
cores. A host whose memory is full gets no more, and the others take over its share.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from relaynet.cluster.capacity import shortage
from relaynet.emulation.resources import (
    ACTOR_MEMORY_BYTES,
    END_NODES,
    array_bytes,
    count_cells,
    count_stations,
)
from relaynet.errors import InputError
from relaynet.scenarios.keys import Scenario

if TYPE_CHECKING:
    from relaynet.cluster.hosts import Host

_MOST_NAMED = 5
"""How many hosts an error names."""

Place = tuple["Host", int]
"""A host, and the number of a cell among those of that host."""


def packed_for(scenario: Scenario, hosts: int) -> Scenario:
    """Returns the scenario with no more relays to an actor than an even share for each host."""
    packing = math.ceil(scenario.network.relays / hosts)
    if scenario.cluster.relays_per_actor <= packing:
        return scenario
    cluster = scenario.cluster.model_copy(update={"relays_per_actor": packing})
    return scenario.model_copy(update={"cluster": cluster})


class Placement:
    """The places of a run's stations of relays. The first of `hosts` has the medium's centre.

    Raises:
        InputError: The most stations that the run can have would not fit in the hosts' memory.
    """

    def __init__(self, scenario: Scenario, hosts: Sequence["Host"]) -> None:
        self._scenario = scenario
        self._own = hosts[0]
        self.hosts = [host for host in hosts if host.cores] or list(hosts)
        """The hosts that take relays: those with cores, or all if Ray offers no cores anywhere."""
        self._places: dict[int, Place] = {}
        self._stations_on: Counter[Host] = Counter()
        self._stations_in: Counter[Place] = Counter()

        stations = count_stations(scenario)
        self._station_bytes = ACTOR_MEMORY_BYTES + array_bytes(scenario, stations) / stations
        shares: Counter[Host] = Counter()
        for _ in range(stations):
            shares[self._next_host(self.hosts, shares)] += 1
        self._require_room(hosts, shares)
        self._cells = {host: count_cells(scenario, shares[host], host.cores) for host in hosts}

    def add(self, station: int, healthy: Sequence["Host"]) -> Place:
        """Puts a station on one of the `healthy` hosts, in the cell that has fewest stations."""
        host = self._next_host(healthy, self._stations_on)
        cell = min(range(self._cells[host]), key=lambda cell: self._stations_in[host, cell])
        self._places[station] = (host, cell)
        self._stations_on[host] += 1
        self._stations_in[host, cell] += 1
        return host, cell

    def remove(self, station: int) -> None:
        host, cell = self._places.pop(station)
        self._stations_on[host] -= 1
        self._stations_in[host, cell] -= 1

    def _next_host(self, hosts: Sequence["Host"], stations_on: Counter["Host"]) -> "Host":
        """Returns the host with the fewest stations for each core, of those with room for another.

        In a tie the larger host wins, and the centre's host comes last, since it has other work.
        """

        def rank(host: "Host") -> tuple[bool, float, int, bool]:
            is_full = self._needed_bytes(host, stations_on[host] + 1) > host.memory_bytes
            return is_full, stations_on[host] / max(host.cores, 1), -host.cores, host == self._own

        return min(hosts, key=rank)

    def _needed_bytes(self, host: "Host", stations: int) -> float:
        """Returns the memory that the run needs on a host that has so many stations."""
        others = count_cells(self._scenario, stations, host.cores)
        if host == self._own:
            others += END_NODES
        elif not stations:
            return 0
        return stations * self._station_bytes + others * ACTOR_MEMORY_BYTES

    def _require_room(self, hosts: Sequence["Host"], shares: Counter["Host"]) -> None:
        lacks = [
            f"host {host.name} would need {shortage(needed, host.memory_bytes)}"
            for host in hosts
            if (needed := self._needed_bytes(host, shares[host])) > host.memory_bytes
        ]
        if len(lacks) > _MOST_NAMED:
            lacks[_MOST_NAMED:] = [f"and so on, for {len(lacks):,} hosts in all"]
        if lacks:
            heading = (
                f"the run does not fit on its hosts, with {shares.total():,} actors of relays:"
            )
            advice = "Raise cluster.relays_per_actor, or use more hosts or more memory on each."
            raise InputError("\n  ".join([heading, *lacks]) + f"\n{advice}")
