"""Programs that crash, hang, flood or refuse to end."""

import os
import signal
import socket
import threading
from unittest.mock import ANY

import pytest

import relaynet
from relaynet.emulation.program_logs import MOST_BYTES
from tests.support.helpers import (
    events,
    frames_of,
    is_running,
    logged,
    same_frames,
    sets,
    started,
    wait_for,
    wait_frames,
)
from tests.support.programs import (
    FIRMWARE,
    doing,
    log_of,
    program_of,
    run_program,
    running_with,
    with_program,
)

pytestmark = pytest.mark.filterwarnings("ignore:A program failed")


def assert_audit_and_replay_agree(run):
    assert run.summary["audit"]["passed"], run.summary["audit"]
    replay = relaynet.replay(run.folder, trust_plugins=True)
    assert same_frames(run.folder, replay.folder)
    assert replay.events == run.events
    assert "were taken from the run's events" in replay.summary["notes"][-2]
    assert "A program failed" not in str(replay.summary["notes"])
    assert replay.summary["audit"]["passed"]


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        ("os.abort()", "was ended by signal 6 (SIGABRT)"),
        ("os.write(1, b'1 0'); sys.exit(3)", "exited with status 3"),
        ("os.fork() and sys.exit(0); time.sleep(100)", "exited with status 0"),
        ("os.close(1); time.sleep(100)", "closed its standard output"),
    ],
)
def test_a_crash_is_a_kill_of_that_relay_alone(statement, reason):
    join = (8, "join", 1)
    with relaynet.start({}, overrides=with_program(doing(statement)), engine="local") as network:
        network.step(8)
        network.inject("join", 1)
        network.step(4)
    run = network.result
    kill = {"frame": 5, "action": "kill", "relay": 1, "cause": "observed"}
    kill |= {"host": socket.gethostname(), "time": ANY, "reason": f"its program {reason}"}
    assert run.events[0] == kill
    planned = frames_of(**with_program(FIRMWARE, events=events((5, "kill", 1), join)))
    assert run.snr_db.tolist() == planned["snr_db"].tolist()
    assert (
        f"in frame 5, as relay 1: it {reason}. Its log is program-logs/" in run.summary["notes"][0]
    )
    assert "\nframe 5 " in log_of(run.folder, 1)
    if "abort" in statement:
        assert_audit_and_replay_agree(run)


def test_a_relay_that_crashes_as_it_leaves_is_counted_once():
    run = frames_of(**with_program(doing("os.abort()"), events=events((5, "leave", 1))))
    assert run["active"].tolist() == [3] * 5 + [2] * 7


@pytest.mark.parametrize("relays", [1, 3])
def test_silence_is_a_hang_that_ends_with_the_late_answer(relays):
    keys = with_program(doing("time.sleep(2)", 0), 0, frames=10**4, cluster__timeout_s=1)
    with relaynet.start({}, overrides=keys | {"network.relays": relays}, engine="local") as network:
        network.step(7)
        assert network.states == ["hung", "running", "running"][:relays]
        network.inject("resume", 0)  # That is in vain.
        wait_for(lambda: network.step() or network.states[0] == "running")
        network.step(3)
    run = network.result
    assert [(event["action"], event["cause"]) for event in run.events] == [
        *(("hang", "observed"), ("resume", "injected")),
        *(("hang", "observed"), ("resume", "observed")),
    ]
    assert run.events[0]["reason"] == "its program did not answer within cluster.timeout_s = 1"
    assert run.events[-1]["reason"] == "its program answered again"
    resumed = run.events[-1]["frame"]
    frames = [int(line.split()[1]) for line in log_of(run.folder, 0).splitlines()[1:]]
    assert frames == [*range(6), *range(resumed, len(run.snr_db))]
    assert not run.weights[5:resumed, 0].any()
    assert_audit_and_replay_agree(run)


def test_a_silent_program_that_dies_is_killed_and_can_join_again():
    keys = with_program(doing("time.sleep(100)"), 1, frames=10**4, cluster__timeout_s=1)
    with relaynet.start({}, overrides=keys, engine="local") as network:
        network.step(7)
        program_of(network.folder, 1).terminate()
        wait_for(lambda: network.step() or network.states[1] == "absent")
        network.inject("join", 1)
        network.step(3)
        assert network.states == ["running"] * 3
    assert [event["action"] for event in network.result.events] == ["hang", "kill", "join"]
    assert "SIGTERM" in network.result.events[1]["reason"]
    assert_audit_and_replay_agree(network.result)


def test_a_program_that_never_answers_is_asked_whether_it_flushes():
    buffered = ["sh", "-c", "cat >/dev/null; :"]
    with pytest.raises(relaynet.RunError, match=r"relay 2 failed in frame 0: .*Does it flush"):
        run_program(buffered, 2, cluster__timeout_s=0.1)
    late = {"network.max_relays": 4, "events": events((3, "join", 3))}
    run = run_program(buffered, 3, cluster__timeout_s=0.1, **late)
    assert run.events[1]["action"] == "hang"
    assert "Does it flush" in run.summary["notes"][0]


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("answer = 'phase is 3\\x1b'", r"the line 'phase is 3\\x1b', which is not an answer"),
        ("answer = ''", "the line '', which is not an answer"),
        ("answer = '1 0'", "has 12 numbers between spaces, and this has 2"),
        ("answer = '1.0002 0 ' * 6", "magnitude 1.0002"),
        ("answer = '0 nan ' * 6", "magnitude nan"),
        ("answer = '1.7e308 1.7e308 ' * 6", "magnitude inf"),
        ("os.write(1, b'1 0 ' * 6 + b'\\ndone\\n')", r"wrote 'done\\n.* after its answer"),
        ("while True: os.write(1, b'1' * 4096)", "a line of over 4,864 bytes"),
        ("while True: os.write(1, (b'1 0 ' * 6 + b'\\n') * 99)", "after its answer"),
    ],
)
def test_what_is_no_answer_fails_the_run_and_keeps_its_frames_and_log(
    tmp_path, statement, complaint
):
    with pytest.raises(
        relaynet.RunError, match=f"^relay 1 failed in frame 5: .*{complaint}"
    ) as error:
        run_program([*doing(statement), str(tmp_path)], 1, out=tmp_path, record__audit=False)
    assert len(str(error.value)) < 600
    assert relaynet.load(tmp_path).summary["frames"] == 5
    assert log_of(tmp_path, 1).splitlines()[-1].startswith("frame 5")
    assert not running_with(str(tmp_path))


def test_a_flood_on_standard_error_keeps_the_end_of_the_log():
    flood = "head -c 200000 /dev/zero >&2; echo $frame >&2; echo 1 0 1 0 1 0 1 0 1 0 1 0"
    run = run_program(["sh", "-c", f"read _; while read frame; do {flood}; done"], 0, frames=40)
    log = log_of(run.folder, 0)
    assert MOST_BYTES / 2 <= len(log) <= MOST_BYTES
    assert log.startswith("[relaynet has removed the start")
    assert "frame 39 " in log[-20:]


def test_an_endless_flood_on_standard_error_is_a_hang():
    statement = "while True: os.write(2, b'x' * 9999)"
    run = run_program(doing(statement), 1, cluster__timeout_s=1, record__audit=False)
    assert logged(run.folder) == [("hang", 1, "observed")]
    assert len(log_of(run.folder, 1)) <= MOST_BYTES


def test_a_program_that_is_stopped_within_the_timeout_changes_no_result():
    keys = with_program(FIRMWARE, cluster__timeout_s=3600, record__audit=False)
    with relaynet.start({}, overrides=keys, engine="local") as network:
        network.step(5)
        (program := program_of(network.folder, 1)).suspend()
        threading.Timer(0.5, program.resume).start()
        network.step(7)
    assert network.result.events == []
    assert network.result.snr_db.tolist() == frames_of(**keys)["snr_db"].tolist()


@pytest.mark.parametrize("action", ["kill", "leave"])
def test_a_relay_that_is_gone_has_no_program(action):
    keys = with_program(FIRMWARE, record__audit=False)
    with relaynet.start({}, overrides=keys, engine="local") as network:
        network.step(2)
        programs = [program_of(network.folder, relay) for relay in range(3)]
        network.inject(action, 1)
        network.step(2)
        assert list(map(is_running, programs)) == [True, False, True]
    assert not any(map(is_running, programs))


STUBBORN = "signal.signal(signal.SIGTERM, signal.SIG_IGN); os.fork(); time.sleep(200)"


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.processes)])
def test_no_program_and_no_child_of_one_outlives_its_run(tmp_path, engine, number):
    mark = f"{tmp_path}/mark"
    keys = with_program([*doing(STUBBORN), mark], 1, frames=10**6, pace=200, cluster__timeout_s=1)
    keys |= {"cluster.relays_per_actor": 3, "record.audit": False}
    (scenario := tmp_path / "empty.toml").write_text("seed = 1")
    with started(
        "run", scenario, "--engine", engine, "--out", tmp_path / "run", *sets(**keys)
    ) as run:
        wait_frames(tmp_path / "run", 10)
        programs = [process for process in running_with(mark) if process.pid != run.pid]
        assert len(programs) == 2
        os.kill(run.pid, number)
        run.wait(60)
    wait_for(lambda: not any(map(is_running, programs)), timeout_s=30)
