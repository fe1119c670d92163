"""What a program is told, and what its answers do."""

import numpy as np
import pytest

from relaynet.actors.programs.lines import answer_line, read_answer
from relaynet.plugins import Relay
from relaynet.records.reader import read_frames
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import (
    DISC,
    PLUS_MINUS,
    ROOT,
    SHOWS_ITS_SNR,
    events,
    frames_of,
    scenario_for,
)
from tests.support.programs import (
    DELTA,
    EVENTFUL,
    FIRMWARE,
    NEEDS_COMPILER,
    build_example,
    doing,
    log_of,
    run_program,
    with_program,
)


@pytest.mark.parametrize(
    ("relays", "packing", "keys"),
    [
        ("all", None, {}),
        ("1-3", 1, {"frame.pilots": 6, "radio.gain": "fixed", "radio.phase_bits": 4}),
        ([0, 2, 5], 4, {"frame.estimation": "ideal", "churn": {"birth": 0.1, "crash": 0.03}}),
    ],
)
def test_a_program_that_follows_delta_gives_its_weights_through_every_event(relays, packing, keys):
    ours = frames_of(packing=packing, **with_program(DELTA, relays, **EVENTFUL | keys))
    built_in = frames_of(beamformer__scheme="delta", **EVENTFUL | keys)
    assert ours["weights"] == pytest.approx(built_in["weights"], abs=1e-12)
    assert ours["bit_errors"].tolist() == built_in["bit_errors"].tolist()


def test_a_program_reads_its_start_and_then_each_frame_that_reaches_it_once():
    changes = events((4, "hang", 1), (6, "resume", 1), (9, "kill", 1), (10, "join", 1))
    run = run_program(FIRMWARE, 1, frames=14, events=changes, feedback__delay=1)
    bits = read_frames(run.folder)["bit"]
    seed = NodeSetups(scenario_for(**with_program(FIRMWARE))).private_seed(1)
    start = (
        "start version=1 index=1 frame={} relays=3 max_relays=3 pilots=10 data=40 "
        f"pilot_intervals=5 delay=1 seed={seed}"
    )

    def frames(first, stop):
        """No feedback counts until it is about a frame that the relay has been part of."""
        return [f"frame {k} {bits[k - 2] if k >= first + 2 else -1} -1" for k in range(first, stop)]

    assert log_of(run.folder, 1).splitlines() == [
        *(start.format(0), *frames(0, 4), *frames(6, 9)),
        *(start.format(10), *frames(10, 14), "the input has closed"),
    ]
    assert [path.name for path in (run.folder / "program-logs").iterdir()] == ["relay-1.log"]


def test_a_program_gets_the_reading_that_a_python_scheme_gets():
    keys = {"beamformer": SHOWS_ITS_SNR, "frames": 40, "channel.model": "jakes"}
    scheme = NodeSetups(scenario_for(**keys)).scheme()
    run = run_program(FIRMWARE, 2, **keys)
    snrs = [float(line.split()[3]) for line in log_of(run.folder, 2).splitlines()[1:-1]]
    relay = Relay(range(40), range(40), snrs)
    assert len(set(snrs)) > 1
    assert scheme.weights(0, relay, 0) == pytest.approx(abs(frames_of(**keys)["weights"][:, 2]))


def test_a_program_gets_the_schemes_parameters_with_their_defaults(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from relaynet.actors.schemes.delta import Delta\n"
        "from relaynet.plugins import Parameter\n"
        "class Mine(Delta):\n"
        "    size = Parameter(0.5)\n"
        "    fast = Parameter(False)\n"
        "    name = Parameter('')\n"
    )
    scheme = {"scheme": f"{tmp_path}/mine.py:Mine", "constraint": "per-relay"}
    run = run_program(FIRMWARE, 0, beamformer=scheme | {"parameters": {"name": "a b\n"}})
    assert log_of(run.folder, 0).splitlines()[0].split()[-3:] == [
        *("parameters.size=0.5", "parameters.fast=false", "parameters.name=a%20b%0A")
    ]


def test_a_program_may_share_the_total_power():
    run = run_program(doing("answer = '0.05 0 ' * 3", 0, 0), 0, beamformer=PLUS_MINUS)
    assert run.weights[:, 0] == pytest.approx([0.05] * 12)
    assert run.summary["audit"]["passed"]


@pytest.mark.parametrize("line", [b"1 0 -.5 +5E-1", b" 1\t0.0  -0.5 0.5 \r", b"1.0001 0 -0.5 0.5"])
def test_an_answer_may_be_written_as_any_language_writes_numbers(line):
    assert read_answer(line, 2) == [1, -0.5 + 0.5j]


def test_an_answer_keeps_every_bit_of_its_weights():
    weights = np.exp(1j * np.random.default_rng(1).uniform(0, 7, 6)) * 0.9
    assert read_answer(answer_line(weights), 6) == weights.tolist()


def test_the_examples_are_short_and_the_python_one_stands_alone():
    c, python = ((ROOT / f"examples/firmware/relay.{end}").read_text() for end in ("c", "py"))
    assert c.count("\n") < 100
    assert python.count("\n") < 30
    assert "relaynet" not in python


@NEEDS_COMPILER
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"geometry": DISC},
        {"geometry": DISC, "feedback": {"flip": 0.01, "loss": 0.05, "delay": 1}},
    ],
)
def test_the_16_bit_example_comes_within_a_tenth_of_a_db_of_delta(tmp_path, keys):
    command, keys = build_example(tmp_path), keys | {"network.relays": 8, "frames": 400}

    def mean_snr_db(**more):
        runs = [frames_of(trial=trial, **more)["snr_db"][200:] for trial in range(3)]
        return 10 * np.log10(np.mean(10 ** (np.array(runs) / 10), axis=1))

    built_in = mean_snr_db(beamformer__scheme="delta", **keys)
    assert mean_snr_db(**with_program(command, **keys)) == pytest.approx(built_in, abs=0.1)
