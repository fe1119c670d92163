"""Late, flipped and lost feedback on the trial kernel, against the nodes' own code."""

import numpy as np
import pytest
from scipy import stats

from relaynet.studies.engines.choice import ber_method, engine_for
from tests.studies.engines.test_kernels import COMBINATIONS, compare, eventful
from tests.support.helpers import DISC, RADIO, outcomes_of, point_of

FAULTY = {"flip": 0.1, "loss": 0.1}


def assert_matches_the_nodes(monkeypatch, keys):
    errors, run = compare(monkeypatch, "trial kernel", **keys)
    if ber_method(point_of(**keys)) == "counted":
        assert errors == run["bit_errors"].sum()


@pytest.mark.parametrize("seed", range(200, 250))
def test_a_delay_matches_the_nodes_through_events_and_churn(monkeypatch, seed):
    keys = eventful(seed)
    keys["feedback"]["delay"] = (1, 2, 3, 7)[seed % 4]
    if seed % 5 == 0:
        keys |= {"events": [], "churn": {}, "network": {"relays": 4}}
    if seed % 7 == 0:
        keys |= {"geometry": DISC, "radio": RADIO | {"phase_bits": None}}
    assert_matches_the_nodes(monkeypatch, keys)


@pytest.mark.parametrize("seed", range(300, 330))
def test_unprotected_feedback_matches_the_nodes(monkeypatch, seed):
    keys = eventful(seed) | {"events": [], "churn": {}, "network": {"relays": 5}}
    faults = (FAULTY, {"flip": 0.05}, {"loss": 0.3})[seed % 3]
    keys["feedback"] = faults | {"resync": False, "delay": seed % 2 * 2}
    assert_matches_the_nodes(monkeypatch, keys)


@pytest.mark.parametrize("seed", range(400, 430))
def test_independent_relays_match_the_nodes_with_all_faults_at_once(monkeypatch, seed):
    keys = eventful(seed)
    scheme = ("plus-minus", "take-reject")[seed % 2]
    keys["beamformer"] |= {"scheme": scheme, "constraint": "per-relay"}
    keys["beamformer"].setdefault("step", 0.2)
    keys["feedback"] |= FAULTY | {"delay": seed % 3}
    assert_matches_the_nodes(monkeypatch, keys)


@pytest.mark.parametrize("keys", COMBINATIONS, ids=lambda keys: "-".join(keys.values()))
def test_a_fixed_step_under_errors_matches_the_nodes_error_for_error(monkeypatch, keys):
    keys = keys | {"beamformer__step": 0.2, "network__relays": 8, "network__snr_db": 3}
    keys["feedback"] = {"flip": 0.02, "loss": 0.02, "resync": False}
    errors, run = compare(monkeypatch, "trial kernel", **keys)
    assert errors == run["bit_errors"].sum() > 0


@pytest.mark.parametrize("resync", [False, True])
def test_the_kernels_own_feedback_errors_do_the_harm_of_the_nodes(resync):
    """With `resync` the relays vote among 63 copies, and still get 21% of the bits wrong."""
    keys = {"frames": 12, "beamformer": {"step": 0.5, "constraint": "per-relay"}}
    keys |= {"channel": {"model": "fixed", "h": ["1", "1j", "-1"], "g": ["1", "1", "1"]}}
    keys |= {"frame__estimation": "ideal"}

    def last_gaps(trials, flip, **more):
        point = point_of(feedback={"flip": flip, "loss": 0.1, "resync": resync}, **keys, **more)
        return outcomes_of(point, range(trials)).gaps[-1]

    flip = 0.45 if resync else 0.2
    nodes = last_gaps(100, flip, study__engine="nodes")
    errors = [abs(last_gaps(5000, f).mean() - nodes.mean()) for f in (flip, 0.01, 0.5)]
    assert errors[0] < 3 * stats.sem(nodes) < np.min(errors[1:])


@pytest.mark.parametrize(
    "keys",
    [
        {"feedback": FAULTY},
        {"feedback": FAULTY, "beamformer": {"scheme": "steer", "constraint": "per-relay"}},
        {"feedback": FAULTY | {"resync": False}, "churn__crash": 0.01},
        {"feedback": FAULTY | {"resync": False}, "network__relays": 2049},
    ],
)
def test_a_common_beam_under_errors_is_left_to_the_nodes_where_no_kernel_has_its_rules(keys):
    assert engine_for(point_of(**keys)) == "nodes"
