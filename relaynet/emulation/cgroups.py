"""The memory that Linux's control groups leave this process: in a container, Slurm or systemd."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROC = Path("/proc/self")
_USUAL_MOUNTS = {"cgroup2": "/sys/fs/cgroup", "cgroup": "/sys/fs/cgroup/memory"}


def room_bytes() -> Iterator[int]:
    """What is left under each limit. Cached files count as room, since they give way."""
    for group in _groups():
        statistics = dict(row for row in _rows(group / "memory.stat") if len(row) == 2)
        used = int(statistics.get("anon") or statistics.get("total_rss") or 0)
        limits = [
            # In version 1, this covers the ancestors that a container does not show.
            statistics.get("hierarchical_memory_limit", ""),
            *(row[0] for row in _rows(group / "memory.limit_in_bytes")),
            *(row[0] for row in _rows(group / "memory.max")),
        ]
        yield from (max(int(limit) - used, 0) for limit in limits if limit.isdecimal())


def _groups() -> set[Path]:
    """The folders of this process's groups and of their ancestors, in both versions."""
    own = dict.fromkeys(_USUAL_MOUNTS, "/")
    for _, controllers, path in _rows(_PROC / "cgroup", ":", 2):
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = path
    mounts = [(kind, "/", place) for kind, place in _USUAL_MOUNTS.items()]
    for row in _rows(_PROC / "mountinfo", " "):
        if (kind := row[-3]) == "cgroup2" or (kind == "cgroup" and "memory" in row[-1].split(",")):
            mounts.append((kind, row[3], row[4]))

    groups: set[Path] = set()
    for kind, root, place in mounts:
        with suppress(ValueError):  # That mount shows another branch of the tree.
            inside = PurePosixPath(own[kind]).relative_to(root)
            groups.update(Path(place, part) for part in (inside, *inside.parents))
    return groups


def _rows(path: Path, separator: str | None = None, splits: int = -1) -> list[list[str]]:
    try:
        lines = os.fsdecode(path.read_bytes()).split("\n")
    except OSError:
        return []
    return [line.split(separator, splits) for line in lines if line]
