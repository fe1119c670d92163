"""The limit on open files. Over it, Ray does not fail but waits."""

import resource
from contextlib import suppress

from relaynet.errors import InputError

FEWEST_ACTORS = 4

# Ray's raylet has the most: 49 and 3 for each actor on two cores, and spare workers on more.
_RAY_FILES = 80
_FILES_PER_ACTOR = 3
_AMPLE = 10_240
"""The most that every macOS grants, though it calls its hard limit infinite."""


def require_for_actors(actors: int) -> None:
    require(_RAY_FILES + _FILES_PER_ACTOR * actors, f"Ray with {actors:,} actors or more")


def require(needed: int, what: str) -> None:
    """Raises the soft limit if the hard one allows, for this process and those that it starts."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = max(needed, _AMPLE)
    if hard != resource.RLIM_INFINITY:
        wanted = min(wanted, hard)
    if soft == resource.RLIM_INFINITY or soft >= wanted >= needed:
        return
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        soft = wanted
    if soft < needed:
        raise InputError(
            f"{what} needs about {needed:,} open files, and the limit is {soft:,}. Raise the hard "
            "limit (`ulimit -Hn`), or use fewer processes: see cluster.relays_per_actor and "
            "--engine local for a run, and --workers for a study."
        )
