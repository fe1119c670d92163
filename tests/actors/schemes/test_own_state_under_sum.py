"""A `PerRelayScheme` under the sum constraint, with the example that does the paper's scheme."""

import numpy as np
import pytest

import relaynet
from relaynet.errors import InputError, InputWarning
from relaynet.plugins import check_scheme
from tests.studies.engines.test_kernels import JAKES, eventful
from tests.studies.engines.test_tile_loop import assert_matches_the_nodes
from tests.support.helpers import PLUS_MINUS, ROOT, frames_of, outcomes_of, point_of

ERRORS = {"flip": 0.02, "loss": 0.02, "resync": False}


def variant(folder, line):
    """The example, with one more line in its class."""
    text = (ROOT / "examples/plus_minus.py").read_text()
    (folder / "mine.py").write_text(f"{text}\nclass Mine(PlusMinus):\n    {line}\n")
    return PLUS_MINUS | {"scheme": f"{folder}/mine.py:Mine"}


@pytest.mark.parametrize(
    "keys", [{}, {"frame__estimation": "ideal"}, {"feedback__delay": 2, "channel": JAKES}], ids=str
)
def test_the_example_gives_the_weights_of_the_built_in_scheme(keys):
    keys = {"frames": 80, "network__relays": 5, **keys}
    mine, built_in = (frames_of(beamformer=b, **keys) for b in (PLUS_MINUS, {"step": 0.1}))
    assert np.abs(mine["weights"] - built_in["weights"]).max() < 1e-12
    assert np.abs(mine["weights"][-1] - mine["weights"][0]).max() > 0.1


def test_the_example_and_the_kernel_suffer_the_same_feedback_errors_trial_for_trial():
    keys = {"frames": 100, "network__relays": 8, "feedback": ERRORS | {"delay": 1}}
    mine, built_in = (
        outcomes_of(point_of(beamformer=b, **keys), range(20)) for b in (PLUS_MINUS, {"step": 0.1})
    )
    assert mine.gaps == pytest.approx(built_in.gaps, abs=1e-9)
    assert mine.sums["sent_power"] == pytest.approx(built_in.sums["sent_power"])
    assert mine.sums["largest_sent_power"].max() > 1.1


@pytest.mark.parametrize("seed", range(3))
def test_the_tile_loop_matches_the_nodes_through_failures(monkeypatch, seed):
    keys = eventful(seed) | {"beamformer": PLUS_MINUS, "frame": {}, "feedback": ERRORS}
    assert_matches_the_nodes(monkeypatch, **keys)


def test_the_example_passes_the_checks_and_its_audit():
    check_scheme(PLUS_MINUS["scheme"], overrides={"beamformer.step": 0.1})
    run = relaynet.run({"frames": 50, "beamformer": PLUS_MINUS}, engine="local")
    assert run.summary["audit"]["passed"]
    assert run.summary["power"] == pytest.approx(1)


def test_a_scheme_whose_shares_exceed_the_total_is_told_so(tmp_path):
    greedy = variant(tmp_path, "def weights(self, copy, relay, frame): return 1")
    with pytest.warns(InputWarning, match="300% of the total power. The scheme's values of"):
        run = relaynet.run({"frames": 8, "beamformer": greedy}, engine="local")
    assert run.summary["power"] == pytest.approx(3)


@pytest.mark.parametrize(
    ("listed", "allowed"),
    [
        ('("sum",)', ["sum"]),
        ('"sum"', ["sum"]),
        ('["per-relay", "sum"]', ["sum", "per-relay"]),
        ('{"largest step": 1}', ["per-relay"]),
        ("np.ones(3)", ["per-relay"]),
    ],
)
@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
def test_a_scheme_runs_under_the_constraints_that_it_lists(tmp_path, listed, allowed, constraint):
    beamformer = variant(tmp_path, f"constraints = {listed}") | {"constraint": constraint}
    scenario = {"frames": 2, "beamformer": beamformer}
    if constraint in allowed:
        assert relaynet.run(scenario, engine="local").summary["status"] == "finished"
    else:
        with pytest.raises(InputError, match=f'needs beamformer.constraint = "{allowed[0]}"'):
            relaynet.run(scenario, engine="local")
