"""`check`, `run` and `study` have one rule for memory, and none ends in a traceback."""

import json

import pytest

import relaynet
from relaynet.studies.workers import count_local_workers
from tests.support.helpers import SHORT, SMALL_STUDY, cli, point_of, under_ulimit
from tests.support.in_process import study_in_process

LARGE = {
    "frames": 2,
    "network": {"relays": 10_000},
    "frame": {"data": 400},
    "channel": {"model": "jakes"},
    "beamformer": {"scheme": "delta"},
}
ON_NODES = {"study": {"trials": 1, "engine": "nodes"}}


@pytest.mark.parametrize(
    ("command", "tables"),
    [("check", ON_NODES), ("study --out out", ON_NODES), ("run --engine local --out out", {})],
)
def test_what_exceeds_ulimit_is_refused_before_anything_is_written(command, tables, tmp_path):
    (tmp_path / "large.json").write_text(json.dumps(LARGE | tables))
    done = cli(*command.split(), "large.json", prefix=under_ulimit("-v 3000000"), cwd=tmp_path)
    assert (done.returncode, "10,000 relays need about" in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "out").exists()


def test_a_local_study_starts_only_the_workers_that_fit(monkeypatch):
    monkeypatch.setattr("relaynet.cluster.capacity.available_bytes", lambda: 2000 * 2**20)
    monkeypatch.setattr("relaynet.studies.workers.usable_cores", lambda: 16)
    small, large = point_of(), point_of(LARGE | ON_NODES, frame__data=50)
    assert (count_local_workers(None, [small]), count_local_workers(None, [small, large])) == (4, 1)
    with pytest.warns(relaynet.InputWarning, match="workers = 8: the free memory allows only 4"):
        assert count_local_workers(8, [small]) == 4


@pytest.mark.parametrize("method", ["medium.node.Medium.advance", "relay.node.Relays.step"])
def test_memory_that_runs_out_all_the_same_is_a_plain_error(method, monkeypatch):
    def fail(*arguments):
        raise MemoryError("Unable to allocate 9 GiB")

    monkeypatch.setattr(f"relaynet.actors.{method}", fail)
    one_line = r"^.*the memory ran out \(Unable to allocate 9 GiB\).*$"
    with pytest.raises(relaynet.RunError, match=one_line):
        relaynet.run(SHORT, engine="local")
    with pytest.raises(relaynet.RunError, match=one_line):
        study_in_process(SMALL_STUDY | ON_NODES)
