"""Relays that stick or garble."""

import json
from typing import get_args

import numpy as np
import pytest
from scipy import stats

import relaynet
from relaynet.actors.physics.states import EFFECTS
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.supervisor import emulate
from relaynet.messages.base import unpack
from relaynet.messages.records import Action
from relaynet.scenarios.keys import SCHEMES
from relaynet.scenarios.node_setups import NodeSetups
from tests.support import cheats
from tests.support.helpers import dotted, events, frames_of, ideal, ignore, scenario_for, table_of
from tests.support.in_cells import InCells

FAULTS = events((20, "stick", 0), (30, "garble", 2), (50, "resume", 0), (55, "resume", 2))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_stuck_relay_keeps_its_last_data_weight_on_pilots_too_and_nobody_is_told(scheme):
    keys = {"frames": 80, "beamformer__scheme": scheme}
    run, sound = frames_of(events=FAULTS, record__audit=True, **keys), frames_of(**keys)
    last = run["weights"][19, 0]
    for record in run["records"][20:50]:
        pilots = unpack(record.air.pilot_weights).reshape(3, -1)
        assert (*pilots[0], unpack(record.weights)[0]) == (last,) * (1 + pilots.shape[1])
    assert run["weights"][79, 0] != last
    assert not any(record.noticed for record in run["records"])
    for column in ("active", "uplink_bits"):
        assert (run[column] == sound[column]).all()


def test_a_garbling_relay_turns_by_a_new_even_angle_in_each_frame():
    channel = {"model": "fixed", "h": [1, 1], "g": [1, 1]}
    keys = ideal(network__relays=2, channel=channel, beamformer__step=1e-9, frames=600)
    run = frames_of(events=events((0, "garble", "0-1")), **keys)
    assert np.abs(run["weights"]) == pytest.approx(np.sqrt(0.5))
    angles = np.angle(run["weights"])
    for series in (angles[:, 0], np.diff(angles[:, 0]), angles[:, 0] - angles[:, 1]):
        assert stats.kstest(series % (2 * np.pi), "uniform", (0, 2 * np.pi)).pvalue > 0.01
    # Two equal paths at a random angle deliver half of what they could.
    assert run["gap"].mean() == pytest.approx(0.5, abs=0.05)


def test_what_the_destination_receives_is_what_was_on_the_air():
    keys = {"network": {"relays": 1, "snr_db": 30}, "frame__channel_estimate": "winner"}
    run = frames_of(frames=200, events=events((100, "garble", 0)), beamformer__step=0.01, **keys)
    # The last frame's estimate of the channel is then worth nothing.
    assert run["bit_errors"][:100].sum() == 0
    assert run["bit_errors"][100:].mean() / 40 == pytest.approx(0.5, abs=0.12)


def test_a_relay_that_has_sent_nothing_sticks_at_its_first_weight():
    planned = events((40, "kill", 0), (50, "join", 0), (50, "stick", 0))
    weights = frames_of(frames=70, events=planned)["weights"]
    assert weights[50, 0] == 0
    assert weights[51:, 0] == pytest.approx(1 / np.sqrt(3))


def test_packing_and_cells_change_nothing():
    keys = {"frames": 70, "network__relays": 7, "events": FAULTS, "cluster__relays_per_actor": 2}
    setups = NodeSetups(scenario_for(**keys))
    spread, packed = table_of(emulate(setups, engine=InCells(setups, 3))), frames_of(**keys)
    for column in ("weights", "snr_db", "bit_errors"):
        assert (spread[column] == packed[column]).all()


@pytest.mark.parametrize("every", [1, 16])
def test_the_audit_excuses_exactly_them_and_says_so(every):
    keys = dotted({"frames": 80, "events": FAULTS, "record__every": every})
    run = relaynet.run({}, overrides=keys, engine="local")
    audit = relaynet.audit(run.folder)
    assert audit.passed
    assert audit.excused == [
        {"relay": 0, "frames": 30, "first": 20, "last": 49},
        {"relay": 2, "frames": 25, "first": 30, "last": 54},
    ]
    assert "relay 0 in 30 of the frames 20 to 49" in run.summary["audit"]["verdict"]
    assert (relaynet.replay(run.folder).weights == run.weights).all()

    log = [dict(event) for event in run.events]
    log[2]["frame"] += 1
    (run.folder / "events.jsonl").write_text("".join(f"{json.dumps(e)}\n" for e in log))
    assert (
        "relay 0, frame 50: the event log and the air differ" in relaynet.audit(run.folder).verdict
    )


@pytest.mark.parametrize("every", [1, 25])
@pytest.mark.parametrize(("relay", "start", "end"), [(0, 5, 20), (1, 5, 12), (1, 13, 20)])
def test_a_cheat_beside_the_excused_is_still_caught(tmp_path, every, relay, start, end):
    planned = events((start, "garble", relay), (end, "resume", relay))
    scenario = scenario_for(frames=25, events=planned, record__every=every)
    launch(cheats.Cheating(scenario, cheats.TurnsOnceByAHair), RunOptions(tmp_path), None, ignore)
    assert "FAILED on sufficiency: relay 1, frame 12" in relaynet.audit(tmp_path).verdict


def test_every_action_has_an_effect():
    assert set(EFFECTS) == set(get_args(Action))
