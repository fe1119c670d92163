"""The audit passes honest runs, and catches cheating nodes and edited records."""

import json
import shutil
import socket
import typing

import numpy as np
import pytest

import relaynet
from relaynet.actors.relay import sharing
from relaynet.cluster.driver import RayOptions
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.messages.base import unpack_indices
from relaynet.messages.frames import Broadcast, Mishearing, RelayInput
from relaynet.records import reader
from relaynet.records.reader import air_records
from relaynet.records.writer import AIR
from tests.support import cheats
from tests.support.cheats import edit_air, flip
from tests.support.helpers import STORED, dotted, events, ignore, scenario_for
from tests.support.in_process import invoke

ENGINES = [None, pytest.param(RayOptions(), marks=pytest.mark.processes, id="ray")]
ROUGH = {
    "frames": 150,
    "network": {"relays": 4, "max_relays": 5},
    "membership": {"birth": "catch-up"},
    "feedback": {"flip": 0.02, "loss": 0.05, "delay": 1},
    "events": events(
        (20, "join", 4),
        (40, "kill", 0),
        (60, "hang", 1),
        (80, "resume", 1),
        (90, "leave", 2),
        (100, "restart-destination", None),
    ),
}


@pytest.fixture(scope="module")
def honest(tmp_path_factory):
    return relaynet.run(ROUGH, engine="local", out=tmp_path_factory.mktemp("audit") / "run").folder


@pytest.fixture
def folder(honest, tmp_path):
    return shutil.copytree(honest, tmp_path / "run")


def failures(folder):
    audit = relaynet.audit(folder)
    assert not audit.passed
    return {c.name: (c.relay, c.frame) for c in audit.checks if c.status == "failed"}


def test_a_rough_but_honest_run_passes(honest):
    audit = relaynet.audit(honest)
    assert [check.status for check in audit.checks] == ["passed"] * 3 + ["not checked"]
    assert audit.passed
    assert audit.traffic[-1] == {
        "from": "relay",
        "to": "relay",
        "what": "anything",
        "messages": 0,
        "bits": 0,
    }
    summary = relaynet.load(honest).summary
    assert audit.signalling[0]["bits"] == summary["broadcast_bits"] + summary["uplink_bits"]
    assert not any("aid" in row["type"] for row in audit.inputs)


@pytest.mark.parametrize(
    "keys",
    [
        {"beamformer": {"constraint": "per-relay", "perturbations": "private"}},
        {"beamformer": {"scheme": "take-reject", "perturbations": "random"}},
        {"feedback__resync": False, "feedback__flip": 0.1},
        {"record__every": 7, "channel__model": "jakes"},
    ],
)
def test_other_honest_runs_pass(keys):
    assert relaynet.run(ROUGH, overrides=dotted(keys), engine="local").summary["audit"]["passed"]


def test_the_idealised_aid_is_listed():
    run = relaynet.run("paper", engine="local")
    aids = [row for row in relaynet.audit(run.folder).inputs if "idealised" in row["type"]]
    assert [row["count"] for row in aids] == [200] * 3


def test_a_relays_input_has_no_room_for_a_coefficient_or_a_weight():
    def leaves(kind, prefix=""):
        for name, annotation in typing.get_type_hints(kind).items():
            inner = (typing.get_args(annotation) or [annotation])[0]
            nested = issubclass(inner, tuple)
            yield from leaves(inner, f"{prefix}{name}.") if nested else [(prefix + name, inner)]

    bits = {
        f"{broadcast}.{name}": str
        for broadcast in ("broadcast", "mishearings.heard")
        for name in ("bit", "departed", "restart", "level", "snapshot")
    }
    others = {"frame": int, "relays": bytes, "samples": bytes, "aid.mean_powers": bytes}
    indices = {"mishearings.relays": bytes, "switch_off": int, "gone": int}
    assert dict(leaves(RelayInput)) == bits | others | indices
    assert RelayInput.__annotations__["mishearings"] == tuple[Mishearing, ...]
    assert Mishearing.__annotations__["heard"] == Broadcast | None


def test_a_relay_that_uses_its_channel_phase_is_caught(tmp_path):
    setups = cheats.Cheating(scenario_for(frames=30), cheats.UsesItsPhase)
    launch(setups, RunOptions(tmp_path), None, ignore)
    assert failures(tmp_path) == {"sufficiency": (cheats.CHEAT, cheats.FROM_FRAME)}
    assert "relay 1, frame 12" in relaynet.load(tmp_path).summary["audit"]["verdict"]


@pytest.mark.parametrize("scheme", ["plus-minus", "steer"])
def test_a_thin_record_names_a_packed_relay_that_cheats_in_one_unrecorded_frame(tmp_path, scheme):
    keys = {"network__relays": 600, "record__every": 20}
    scenario = scenario_for(frames=25, beamformer__scheme=scheme, frame__estimation="ideal", **keys)
    launch(cheats.Cheating(scenario, cheats.TurnsOnceByAHair), RunOptions(tmp_path), None, ignore)
    assert failures(tmp_path) == {"sufficiency": (cheats.CHEAT, cheats.FROM_FRAME)}


def test_packed_relays_that_share_too_much_are_caught(monkeypatch):
    monkeypatch.setattr(sharing, "_merged", lambda controls: [sharing._joined(controls)])
    keys = {"feedback": {"flip": 0.05, "resync": False}}
    assert "sufficiency" in failures((run := relaynet.run(keys, engine="local")).folder), run


@pytest.mark.parametrize("ray", ENGINES)
def test_a_relay_that_calls_another_is_caught(tmp_path, monkeypatch, ray):
    with socket.create_server(("127.0.0.1", 0)) as free:
        monkeypatch.setenv("CHEAT_PORT", str(free.getsockname()[1]))
    setups = cheats.Cheating(scenario_for(frames=cheats.FROM_FRAME + 1), cheats.CallsAnother)
    launch(setups, RunOptions(tmp_path), ray, ignore)
    # In one process it is caught by what it does with the answer, and on Ray by the call itself.
    caught_by = ["sufficiency"] if ray is None else ["traffic", "processes"]
    assert failures(tmp_path) == dict.fromkeys(caught_by, (cheats.CHEAT, cheats.FROM_FRAME))


@pytest.mark.parametrize(("frame", "relay", "value"), [(33, 3, 0.5), (50, 0, 1e-6), (7, 1, np.nan)])
def test_an_edited_weight_is_caught(folder, frame, relay, value):
    weights = np.load(folder / "weights.npy")
    weights[frame, relay] = value
    np.save(folder / "weights.npy", weights)
    assert failures(folder) == {"sufficiency": (relay, frame)}
    assert invoke("audit", folder).exit_code == 1


def test_an_edited_bit_in_the_table_is_caught(folder):
    rows = [line.split(",") for line in (folder / "frames.csv").read_text().splitlines()]
    rows[-1][2] = flip(rows[-1][2])
    (folder / "frames.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    assert failures(folder) == {"traffic": (None, 149)}


def test_an_edited_broadcast_is_caught(folder):
    edit_air(
        folder, lambda records: records[10]["sent"].update(bit=flip(records[10]["sent"]["bit"]))
    )
    found = failures(folder)
    assert found["traffic"] == (None, 10)
    assert found["sufficiency"][1] == 12


def test_a_snapshot_with_weights_from_elsewhere_is_caught(tmp_path):
    folder = relaynet.run(ROUGH | {"feedback": {}}, engine="local", out=tmp_path).folder

    def smuggle(records):
        snapshot = records[20]["sent"]["snapshot"]
        records[20]["sent"]["snapshot"] = snapshot[:40] + flip(snapshot[40:])

    edit_air(folder, smuggle)
    assert failures(folder)["inputs"] == (None, 20)


@pytest.mark.parametrize(
    "name",
    ["manifest.json", "summary.json", "frames.csv", "weights.npy", AIR, "audit/setups.jsonl"],
)
@pytest.mark.parametrize(
    "damage", [lambda data: data[: len(data) // 2], lambda data: b"\xc1junk\n" * 40]
)
def test_a_damaged_folder_gets_a_message(folder, name, damage):
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    with pytest.raises(relaynet.InputError, match="damaged"):
        relaynet.audit(folder)


def test_an_older_runs_entry_for_each_relay_is_read_as_the_same_mishearings(tmp_path):
    folder = shutil.copytree(STORED / "run-bad-feedback", tmp_path / "run")
    stored = edit_air(folder, lambda records: [record["misheard"] for record in records])
    assert any(len(misheard) > 1 for misheard in stored)
    for misheard, air in zip(stored, air_records(folder), strict=True):
        assert len(air.mishearings) == len(set(map(str, misheard.values())))
        assert misheard == {
            relay: version.heard and version.heard._asdict()
            for version in air.mishearings
            for relay in unpack_indices(version.relays).tolist()
        }


@pytest.mark.parametrize("misheard", [{-1: None}, {2**16: None}, {0: "1"}, [0]], ids=str)
def test_an_older_runs_malformed_mishearing_is_damage(tmp_path, misheard):
    folder = shutil.copytree(STORED / "run-bad-feedback", tmp_path / "run")
    edit_air(folder, lambda records: records[0].update(misheard=misheard))
    with pytest.raises(relaynet.InputError, match="damaged"):
        next(air_records(folder))


def test_a_run_that_was_cut_off_is_audited_as_far_as_it_got(folder):
    (folder / "summary.json").unlink()
    table = (folder / "frames.csv").read_bytes()
    (folder / "frames.csv").write_bytes(table[: table.index(b"\n101,") + 9])
    audit = relaynet.audit(folder)
    assert (audit.passed, audit.frames) == (True, 101)
    assert "interrupted" in audit.verdict


def test_a_run_without_evidence_does_not_pass():
    run = relaynet.run({"frames": 5, "record": {"audit": False}}, engine="local")
    assert not relaynet.audit(run.folder).passed


def test_the_command_prints_the_evidence_as_json(honest):
    done = invoke("audit", honest, "--json")
    assert done.exit_code == 0
    assert json.loads(done.stdout)["frames"] == 150


def test_a_live_run_is_audited_as_far_as_it_had_come(monkeypatch):
    air_records = reader.air_records

    def while_it_goes_on(folder):
        for air in air_records(folder):
            if air.frame == 5:
                network.inject("deafen", 0)
                network.step(10)
            yield air

    with relaynet.start({"beamformer": {"scheme": "delta"}}, engine="local") as network:
        network.step(20)
        with monkeypatch.context() as patch:
            patch.setattr(reader, "air_records", while_it_goes_on)
            audit = relaynet.audit(network.folder)
    assert (audit.passed, audit.frames, len(network.result.snr_db)) == (True, 20, 30)
