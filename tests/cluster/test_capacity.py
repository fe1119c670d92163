"""The cores and the memory that a process finds it may use."""

import math
import os

import pytest

from relaynet.cluster import capacity
from relaynet.cluster.capacity import allocated_bytes, available_bytes, usable_cores

GROUPS = ["", "job", "job/step"]


@pytest.fixture(autouse=True)
def large_machine(tmp_path, monkeypatch):
    """64 cores, of which 48 are allowed, with no control groups and outside Slurm."""
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    monkeypatch.setattr(capacity, "_PROC", tmp_path)
    monkeypatch.setattr(capacity, "_CGROUPS", str(tmp_path / "none"))
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)


def put_in_cgroups(proc, entry, kind, root, files_of):
    """Puts this process into job/step, beside a group `other`. `files_of` gives a group's files."""
    mount = proc / "mount"
    for group in (*GROUPS, "other"):
        (mount / group).mkdir()
        for name, content in files_of(group).items():
            (mount / group / name).write_text(f"{content}\n")
    (proc / "cgroup").write_text(f"9:pids:/other\n{entry}:{root.rstrip('/')}/job/step\n")
    (proc / "mountinfo").write_text(f"36 32 0:33 {root} {mount} rw - {kind} none rw,cpu,memory\n")


@pytest.mark.parametrize("limited", GROUPS)
@pytest.mark.parametrize("root", ["/", "/container"])
@pytest.mark.parametrize(
    ("entry", "kind", "limit_file", "no_limit", "used"),
    [
        ("0:", "cgroup2", "memory.max", "max", "anon"),
        ("4:cpu,memory", "cgroup", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_a_memory_limit_on_any_enclosing_cgroup_is_seen(
    tmp_path, limited, root, entry, kind, limit_file, no_limit, used
):
    def files_of(group):
        limit = {limited: 5000, "other": 1}.get(group, no_limit)
        return {limit_file: limit, "memory.stat": f"{used} 1000\nfile 3000"}

    put_in_cgroups(tmp_path, entry, kind, root, files_of)
    assert available_bytes() == 4000


@pytest.mark.parametrize("limited", GROUPS)
@pytest.mark.parametrize("version", [1, 2])
def test_a_quota_of_processor_time_on_any_enclosing_cgroup_is_seen(tmp_path, limited, version):
    def files_of(group):
        quota = {limited: 250_000, "other": 1}.get(group)
        if version == 2:
            return {"cpu.max": f"{quota or 'max'} 100000"}
        return {"cpu.cfs_quota_us": quota or -1, "cpu.cfs_period_us": 100_000}

    entry, kind = ("0:", "cgroup2") if version == 2 else ("4:cpu,memory", "cgroup")
    put_in_cgroups(tmp_path, entry, kind, "/", files_of)
    assert usable_cores() == 3


def test_affinity_and_what_slurm_has_granted_are_limits_too(monkeypatch):
    assert (usable_cores(), allocated_bytes()) == (48, math.inf)
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "6")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "100")
    assert (usable_cores(), allocated_bytes()) == (6, 600 * 2**20)
    monkeypatch.delenv("SLURM_MEM_PER_CPU")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "0")  # `--mem=0` asks for all that the node has.
    assert allocated_bytes() == math.inf
