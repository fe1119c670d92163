"""Relays and trials that share an array stay apart, and honest schemes are not accused."""

import re
import sys

import numpy as np
import pytest

import relaynet
from relaynet.actors.schemes.delta import Delta
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.stepping import stepping
from relaynet.plugins import check_scheme
from relaynet.progress import Stop
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines import tile_loop
from tests.support.helpers import ignore, outcomes_of, point_of, scenario_for, tally_of
from tests.support.in_process import study_in_process
from tests.support.turning import scheme_in

pytestmark = pytest.mark.filterwarnings("error::relaynet.InputWarning")

VOTE = """
    def update(self, phase, feedback, relay, frame):
        vote = {cache}.setdefault(frame, int(feedback.mean() > 0.5))
        return super().update(phase, vote, relay, frame)
"""
CACHES = {
    "on self": VOTE.format(cache="vars(self).setdefault('votes', {})"),
    "on the class": "    votes = {}" + VOTE.format(cache="self.votes"),
    "in the file": VOTE.format(cache="VOTES") + "VOTES = {}",
    "for the next call": """
    shared = [0]
    def update(self, phase, feedback, relay, frame):
        self.shared[0] = np.mean(phase)
        return super().update(phase, feedback, relay, frame)
    def weights(self, phase, relay, frame):
        return np.exp(1j * (phase - self.shared[0]))
""",
}


@pytest.mark.parametrize("cache", CACHES)
@pytest.mark.parametrize("relays", [4, 300])
def test_a_cache_does_not_hide_from_the_audit_that_relays_read_each_other(cache, relays, tmp_path):
    scenario = {"frames": 30, "network": {"relays": relays}, "feedback": {"flip": 0.1}}
    with pytest.warns(relaynet.InputWarning, match="read each other's rows"):
        run = relaynet.run(scenario | scheme_in(tmp_path, CACHES[cache]), engine="local")
    assert "FAILED on sufficiency" in run.summary["audit"]["verdict"]
    assert "read each other's rows" in run.summary["audit"]["verdict"]


@pytest.mark.parametrize("cache", CACHES)
def test_a_cache_does_not_hide_it_from_check_scheme_or_from_the_tile_loop(cache, tmp_path):
    mine = scheme_in(tmp_path, CACHES[cache])
    with pytest.raises(relaynet.InputError, match="read each other's rows"):
        check_scheme(mine["beamformer"]["scheme"])
    with pytest.raises(relaynet.RunError, match="read each other's rows"):
        tally_of(20, mine, frames=40)


def test_a_cache_in_the_users_own_module_does_not_hide_it_from_the_audit(lab, tmp_path):
    (lab / "lab_a.py").write_text("VOTES = {}")
    scenario = scheme_in(tmp_path, VOTE.format(cache="lab_a.VOTES") + "import lab_a")
    scenario |= {"frames": 80, "network": {"relays": 16}, "feedback": {"flip": 0.1}}
    with relaynet.start(scenario, engine="local") as network:
        sys.modules["lab_a"].VOTES.clear()  # The tryout on made-up input has filled it.
        network.step(None)
    assert re.match(r"Audit FAILED.*lab_a\.py", network.result.summary["audit"]["verdict"])


ONE_SLIP = """
    def weights(self, phase, relay, frame):
        return np.exp(1j * (phase - (frame == 70) * np.mean(phase)))
"""


def test_the_audit_tests_every_call_of_a_users_scheme(tmp_path):
    scenario = scheme_in(tmp_path, ONE_SLIP) | {"frames": 72, "network": {"relays": 4}}
    verdict = relaynet.run(scenario, engine="local").summary["audit"]["verdict"]
    assert re.match(r"Audit FAILED.*frame 70: .*read each other's rows", verdict)


def test_the_audit_goes_on_testing_some_calls_of_a_built_in_scheme(monkeypatch):
    def mixing(self, state, relay, frame):
        return np.exp(1j * (state.phase - (frame >= 40) * np.mean(state.phase)))

    monkeypatch.setattr(Delta, "weights", mixing)
    scenario = {"frames": 60, "network": {"relays": 4}, "beamformer": {"scheme": "delta"}}
    verdict = relaynet.run(scenario, engine="local").summary["audit"]["verdict"]
    assert re.match(r"Audit FAILED.*read each other's rows", verdict)


SHARED_VOTE = """
from relaynet.plugins import Decider, Scheme

class Better(Decider):
    def decide(self, seen): return int(seen.objectives[1] > seen.objectives[0])

class Mine(Scheme):
    decider, pilot_intervals, heard = Better, 2, {{}}
    def probes(self, beam, frame):
        turn = np.exp(0.2j * (np.arange(8) == frame % 8))
        return [beam.weights / turn, beam.weights * turn]
    def update(self, beam, feedback, frame):
        return beam.updated(self.probes(beam, frame)[{bit}])
"""


@pytest.mark.parametrize("bit", ["feedback", "self.heard.setdefault(frame, feedback)"])
def test_packed_relays_with_shared_state_cannot_lend_each_other_a_bit(bit, tmp_path):
    scenario = scheme_in(tmp_path, "    pass" + SHARED_VOTE.format(bit=bit))
    scenario |= {"frames": 30, "network": {"relays": 8}, "feedback": {"flip": 0.1, "resync": False}}
    run = relaynet.run(scenario, engine="local")
    assert run.summary["audit"]["passed"] == (bit == "feedback")


LATE_SLIP = """
    class decider(ArrayDecider):
        def start(self):
            self.history = []
        def decide(self, seen):
            self.history.append(seen.objectives[0])
            axis = {axis} if seen.frame >= 50 else 0
            return seen.objectives[1] > np.max(self.history[-30:], axis=axis) / 2
        def channel(self, seen):
            return seen.channels[0] * (seen.channels[0] if seen.frame < 50 else {divisor}).conj()
"""


@pytest.mark.parametrize(
    ("axis", "divisor"), [(None, "seen.channels[0]"), (0, "seen.channels[0].mean()")]
)
def test_a_study_stops_at_a_decider_that_mixes_its_trials_late(axis, divisor, tmp_path):
    mine = scheme_in(tmp_path, LATE_SLIP.format(axis=axis, divisor=divisor))
    with pytest.raises(relaynet.RunError, match=r"frame [5-9]\d: the decider .* mixes its trials"):
        study_in_process(mine | {"frames": 100, "study": {"trials": 40}}, out=tmp_path / "study")
    assert not (tmp_path / "study/results.csv").exists()


# BLAS rounds a row by the number of rows only on some processors. These do so on all.
HONEST = {
    "single precision": """
    def turn(self, relay, frame):
        return super().turn(relay, frame) * (1 + 1e-7 * (len(relay) == 1))
""",
    "a network in single precision": """
    layer = np.random.default_rng(1).normal(size=(16, 32)).astype(np.float32)
    def turn(self, relay, frame):
        drawn = np.column_stack([relay.normal(frame, draw=i) for i in range(16)])
        return 0.2 * np.tanh(drawn.astype(np.float32) @ self.layer) @ self.layer[0] / 4
""",
    "a cache of what all relays know": """
    sizes = {}
    def probes(self, phase, relay, frame):
        self.sizes[frame] = 1 / (1 + frame / 20)
        return super().probes(phase, relay, frame)
    def update(self, phase, feedback, relay, frame):
        return phase + self.sizes[frame] * (2 * feedback - 1) * self.turn(relay, frame)
""",
    "a tie that rounding decides": """
    class decider(ArrayDecider):
        def decide(self, seen):
            tie = 0.5 + 1e-16 * (self.trials == 1) > 0.5
            return (seen.objectives[1] > seen.objectives[0]) ^ (seen.frame == 45 and tie)
""",
}


@pytest.mark.parametrize("kind", HONEST)
def test_an_honest_scheme_passes_every_check(kind, tmp_path):
    mine = scheme_in(tmp_path, HONEST[kind]) | {"frames": 50, "network": {"relays": 10}}
    check_scheme(mine["beamformer"]["scheme"])
    assert relaynet.run(mine, engine="local").summary["audit"]["passed"]
    assert study_in_process(mine | {"study": {"trials": 8}}).results["trials"] == [8]


def test_a_tile_that_is_tested_again_counts_its_frames_once(tmp_path, monkeypatch):
    attempts, run = [], tile_loop._run

    def counting(*arguments, thorough):
        attempts.append(thorough)
        run(*arguments, thorough=thorough)

    monkeypatch.setattr(tile_loop, "_run", counting)
    keys = {"frames": 50, "network__snr_db": 0}
    tied, plain = (
        outcomes_of(point_of(scheme_in(tmp_path, body), **keys), range(4))
        for body in (HONEST["a tie that rounding decides"], "    pass")
    )
    assert attempts == [False, True, False]
    assert all(map(np.array_equal, tied, plain))


def test_single_precision_passes_the_audit_with_one_relay_to_a_process(tmp_path):
    setups = NodeSetups(scenario_for(scheme_in(tmp_path, HONEST["single precision"]), frames=30))
    with stepping(setups, RunOptions(tmp_path), LocalEngine(setups, 1), ignore, Stop()) as run:
        run.step()
    audit = relaynet.audit(tmp_path, trust_plugins=True)
    assert audit.passed
    assert re.search(r"to within \de-0[678]", audit.checks[2].detail)
