"""A cheat for every way in which the audit can fail, and the proof that none is left out."""

import ast
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import relaynet
from relaynet.actors.protocol.fields import AGE_BITS
from relaynet.auditing.checks import Checker
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.messages.base import pack_indices
from relaynet.records.writer import SCANS, SETUPS
from relaynet.scenarios.node_setups import NodeSetups
from tests.support import cheats
from tests.support.cheats import CHEAT, FROM_FRAME, edit_air, flip
from tests.support.helpers import ROOT, STORED, events, ignore, scenario_for

FLIPS = {"feedback__flip": 0.001}
JOIN = {"network__max_relays": 4, "membership__birth": "catch-up", "events": events((8, "join", 3))}
STICK = {"events": events((FROM_FRAME, "stick", CHEAT))}
THIN = {"record__every": 50}


def run_with(setups_of=NodeSetups, **keys):
    """Each of these three returns a function that leaves a dishonest run in a folder."""
    return lambda folder: launch(
        setups_of(scenario_for(frames=16, **keys)), RunOptions(folder), None, ignore
    )


def relays(relay_class, **keys):
    return run_with(lambda scenario: cheats.Cheating(scenario, relay_class), **keys)


def edited(change, **keys):
    def make(folder):
        run_with(**keys)(folder)
        assert relaynet.audit(folder).passed
        change(folder)

    return make


def air(change, frame=FROM_FRAME, **keys):
    return edited(lambda folder: edit_air(folder, lambda records: change(records[frame])), **keys)


def hears(*broadcasts, frame=FROM_FRAME, **keys):
    """Each of `broadcasts` makes what the cheat heard from one that has the right shape."""

    def change(record):
        versions = [broadcast(record["sent"]) for broadcast in broadcasts]
        record["mishearings"] = [{"heard": v, "relays": pack_indices(CHEAT)} for v in versions]

    return air(change, frame, **keys)


def miscounts(column):
    def change(folder):
        header, *rows = (line.split(",") for line in (folder / "frames.csv").read_text().split())
        rows[FROM_FRAME][header.index(column)] = "99"
        (folder / "frames.csv").write_text("".join(",".join(r) + "\n" for r in [header, *rows]))

    return edited(change)


def on_ray(setup_pids=(10, 11, 12), listed_pids=(10, 11, 12), connected=(), unseen=(), **keys):
    """Rewrites what the launcher saw of the processes, as if the run had been on Ray."""

    def change(folder):
        manifest = json.loads((folder / "manifest.json").read_text())
        (folder / "manifest.json").write_text(json.dumps(manifest | {"engine": "ray"}))
        births = map(json.loads, (folder / SETUPS).read_text().splitlines())
        lines = (json.dumps(birth | {"pid": setup_pids[birth["relay"]]}) for birth in births)
        (folder / SETUPS).write_text("\n".join(lines) + "\n")
        nodes = [
            {"role": "relay", "index": relay, "host": "a", "pid": pid}
            for relay, pid in enumerate(listed_pids)
        ]
        (folder / "nodes.json").write_text(json.dumps(nodes))
        scan = {"frame": FROM_FRAME, "connected": connected, "unseen": unseen}
        (folder / SCANS).write_text(json.dumps(scan) + "\n")

    return edited(change, **keys)


def one_copy_flipped(record):
    bits = record["sent"]["bit"]
    record["sent"]["bit"] = bits[:-1] + flip(bits[-1])


def snapshot_flipped(part):
    def change(record):
        bits = list(record["sent"]["snapshot"])
        bits[part] = flip("".join(bits[part]))
        record["sent"]["snapshot"] = "".join(bits)

    return change


def pilots_turned(record):
    weights = np.frombuffer(record["pilot_weights"], dtype=complex).reshape(3, -1).copy()
    weights[CHEAT] *= 1j
    record["pilot_weights"] = weights.tobytes()


def relays_with_a_file(folder):
    note = str(folder.with_name(f"{folder.name}.npy"))

    class LeavesNotes(cheats.CopiesItsNeighbour):
        def weights(self, phase, relay, frame):
            if frame:
                np.save(note, frame)
                phase = phase + np.load(note)
            return np.exp(1j * phase)

    run_with(beamformer={"scheme": LeavesNotes, "constraint": "per-relay"})(folder)


HERE = (CHEAT, FROM_FRAME)
NOBODY = (None, FROM_FRAME)
CHEATS = {
    # Each has the check that must fail, the relay and the frame that it names, and its words.
    "a coefficient in the settings": (
        run_with(cheats.HandsOverACoefficient),
        ("inputs", (CHEAT, 0), "start-up settings"),
    ),
    "a newcomer that is told it is a founder": (
        run_with(cheats.CallsEveryoneAFounder, **JOIN),
        ("inputs", (3, 8), "founder = True"),
    ),
    "a founder that is one again after a crash": (
        run_with(cheats.CallsEveryoneAFounder, events=events((4, "kill", 1), (8, "join", 1))),
        ("inputs", (CHEAT, 8), "founder = True"),
    ),
    "a founder beyond the first relays": (
        run_with(cheats.CallsEveryoneAFounder, **JOIN | {"events": events((0, "join", 3))}),
        ("inputs", (3, 0), "founder = True"),
    ),
    "extra samples": (
        air(lambda record: record.update(sample_bytes=record["sample_bytes"] + 16)),
        ("inputs", NOBODY, "a frame's samples"),
    ),
    "aid on real pilots": (run_with(cheats.GivesTheAid), ("inputs", (None, 0), "given an aid")),
    "a flip where none can happen": (
        hears(lambda sent: sent, feedback__loss=0.001),
        ("inputs", HERE, "other than the broadcast"),
    ),
    "a loss where none can happen": (
        hears(lambda sent: None, **FLIPS),
        ("inputs", HERE, "other than the broadcast"),
    ),
    "a deaf relay that hears": (
        hears(events=events((FROM_FRAME, "deafen", CHEAT))),
        ("inputs", HERE, "though it was made deaf"),
    ),
    "more bits than were broadcast": (
        hears(lambda sent: sent | {"bit": sent["bit"] + "0110"}, **FLIPS),
        ("inputs", HERE, "other than the broadcast"),
    ),
    "a broadcast before the first": (
        hears(lambda sent: sent, frame=0, **FLIPS),
        ("inputs", (CHEAT, 0), "other than the broadcast"),
    ),
    "two versions of one broadcast": (
        hears(lambda sent: sent, lambda sent: sent | {"bit": flip(sent["bit"])}, **FLIPS),
        ("inputs", HERE, "more than once"),
    ),
    "a message in the code's spare bits": (
        air(one_copy_flipped, **FLIPS),
        ("inputs", NOBODY, "no word of the public code"),
    ),
    "other weights in a snapshot": (
        air(snapshot_flipped(slice(-32, -16)), 8, **JOIN),
        ("inputs", (None, 8), "snapshot does not follow"),
    ),
    "another memory in a snapshot": (
        air(snapshot_flipped(slice(-1, None)), 8, beamformer__scheme="steer", **JOIN),
        ("inputs", (None, 8), "snapshot does not follow"),
    ),
    "another age in a snapshot": (
        air(snapshot_flipped(slice(0, 1)), 8, **JOIN),
        ("inputs", (None, 8), "snapshot does not follow"),
    ),
    "another level in a snapshot": (
        air(snapshot_flipped(slice(AGE_BITS, AGE_BITS + 1)), 8, **JOIN),
        ("inputs", (None, 8), "snapshot does not follow"),
    ),
    **{
        f"a wrong {column} in the table": (miscounts(column), ("traffic", NOBODY, f"{column} = 99"))
        for column in ("active", "bit", "broadcast_bits", "uplink_bits")
    },
    "a link between relays": (on_ray(connected=[[CHEAT, 0]]), ("traffic", HERE, "connected")),
    "a connection": (on_ray(connected=[[CHEAT, 0]]), ("processes", HERE, "a connection to")),
    "a connection between packed relays": (
        on_ray(connected=[[0, 1]], cluster__relays_per_actor=2),
        ("processes", NOBODY, "packed from 2 on"),
    ),
    "one process at birth": (
        on_ray(setup_pids=(10, 10, 12)),
        ("processes", (CHEAT, 0), "shares its process with relay 0"),
    ),
    "one process at the end": (
        on_ray(listed_pids=(10, 10, 12)),
        ("processes", (CHEAT, None), "shares its process with relay 0"),
    ),
    "a scheme whose relays read each other's rows": (
        run_with(beamformer={"scheme": cheats.CopiesItsNeighbour, "constraint": "per-relay"}),
        ("sufficiency", HERE, "read each other's rows"),
    ),
    "a file between relays": (
        relays_with_a_file,
        ("sufficiency", (None, None), "changed during the run"),
    ),
    "a data weight": (relays(cheats.TurnsOnceByAHair), ("sufficiency", HERE, "data weight")),
    "a pilot weight": (air(pilots_turned), ("sufficiency", HERE, "pilot weight")),
    "a weight that is not recorded": (
        relays(cheats.TurnsOnceByAHair, **THIN),
        ("sufficiency", HERE, "a sum of the weights"),
    ),
    "a weight that a radio rounds away": (
        relays(cheats.TurnsOnceByAHair, radio__phase_bits=2),
        ("sufficiency", HERE, "a sum of the weights"),
    ),
    "two weights that point at an honest relay": (
        relays(cheats.TwoCancelAroundAnHonestOne, **THIN),
        ("sufficiency", NOBODY, "does not show which relays"),
    ),
    "more than amplifying": (relays(cheats.CleansTheData), ("sufficiency", HERE, "did more")),
    "silence": (relays(cheats.StaysSilent), ("sufficiency", HERE, "should be silent")),
    "a needless notice": (relays(cheats.SignalsByNotice), ("sufficiency", HERE, "uplink notice")),
    "a needless beacon": (
        relays(cheats.SignalsByBeacon),
        ("sufficiency", (CHEAT, FROM_FRAME + 1), "uplink notice"),
    ),
    "an excuse that the log does not have": (
        air(lambda record: record.update(impaired=[CHEAT])),
        ("sufficiency", HERE, "differ on its fault"),
    ),
    "an excuse that the air does not have": (
        air(lambda record: record.update(impaired=[]), **STICK),
        ("sufficiency", HERE, "differ on its fault"),
    ),
}


@pytest.fixture(scope="module")
def audits(tmp_path_factory):
    """The audit of each cheat, and the places in the source that gave a check its failure."""
    found, places, fail = {}, set(), Checker.fail

    def noting_place(self, *arguments):
        if self.failure is None:
            caller = inspect.currentframe().f_back
            places.add((Path(caller.f_code.co_filename).name, caller.f_lineno))
        fail(self, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Checker, "fail", noting_place)
        for name, (make, _) in CHEATS.items():
            make(folder := tmp_path_factory.mktemp("cheat"))
            found[name] = relaynet.audit(folder, trust_plugins=True)
    return found, places


@pytest.mark.parametrize("name", CHEATS)
def test_a_cheat_fails_its_check(audits, name):
    audit, (check_name, where, words) = audits[0][name], CHEATS[name][1]
    (check,) = (check for check in audit.checks if check.name == check_name)
    assert (audit.passed, check.status, (check.relay, check.frame)) == (False, "failed", where)
    assert words in check.detail


def test_every_place_where_a_check_fails_has_a_cheat(audits):
    places = {
        (path.name, node.lineno)
        for path in (ROOT / "relaynet/auditing").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") == "fail"
    }
    assert audits[1] == places


def test_processes_are_not_said_to_be_apart_if_one_could_not_be_seen(tmp_path):
    on_ray(unseen=[CHEAT])(tmp_path)
    assert relaynet.audit(tmp_path).checks[-1].status == "not checked"


def test_a_newcomer_may_have_the_process_id_of_a_relay_that_has_gone(tmp_path):
    keys = JOIN | {"events": events((4, "kill", 0), (8, "join", 3))}
    on_ray(setup_pids=(10, 11, 12, 10), **keys)(tmp_path)
    assert relaynet.audit(tmp_path).checks[-1].status == "passed"


def test_a_verdict_names_five_excused_relays_and_counts_the_others(tmp_path):
    run_with(network__relays=8, events=events((3, "stick", "0-6")))(tmp_path)
    audit = relaynet.audit(tmp_path)
    assert len(audit.excused) == 7
    assert audit.verdict.endswith("relay 4 in 13 of the frames 3 to 15; 2 more relays.")


def test_a_relay_without_start_up_settings_is_damaged_evidence(tmp_path):
    run_with()(tmp_path)
    (tmp_path / SETUPS).write_text("".join((tmp_path / SETUPS).read_text().splitlines(True)[:2]))
    with pytest.raises(relaynet.InputError, match="has no start-up settings"):
        relaynet.audit(tmp_path)


def test_the_two_sums_of_a_stored_run_catch_a_cheat_and_name_nobody(tmp_path):
    def shift(records):
        sums = np.frombuffer(records[7]["projection"], dtype=complex)
        records[7]["projection"] = (sums + np.array([1e-3, 5e-3])).tobytes()

    edit_air(folder := shutil.copytree(STORED / "run-thin", tmp_path / "run"), shift)
    failed = [check for check in relaynet.audit(folder).checks if check.status == "failed"]
    assert [(check.name, check.relay, check.frame) for check in failed] == [
        ("sufficiency", None, 7)
    ]
