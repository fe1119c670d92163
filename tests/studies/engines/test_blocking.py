"""Blocked hops and deaf relays on each engine of a study, against the nodes and against theory."""

import numpy as np
import pytest

from relaynet.actors.physics.cascade import cascade_of
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import engine_for, why_on_nodes
from tests.studies.engines.test_kernels import JAKES, compare
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    MOVING_RICIAN,
    RADIO,
    events,
    outcomes_of,
    point_of,
)
from tests.support.in_process import study_in_process

BLOCKS = [
    {"frame": 0, "action": "block", "relay": 0, "hop": "source", "db": 7},
    *events((10, "kill", 1), (11, "block", "all"), (20, "join", 1), (30, "unblock", "50%")),
    {"frame": 40, "action": "block", "relay": "1-2", "hop": "source", "db": 13},
    *events((40, "unblock", 2), (45, "leave", 1), (50, "join", 1), (60, "unblock", "all")),
]
DEAFNESS = events((5, "deafen", "0-1"), (25, "resume", 0), (55, "deafen", "all"), (70, "resume", 2))
CHANNELS = {
    "still": {},
    "moving": {"channel": JAKES, "geometry": DISC, "radio": RADIO | {"gain": "fixed"}},
    "own": {"channel": {"model": MOVING_RICIAN, "doppler": 0.001, "k_factor": 2}},
}


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("scheme", ["plus-minus", "take-reject", "steer"])
def test_blocks_stay_on_the_kernel_and_match_the_nodes(monkeypatch, scheme, channel):
    keys = {"network__relays": 4, "beamformer__scheme": scheme, **CHANNELS[channel]}
    errors, run = compare(monkeypatch, "trial kernel", events=BLOCKS, **keys)
    assert errors == run["bit_errors"].sum()


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("scheme", ["delta", "trim", BEST_OF_FOUR], ids=["delta", "trim", "shared"])
def test_blocks_and_deafness_stay_on_the_tile_loop_and_match_the_nodes(
    monkeypatch, scheme, channel
):
    keys = {"network__relays": 4, "beamformer__scheme": scheme, **CHANNELS[channel]}
    keys["feedback"] = {"flip": 0.03, "loss": 0.05} if channel == "moving" else {}
    errors, run = compare(monkeypatch, "tile loop", events=BLOCKS + DEAFNESS, **keys)
    assert errors == run["bit_errors"].sum()


def test_deafness_sends_the_papers_schemes_to_the_nodes():
    point = point_of(events=DEAFNESS)
    assert (engine_for(point), why_on_nodes(point)) == ("nodes", "the action deafen")


def test_the_optimal_baseline_is_that_of_the_blocked_channel():
    planned = [{"frame": 2, "action": "block", "relay": "near:1,0,0.4", "db": 10}]
    planned += [{"frame": 2, "action": "block", "relay": 0, "hop": "source"}]
    planned += events((4, "unblock", "all"))
    point = point_of(frames=6, events=planned, beamformer__scheme="optimal", geometry=DISC)
    histories = []
    outcomes_of(point, range(20), lambda history, _: histories.append(history))
    for trial, history in enumerate(histories):
        setups = NodeSetups(point.scenario, trial)
        hops = setups.channels().at(0)[..., -1]
        weaker = hops.copy()
        weaker[0, 0] *= 0.1
        weaker[1, [e.relay for e in history.events if e.db == 10]] *= 10**-0.5
        snrs = [cascade_of(*h_g, setups.powers, 1).ssp_terms(1).sum() for h_g in (hops, weaker)]
        assert history.snr_db == pytest.approx(10 * np.log10(snrs)[[0, 0, 1, 1, 0, 0]])
    assert len({len(history.events) for history in histories}) > 1


def test_a_study_tells_that_a_baseline_ignores_deafness():
    cases = {"deaf": {"events": DEAFNESS}, "hearing": {}}
    scenario = {"frames": 80, "beamformer": {"scheme": "optimal"}, "study": {"trials": 8}}
    study = study_in_process(scenario | {"cases": cases})
    assert study.results["rate"][0] == pytest.approx(study.results["rate"][1])
    assert any("deafen has no effect" in note for note in study.summary["notes"])
