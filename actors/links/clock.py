"""The clock for deadlines. It stands still while this process is stopped.

Slurm may suspend a whole job, and a laptop may sleep. The system's clock runs on meanwhile, so
every wait would end at once afterwards, and blame a process that never had the time to answer.

A process cannot tell that it was stopped, other than by a long time between two readings. So this
clock advances by at most one turn from a reading to the next, and whoever waits must read it after
every turn.
"""

import time
from collections.abc import Iterator

TURN_S = 0.05

_last_reading = (time.monotonic(), 0.0)
"""The system's time and ours. They are replaced together, so that threads need no lock."""


def now() -> float:
    """The seconds that this process has been awake for, as far as it has seen them pass."""
    global _last_reading
    system_s, awake_s = _last_reading
    present_s = time.monotonic()
    awake_s += min(present_s - system_s, TURN_S)
    _last_reading = (present_s, awake_s)
    return awake_s


def turns(patience_s: float) -> Iterator[float]:
    """The seconds to wait in each turn of a wait, until the patience is used up."""
    deadline = now() + patience_s
    while (left_s := deadline - now()) > 0:
        yield min(left_s, TURN_S)
