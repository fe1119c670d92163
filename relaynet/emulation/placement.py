"""How many cells of the medium a host gets."""

import math
import os

from relaynet.scenarios.keys import Scenario

_RELAYS_PER_CELL = 256
"""With fewer, a cell's process costs more than it saves."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_cells(scenario: Scenario, hosts: int, cores: int) -> int:
    """One, or with many relays one for each core."""
    stations = math.ceil(scenario.max_relays / scenario.cluster.relays_per_actor / hosts)
    return max(1, min(cores, stations, scenario.max_relays // hosts // _RELAYS_PER_CELL))
