"""How stations of relays, and a study's workers, are dealt out to hosts."""

from collections import Counter

import pytest

import relaynet
from relaynet.cluster.hosts import Host
from relaynet.emulation.placement import Placement
from relaynet.studies.memory import worker_shares
from tests.support.helpers import scenario_for


def hosts_with(cores, gib=None):
    """The first is the command's own machine."""
    sizes = zip("abcdefgh", cores, gib or [64] * len(cores), strict=False)
    return [Host(name, name, name, memory * 2**30, count) for name, count, memory in sizes]


def dealt(hosts, stations, packing=1):
    scenario = scenario_for(network__relays=stations * packing, cluster__relays_per_actor=packing)
    placement = Placement(scenario, hosts)
    return placement, [placement.add(station, placement.hosts) for station in range(stations)]


@pytest.mark.parametrize(
    ("cores", "stations", "expected"),
    [
        ([1, 2, 4], 14, {"a": 2, "b": 4, "c": 8}),
        ([0, 2, 2], 6, {"b": 3, "c": 3}),
        ([2, 2, 2], 2, {"b": 1, "c": 1}),
        ([64, 1, 1], 3, {"a": 1, "b": 1, "c": 1}),
        ([0, 0], 4, {"a": 2, "b": 2}),
    ],
)
def test_hosts_get_stations_in_proportion_to_their_cores(cores, stations, expected):
    _, places = dealt(hosts_with(cores), stations)
    assert Counter(host.name for host, _ in places) == expected


def test_a_host_that_is_short_of_memory_leaves_its_share_to_the_others():
    # An actor is taken to need 80 MiB, so 0.25 GiB hold a cell and two stations.
    _, places = dealt(hosts_with([0, 8, 8, 1], gib=[1, 0.25, 0.1, 64]), 12)
    assert Counter(host.name for host, _ in places) == {"b": 2, "d": 10}


def test_a_run_that_fits_only_in_the_sum_of_all_memory_is_refused():
    with pytest.raises(relaynet.InputError, match=r"host b would need about 1\.1 GiB .* 0\.5 GiB"):
        dealt(hosts_with([0, 4], gib=[64, 0.5]), 12)
    with pytest.raises(relaynet.InputError, match=r"host a would need about 0\.3 GiB"):
        dealt(hosts_with([0, 4], gib=[0.2, 64]), 1)


def test_each_host_has_a_cell_for_each_core_that_its_relays_can_keep_busy():
    _, places = dealt(hosts_with([1, 3]), 8, packing=512)
    assert Counter((host.name, cell) for host, cell in places) == dict.fromkeys(
        [("a", 0), ("b", 0), ("b", 1), ("b", 2)], 2
    )
    assert {cell for _, cell in dealt(hosts_with([1, 3]), 8, packing=8)[1]} == {0}


def test_a_new_station_takes_the_place_of_one_that_has_ended_if_that_host_is_healthy():
    hosts = hosts_with([2, 2, 2])
    placement, places = dealt(hosts, 6, packing=512)
    placement.remove(3)
    assert placement.add(3, hosts) == places[3]
    placement.remove(3)
    assert placement.add(3, [host for host in hosts if host != places[3][0]])[0] != places[3][0]


def test_a_host_gets_a_worker_for_each_core_that_its_memory_allows():
    shares = worker_shares(hosts_with([0, 3, 16, 4], gib=[64, 64, 1, 0.3]))
    assert {host.name: share for host, share in shares.items()} == {"b": 3, "c": 2}
    with pytest.raises(relaynet.InputError, match=r"no host has room .* On b, .* 0\.3 GiB"):
        worker_shares(hosts_with([0, 4, 4], gib=[64, 0.31, 0.2]))
