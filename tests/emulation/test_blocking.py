"""Faults of the radio path: a blocked hop, and a relay that hears no broadcast."""

import json

import numpy as np
import pytest

import relaynet
from relaynet.emulation.schedule import Schedule
from relaynet.messages.base import unpack_indices
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import events, frames_of, scenario_for
from tests.support.in_process import invoke, study_in_process

JAKES = {"model": "jakes", "doppler": 0.001}


def block(frame, relay, **keys):
    return {"frame": frame, "action": "block", "relay": relay, **keys}


def local_run(**keys):
    return relaynet.run({"frames": 30, **keys}, engine="local")


@pytest.mark.parametrize(
    ("keys", "h", "g"),
    [({}, 1, 0.1), ({"db": 6}, 1, 10**-0.3), ({"hop": "source", "db": 40}, 0.01, 1)],
)
@pytest.mark.parametrize("gain", ["measured", "fixed"])
def test_a_block_gives_a_lone_relay_the_snr_of_the_weaker_hop(keys, h, g, gain):
    found = frames_of(
        frames=6,
        network={"relays": 1, "snr_db": 20},
        channel={"model": "fixed", "h": [1], "g": [1]},
        radio__gain=gain,
        frame__estimation="ideal",
        events=[block(2, 0, **keys), *events((4, "unblock", 0))],
    )

    def snr_db(h, g):
        # Nobody tells the relay, so a fixed gain stays set for the hop without its block.
        squared_gain = 100 / (100 * (h**2 if gain == "measured" else 1) + 1)
        return 10 * np.log10(100 * h**2 * g**2 * squared_gain / (1 + g**2 * squared_gain))

    assert found["snr_db"] == pytest.approx(
        np.repeat([snr_db(1, 1), snr_db(h, g), snr_db(1, 1)], 2)
    )
    assert set(found["active"]) == {1}


def test_each_hop_has_a_block_of_its_own_which_outlasts_the_relay():
    planned = [
        *(block(5, 1), block(8, 1, hop="source", db=40)),
        *events((10, "kill", 1), (12, "join", 1), (13, "leave", 1), (15, "join", 1)),
        {"frame": 20, "action": "unblock", "relay": 1, "hop": "destination"},
        *events((25, "unblock", "all")),
    ]
    run, clear = local_run(events=planned, channel=JAKES), local_run(channel=JAKES)
    expected = {29: (1, 1), 4: (1, 1), 5: (1, 0.1), 19: (0.01, 0.1), 20: (0.01, 1), 25: (1, 1)}
    for frame, factors in expected.items():
        ratios = np.divide(run.channel(frame), clear.channel(frame))
        assert ratios == pytest.approx(np.array([[1, factor, 1] for factor in factors]))
    assert [(e["hop"], e["db"]) for e in run.events[:2]] == [("destination", 20), ("source", 40)]


def test_the_exported_channels_hold_the_block(tmp_path):
    run = local_run(events=[block(5, "0-1", db=13), *events((20, "unblock", 0))], channel=JAKES)
    assert invoke("export", run.folder, "--out", tmp_path / "channels.npz").exit_code == 0
    again = local_run(channel={"model": "trace", "file": str(tmp_path / "channels.npz")})
    assert again.snr_db == pytest.approx(run.snr_db)
    assert run.snr_db[5] != pytest.approx(local_run(channel=JAKES).snr_db[5], abs=1)


def test_the_strongest_relay_is_chosen_on_the_blocked_channel():
    channel = {"model": "fixed", "h": [1, 1, 1], "g": [0.5, 2, 1]}
    planned = events((1, "block", "strongest"), (1, "kill", "strongest"))
    schedule = Schedule(NodeSetups(scenario_for(channel=channel, events=planned)))
    assert [event.relay for event in schedule.all()] == [1, 2]


def test_a_block_neither_awaits_nor_hides_the_destinations_answer():
    run = local_run(frames=120, events=[*events((60, "kill", 0)), block(61, "all", db=3)])
    kill, *blocks = run.summary["events"]
    assert 61 < kill["noticed_frame"] <= 68
    assert [event["noticed_frame"] for event in blocks] == [None] * 3
    assert None not in [event["recovery_frames"] for event in (kill, *blocks)]


@pytest.mark.parametrize("scheme", ["delta", "trim", "plus-minus", "take-reject", "steer"])
def test_a_deaf_relay_goes_on_forwarding_and_learns_again_after_a_resume(scheme):
    planned = events((3, "deafen", 1), (40, "resume", 1))
    keys = {"frames": 120, "beamformer__scheme": scheme, "channel": JAKES}
    found = frames_of(events=planned, **keys)
    weights = found["weights"]
    assert set(found["active"]) == {3}
    assert weights[2:40, 1] == pytest.approx(np.full(38, weights[2, 1]))
    assert len(set(weights[2:40, 0])) > 1
    assert len(set(weights[40:, 1])) > 1


def test_deafness_leaves_the_other_relays_feedback_errors_as_they_were():
    def misheard(planned):
        keys = {"frames": 30, "feedback": {"flip": 0.2, "loss": 0.2}, "record__audit": True}
        records = frames_of(beamformer__scheme="delta", events=planned, **keys)["records"]
        return [
            {
                (relay, heard is None)
                for heard, packed in record.air.mishearings
                for relay in unpack_indices(packed)
            }
            for record in records[1:]
        ]

    for usual, found in zip(misheard([]), misheard(events((0, "deafen", 1))), strict=True):
        assert found == {pair for pair in usual if pair[0] != 1} | {(1, True)}


@pytest.mark.parametrize("scheme", ["delta", "take-reject"])
def test_such_runs_pass_their_audit_and_replay(scheme):
    with relaynet.start(
        {"frames": 40, "beamformer": {"scheme": scheme}}, engine="local"
    ) as network:
        network.step(5)
        network.inject("block", 0, db=30, hop="source")
        network.inject("deafen", "1-2")
        network.step(5)
        assert network.states == ["blocked", "deaf", "deaf"]
        network.inject("hang", 1)
        network.step(5)
        network.inject("kill", 2)
        network.inject("resume", "all")
        network.step(25)
    assert relaynet.audit(network.folder).passed
    assert "equals its run" in relaynet.replay(network.folder).summary["notes"][-1]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        ({"frame": 12}, "relay 1, frame 10: it heard something other than the broadcast"),
        ({"frame": 8}, "relay 1, frame 8: it heard the broadcast, though it was made deaf"),
    ],
)
def test_the_audit_holds_deafness_to_the_event_log(change, finding):
    run = local_run(events=events((10, "deafen", 1)))
    path = run.folder / "events.jsonl"
    path.write_text(json.dumps(json.loads(path.read_text()) | change) + "\n")
    assert f"FAILED on inputs: {finding}" in relaynet.audit(run.folder).verdict


@pytest.mark.parametrize(
    ("planned", "message"),
    [
        ([block(1, 0), block(2, 0)], "relay 0 is already blocked at that point"),
        (events((1, "unblock", "0-1")), "relays 0 and 1 are not blocked"),
        (
            [block(1, 0), {"frame": 2, "action": "unblock", "relay": 0, "hop": "source"}],
            "relay 0 is not blocked toward the source",
        ),
        ([block(1, 0), *events((2, "resume", 0))], "relay 0 is blocked at that point"),
        ([block(1, 0, db=-3)], r"events\[0\].db = -3: must be a number from 0 to 200"),
        ([block(1, 0, hop="first")], 'must be one of "source", "destination"'),
        ([block(1, 0) | {"action": "kill", "db": 3}], "only block takes db"),
        ([block(1, 0) | {"action": "deafen", "hop": "source"}], "only block and unblock take"),
    ],
)
def test_impossible_blocks_are_refused(planned, message):
    with pytest.raises(relaynet.InputError, match=message):
        scenario_for(events=planned)


def test_a_csv_plan_has_columns_for_the_block(tmp_path):
    (tmp_path / "plan.csv").write_text(
        "frame;action;relay;db;hop\n1;block;0;6,5;source\n2;block;50%;;\n3;unblock;all;;\n"
        "4;kill;1;lost 3;far\n"
    )
    first, *_ = found = local_run(events=str(tmp_path / "plan.csv")).events
    assert (first["db"], first["hop"]) == (6.5, "source")
    assert [event["action"] for event in found].count("block") == 3


def test_a_link_that_fades_away_long_after_its_relays_went_deaf_did_not_stay_at_its_target():
    keys = {
        "frames": 900,
        "target_snr_db": 17,
        "network": {"relays": 16},
        "beamformer": {"scheme": "delta"},
        "radio": {"phase_noise_deg": 3},
        "events": events((400, "deafen", "all")),
    }
    run = relaynet.run(keys, engine="local")
    assert run.snr_db[380:420].min() > 17 > run.snr_db[-100:].max()
    assert {event["link_recovery_frames"] for event in run.summary["events"]} == {None}
    (row,) = study_in_process(keys | {"study": {"trials": 4}}).summary["recovery"]
    assert row["link_recovered"] < row["link_event_count"] / 2  # Stray phases may meet by luck.
