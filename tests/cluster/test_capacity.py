"""The cores and the memory that a process finds it may use."""

import pytest

from relaynet.cluster import capacity
from relaynet.cluster.capacity import available_bytes


@pytest.mark.parametrize("limited", ["", "job", "job/step"])
@pytest.mark.parametrize("root", ["/", "/container"])
@pytest.mark.parametrize(
    ("entry", "kind", "limit_file", "no_limit", "used"),
    [
        ("0:", "cgroup2", "memory.max", "max", "anon"),
        ("4:cpu,memory", "cgroup", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_a_memory_limit_on_any_enclosing_cgroup_is_seen(
    tmp_path, monkeypatch, limited, root, entry, kind, limit_file, no_limit, used
):
    mount = tmp_path / "mount"
    for group in ("", "job", "job/step", "other"):
        (mount / group).mkdir()
        limit = {limited: 5000, "other": 1}.get(group, no_limit)
        (mount / group / limit_file).write_text(f"{limit}\n")
        (mount / group / "memory.stat").write_text(f"{used} 1000\nfile 3000\n")
    (tmp_path / "cgroup").write_text(f"9:pids:/other\n{entry}:{root.rstrip('/')}/job/step\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {mount} rw - {kind} none rw,memory\n")
    monkeypatch.setattr(capacity, "_PROC", tmp_path)
    assert available_bytes() == 4000
