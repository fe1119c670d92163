"""The disk space that a run needs."""

import re
import shutil
from unittest.mock import MagicMock

import msgpack
import pytest

import relaynet
from relaynet.emulation import resources
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.cheats import edit_air
from tests.support.helpers import RANDOM_PHASE, scenario_for


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"record.every": 50},
        {"record.every": 50, "network.max_relays": 1000},
        {"record.every": 50, "feedback": {"flip": 0.01, "loss": 0.01}},
    ],
    ids=str,
)
def test_the_size_of_a_record_is_estimated_to_a_quarter(keys):
    keys = {"frames": 300, "network.relays": 100, "beamformer.scheme": "steer"} | keys
    run = relaynet.run({}, overrides=keys, engine="local")
    size = sum(path.stat().st_size for path in run.folder.rglob("*.*"))
    estimate = sum(resources.record_bytes(NodeSetups(scenario_for(**keys)), 300))
    assert estimate == pytest.approx(size, rel=0.25)


def test_the_estimate_counts_a_plugins_text_and_the_mishearings(tmp_path):
    keys = {"frames": 20, "network.relays": 60, "record.every": 50, "beamformer": RANDOM_PHASE}
    faulty_keys = keys | {"feedback": {"flip": 0.1, "loss": 0.1}}
    folder = relaynet.run({}, overrides=faulty_keys, engine="local", out=tmp_path).folder
    perfect, faulty = (
        sum(resources.record_bytes(NodeSetups(scenario_for(**either)), 20))
        for either in (keys, faulty_keys)
    )
    size = sum(path.stat().st_size for path in folder.rglob("*.*"))
    assert faulty == pytest.approx(size, rel=0.25)
    stored = edit_air(folder, lambda records: [record["mishearings"] for record in records])
    versions = [msgpack.packb(version) for frame in stored for version in frame]
    assert faulty - perfect == pytest.approx(len(b"".join(versions)), rel=0.25)


def test_a_run_too_large_for_its_disk_is_refused_with_the_key_to_set(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: MagicMock(free=10**6))
    keys = {"network.relays": 200, "frames": 400, "record.every": 1}
    with pytest.raises(
        relaynet.InputError, match=r"about 4\.\d+ MB, and its disk has 1 MB"
    ) as error:
        relaynet.run("many", overrides=keys, engine="local", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    keys["record.every"] = int(re.search(r"record.every = (\d+)", str(error.value))[1])
    run = relaynet.run("many", overrides=keys, engine="local")
    assert sum(path.stat().st_size for path in run.folder.rglob("*.*")) < 10**6
