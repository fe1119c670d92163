"""Studies of users' schemes: the tile loop against the nodes, the baseline and the exact BER."""

import numpy as np
import pytest
from scipy import stats

from relaynet.studies.engines.choice import ber_method
from tests.studies.engines.test_kernels import JAKES, compare, eventful
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    RADIO,
    RANDOM_PHASE,
    SELECTION,
    TAKING_TURNS,
    outcomes_of,
    point_of,
    tally_of,
)
from tests.support.in_process import study_in_process

SCHEMES = [TAKING_TURNS, RANDOM_PHASE, {"scheme": BEST_OF_FOUR}, {"scheme": SELECTION}]
NAMES = ["turns", "random-phase", "best-of-four", "selection"]
FAULTY = {"flip": 0.03, "loss": 0.05}


def assert_matches_the_nodes(monkeypatch, **keys):
    """`compare` holds the gaps, the sums and the events to the nodes'. This adds the errors."""
    errors, run = compare(monkeypatch, "tile loop", **keys)
    if ber_method(point_of(**keys)) == "counted":
        assert errors == run["bit_errors"].sum()
    else:
        snrs = 10 ** (run["snr_db"] / 10)
        assert errors == pytest.approx(40 * stats.norm.sf(np.sqrt(2 * snrs)).sum(), rel=1e-4)
    return errors


@pytest.mark.parametrize("beamformer", SCHEMES, ids=NAMES)
@pytest.mark.parametrize(
    "keys",
    [
        {"frame__modulation": "16qam", "beamformer__objective": "power"},
        {"frame__estimation": "ideal", "feedback__delay": 2},
        {"frame": {"estimation": "ideal", "modulation": "qpsk"}, "channel": JAKES},
    ],
    ids=["pilots", "exact", "ideal-moving"],
)
def test_a_calm_network_matches_the_nodes_error_for_error(monkeypatch, beamformer, keys):
    keys = {"frames": 40, "network__snr_db": 3, "beamformer": beamformer, **keys}
    assert assert_matches_the_nodes(monkeypatch, **keys) > 0


@pytest.mark.parametrize("beamformer", SCHEMES[1:], ids=NAMES[1:])
def test_the_examples_learn_nothing_from_the_rounding_of_ties(beamformer):
    """A phase shifter with few settings often makes a probe equal to the weights before it."""
    keys = {"frames": 60, "frame__estimation": "ideal", "radio__phase_bits": 3}
    tile_loop, nodes = (
        outcomes_of(point_of(beamformer=beamformer, study__engine=engine, **keys), range(8)).gaps
        for engine in ("auto", "nodes")
    )
    assert tile_loop == pytest.approx(nodes, abs=1e-6)


@pytest.mark.parametrize("seed", range(16))
def test_events_bad_feedback_places_and_radios_match_the_nodes(monkeypatch, seed):
    keys = eventful(seed) | {"beamformer": SCHEMES[seed % 4], "frame": {}}
    keys["feedback"] |= {"delay": seed % 3} | (FAULTY if seed % 8 < 5 else {})
    if seed >= 8:
        keys |= {"geometry": DISC, "radio": RADIO}
    assert_matches_the_nodes(monkeypatch, **keys)


@pytest.mark.parametrize("beamformer", [RANDOM_PHASE, {"scheme": SELECTION}], ids=NAMES[1::2])
def test_a_known_still_channel_gives_the_exact_ber_under_bad_feedback_too(beamformer):
    scenario = {"frames": 10, "beamformer": beamformer, "feedback": FAULTY, "study": {"trials": 2}}
    results = study_in_process(
        scenario | {"sweep": {"frame.estimation": ["ideal", "pilots"]}}
    ).results
    assert results["ber_method"].tolist() == ["exact", "counted"]
    assert results["engine"].tolist() == ["tile loop"] * 2


@pytest.mark.parametrize(("relays", "angle", "forgetting"), [(4, 0.2, 1), (16, 0.6, 0.99)])
def test_the_example_agrees_with_the_baseline_within_their_intervals(relays, angle, forgetting):
    keys = {"frames": 120, "network__relays": relays, "frame__estimation": "ideal"}
    keys |= {"study__every": 4, "study__measure": ["convergence"]}
    example = RANDOM_PHASE | {"parameters": {"angle": angle}, "forgetting": forgetting}
    baseline = {"scheme": "random-phase", "step": angle, "forgetting": forgetting}
    # Both have the same channels, so each trial's gaps can be compared with its twin's.
    ours, theirs = (
        outcomes_of(point_of(beamformer=b, **keys), range(1000)).gaps for b in (example, baseline)
    )
    assert ours[0] == pytest.approx(theirs[0])
    differences = (ours - theirs)[1:]
    assert (np.abs(differences.mean(axis=1)) < 3.5 * stats.sem(differences, axis=1)).all()
    assert ours[-1].mean() < ours[0].mean() / 3


def test_the_examples_random_numbers_differ_from_trial_to_trial():
    channel = {"model": "fixed", "h": ["1", "1j", "-1"], "g": ["1", "1", "1"]}
    keys = {"frames": 30, "channel": channel, "frame__estimation": "ideal"}
    gaps = outcomes_of(point_of(beamformer=RANDOM_PHASE, **keys), range(50)).gaps
    assert (len(set(gaps[0])), len(set(gaps[-1]))) == (1, 50)


def test_a_per_relay_scheme_is_charged_its_feedback_alone():
    churn = {"birth": 0.2, "crash": 0.05, "departure": 0.05}
    keys = {"frames": 50, "beamformer": TAKING_TURNS, "churn": churn, "feedback": FAULTY}
    sums = outcomes_of(point_of(**keys), range(5)).sums
    assert (set(sums["broadcast_bits"]), set(sums["uplink_bits"])) == ({2 * 50}, {0})
    assert sums["active"].max() < 3 * 50


SHARING = """
import numpy as np
from relaynet.plugins import Decider, Scheme

TOLD = [0.0]

class Telling(Decider):
    def decide(self, seen):
        TOLD[0] = self.scheme.told = 1.0
        return 0

class Listening(Scheme):
    decider, estimator, told = Telling, "whole", 0.0
    def probes(self, beam, frame): return [beam.weights]
    def update(self, beam, feedback, frame):
        return beam.updated(beam.weights * np.exp(1j * np.arange(3) * (TOLD[0] + self.told)))
"""


def test_a_decider_cannot_reach_the_relays_through_the_file_or_the_scheme(tmp_path):
    (tmp_path / "sharing.py").write_text(SHARING)
    curve = tally_of(2, frames=5, beamformer__scheme=f"{tmp_path}/sharing.py:Listening")
    assert len(set(curve.convergence()["mean_gap"])) == 1
