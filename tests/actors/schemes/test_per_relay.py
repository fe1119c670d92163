"""Schemes whose relays keep their own state: what they get, and what they are told when wrong."""

import json
import re

import numpy as np
import pytest
from scipy import stats

import relaynet
from relaynet.plugins import Relay, check_scheme
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    RADIO,
    RANDOM_PHASE,
    SELECTION,
    TAKING_TURNS,
    events,
    frames_of,
    same_frames,
    scenario_for,
    tally_of,
)
from tests.support.in_process import study_in_process

SOURCE = """
import numpy as np
from relaynet.plugins import ArrayDecider, Decider, PerRelayScheme

class Ones(ArrayDecider):
    def decide(self, seen): return 1
    {decider}

class Mine(PerRelayScheme):
    "The state counts the feedback, and the weight shows the count in thousandths of a radian."
    decider = Ones
    def start(self, relay, frame): return 0
    def probes(self, state, relay, frame): return [1] * self.pilot_intervals
    def weights(self, state, relay, frame): return np.exp(0.001j * state)
    def update(self, state, feedback, relay, frame): return state + feedback
    {scheme}
"""
UPDATE = "def update(self, state, feedback, relay, frame): return "
WEIGHTS = "def weights(self, state, relay, frame): return "


@pytest.fixture
def mine(tmp_path):
    """Returns the table `beamformer` for the counting scheme, with some of its lines replaced."""

    def mine(scheme="", decider=""):
        (tmp_path / "mine.py").write_text(SOURCE.format(scheme=scheme, decider=decider))
        return {"scheme": f"{tmp_path / 'mine.py'}:Mine", "constraint": "per-relay"}

    return mine


def counts_in(run):
    return np.rint(1000 * np.angle(run["weights"])).astype(int)


def test_a_run_through_every_fault_costs_only_its_feedback_passes_its_audit_and_replays(tmp_path):
    planned = events(
        *((3, "kill", 0), (5, "hang", 1), (6, "leave", 2), (8, "resume", 1), (9, "join", 0)),
        *((10, "join", 11), (12, "disconnect", 3), (14, "reconnect", 3), (15, "stick", 4)),
        *((16, "garble", 1), (20, "restart-destination", None), (21, "restart-source", None)),
    )
    scenario = {"frames": 40, "events": planned, "geometry": DISC, "radio": RADIO}
    scenario |= {"network": {"relays": 11, "max_relays": 12}, "beamformer": TAKING_TURNS}
    scenario |= {"feedback": {"flip": 0.05, "loss": 0.05, "delay": 2}}
    run = relaynet.run(scenario | {"churn": {"birth": 0.2, "crash": 0.05}}, engine="local")
    assert (set(run.frames["broadcast_bits"]), set(run.frames["uplink_bits"])) == ({2}, {0})
    assert run.summary["audit"]["passed"]
    assert {event["noticed_frame"] for event in run.summary["events"]} == {None}
    assert same_frames(relaynet.replay(run.folder, trust_plugins=True).folder, run.folder)


def test_recovery_counts_from_the_event_since_nobody_answers_it():
    keys = {"frames": 150, "frame": {"estimation": "ideal"}, "events": events((100, "kill", 2))}
    run = relaynet.run(keys | {"beamformer": RANDOM_PHASE}, engine="local")
    assert run.gap[100] < 0.1
    assert run.summary["events"][0]["recovery_frames"] == 0


def test_a_relay_takes_only_the_feedback_on_frames_since_it_was_last_away(mine):
    planned = events((4, "kill", 0), (10, "join", 0), (6, "hang", 1), (10, "resume", 1))
    counts = counts_in(frames_of(frames=16, beamformer=mine(), events=planned, feedback__delay=2))
    assert counts[:, 2].tolist() == [0, 0, *range(14)]
    assert counts[10:, 0].tolist() == [0, 0, 0, 1, 2, 3]
    assert counts[10:, 1].tolist() == [3, 3, 3, 4, 5, 6]


def test_a_join_changes_nothing_for_the_relays_that_are_packed_with_it():
    planned = events((4, "hang", 0), (5, "kill", 1), (14, "resume", 0), (15, "join", 1))
    keys = {"frames": 40, "beamformer__scheme": "delta", "feedback__delay": 3, "events": planned}
    alone, packed = (frames_of(packing=packing, **keys)["weights"] for packing in (1, 3))
    assert np.array_equal(alone, packed)


@pytest.mark.parametrize(
    ("feedback", "chances"),
    [({"loss": 0.2}, [0.2, 0, 0, 0.8]), ({"flip": 0.1}, [0.01, 0.09, 0.09, 0.81])],
)
def test_each_relay_loses_broadcasts_and_flips_each_bit_on_its_own(mine, feedback, chances):
    beamformer = mine("feedback_bits = 2", "def decide(self, seen): return 3")
    run = frames_of(frames=51, network__relays=200, beamformer=beamformer, feedback=feedback)
    heard = np.diff(counts_in(run), axis=0)
    shares = np.bincount(heard.ravel()) / heard.size
    assert shares == pytest.approx(chances, abs=0.012)
    for axis, count in enumerate(heard.shape):  # Neither a frame nor a relay has luck of its own.
        spread = (heard == 3).mean(axis=axis).var() * count
        assert spread == pytest.approx(chances[3] * (1 - chances[3]), rel=0.5)


def test_a_relays_random_numbers_are_uniform_or_normal_and_all_independent():
    setups = NodeSetups(scenario_for(network__relays=5000, beamformer=RANDOM_PHASE))

    def relay_in(setups):
        return Relay(range(5000), [setups.private_seed(index) for index in range(5000)])

    relay, other_seed = relay_in(setups), NodeSetups(scenario_for(seed=2, beamformer=RANDOM_PHASE))
    uniform, normal = relay.uniform(7), relay.normal(7)
    assert stats.kstest(uniform, "uniform").pvalue > 0.01
    assert stats.kstest(normal, "norm").pvalue > 0.01
    others = [relay.uniform(8), relay.uniform(-1), relay.uniform(7, draw=1), np.roll(uniform, 1)]
    others += [relay_in(each).uniform(7) for each in (setups.for_trial(1), other_seed)]
    correlations = np.corrcoef([uniform, np.abs(normal), normal, relay.normal(7, draw=1), *others])
    assert np.abs(correlations - np.eye(len(correlations))).max() < 0.05
    assert relay.uniform(np.full(5000, 7)).tolist() == uniform.tolist()


def test_a_relay_is_told_neither_the_seed_nor_another_relays(tmp_path):
    run = relaynet.run({"seed": 987654321, "frames": 1, "beamformer": RANDOM_PHASE}, engine="local")
    lines = (run.folder / "audit/setups.jsonl").read_text().splitlines()
    seeds = [json.loads(line)["setup"]["private_seed"] for line in lines]
    assert [[str(seed) in line for seed in (*seeds, 987654321)] for line in lines] == [
        [True, False, False, False],
        [False, True, False, False],
        [False, False, True, False],
    ]


@pytest.mark.parametrize(
    ("scheme", "keys", "complaint"),
    [
        ("", {"beamformer.constraint": "sum"}, 'needs beamformer.constraint = "per-relay"'),
        ("start = PerRelayScheme.start", {}, "needs a method `start`"),
        ("decider = ArrayDecider", {}, "subclass of ArrayDecider with a method `decide`"),
        ("decider = type('D', (Decider,), {'decide': id})", {}, "subclass of ArrayDecider"),
        ("estimator = 'tracking'", {}, "takes no `estimator`"),
        ("feedback_bits = 33", {}, "feedback_bits must be a whole number from 1 to 32"),
        ("def weights(self, state): return 1", {}, "arguments: weights(self, state, relay, frame)"),
        ("class decider(Ones):\n        def __init__(self): pass", {}, "in `start(self)`"),
        ("", {"beamformer.angle": 1}, "is set as beamformer.parameters.angle"),
        ("pilot_intervals = 6", {}, "two pilots in each interval"),
    ],
)
def test_what_cannot_work_is_refused_before_the_start(mine, tmp_path, scheme, keys, complaint):
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        relaynet.run({"beamformer": mine(scheme)}, overrides=keys, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("scheme", "decider", "complaint"),
    [
        (
            WEIGHTS + "1 + 0.1 * (relay.index == 2)",
            "",
            "the data weight of relay 2 is 1.1+0j, of size 1.1",
        ),
        (WEIGHTS + "np.nan", "", "must be a finite number of size 1 at most"),
        (WEIGHTS + "np.ones(2)", "", "a row for each relay of the call (here 3), not these 2"),
        (WEIGHTS + "np.exp(1j * np.random.default_rng().random())", "", "relay.uniform(frame)"),
        (WEIGHTS + "setattr(self, 'last', state)", "", "`last` may be set only in __init__"),
        ("def probes(self, state, *_): return state", "", "a list with that many entries"),
        (UPDATE + "None", "", "the state from update must be one number, or an array"),
        (UPDATE + "state, state", "", "must keep the form that start gave it"),
        (UPDATE + "state.fill(1)", "", "Write a = a + b in place of a += b"),
        (UPDATE + "relay.uniform(-1, 1)", "", "take the frame's number, and no limits"),
        (UPDATE + "frame.uniform(relay)", "", "is update(self, state, feedback, relay, frame)"),
        (UPDATE + "1 if feedback else 0", "", "np.where(condition, a, b) in place of `if`"),
        (UPDATE + "1 / 0", "", 'File "mine.py", line 16'),
        ("", "def decide(self, seen): return 2", "whole numbers from 0 to 1, not"),
        ("", "def decide(self, seen): return 0.5", "whole numbers from 0 to 1, not"),
        ("", "def channel(self, seen): return np.inf", "channel must return finite numbers"),
    ],
)
def test_nonsense_is_reported_by_a_run_and_by_the_tile_loop(mine, scheme, decider, complaint):
    beamformer, words = mine(scheme, decider), rf"(?s)failed in frame [01]:.*{re.escape(complaint)}"
    with pytest.raises(relaynet.RunError, match=words):
        frames_of(frames=3, beamformer=beamformer)
    with pytest.raises(relaynet.RunError, match=words):
        tally_of(1, frames=3, beamformer=beamformer)


@pytest.mark.parametrize(
    "weight",
    ["np.exp(1j * state).astype(np.complex64)", "np.round(np.exp(1j * state) * 2**15) / 2**15"],
)
def test_a_weight_that_rounding_takes_over_the_limit_is_scaled_back(mine, weight):
    exact = np.exp(1j * np.arange(30))
    assert np.abs(eval(weight, {"np": np, "state": np.arange(30)}).astype(complex)).max() > 1 + 1e-8
    found = frames_of(frames=30, beamformer=mine(WEIGHTS + weight))["weights"][:, 0]
    assert found == pytest.approx(exact, abs=3e-5)
    assert np.abs(found).max() < 1 + 1e-9


@pytest.mark.parametrize(
    ("result", "who"),
    [
        ("1 // int(not (frame == 2 and 13 in relay.index))", "relay 13"),
        ("np.where(relay.index == 13, np.nan, 1)", "relay 13"),
        ("np.where(relay.index == 13, np.random.default_rng().random(), 1)", "relay 13"),
        ("1 // int(len(relay) < 8)", "one of the relays 0 to 9"),
    ],
)
def test_the_error_of_a_packed_relay_names_that_relay(mine, result, who):
    with pytest.raises(relaynet.RunError, match=f"^{who} failed in frame"):
        frames_of(frames=4, network__relays=20, beamformer=mine(WEIGHTS + result))


IN_A_DICTIONARY = """def start(self, relay, frame): return {"count": 0}
    def weights(self, state, relay, frame): return np.exp(0.001j * state["count"])
    def update(self, state, feedback, relay, frame):
        state["count"] = state["count"] + feedback
        return state"""


def test_update_may_write_to_a_dictionary_and_the_other_methods_may_not(mine):
    run = frames_of(frames=4, beamformer=mine(IN_A_DICTIONARY))
    assert counts_in(run)[:, 0].tolist() == [0, 1, 2, 3]
    writing = "\n    def probes(self, state, relay, frame): state['count'] = 0"
    with pytest.raises(relaynet.RunError, match="Only `update` can change the state"):
        frames_of(frames=4, beamformer=mine(IN_A_DICTIONARY + writing))


def test_code_for_one_number_is_refused_before_a_run_with_one_relay_to_an_actor(mine, tmp_path):
    with pytest.raises(relaynet.RunError, match=r"np\.where"):
        relaynet.run({"beamformer": mine(UPDATE + "1 if feedback else 0")}, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_an_update_that_cannot_take_every_feedback_is_refused_before_a_run(mine):
    three_values = f"feedback_bits = 2\n    {UPDATE}np.arange(3)[feedback]"
    with pytest.raises(relaynet.RunError, match="must take any value of the feedback's bits"):
        relaynet.run({"beamformer": mine(three_values)})


def test_a_decider_with_random_numbers_is_refused_before_a_run(mine):
    dithering = "def decide(self, seen): return RANDOM.integers(2, size=self.trials)"
    with pytest.raises(relaynet.InputError, match="it draws random numbers"):
        relaynet.run({"beamformer": mine("\nRANDOM = np.random.default_rng(1)", dithering)})


LEAKS = {
    "a mean": UPDATE + "state + relay.uniform(frame) - relay.uniform(frame).mean()",
    "a neighbour": UPDATE + "np.roll(state + relay.index, 1)",
    "a fixed row": UPDATE + "state + feedback[1]",
    "the number of relays": WEIGHTS + "1 / len(relay)",
    "a vote on the feedback": UPDATE + "state + (feedback.mean() > 0.5)",
    "a column for each relay": "def start(self, relay, frame): return np.eye(len(relay))\n    "
    + WEIGHTS
    + "1\n    "
    + UPDATE
    + "state",
    "the first state": "def start(self, relay, frame): return relay.uniform(0).max()",
}


@pytest.mark.parametrize("leak", LEAKS)
@pytest.mark.parametrize("relays", [3, 40])
def test_the_audit_catches_relays_that_read_each_others_rows(mine, leak, relays):
    scenario = {"frames": 12, "network": {"relays": relays}, "feedback": {"flip": 0.1}}
    with pytest.warns(relaynet.InputWarning, match="relays read each other's rows"):
        run = relaynet.run(scenario | {"beamformer": mine(LEAKS[leak])}, engine="local")
    assert not run.summary["audit"]["passed"]
    assert "relays read each other's rows" in run.summary["audit"]["verdict"]


@pytest.mark.parametrize("leak", LEAKS)
def test_a_study_refuses_relays_that_read_each_others_rows(mine, tmp_path, leak):
    with pytest.raises(relaynet.InputError, match="relays read each other's rows"):
        study_in_process({"beamformer": mine(LEAKS[leak])}, out=tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_a_study_stops_at_a_leak_that_only_a_long_history_brings_out(mine):
    late = UPDATE + "state + feedback + (state > 60) * len(relay)"
    with pytest.raises(relaynet.RunError, match=r"frame [67]\d: the scheme's relays read each"):
        study_in_process({"frames": 100, "beamformer": mine(late), "study": {"trials": 4}})


@pytest.mark.parametrize("estimation", ["pilots", "ideal"])
def test_a_study_refuses_a_decider_that_mixes_its_trials(mine, estimation):
    mixing = "def decide(self, seen): return seen.objectives[0] >= seen.objectives[0].max()"
    with pytest.raises(relaynet.InputError, match="Each row is a trial of its own"):
        study_in_process({"beamformer": mine("", mixing), "frame": {"estimation": estimation}})


@pytest.mark.parametrize("scheme", [TAKING_TURNS["scheme"], SELECTION, BEST_OF_FOUR])
def test_check_scheme_accepts_sound_schemes_of_both_forms(scheme):
    assert check_scheme(scheme, overrides={"network.relays": 2}) is None


@pytest.mark.parametrize(
    ("scheme", "decider", "error", "complaint"),
    [
        (LEAKS["a mean"], "", relaynet.InputError, "read each other's rows"),
        ("start = PerRelayScheme.start", "", relaynet.InputError, "needs a method `start`"),
        (
            "",
            "def decide(self, seen): return 1 if seen.objectives[0] > 1 else 0",
            relaynet.RunError,
            "np.where",
        ),
        (
            "",
            "def decide(self, seen): return seen.samples[:, 0].real > 0",
            relaynet.RunError,
            "with idealised estimation",
        ),
        (
            "def start(self, relay, frame): return np.nan if frame else 0",
            "",
            relaynet.RunError,
            "Mine, with relays that fail and return, under the per-relay constraint: relay 0",
        ),
    ],
)
def test_check_scheme_raises_with_the_reason(mine, scheme, decider, error, complaint):
    with pytest.raises(error, match=re.escape(complaint)):
        check_scheme(mine(scheme, decider)["scheme"])


def test_check_scheme_takes_a_class_and_finds_a_shared_state_that_is_not_pure():
    class Counting(relaynet.plugins.Scheme):
        class decider(relaynet.plugins.Decider):
            def decide(self, seen):
                return 0

        calls = 0

        def probes(self, beam, frame):
            return [beam.weights]

        def update(self, beam, feedback, frame):
            self.calls += 1
            return beam.updated(beam.weights * np.exp(1j * self.calls))

    with pytest.raises(relaynet.RunError, match="update gave two results"):
        check_scheme(Counting)
