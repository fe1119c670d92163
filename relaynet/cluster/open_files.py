"""Raising and checking the limit on open files. Over the limit, Ray waits instead of failing."""

import resource
from contextlib import suppress

from relaynet.errors import InputError

FEWEST_ACTORS = 4
"""The actors of the smallest run: the source, the medium, the destination and one of relays."""

# Of Ray's processes, the raylet opens the most files: on two cores 49, plus 3 for each actor. On
# more cores it also has files open for spare workers.
_RAY_FILES = 80
_FILES_PER_ACTOR = 3
_AMPLE = 10_240
"""The limit to ask for: the most that every macOS grants, though it calls its hard one infinite."""
_FEWER_PROCESSES = (
    "use fewer processes: see cluster.relays_per_actor and --engine local for a run, and --workers "
    "for a study"
)


def require_for_actors(actors: int) -> None:
    """Makes sure that Ray can open enough files for this many actors, as `require` does."""
    require(_RAY_FILES + _FILES_PER_ACTOR * actors, f"Ray with {actors:,} actors or more")


def require(needed: int, what: str, advice: str = _FEWER_PROCESSES) -> None:
    """Raises the soft limit as far as is useful, for this process and those that it starts.

    Raises:
        InputError: The hard limit allows fewer than `needed` files. The message says that `what`
            needs them, and gives the `advice` on how to need fewer.
    """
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
            f"limit (`ulimit -Hn`), or {advice}."
        )
