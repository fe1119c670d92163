"""The cores and the memory that this process may really use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_PROC = Path("/proc/self")
_CGROUP_MOUNTS = {"cgroup2": "/sys/fs/cgroup", "cgroup": "/sys/fs/cgroup/memory"}
"""Where each version of Linux's control groups is usually mounted."""


def usable_cores() -> int:
    """Returns the number of cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_bytes() -> int:
    """Returns the memory that this machine has free, or less if a control group leaves less."""
    return min([int(psutil.virtual_memory().available), *_cgroup_room_bytes()])


def _cgroup_room_bytes() -> Iterator[int]:
    """Yields the memory that is left under each limit of this process's control groups.

    Cached files count as free memory, since they give way.
    """
    for group in _cgroup_folders():
        statistics = dict(row for row in _read_rows(group / "memory.stat") if len(row) == 2)
        used = int(statistics.get("anon") or statistics.get("total_rss") or 0)
        limits = [
            # In version 1, this covers the ancestors that a container does not show.
            statistics.get("hierarchical_memory_limit", ""),
            *(row[0] for row in _read_rows(group / "memory.limit_in_bytes")),
            *(row[0] for row in _read_rows(group / "memory.max")),
        ]
        yield from (max(int(limit) - used, 0) for limit in limits if limit.isdecimal())


def _cgroup_folders() -> set[Path]:
    """Returns the folders of this process's control groups and their ancestors, in v1 and v2."""
    own = dict.fromkeys(_CGROUP_MOUNTS, "/")
    for _, controllers, path in _read_rows(_PROC / "cgroup", ":", 2):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = path
    mounts = [(kind, "/", place) for kind, place in _CGROUP_MOUNTS.items()]
    for row in _read_rows(_PROC / "mountinfo", " "):
        if (kind := row[-3]) == "cgroup2" or (kind == "cgroup" and "memory" in row[-1].split(",")):
            mounts.append((kind, row[3], row[4]))

    groups: set[Path] = set()
    for kind, root, place in mounts:
        with suppress(ValueError):  # That mount shows another branch of the tree.
            inside = PurePosixPath(own[kind]).relative_to(root)
            groups.update(Path(place, part) for part in (inside, *inside.parents))
    return groups


def _read_rows(path: Path, separator: str | None = None, splits: int = -1) -> list[list[str]]:
    """Returns the lines of a file, each split into fields, or no lines if it cannot be read."""
    try:
        lines = os.fsdecode(path.read_bytes()).split("\n")
    except OSError:
        return []
    return [line.split(separator, splits) for line in lines if line]
