"""A run's results on its link, against their definitions."""

import numpy as np
import pytest

import relaynet
from relaynet.quality import NEVER, link_recoveries
from tests.support.helpers import DISC, SELECTION, events

POWER = 10**1.8
KILL = events((50, "kill", 1))


def ssp_snr(h, g):
    """The best SNR of relays that share the power, in the closed form of the paper."""
    first, second = POWER * abs(h) ** 2, POWER * abs(g) ** 2
    return np.sum(first * second / (first + second + 1))


@pytest.mark.parametrize(
    ("keys", "shares"),
    [
        ({}, 1),
        ({"beamformer.objective": "power", "channel.model": "jakes"}, 1),
        ({"beamformer.scheme": "delta", "geometry": DISC}, 4),
        ({"beamformer.scheme": SELECTION}, 1),
    ],
    ids=["S-SP", "P-SP", "EGC", "weights of 0"],
)
def test_a_runs_results_are_those_of_its_last_quarter_and_its_loss_is_to_ssp(keys, shares):
    keys = {"frames": 60, "network.relays": 4, "events": KILL, **keys}
    snr_db = relaynet.run(keys, engine="local").snr_db
    target = np.median(snr_db[45:]) + 1e-6
    run = relaynet.run(keys | {"target_snr_db": target}, engine="local")
    snr, alive = 10 ** (snr_db[45:] / 10), {45: [0, 1, 2, 3], 50: [0, 2, 3]}
    best = [
        ssp_snr(*np.array(run.channel(frame))[:, alive[45 if frame < 50 else 50]])
        for frame in range(45, 60)
    ]
    wanted = {
        "mean_snr_db": 10 * np.log10(snr.mean()),
        "outage": np.mean(snr_db[45:] < target),
        "rate": np.mean(np.log2(1 + snr)) / 2 * 40 / 50,
        "loss_db": 10 * np.log10(np.mean(best) / snr.mean()),
        "power": np.mean(np.sum(abs(run.weights[45:]) ** 2, axis=1)) / shares,
        "last_quarter_ber": run.frames["bit_errors"][45:].sum() / (15 * 40),
    }
    assert {name: run.summary[name] for name in wanted} == pytest.approx(wanted)
    (event,) = run.summary["events"]
    assert [event["snr_before_db"], event["snr_after_db"]] == snr_db[49:51].tolist()


def test_a_run_without_relays_has_no_snr_no_loss_and_no_recovery():
    summary = relaynet.run(
        {"frames": 8, "events": events((0, "kill", "0-2"))}, engine="local"
    ).summary
    assert [summary[name] for name in ("mean_snr_db", "loss_db")] == [None, None]
    assert [summary[name] for name in ("outage", "rate", "power")] == [1, 0, 0]
    assert {event["link_recovery_frames"] for event in summary["events"]} == {None}


@pytest.mark.parametrize(
    ("stretches", "frames", "had_reached_target"),
    [
        ([0, 40], 0, True),
        ([0, 23], 0, True),  # The run ends three frames after the event.
        ([0, 20, 5, 10], 5, True),
        ([0, 20, 5, 9], NEVER, True),
        ([0, 20, 5, 9, 1, 10], 15, True),
        ([0, 29, 1, 10], 10, True),
        ([0, 20], NEVER, True),  # No frame follows the event.
        ([10, 10, 2, 10], 2, True),
        ([11, 9, 2, 10], 2, False),
        ([30, 10], 10, False),
    ],
)
def test_a_link_is_back_once_it_holds_the_target_for_ten_frames(
    stretches, frames, had_reached_target
):
    """The stretches are in turn under the target and exactly at it. The event is in frame 20."""
    snr_db = np.repeat(np.resize([-np.inf, 10], len(stretches)), stretches)
    found = link_recoveries(snr_db, 10, np.array([20]))
    assert (found.frames.item(), found.had_reached_target.item()) == (frames, had_reached_target)
