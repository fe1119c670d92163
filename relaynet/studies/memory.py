"""The memory that a study's workers need, and how many of them a machine has room for."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from relaynet.cluster import capacity
from relaynet.emulation.resources import array_bytes, check_memory
from relaynet.errors import InputError, RunError
from relaynet.scenarios.keys import Scenario
from relaynet.studies.engines.choice import engine_for
from relaynet.studies.grid import Point

if TYPE_CHECKING:
    from relaynet.cluster.hosts import Host

_COMPILING_BYTES = 500 * 2**20
"""The memory of a worker while it compiles, which is usually when it needs most."""


def _on_nodes(points: Iterable[Point]) -> list[Scenario]:
    """Returns the scenarios that run on the nodes' own code, whose arrays can be estimated."""
    return [point.scenario for point in points if engine_for(point) == "nodes"]


def worker_bytes(points: Iterable[Point]) -> float:
    """Returns the memory that one worker needs for the largest of these points."""
    return max([_COMPILING_BYTES, *(array_bytes(scenario, 1) for scenario in _on_nodes(points))])


def room_for_workers(points: list[Point]) -> int:
    """Returns how many workers this machine has the memory for, which is at least one.

    Raises:
        InputError: The arrays of a point would not fit even once.
    """
    free_bytes = capacity.available_bytes()
    for scenario in _on_nodes(points):
        check_memory(scenario, False, free_bytes)
    return max(1, int(free_bytes // worker_bytes(points)))


def worker_shares(hosts: list["Host"], each_bytes: float = _COMPILING_BYTES) -> dict["Host", int]:
    """Returns how many workers each host has the cores and the memory for, if it has any."""
    if not (hosts := [host for host in hosts if host.cores]):
        raise RunError("the cluster offers no CPUs. Start a node with --num-cpus above 0.")
    roomiest = max(hosts, key=lambda host: host.memory_bytes)
    if roomiest.memory_bytes < each_bytes:
        raise InputError(
            f"no host has room for a worker of a study. On {roomiest.name}, which has most, a "
            f"worker needs {capacity.shortage(each_bytes, roomiest.memory_bytes)}."
        )
    shares = {host: min(host.cores, int(host.memory_bytes // each_bytes)) for host in hosts}
    return {host: share for host, share in shares.items() if share}
