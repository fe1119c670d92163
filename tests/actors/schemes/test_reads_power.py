"""Relays that read their own received power: what they read, on each engine and under the audit."""

import math
from pathlib import Path

import numpy as np
import pytest

import relaynet
from relaynet.actors.links.link import Silence
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.stepping import stepping
from relaynet.emulation.supervisor import emulate
from relaynet.plugins import check_scheme
from relaynet.progress import Stop
from relaynet.records import reader
from relaynet.scenarios.node_setups import NodeSetups
from tests.actors.test_cells import FAULTY, ROUGH
from tests.studies.engines.test_kernels import JAKES, eventful
from tests.studies.engines.test_tile_loop import assert_matches_the_nodes
from tests.support import cheats, reads_power
from tests.support.helpers import DISC, SHOWS_ITS_SNR, events, frames_of, ignore, scenario_for
from tests.support.in_cells import InCells

SNRS = np.array([0.5, 3, 40, 2e4])
KNOWN = {
    "network": {"relays": 4, "snr_db": 0},
    "channel": {"model": "fixed", "h": [f"{s**0.5}j" for s in SNRS], "g": ["1"] * 4},
    "beamformer": SHOWS_ITS_SNR,
}


def snrs_read(**keys):
    sizes = np.abs(frames_of(**keys)["weights"])
    return 1 / np.where(sizes > 0, sizes, np.nan) - 1


def changed_scheme(folder, old, new):
    source = Path(reads_power.__file__).read_text(encoding="utf-8")
    (folder / "mine.py").write_text(source.replace(old, new), encoding="utf-8")
    return f"{folder}/mine.py:ShowsItsSnr"


@pytest.mark.parametrize(
    "keys", [{}, {"frame__modulation": "16qam"}, {"radio__gain": "fixed"}], ids=str
)
def test_a_relay_reads_the_snr_of_its_first_hop_once_in_16_frames(keys):
    read_db = 10 * np.log10(snrs_read(frames=640, **KNOWN, **keys))
    by_period = read_db.reshape(40, 16, 4)
    assert np.ptp(by_period, axis=1).max() < 1e-6
    assert 2 * read_db == pytest.approx(np.rint(2 * read_db), abs=1e-6)
    assert by_period[1:, 0].mean(axis=0) == pytest.approx(10 * np.log10(SNRS), abs=0.25)
    # The mean power of 800 samples has the variance (2 SNR + 1) ÷ 800.
    spread_db = 10 / np.log(10) * np.sqrt((2 * SNRS[0] + 1) / 800) / SNRS[0]
    assert by_period[1:, 0, 0].std() == pytest.approx(spread_db, rel=0.35)


def test_an_idealised_relay_reads_the_nearest_step_from_its_first_frame():
    read = snrs_read(frames=20, frame__estimation="ideal", **KNOWN)
    assert 10 * np.log10(read) == pytest.approx(np.tile([-3, 5, 16, 43], (20, 1)))


def test_a_newcomer_has_a_reading_at_once_and_none_of_the_relay_before_it(tmp_path):
    h = np.where(np.arange(48) < 20, 100.0, 10.0)[:, None] * np.ones(2)
    np.savez(tmp_path / "step.npz", h=h + 0j, g=np.ones_like(h) + 0j)
    keys = {"channel": {"model": "trace", "file": tmp_path / "step.npz"}, "frames": 48}
    keys |= {"events": events((20, "kill", 0), (21, "join", 0)), "frame__estimation": "ideal"}
    read = snrs_read(network={"relays": 2, "snr_db": 0}, beamformer=SHOWS_ITS_SNR, **keys)
    assert 10 * np.log10(read[[21, 32]]) == pytest.approx(np.array([[20, 40], [20, 34]]))


def test_no_bit_depends_on_packing_or_placement():
    def frames(packing, cells):
        keys = {"beamformer": SHOWS_ITS_SNR, "feedback": FAULTY, "channel": JAKES}
        setups = NodeSetups(scenario_for(ROUGH, **keys, cluster__relays_per_actor=packing))
        return list(emulate(setups, math.inf, InCells(setups, cells, seed=packing)))

    assert frames(1, 1) == frames(1, 12) == frames(5, 3) == frames(23, 1)


@pytest.mark.parametrize("seed", range(6))
def test_a_study_reads_what_the_nodes_read(monkeypatch, seed):
    keys = eventful(seed) | {"beamformer": SHOWS_ITS_SNR, "geometry": DISC}
    keys["frame"] = {"estimation": "pilots" if seed % 3 else "ideal"}
    assert_matches_the_nodes(monkeypatch, **keys | ({"channel": JAKES} if seed % 2 else {}))


def test_the_audit_passes_says_what_was_read_and_keeps_only_changes():
    keys = {"beamformer": SHOWS_ITS_SNR, "feedback": FAULTY, "channel": JAKES, "churn": {}}
    run = relaynet.run(ROUGH | keys, engine="local")
    assert "the broadcasts and each relay's own received power" in run.summary["audit"]["verdict"]
    assert run.summary["audit"]["passed"]
    kept = {air.frame: len(air.readings) for air in reader.air_records(run.folder) if air.readings}
    assert {0, 16, 32, 48, 64} <= kept.keys() <= {0, 16, 20, 32, 48, 64}
    assert set(kept.values()) == {23}


def test_the_audit_holds_if_a_cell_is_late_just_as_its_readings_change(tmp_path):
    setups = NodeSetups(scenario_for(ROUGH, beamformer=SHOWS_ITS_SNR, channel=JAKES, churn={}))
    engine = InCells(setups, 2, silences={range(32, 40): Silence.LATE})
    with stepping(setups, RunOptions(tmp_path), engine, ignore, Stop()) as stepper:
        stepper.step()
    assert "observed" in (tmp_path / "events.jsonl").read_text()
    assert relaynet.audit(tmp_path, trust_plugins=True).passed


class UsesItsExactPower(cheats.Cheat):
    def alter(self, received, samples):
        return samples * (1 - 1e-6 * np.mean(np.abs(received) ** 2))


@pytest.mark.parametrize("cheat", [cheats.UsesItsPhase, UsesItsExactPower])
@pytest.mark.parametrize("every", [1, 50])
def test_the_audit_fails_a_relay_that_uses_more_than_its_reading(tmp_path, cheat, every):
    scenario = scenario_for(frames=16, beamformer=SHOWS_ITS_SNR, record__every=every)
    launch(cheats.Cheating(scenario, cheat), RunOptions(tmp_path / "run"), None, ignore)
    verdict = relaynet.audit(tmp_path / "run", trust_plugins=True).verdict
    assert f"FAILED on sufficiency: relay {cheats.CHEAT}, frame {cheats.FROM_FRAME}" in verdict


@pytest.mark.parametrize("readings", [b"", b"\0"])
def test_evidence_without_all_readings_is_damaged(readings):
    run = relaynet.run({"frames": 5, "beamformer": SHOWS_ITS_SNR}, engine="local")
    cheats.edit_air(run.folder, lambda records: records[0].update(readings=readings))
    with pytest.raises(relaynet.InputError, match="evidence is damaged"):
        relaynet.audit(run.folder, trust_plugins=True)


def test_check_scheme_accepts_it():
    assert check_scheme(SHOWS_ITS_SNR["scheme"]) is None


def test_a_scheme_that_has_not_declared_it_is_told_how_to(tmp_path):
    with pytest.raises(relaynet.InputError, match="Add `reads_power = True`"):
        check_scheme(changed_scheme(tmp_path, "reads_power = True", ""))


def test_no_relay_may_read_the_power_of_another(tmp_path):
    with pytest.raises(relaynet.InputError, match="read each other's rows"):
        check_scheme(changed_scheme(tmp_path, "(1 + relay.snr)", "(1 + relay.snr.max())"))
