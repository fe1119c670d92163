"""Programs on Ray: on one host, and on several."""

import subprocess

import pytest

import relaynet
from relaynet.cluster.sandbox import driver_environment, scratch_folder
from tests.support.cluster import relays_by_host
from tests.support.helpers import (
    ROOT,
    cli,
    confined,
    logged,
    same_frames,
    script_in,
    sets,
    wait_for,
)
from tests.support.programs import (
    EVENTFUL,
    PYTHON,
    doing,
    log_of,
    program_of,
    run_program,
    running_with,
    with_program,
)

pytestmark = pytest.mark.processes


def test_a_program_hangs_wakes_and_crashes_alone_in_its_actor(tmp_path):
    command = [*doing("os.abort()", 2, 3), str(tmp_path)]
    keys = with_program(command, "1-2", frames=10**5, cluster__timeout_s=2)
    with relaynet.start({}, overrides=keys) as network:
        network.step(5)
        (program := program_of(network.folder, 1)).suspend()
        network.step(3)
        assert network.states == ["running", "hung", "absent"]
        program.resume()
        wait_for(lambda: network.step() or network.states[1] == "running")
        network.inject("join", 2)
        network.step(3)
    assert not running_with(str(tmp_path))
    run = network.result
    assert logged(run.folder) == [
        *(("kill", 2, "observed"), ("hang", 1, "observed")),
        *(("resume", 1, "observed"), ("join", 2, "injected")),
    ]
    assert "SIGABRT" in run.events[0]["reason"]
    assert [check.status for check in relaynet.audit(run.folder, trust_plugins=True).checks] == [
        "passed"
    ] * 4
    assert same_frames(run.folder, relaynet.replay(run.folder, trust_plugins=True).folder)


def test_no_child_of_a_program_outlives_a_run_on_a_ray_that_goes_on(tmp_path):
    command = [*doing("os.fork(); time.sleep(200)"), f"{tmp_path}/mark"]
    keys = with_program(command, 1, cluster__timeout_s=1, cluster__relays_per_actor=3)
    script = f"""
        import sys, ray, relaynet
        sys.path.append({str(ROOT)!r})
        from tests.support.helpers import wait_for
        from tests.support.programs import running_with
        ray.init(num_cpus=1, include_dashboard=False)
        with relaynet.start({{}}, overrides={keys | {"record.audit": False}!r}) as network:
            network.step(7)
            assert len(running_with({command[-1]!r})) == 2
        wait_for(lambda: not running_with({command[-1]!r}), timeout_s=30)
    """
    with scratch_folder() as (scratch, _):
        options = {"env": driver_environment(scratch, None), "text": True, "timeout": 200}
        confined_script = [*confined(), *script_in(tmp_path, script)]
        done = subprocess.run(confined_script, capture_output=True, **options)
    assert done.returncode == 0, done.stderr


def test_the_audit_sees_a_connection_between_two_programs(tmp_path):
    (script := tmp_path / "talk.py").write_text(
        "import socket, sys, time, pathlib\n"
        "port = pathlib.Path(sys.argv[0]).with_name('port')\n"
        "if 'index=0' in input():\n"
        "    server = socket.create_server(('127.0.0.1', 0))\n"
        "    port.write_text(str(server.getsockname()[1]))\n"
        "else:\n"
        "    while not (port.exists() and port.read_text()): time.sleep(0.01)\n"
        "    (caller := socket.socket()).connect_ex(('127.0.0.1', int(port.read_text())))\n"
        "for _ in sys.stdin: print('1 0 ' * 6, flush=True)\n"
    )
    run = relaynet.run({}, overrides=with_program([*PYTHON, str(script)], network__relays=2))
    assert "the processes of two relays were connected" in run.summary["audit"]["verdict"]


def test_programs_on_two_hosts_give_the_same_bits_and_logs_as_in_one_process(cluster, tmp_path):
    command, keys = doing("os.abort()", 4, 100), {"cluster.relays_per_actor": 3, "events": []}
    (tmp_path / "empty.toml").write_text("seed = 1")
    given = sets(**with_program(command, "1-5", **EVENTFUL | keys))
    done = cli(
        "run", "empty.toml", *given, "--hosts", "node1,node2", "--out", "run", **cluster.on()
    )
    assert done.returncode == 0, done.stderr
    cluster.assert_nothing_is_left()
    assert len(relays_by_host(tmp_path / "run")) == 2
    local = run_program(command, "1-5", **EVENTFUL | keys, record__audit=False)
    assert same_frames(tmp_path / "run", local.folder)
    assert logged(tmp_path / "run") == [("kill", 4, "observed")]
    for relay in range(1, 5):
        assert log_of(tmp_path / "run", relay) == log_of(local.folder, relay)
