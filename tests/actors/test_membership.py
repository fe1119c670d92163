"""Births, departures, silent deaths and bad feedback, on the nodes' own code."""

import numpy as np
import pytest

import relaynet
from relaynet.actors.protocol.code import count_copies
from relaynet.emulation.schedule import Schedule
from relaynet.scenarios.keys import OWN_STATE_SCHEMES
from relaynet.scenarios.node_setups import NodeSetups
from tests.support import campaign
from tests.support.helpers import dotted, events, frames_of, ideal, scenario_for

NOISY = {"feedback__flip": 0.01, "feedback__loss": 0.01}


def test_a_departure_costs_its_index_and_the_rest_renormalise():
    run = frames_of(**ideal(frames=60, network__relays=5, events=events((30, "leave", 2))))
    assert run["broadcast_bits"].tolist() == [1] * 30 + [1 + 3] + [1] * 29
    assert run["active"].tolist() == [5] * 30 + [4] * 30
    assert run["sum_power"][30] < 1
    assert run["sum_power"][31:] == pytest.approx(1)
    assert not run["weights"][30:, 2].any()


def test_a_birth_costs_the_map_and_repeats_a_cold_start():
    born = frames_of(
        **ideal(frames=81, network={"relays": 3, "max_relays": 4}, events=events((40, "join", 3)))
    )
    cold = frames_of(**ideal(frames=40, network__relays=4))
    assert born["broadcast_bits"][40] == 1 + 4
    assert born["weights"][41:] == pytest.approx(cold["weights"])


def test_under_the_per_relay_constraint_nobody_is_told():
    plan = events((20, "leave", 0), (30, "kill", 1), (50, "join", 0))
    run = frames_of(**ideal(frames=70, beamformer__constraint="per-relay", events=plan))
    assert set(run["broadcast_bits"]) == {1}
    assert run["active"][[19, 20, 30, 50]].tolist() == [3, 2, 1, 2]
    assert np.abs(np.diff(run["weights"][:, 2])).max() < 0.1


@pytest.mark.parametrize("action", ["kill", "hang", "disconnect"])
@pytest.mark.parametrize("frame", range(40, 44))
def test_a_silent_death_is_found_from_the_missing_beacons(action, frame):
    run = frames_of(**ideal(frames=60, events=events((frame, action, 0))))
    (noticed,) = [record.frame for record in run["records"] if record.noticed]
    assert frame + 3 < noticed < frame + 8
    assert run["sum_power"][frame : noticed + 1].max() < 1
    assert run["sum_power"][noticed + 1 :] == pytest.approx(1)


def test_take_reject_takes_again_after_a_death():
    keys = {"beamformer__scheme": "take-reject", "network__relays": 4}
    run = frames_of(**ideal(frames=400, events=events((150, "kill", 0)), **keys))
    assert run["bit"][160:].any()
    assert run["gap"][-1] < 0.03


@pytest.mark.parametrize("resync", [True, False])
@pytest.mark.parametrize("back", [42, 70])
def test_a_relay_that_returns_is_silent_until_it_has_rejoined(resync, back):
    plan = events((40, "hang", 1), (back, "resume", 1))
    run = frames_of(**ideal(frames=100, feedback={"resync": resync, "delay": 2}, events=plan))
    assert run["active"][back : back + 4].tolist() == [2, 2, 2, 3]
    assert run["sum_power"].max() < 1 + 1e-9


@pytest.mark.parametrize("birth", ["restart", "catch-up"])
def test_the_network_can_empty_and_come_back(birth):
    plan = events(*((10, "leave", i) for i in range(3)), (30, "join", 2), (30, "join", 0))
    run = frames_of(**ideal(frames=120, membership__birth=birth, events=plan))
    assert (run["active"][10:31] == 0).all()
    assert (run["gap"][10:31] == 1).all()
    assert run["active"][-1] == 2
    assert run["gap"][-1] < 0.1


@pytest.mark.parametrize("step", [0.1, "auto"])
def test_catch_up_keeps_the_gain_that_a_restart_loses(step):
    def median_dip_db(birth):
        keys = {"network": {"relays": 16, "max_relays": 17}, "membership__birth": birth}
        keys |= {"frames": 460, "events": events((450, "join", 16)), "beamformer__step": step}
        runs = (frames_of(trial=trial, **ideal(**keys))["snr_db"] for trial in range(5))
        return np.median([snr[449] - snr[450:].min() for snr in runs])

    assert median_dip_db("catch-up") < 0.5
    assert median_dip_db("restart") > 6


def test_catching_up_costs_the_same_however_late():
    plan = events((5, "join", 3), (10, "leave", 3), (900, "join", 3))
    run = frames_of(
        **ideal(frames=901, network__max_relays=4, membership__birth="catch-up", events=plan)
    )
    assert run["broadcast_bits"][5] == run["broadcast_bits"][900] < 100


def test_a_restarted_destination_resumes_adaptation():
    run = frames_of(**ideal(frames=200, events=events((101, "restart-destination", None))))
    assert run["gap"][101:110].max() > 0.5
    assert run["gap"][-1] < 0.05


def test_a_restarted_source_changes_nothing():
    keys = {"frames": 40, "network__snr_db": 0}
    plain, restarted = (
        frames_of(events=plan, **keys) for plan in ([], events((20, "restart-source", None)))
    )
    assert plain["bit_errors"].any()
    assert (plain["bit_errors"] == restarted["bit_errors"]).all()


def test_flips_break_the_bare_protocols_power_constraint():
    keys = {"frames": 400, "feedback": {"flip": 0.01, "resync": False}}
    runs = [frames_of("paper", trial, **keys) for trial in range(20)]
    assert all(set(run["broadcast_bits"]) == {1} for run in runs)
    assert max(run["sum_power"][-1] for run in runs) > 1.5


@pytest.mark.parametrize("step", [0.1, "auto"])
def test_resync_holds_power_and_gap_within_eight_bits(step):
    def column(name, runs):
        return np.array([run[name] for run in runs])

    clean, noisy = (
        [
            frames_of("paper", trial, frames=300, beamformer__step=step, **keys)
            for trial in range(15)
        ]
        for keys in ({}, NOISY)
    )
    assert np.mean(column("sum_power", noisy) < 1.1) > 0.99
    assert column("gap", noisy).mean() < column("gap", clean).mean() + 0.02
    assert column("broadcast_bits", noisy).mean() <= 8


def test_a_relay_that_misses_a_departure_asks_for_a_snapshot():
    keys = {"feedback__loss": 0.2, "network__relays": 6, "events": events((20, "leave", 0))}
    keys = ideal(frames=80, record__audit=True, **keys)
    runs = [frames_of(trial=trial, **keys) for trial in range(6)]
    assert any(record.air.sent.snapshot for run in runs for record in run["records"])
    assert all(run["active"][-20:].max() == 5 for run in runs)


def test_redundancy_follows_the_error_rates():
    copies = [
        count_copies(NodeSetups(scenario_for(feedback__flip=flip)).scheme())
        for flip in (0, 1e-4, 0.01, 0.1)
    ]
    assert copies[0] == 1
    assert copies == sorted(set(copies))


def test_a_delay_holds_back_the_first_move():
    weights = frames_of(**ideal(frames=10, feedback__delay=4))["weights"]
    assert weights[:6] == pytest.approx(1 / np.sqrt(3))
    assert weights[6] != pytest.approx(weights[0])


def test_churn_follows_its_rates_and_its_seed():
    churn = {"birth": 0.1, "departure": 0.01, "crash": 0.03}
    scenario = scenario_for(frames=20_000, churn=churn, events=events((5, "leave", 0)))
    first, again = (list(Schedule(NodeSetups(scenario)).all()) for _ in range(2))
    drawn = [event for event in first if event.cause == "churn"]
    counts = {
        action: sum(e.action == action for e in drawn) for action in ("join", "leave", "kill")
    }
    lives = 2 * 20_000 / (1 / 0.1 + 1 / 0.04)
    assert counts == pytest.approx(
        {"join": lives, "leave": lives / 4, "kill": lives * 3 / 4}, rel=0.15
    )
    assert {event.relay for event in drawn} == {1, 2}
    assert first == again


def test_packing_changes_nothing():
    keys = {"frames": 150, "network__relays": 7, "churn": {"birth": 0.1, "crash": 0.01}, **NOISY}
    single, packed = (frames_of(packing=count, **keys) for count in (1, 3))
    assert (single["weights"] == packed["weights"]).all()
    assert len(set(single["active"])) > 2


def test_the_summary_tells_how_each_event_went():
    keys = ideal(frames=300, events=events((101, "kill", 0), (200, "join", 0)))
    run = relaynet.run({}, overrides=dotted(keys), engine="local")
    kill, join = run.summary["events"]
    assert (kill["noticed_frame"], join["noticed_frame"]) == (108, 200)
    recovered = 201 + np.argmax(run.gap[201:] < 0.1)
    assert join["recovery_frames"] == recovered - 200
    assert join["snr_lost_db"] == pytest.approx(
        run.snr_db[199] - run.snr_db[200 : recovered + 1].min()
    )
    assert run.summary["broadcast_bits"] == run.frames["broadcast_bits"].sum() == 300 + 2 + 3


@pytest.mark.parametrize(
    "first", [0, 50, *(pytest.param(n, marks=pytest.mark.slow) for n in range(100, 300, 50))]
)
def test_the_fault_campaign_finds_nothing(first):
    for seed in range(first, first + 50):
        report = campaign.check(seed)
        assert report is None, report


@pytest.mark.parametrize("scheme", OWN_STATE_SCHEMES)
def test_the_fault_campaign_finds_nothing_in_a_scheme_with_own_state(scheme):
    for seed in range(20):
        report = campaign.check(seed, scheme)
        assert report is None, report


def test_late_bits_do_not_trap_the_automatic_step_at_its_coarsest():
    keys = {"network": {"relays": 1, "max_relays": 3}, "events": events((41, "join", 1))}
    keys |= {"frame": {"pilots": 2, "data": 2, "estimation": "ideal"}, "feedback__delay": 1}
    keys |= {"membership": {"birth": "catch-up", "timeout": 4}, "frames": 1560}
    scenario = scenario_for(seed=2444, beamformer__perturbations="identity", **keys)
    assert campaign.find_violation(scenario) is None


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"feedback": {"flip": 0.2, "resync": False}}, "power constraint|disagree"),
        ({"beamformer__step": 1e-6}, "no recovery"),
    ],
)
def test_the_campaigns_checkers_can_fail(keys, complaint):
    violation = campaign.find_violation(scenario_for("paper", frames=300, **keys))
    assert any(words in violation for words in complaint.split("|"))
