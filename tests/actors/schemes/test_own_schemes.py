"""What a user's scheme is told when it cannot work, and the parts of the interface it may add."""

import re
import shutil

import numpy as np
import pytest

import relaynet
from relaynet.messages.base import unpack_indices
from relaynet.records.reader import air_records
from tests.support.helpers import events
from tests.support.in_process import invoke

SOURCE = """
import numpy as np
from relaynet.plugins import Decider, Scheme

class Always(Decider):
    def decide(self, seen): return 1
    {decider}

class Mine(Scheme):
    decider = Always
    def probes(self, beam, frame): return [beam.weights] * self.pilot_intervals
    def update(self, beam, feedback, frame): return beam
    {scheme}
"""
COUNTING = """memory_bits = 8
    def update(self, beam, feedback, frame):
        count = ((beam.memory or 0) + feedback) % 256
        turned = np.exp(0.01j * count + 1j * beam.level) * np.ones(beam.active.size)
        return beam.updated(self.normalise(turned, beam), memory=count)
    def write_memory(self, memory): return f"{memory or 0:08b}"
    def read_memory(self, bits): return int(bits, 2)"""


@pytest.fixture
def run(tmp_path):
    def run(scheme="", decider="", **tables):
        (tmp_path / "mine.py").write_text(SOURCE.format(scheme=scheme, decider=decider))
        keys = {"beamformer.scheme": f"{tmp_path / 'mine.py'}:Mine"}
        tables = {"frames": 12} | tables
        return relaynet.run(tables, overrides=keys, engine="local", out=tmp_path / "run")

    return run


@pytest.mark.parametrize(
    ("scheme", "tables", "complaint"),
    [
        ("feedback_bits = 0", {}, "feedback_bits must be a whole number from 1 to 32, not 0"),
        ("pilot_intervals = 2.0", {}, "pilot_intervals must be a whole number"),
        ("pilot_intervals = 6", {}, "two pilots in each interval, so"),
        ("pilot_intervals = 11", {"frame": {"estimation": "ideal"}}, "needs at least 11"),
        ("feedback_bits = 5", {"feedback": {"loss": 0.1}}, "there may be 4 at most"),
        ("estimator = 'best'", {}, "must be one of winner, whole, tracking"),
        ("decider = Decider", {}, "with a method `decide`"),
        ("probes = Scheme.probes", {}, "needs a method `probes`"),
        ("refusal = classmethod(lambda cls, settings: 'not today')", {}, "Mine: not today"),
        ("def refusal(self, settings): return None", {}, "must be a @classmethod"),
        ("def __init__(self, settings): pass", {}, "must call super().__init__(settings)"),
        ("estimator = None", {}, "the decider needs a method `channel`"),
        ("memory_bits = 2", {}, "needs a method `write_memory`"),
        ("def write_memory(self, memory): return '01'", {}, "with memory_bits = 0"),
        (f"{COUNTING} + 1", {}, "00000000 came back as 00000001"),
        ("\nclass Mine: pass", {}, "must be a subclass of relaynet.plugins.Scheme"),
    ],
)
def test_what_cannot_work_is_refused_before_the_start(run, tmp_path, scheme, tables, complaint):
    with pytest.raises(relaynet.InputError, match=re.escape(complaint)):
        run(scheme, **tables)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("method", "result", "complaint"),
    [
        ("probes", "[2 * beam.weights]", "sum power constraint: in probe 0, Σ|α|² is 4"),
        ("probes", "beam.weights", "a list of that many vectors"),
        ("probes", "[[1, 0]]", "probe 0 must be 3 finite numbers, not these 2"),
        ("probes", "[np.nan * beam.weights]", "probe 0 must be 3 finite numbers"),
        ("probes", "['abc']", "probe 0 must be 3 finite numbers"),
        ("probes", "[beam.weights * np.random.default_rng().random()]", "two results"),
        ("update", "beam.weights", "update must return beam.updated(weights)"),
        ("update", "beam.updated([1, 1, 0])", "in the weights from update, Σ|α|² is 2"),
        ("update", "beam.weights.fill(0)", "read-only"),
        ("update", "1 / 0", 'File "mine.py", line 13'),
    ],
)
def test_nonsense_is_reported_with_its_frame(run, method, result, complaint):
    given, usual = {"probes": ("", "[beam.weights]"), "update": ("feedback, ", "beam")}[method]
    source = f"def {method}(self, beam, {given}frame): return {result} if frame == 3 else {usual}"
    with pytest.raises(relaynet.RunError, match=f"(?s)in frame 3:.*{re.escape(complaint)}"):
        run(source)


def test_state_on_self_is_caught_late_in_a_run_too(run):
    counting = """calls = 0
    def update(self, beam, feedback, frame):
        self.calls += frame > 40
        return beam.updated(beam.weights * np.exp(1j * self.calls))"""
    with pytest.raises(relaynet.RunError, match=r"in frame [45]\d: update gave two results"):
        run(counting, frames=100)


def test_a_decider_can_give_the_channel_for_detection(run):
    inverted = "def channel(self, seen): return -seen.samples[:10].mean()"
    assert run("estimator = None", inverted, network={"snr_db": 40}).summary["ber"] == 1


@pytest.mark.parametrize("feedback", ["2", "-1", "0.5", "None"])
def test_feedback_that_does_not_fit_its_bits_is_reported(run, feedback):
    with pytest.raises(relaynet.RunError, match=f"frame 0: .* from 0 to 1, not {feedback}"):
        run(decider=f"def decide(self, seen): return {feedback}")


@pytest.mark.parametrize(("constraint", "size"), [("sum", 3**-0.5), ("per-relay", 1)])
def test_weights_that_rounding_takes_over_the_limit_are_scaled_back(run, constraint, size):
    update = "def update(self, beam, *_): return beam.updated(beam.weights * 1.00002)"
    result = run(update, beamformer={"constraint": constraint})
    assert np.abs(result.weights) == pytest.approx(size, abs=1e-9)
    assert result.summary["audit"]["passed"]


def test_the_error_of_a_packed_relay_names_the_relay_that_misheard(run, tmp_path):
    tables = {"network": {"relays": 12}, "feedback": {"flip": 0.01, "resync": False}, "frames": 60}
    first = next(r for r in air_records(run(**tables).folder) if r.mishearings)
    (relay,) = unpack_indices(first.mishearings[0].relays)
    assert relay > 0
    shutil.rmtree(tmp_path / "run")
    with pytest.raises(relaynet.RunError, match=f"^relay {relay} failed in frame {first.frame}"):
        run("def update(self, beam, feedback, frame): return [beam][1 - feedback]", **tables)


@pytest.mark.parametrize(
    ("scheme", "decider", "complaint"),
    [
        ("estimator = None", "def channel(self, seen): return np.nan", "one finite number"),
        ("", "def command(self, seen, feedback): return 8", "a level from 0 to 7, not 8"),
    ],
)
def test_a_deciders_wrong_channel_or_command_is_reported(run, scheme, decider, complaint):
    with pytest.raises(relaynet.RunError, match=f"the destination failed .*{complaint}"):
        run(scheme, decider, frames=60)


def test_the_per_relay_constraint_is_held_for_each_relay(run):
    with pytest.raises(relaynet.RunError, match=r"\|α\|² of relay 1 is 1\.21"):
        run("def probes(self, *_): return [[0, 1.1, 0]]", beamformer={"constraint": "per-relay"})


def test_a_newcomer_is_told_the_memory_and_the_last_command(run):
    tables = {"frames": 60, "network": {"max_relays": 4}, "membership": {"birth": "catch-up"}}
    decider = "def command(self, seen, feedback): return 2 if seen.frame == 35 else None"
    result = run(COUNTING, decider, events=events((40, "join", 3)), **tables)
    assert result.frames["broadcast_bits"][[35, 40]].tolist() == [1 + 3, 1 + 23 + 17 * 4 + 8]
    assert result.weights[59] == pytest.approx(np.exp(0.59j + 2j) / 2)
    assert result.summary["audit"]["passed"]


def test_a_folders_scheme_runs_only_when_it_is_trusted(run, tmp_path):
    trace = tmp_path / "it-ran"
    folder = run(f"open({str(trace)!r}, 'w').close()").folder
    trace.unlink()
    codes = [
        invoke(*arguments).exit_code
        for arguments in (
            ("check", folder / "scenario.toml"),
            ("report", folder),
            ("replay", folder, "--out", tmp_path / "again"),
            ("export", folder, "--out", tmp_path / "channels.npz"),
        )
    ]
    assert (codes, trace.exists()) == ([0, 0, 2, 0], False)
    assert invoke("audit", folder, "--trust-plugins").exit_code == 0
