"""The cores and the memory that this process may really use.

Ray sees the whole machine, or at most a container's limits. It misses CPU affinity, and the nested
control groups (cgroups) with which Slurm and systemd limit a job.
"""

import math
import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_PROC = Path("/proc/self")
_CGROUPS = "/sys/fs/cgroup"
"""Where control groups are usually mounted. Version 1 has a folder there for each controller."""


def usable_cores() -> int:
    """Returns the cores that this process may use, by its affinity, cgroups and Slurm job."""
    limits = [os.cpu_count() or 1, *_cgroup_cores(), _slurm_number("SLURM_CPUS_ON_NODE")]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    return min(filter(None, limits))


def _cgroup_cores() -> Iterator[int]:
    """Yields each control group's quota of processor time, in cores and rounded up."""
    for group in _cgroup_folders("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            match [field for name in names for row in _read_rows(group / name) for field in row]:
                case [quota, period] if quota.isdecimal():
                    yield math.ceil(int(quota) / int(period))


def allocated_bytes() -> float:
    """Returns the memory that Slurm has granted this job here, which Slurm may not enforce.

    The result is infinite outside a job, and in a job that has not been given an amount.
    """
    by_core = _slurm_number("SLURM_MEM_PER_CPU") * _slurm_number("SLURM_CPUS_ON_NODE")
    return 2**20 * (_slurm_number("SLURM_MEM_PER_NODE") or by_core or math.inf)


def _slurm_number(variable: str) -> int:
    """Returns the whole number in an environment variable, or 0 if there is none."""
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def available_bytes() -> int:
    """Returns the memory that this machine has free, or less if a control group leaves less."""
    return min([int(psutil.virtual_memory().available), *_cgroup_room_bytes()])


def process_room_bytes() -> float:
    """Returns the memory that `ulimit -v` and `ulimit -d` leave to a process like this one."""
    used = psutil.Process().memory_info()
    limits = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
    rooms = [
        max(limit - used_bytes, 0)
        for kind, used_bytes in limits.items()
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]
    return min(rooms, default=math.inf)


def shortage(needed_bytes: float, free_bytes: float) -> str:
    """Returns the words for a lack of memory, to follow "needs".

    >>> shortage(2.01 * 2**30, 1.99 * 2**30)
    'about 2.1 GiB of memory, and 1.9 GiB are available'
    """
    need, have = math.ceil(10 * needed_bytes / 2**30) / 10, math.floor(10 * free_bytes / 2**30) / 10
    return f"about {need:.1f} GiB of memory, and {have:.1f} GiB are available"


def _cgroup_room_bytes() -> Iterator[int]:
    """Yields the memory that is left under each limit of this process's control groups.

    Cached files count as free memory, since they give way.
    """
    for group in _cgroup_folders("memory"):
        statistics = dict(row for row in _read_rows(group / "memory.stat") if len(row) == 2)
        used = int(statistics.get("anon") or statistics.get("total_rss") or 0)
        limits = [
            # In version 1, this covers the ancestors that a container does not show.
            statistics.get("hierarchical_memory_limit", ""),
            *(row[0] for row in _read_rows(group / "memory.limit_in_bytes")),
            *(row[0] for row in _read_rows(group / "memory.max")),
        ]
        yield from (max(int(limit) - used, 0) for limit in limits if limit.isdecimal())


def _cgroup_folders(controller: str) -> set[Path]:
    """Returns the folders of this process's control groups and their ancestors, in v1 and v2.

    `controller` is what the groups limit: "cpu" or "memory".
    """
    own = {"cgroup2": "/", "cgroup": "/"}
    for _, controllers, path in _read_rows(_PROC / "cgroup", ":", 2):
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = path
    mounts = [("cgroup2", "/", _CGROUPS), ("cgroup", "/", f"{_CGROUPS}/{controller}")]
    for row in _read_rows(_PROC / "mountinfo", " "):
        kind, options = row[-3], row[-1].split(",")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options):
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
