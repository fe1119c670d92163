"""Whom an event is for: ranges, lists, shares, regions, all, the strongest and the most useful."""

import json
import re

import numpy as np
import pytest

import relaynet
from relaynet.actors.physics.geometry import positions
from relaynet.actors.physics.true_channel import TrueChannel
from relaynet.emulation.schedule import Schedule, Skipped
from relaynet.scenarios.geometry import geometry_setup
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import (
    events,
    logged,
    outcomes_of,
    point_of,
    scenario_for,
    sets,
    started,
    wait_frames,
)
from tests.support.in_process import invoke

UNEQUAL = {"model": "fixed", "h": [1, 1, 1], "g": [0.5, 2, 1]}


def due(trial=0, **keys):
    return list(Schedule(NodeSetups(scenario_for(**keys), trial)).all())


def share(frame, action, part):
    return {"frame": frame, "action": action, "share": part}


@pytest.mark.parametrize(
    ("given", "relays"),
    [
        ("2-5", [2, 3, 4, 5]),
        (" 2 – 3 ", [2, 3]),
        ("4-4", [4]),
        ([5, 1], [5, 1]),
        (["0-1", 7], [0, 1, 7]),
        (np.array([3, 4]), [3, 4]),
        (np.int64(3), [3]),
        (range(2), [0, 1]),
        ("1,4, 6-7", [1, 4, 6, 7]),
        ("[1 4]", [1, 4]),
    ],
)
def test_ranges_and_lists_name_their_relays_and_are_stored(given, relays):
    keys = {"frames": 3, "network": {"relays": 8}, "events": events((1, "kill", given))}
    run = relaynet.run(keys, engine="local")
    assert [event["relay"] for event in run.events] == relays
    assert run.frames["active"].tolist() == [8, *[8 - len(relays)] * 2]
    assert relaynet.run(run.folder / "scenario.toml", engine="local").events == run.events


def test_a_share_is_of_those_running_and_follows_the_seed_and_the_trial():
    planned = [*events((1, "hang", "0-9")), share(2, "kill", 0.25), share(3, "join", 1)]

    def chosen(action, **keys):
        found = due(network__relays=20, events=planned, **keys)
        return [event.relay for event in found if event.action == action]

    assert len(chosen("kill")) == 3  # 2.5 rounds up.
    assert chosen("kill") == chosen("join") != chosen("kill", seed=2)
    counts = np.bincount([relay for trial in range(300) for relay in chosen("kill", trial=trial)])
    assert counts == pytest.approx([0] * 10 + [90] * 10, rel=0.3)


def test_the_strongest_is_the_running_relay_with_the_largest_gain():
    planned = events(*[(frame, "kill", "strongest") for frame in (5, 5, 9)])
    assert [event.relay for event in due(channel=UNEQUAL, events=planned)] == [1, 2, 0]


def test_the_strongest_follows_a_moving_channel(tmp_path):
    g = np.ones((20, 3))
    g[10, 2] = g[11, 0] = g[9, 0] = 2
    np.savez(tmp_path / "trace.npz", h=np.ones((20, 3)), g=g)
    channel = {"model": "trace", "file": str(tmp_path / "trace.npz")}
    (event,) = due(frames=20, channel=channel, events=events((10, "kill", "strongest")))
    assert event.relay == 2


@pytest.mark.parametrize("objective", ["snr", "power"])
@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
def test_the_most_useful_is_the_one_that_brute_force_finds(objective, constraint):
    planned = events((1, "hang", 0), (1, "stick", 1), (1, "garble", 2), (1, "disconnect", 3))
    planned += events(*[(5, "kill", "most-useful")] * 2, (9, "join", "most-useful"))
    scenario = scenario_for(
        network={"relays": 9, "max_relays": 12},
        beamformer={"objective": objective, "constraint": constraint},
        channel={"model": "jakes", "doppler": 0.1},
        events=planned,
    )

    def optimum(cascade, relays):
        active = np.isin(range(12), list(relays))
        return cascade.objective(objective, cascade.design(objective, constraint, active))

    for trial in range(12):
        setups, on_air = NodeSetups(scenario, trial), {1, 2, *range(4, 9)}
        *kills, join = list(Schedule(setups).all())[4:]
        channel = TrueChannel(setups.physics(), trial, mid_data_only=True)
        for kill in kills:
            left = {i: optimum(channel.at(5).cascade, on_air - {i}) for i in on_air - {1, 2}}
            assert kill.relay == min(left, key=left.get)
            on_air.remove(kill.relay)
        absent = set(range(12)) - on_air - {0, 3}
        joined = {i: optimum(channel.at(9).cascade, on_air | {i}) for i in absent}
        assert join.relay == max(joined, key=joined.get)


def test_a_strong_relay_that_forwards_much_noise_is_not_the_most_useful(tmp_path):
    (plan := tmp_path / "plan.csv").write_text("frame,action,relay\n1,kill,Most useful\n")
    channel = {"model": "fixed", "h": [0.2, 2, 1], "g": [3, 1, 0.5]}
    assert due(channel=channel, events=events((1, "kill", "strongest")))[0].relay == 0
    run = relaynet.run({"frames": 3, "channel": channel, "events": str(plan)}, engine="local")
    assert logged(run.folder) == [("kill", 1, "planned")]
    assert scenario_for(run.folder / "scenario.toml").events[0].relay == "most-useful"


@pytest.mark.parametrize(
    ("planned", "complaint"),
    [
        (events((5, "kill", "1-4")), "there is no relay 3"),
        (events((5, "kill", "2-1")), "a range runs upward"),
        (events((5, "kill", [1, "0-1"])), "names a relay twice"),
        (events((5, "kill", [])), "at least one entry"),
        (events((5, "kill", "weakest")), '"strongest"'),
        (events((5, "kill", "1,000")), "thousands mark"),
        (events((5, "kill", 1), (6, "hang", "0-2")), "relay 1 is absent"),
        (events((5, "join", "strongest")), "no relay that it could happen to"),
        (events(*[(5, "kill", "strongest")] * 4), "events[3] (kill the strongest in frame 5)"),
        (events(*[(5, "kill", "most-useful")] * 4), "events[3] (kill the most-useful in frame 5)"),
        (events((5, "restart-source", "strongest")), "takes no relay"),
        (events((5, "kill", "strongest"), (6, "kill", "2-3")), "there is no relay 3"),
        ([share(5, "kill", 0.1)], "that share of 3 rounds to no relay"),
        ([share(5, "kill", 25)], "a number from 0 to 1"),
        ([share(5, "kill", 1), *events((6, "hang", 0))], "relay 0 is absent"),
        ([share(5, "kill", 0.5) | {"relay": 1}], "either a relay or a share"),
    ],
)
def test_an_impossible_event_is_refused_before_the_start(planned, complaint):
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        scenario_for(events=planned)


def test_one_that_has_become_impossible_is_reported_and_the_rest_of_it_happens():
    planned = events((5, "kill", "strongest"), (9, "hang", "0-1"))
    run = relaynet.run({"frames": 12, "channel": UNEQUAL, "events": planned}, engine="local")
    assert logged(run.folder) == [("kill", 1, "planned"), ("hang", 0, "planned")]
    assert run.summary["notes"] == ["Skipped hang in frame 9: relay 1 is absent at that point."]
    assert relaynet.replay(run.folder).events == run.events


def test_churn_brings_back_those_that_a_share_took():
    found = due(network__relays=400, churn={"birth": 0.1}, events=[share(50, "kill", 0.5)])
    assert not any(isinstance(event, Skipped) for event in found)
    waits = [event.frame - 50 for event in found if event.action == "join"]
    assert (len(waits), np.mean(waits)) == (200, pytest.approx(10, rel=0.2))


@pytest.mark.parametrize(
    "text",
    [
        'frame,action,relay,share\n5,kill,"0,2",\n6,hang,3-4,\n7,kill,strongest,\n8,kill,,0.5\n',
        "Frame;Action;Relay;Share\n5;kill;0 2;\n6;hang;3-4;\n7;kill;Strongest;\n8;kill;;0,5\n",
        "frame\taction\tshare\trelay\n5\tkill\tNA\t[0, 2]\n6\thang\tNA\t3-4\n"
        "7\tkill\tNA\tstrongest\n8\tkill\t50%\tNA\n",
    ],
)
def test_a_schedule_in_csv_takes_the_same_forms(tmp_path, text):
    (tmp_path / "plan.csv").write_text(text)
    planned = events((5, "kill", [0, 2]), (6, "hang", "3-4"), (7, "kill", "strongest"))
    read, written = (
        scenario_for(network__relays=9, events=given)
        for given in (str(tmp_path / "plan.csv"), [*planned, share(8, "kill", 0.5)])
    )
    assert read == written


def test_inject_takes_the_same_forms_and_a_refusal_changes_nothing(tmp_path):
    channel = {"model": "fixed", "h": [1] * 10, "g": list(range(1, 11))}
    keys = sets(frames=10**6, pace=200, network__relays=10, channel=channel)
    with started("run", "--engine=local", "--out", tmp_path, *keys):
        wait_frames(tmp_path, 1)
        relaynet.inject(tmp_path, "kill", "8-9")
        relaynet.inject(tmp_path, "hang", "strongest")
        relaynet.inject(tmp_path, "leave", [0])
        with pytest.raises(relaynet.InputError, match="relays 8 and 9 are absent at that"):
            relaynet.inject(tmp_path, "kill", "6-9")
        told = json.loads(invoke("inject", tmp_path, "kill", "--share", 0.5, "--json").stdout)
    assert len(set(told["relays"]) & set(range(1, 7))) == 3
    expected = [("kill", 8), ("kill", 9), ("hang", 7), ("leave", 0)]
    expected += [("kill", relay) for relay in told["relays"]]
    assert logged(tmp_path) == [(*event, "injected") for event in expected]


ROW = {"relays": [[0.5, 0], [0.7, 0], [1, 0], [1, 0.3], [1.3, 0]]}


def relays_of(found, action):
    return [event.relay for event in found if getattr(event, "action", None) == action]


def test_all_skips_the_relays_that_the_action_cannot_happen_to():
    planned = events((1, "kill", 0), (1, "hang", 1), (2, "stick", "all"), (3, "kill", "All"))
    found = due(network={"relays": 4, "max_relays": 5}, events=planned + events((4, "join", "all")))
    assert relays_of(found, "stick") == [2, 3]
    assert relays_of(found, "kill") == [0, 1, 2, 3]
    assert relays_of(found, "join") == [0, 1, 2, 3, 4]
    assert not any(isinstance(event, Skipped) for event in found)


@pytest.mark.parametrize("given", ["10%", " 10.0 %"])
def test_a_percentage_chooses_as_its_share_does(given):
    by_share = due(network__relays=45, events=[share(3, "kill", 0.1)])
    assert due(network__relays=45, events=events((3, "kill", given))) == by_share
    assert len(by_share) == 5


def test_a_region_has_the_relays_up_to_its_edge_and_is_stored():
    planned = events((1, "kill", 2), (2, "hang", "near: 1, 0, 0.3"))
    run = relaynet.run({"frames": 3, "geometry": ROW, "events": planned}, engine="local")
    assert [event["relay"] for event in run.events] == [2, 1, 3, 4]
    assert '"near:1,0,0.3"' in (run.folder / "scenario.toml").read_text()


def test_a_region_follows_the_places_of_each_trial():
    keys = {"network__relays": 40, "geometry__radius": 0.5}
    setup = geometry_setup(scenario_for(**keys))
    for trial, places in enumerate(positions(setup, 40, seed=1, trials=range(5))):
        found = due(trial, events=events((1, "kill", "near:1.2,0,0.25")), **keys)
        assert relays_of(found, "kill") == np.flatnonzero(abs(places - 1.2) <= 0.25).tolist() != []


@pytest.mark.parametrize("scheme", ["plus-minus", "delta", "optimal"])
def test_a_study_loses_the_share_of_the_disc_that_a_region_covers(scheme):
    keys = {"frames": 3, "network__relays": 8, "geometry__radius": 0.5, "study__warmup": 1}
    point = point_of(events=events((1, "kill", "near:1,0,0.25")), beamformer__scheme=scheme, **keys)
    active = outcomes_of(point, range(400)).sums["active"] / 2
    assert (active.mean(), active.var()) == pytest.approx((8 * 0.75, 8 * 0.75 * 0.25), rel=0.15)


@pytest.mark.parametrize(
    ("relay", "keys", "message"),
    [
        ("near:1,0,0.1", {}, r"a region needs the relays' places, and the scenario has no \["),
        ("near:1,1,0.1", {"geometry": ROW}, "there is no relay in that region"),
        ("near:3,0,1", {"geometry__radius": 0.5}, "the region lies outside the disc"),
        ("near:1,0", {}, "a region is the x and y of its centre, and then its radius"),
        ("near:1,0,-1", {}, "a region is the x and y"),
        ("near:nan,0,1", {}, "a region is the x and y"),
        ("110%", {}, "a percentage is from 0% to 100%"),
        ("1%", {}, "that share of 3 rounds to no relay"),
        ("host:node2", {}, "a scenario knows no hosts, so give this event to `relaynet inject`"),
        ("host:", {}, "the name of the host is missing"),
        ([], {}, "with at least one entry"),
    ],
)
def test_a_plan_for_a_group_that_cannot_be_is_refused(relay, keys, message):
    with pytest.raises(relaynet.InputError, match=message):
        scenario_for(events=events((1, "kill", relay)), **keys)


def test_a_refused_injection_names_the_relays_that_stand_in_its_way():
    with relaynet.start({"network": {"relays": 12}}, engine="local") as network:
        network.inject("kill", "1-7")
        network.inject("hang", 9)
        with pytest.raises(relaynet.InputError) as refusal:
            network.inject("hang", "0-9")
        assert str(refusal.value) == (
            "hang was refused in frame 0: relays 1, 2, 3, 4 and 3 more are absent, and relay 9 is "
            "hung at that point. Nothing has changed."
        )
        assert network.states[0] == "running"
