"""The clock for deadlines, which stands still while this process is stopped.

Slurm may suspend a whole job, and a laptop may sleep. The system's clock runs on meanwhile, so
every wait would end at once afterwards, and blame a process that never had the time to answer.

A process cannot tell that it was stopped, other than by a long time between two readings. So a wait
is cut into short turns, and this clock advances by at most one turn from a reading to the next.
Code that waits must read the clock after every turn.
"""

import time
from collections.abc import Iterator

TURN_S = 0.05
"""The length of one turn of a wait, in seconds."""

_last_reading = (time.monotonic(), 0.0)
"""The system's time and this clock's at the last reading, in one tuple so threads need no lock."""


def now() -> float:
    """Returns the seconds that this process has been awake, as far as it has seen them pass."""
    global _last_reading
    system_s, awake_s = _last_reading
    present_s = time.monotonic()
    awake_s += min(present_s - system_s, TURN_S)
    _last_reading = (present_s, awake_s)
    return awake_s


def turns(patience_s: float) -> Iterator[float]:
    """Yields the seconds to wait in each turn, until `patience_s` have passed on this clock."""
    deadline = now() + patience_s
    while (left_s := deadline - now()) > 0:
        yield min(left_s, TURN_S)
