"""`export` of a relay's lines of the protocol."""

import io
import subprocess
from pathlib import Path

import numpy as np
import pytest

import relaynet
from tests.support.helpers import cli, events, under_ulimit
from tests.support.in_process import invoke, refusal_of
from tests.support.programs import DELTA, EVENTFUL, FIRMWARE, doing, log_of, run_program


def lines_of(run, name, *options, relay=1):
    """The file's text, and what the command printed."""
    options = ("--node", f"relay:{relay}", "--out", f"{name}.txt", "--trust-plugins", *options)
    printed = invoke("export", run.folder, *options).stdout
    return Path(f"{name}.txt").read_text(), printed


def fed(command, text):
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=60)


def test_a_built_in_relays_lines_test_a_program_that_follows_its_scheme(lab):
    run = relaynet.run({}, overrides=EVENTFUL | {"beamformer.scheme": "delta"}, engine="local")
    given, expected = (lines_of(run, side, "--side", side)[0] for side in ("in", "out"))
    weights = np.loadtxt(io.StringIO(expected))
    assert len(weights) == 120 - 7
    assert np.loadtxt(io.StringIO(fed(DELTA, given).stdout)) == pytest.approx(weights, abs=1e-12)
    assert weights.view(complex)[:10, -1] == pytest.approx(run.weights[:10, 1])
    both = lines_of(run, "both")[0].splitlines()
    assert [both[0], *both[1::2]] == given.splitlines()
    assert both[2::2] == expected.splitlines()


def test_a_programs_lines_are_its_very_own_and_repeat_its_crash(lab):
    command = doing("os.abort()")
    run = run_program(command, beamformer__scheme="trim", feedback__flip=0.3, record__audit=False)
    given, expected = (lines_of(run, side, "--side", side)[0] for side in ("in", "out"))
    assert given == log_of(run.folder, 1)
    again = fed(command, given)
    assert (again.stdout, again.returncode) == (expected, -6)


@pytest.mark.parametrize("frame", [0, 5])
def test_the_lines_of_a_failed_run_end_with_the_frame_that_failed(lab, frame):
    with pytest.raises(relaynet.RunError, match="not an answer"):
        run_program(doing("answer = 'debug'", 1, frame), out="run", record__audit=False)
    given, _ = lines_of(relaynet.load("run"), "in", "--side", "in")
    assert given == log_of(lab / "run", 1)
    assert given.splitlines()[-1].startswith(f"frame {frame} ")


def test_the_lines_of_a_range_begin_with_the_start_that_they_need(lab):
    changes = events((4, "kill", 1), (7, "join", 1))
    run = run_program(FIRMWARE, 1, events=changes, record__audit=False)

    def frames_in(frames):
        text, printed = lines_of(run, frames, "--side", "in", "--frames", frames)
        return [line.split()[1][:7] for line in text.splitlines()], printed.splitlines()[1:]

    assert frames_in("5-8") == (["version", "7", "8"], [])
    lines, (note,) = frames_in("9")
    assert lines == ["version", "7", "8", "9"]
    assert "begin with frame 7" in note
    lines, (note,) = frames_in("0-7")
    assert lines == ["version", "0", "1", "2", "3", "version", "7"]
    assert "use --frames 0-6" in note
    options = ("--node", "relay:1", "--frames", "4-6", "--out", "none.txt", "--trust-plugins")
    assert "none of the frames 4-6 reached relay 1" in refusal_of("export", run.folder, *options)


def test_an_export_of_many_programs_raises_the_limit_on_open_files_or_names_it(lab):
    run = run_program(DELTA, network__relays=20, record__audit=False)
    options = ("--node", "relay:1", "--out", "limited.txt", "--trust-plugins")

    def export_under(limit):
        return cli("export", run.folder, *options, prefix=under_ulimit(f"{limit} 64"))

    assert "starting 20 programs needs about 144 open files" in export_under("-n").stderr
    assert export_under("-Sn").returncode == 0
    assert Path("limited.txt").read_text() == lines_of(run, "free")[0]
