"""Real actors, real processes and real signals."""

import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import psutil
import pytest

import relaynet
from relaynet.cluster.capacity import usable_cores
from relaynet.cluster.sandbox import driver_environment, scratch_folder
from tests.support import surroundings, vectors
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    FROM_SURROUNDINGS,
    MOVING_RICIAN,
    RADIO,
    RANDOM_PHASE,
    ROOT,
    WITH_LINK,
    can_unshare,
    cli,
    confined,
    dotted,
    events,
    is_running,
    logged,
    node,
    rows_on_disk,
    same_frames,
    sets,
    started,
    wait_for,
    wait_frames,
    without_ray_settings,
)
from tests.support.in_process import invoke

pytestmark = pytest.mark.processes

ENDLESS = {"frames": 10**6, "pace": 200}
EVERYTHING = {
    "frames": 160,
    "network": {"relays": 3, "max_relays": 4},
    "channel": {"model": "jakes"},
    "geometry": DISC,
    "radio": RADIO | {"peak_power": 0.6},
    "frame": {"modulation": "16qam"},
    "feedback": {"flip": 0.01, "loss": 0.02, "delay": 1},
    "membership": {"birth": "catch-up"},
    "events": events(
        (10, "join", 3),
        (13, "stick", "strongest"),
        (16, "garble", "strongest"),
        (20, "hang", 0),
        (40, "resume", 0),
        (50, "kill", 1),
        (70, "join", 1),
        (80, "disconnect", 2),
        (95, "reconnect", 2),
        (110, "leave", 3),
        (120, "restart-destination", None),
        (150, "hang", 2),
    ),
}
OWN_HARDWARE = WITH_LINK | {
    "radio.gain": "fixed",
    "link.speed_m_s": 1.0,
    "channel": {"model": MOVING_RICIAN, "k_factor": 2, "parameters": {"paths": 8}},
    "geometry.shadowing_db": 3,
}


def signal_node(folder, role, index, number):
    os.kill(node(folder, role, index)["pid"], number)


def signal_all(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


@pytest.mark.parametrize(
    ("link", "packing", "more"),
    [
        ("direct", 1, {"beamformer": {"scheme": "steer"}}),
        ("ray", 2, {"beamformer": {"scheme": BEST_OF_FOUR}}),
        ("direct", 1, {"beamformer": RANDOM_PHASE, **OWN_HARDWARE}),
        ("direct", 2, {"beamformer": {"scheme": "trim"}}),
    ],
    ids=["direct", "ray-packed-own-scheme", "direct-own-state-own-hardware", "packed-trim"],
)
def test_ray_and_local_write_the_same_frames(link, packing, more):
    scenario = EVERYTHING | more
    keys = dotted({"cluster__link": link, "cluster__relays_per_actor": packing})
    on_ray, local = relaynet.run(scenario, overrides=keys), relaynet.run(scenario, engine="local")
    assert same_frames(on_ray.folder, local.folder)
    assert np.array_equal(on_ray.weights, local.weights)
    assert on_ray.summary["link"] == link
    statuses = [check.status for check in relaynet.audit(on_ray.folder, trust_plugins=True).checks]
    assert statuses == ["passed"] * 3 + ["passed" if packing == 1 else "not checked"]
    nodes = json.loads((on_ray.folder / "nodes.json").read_text())
    assert len({n["pid"] for n in nodes}) == (6 if packing == 1 else 5)


def test_a_plugin_on_ray_has_the_users_home_working_folder_and_variables(tmp_path):
    (home := tmp_path / "home").mkdir()
    variables = os.environ | surroundings.prepare(home, tmp_path) | {"HOME": str(home)}
    keys = sets(frames=30, beamformer__step=FROM_SURROUNDINGS, cluster__relays_per_actor=3)
    done = cli("run", *keys, "--out", "run", cwd=tmp_path, env=variables)
    assert done.returncode == 0, done.stdout + done.stderr
    fixed = relaynet.run(overrides={"frames": 30, "beamformer.step": 0.3}, engine="local")
    assert same_frames(tmp_path / "run", fixed.folder)
    assert [path.name for path in home.iterdir()] == ["at-home.txt"]


@pytest.mark.slow
def test_a_ray_whose_agent_loads_too_slowly_says_so(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\ntime.sleep(18 * any('/agent.py' in word for word in sys.orig_argv[:4]))"
    )
    done = cli("run", cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, "too slow to load" in done.stderr) == (1, True), done.stderr


def test_the_callers_ray_is_used_left_running_and_gives_the_reference_vectors(tmp_path):
    (tmp_path / "actors.py").write_text("raise SystemExit('the wrong actors')")
    (tmp_path / "messages.py").write_text("mine = 7")
    script = """
        import json, os, pytest, ray, relaynet, messages
        from tests.support import vectors

        assert messages.mine == 7
        ray.init("local", num_cpus=1, include_dashboard=False, _temp_dir=os.environ["TMPDIR"])
        runs = [relaynet.run(vectors.scenario_of(case)) for case in [*vectors.CASES][::5]]
        print("RESULT", json.dumps(["".join(map(str, run.frames["bit"][:40])) for run in runs]))
        assert len(ray._private.state.actors()) == 6 * len(runs)
        assert ray.get(ray.remote(lambda: 7).remote(), timeout=60) == 7

        network = relaynet.start({"network": {"relays": 1}})
        network.step(3)
        ray.shutdown()
        with pytest.raises(relaynet.RunError, match="Ray was shut down"):
            network.step()
        assert len(network.result.gap) == 3 and not ray.is_initialized()
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    with scratch_folder() as (scratch, _):
        options = {"env": driver_environment(scratch, None), "cwd": tmp_path, "timeout": 280}
        done = subprocess.run(
            [*confined(), sys.executable, "script.py"], capture_output=True, text=True, **options
        )
    assert done.returncode == 0, done.stderr
    found = json.loads(re.search("RESULT (.*)", done.stdout)[1])
    assert found == [bits for bits, *_ in vectors.CASES.values()][::5]


@pytest.mark.parametrize("link", ["direct", pytest.param("ray", marks=pytest.mark.slow)])
def test_signals_from_outside_are_survived_logged_and_replayed(tmp_path, link):
    out, began = tmp_path / "run", datetime.now(UTC)
    keys = sets(**ENDLESS, network__relays=4, cluster={"link": link, "timeout_s": 2})
    with started("run", "failures", "--out", out, "--set=events=[]", *keys) as launcher:
        wait_for((out / "nodes.json").exists)
        steps = [
            ("relay", 0, signal.SIGKILL, "kill"),
            ("relay", 1, signal.SIGSTOP, "hang"),
            ("relay", 1, signal.SIGCONT, "resume"),
            ("destination", 0, signal.SIGKILL, "restart-destination"),
            ("source", 0, signal.SIGSTOP, "restart-source"),
            ("relay", 2, signal.SIGSTOP, "hang"),
            ("relay", 2, signal.SIGKILL, "kill"),
        ]
        for role, index, number, action in steps:
            signal_node(out, role, index, number)
            expected = (action, index if role == "relay" else None, "observed")
            wait_for(lambda expected=expected: expected in logged(out))
            wait_frames(out, 20)
        assert node(out, "relay", 0) is None
        assert invoke("inject", out, "join", 0).exit_code == 0
        assert "relay 0 is running" in invoke("inject", out, "join", 0).stderr
        wait_frames(out, 150)
        launcher.send_signal(signal.SIGINT)
        assert launcher.wait(60) == 130
    run = relaynet.load(out)
    observed = [event for event in run.events if event["cause"] == "observed"]
    died, late = "its process died", "its process did not answer within cluster.timeout_s = 2"
    reasons = [died, late, "its process answered again", died, late, late, died]
    assert [(event["host"], event["reason"]) for event in observed] == [
        ("127.0.0.1", reason) for reason in reasons
    ]
    times = [
        began,
        *(datetime.fromisoformat(event["time"]) for event in observed),
        datetime.now(UTC),
    ]
    assert times == sorted(times)
    assert run.frames["active"][-1] == 3
    assert run.gap[-20:].min() < 0.1
    assert relaynet.audit(out).passed
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again").folder)


def test_injected_failures_are_real_and_the_mediums_death_ends_the_run(tmp_path):
    with started("run", "--out", tmp_path, *sets(**ENDLESS)) as launcher:
        wait_frames(tmp_path, 5)
        hung, killed = (psutil.Process(node(tmp_path, "relay", i)["pid"]) for i in (0, 1))
        assert (tmp_path / "inbox").stat().st_mode & 0o077 == 0
        relaynet.inject(tmp_path, "hang", 0)
        wait_for(lambda: hung.status() == psutil.STATUS_STOPPED)
        relaynet.inject(tmp_path, "kill", 1)
        wait_for(lambda: not is_running(killed))
        frame = relaynet.inject(tmp_path, "join", 1)
        wait_frames(tmp_path, 5)
        assert node(tmp_path, "relay", 1)["pid"] != killed.pid
        signal_node(tmp_path, "medium", 0, signal.SIGKILL)
        assert launcher.wait(60) == 1
        assert "error: the medium's process died" in launcher.stderr.read()
    run = relaynet.load(tmp_path)
    assert run.summary["status"] == "failed"
    assert len(run.weights) == len(run.gap) == run.summary["frames"] > frame
    assert not is_running(hung)


def test_losing_a_packed_process_loses_all_of_its_relays(tmp_path):
    keys = sets(**ENDLESS, network__relays=6, cluster={"relays_per_actor": 3, "timeout_s": 1})
    with started("run", "--out", tmp_path, *keys) as launcher:
        wait_frames(tmp_path, 5)
        signal_node(tmp_path, "relay", 4, signal.SIGKILL)
        wait_for(lambda: logged(tmp_path) == [("kill", relay, "observed") for relay in (3, 4, 5)])
        signal_node(tmp_path, "medium", 0, signal.SIGSTOP)
        assert launcher.wait(60) == 1
        assert "the medium did not answer" in launcher.stderr.read()


@pytest.mark.skipif(usable_cores() < 2, reason="one core gets no second cell")
def test_a_cell_that_hangs_or_dies_costs_its_own_relays_and_replays(tmp_path):
    out, own = tmp_path / "run", range(256, 512)
    keys = sets(**ENDLESS, network__relays=512, cluster={"relays_per_actor": 256, "timeout_s": 1})
    with started("run", "many", "--out", out, *keys) as launcher:
        wait_frames(out, 20)
        expected = []
        for number, action in (
            (signal.SIGSTOP, "hang"),
            (signal.SIGCONT, "resume"),
            (signal.SIGKILL, "kill"),
        ):
            signal_node(out, "medium", 1, number)
            expected += [(action, relay, "observed") for relay in own]
            wait_for(lambda expected=expected: logged(out) == expected)
            wait_frames(out, 20)
        relaynet.inject(out, "join", 300)
        wait_frames(out, 20)
        assert (node(out, "medium", 1), node(out, "medium", 2)["role"]) == (None, "medium")
        launcher.send_signal(signal.SIGINT)
        assert launcher.wait(60) == 130
    run = relaynet.load(out)
    assert run.frames["active"][-1] == 257
    assert [event["reason"] for event in run.events[:-1:256]] == [
        *("its cell of the medium did not answer", "its process answered again"),
        "its cell of the medium died",
    ]
    assert "A cell of the medium on 127.0.0.1 died, with its relays." in run.summary["notes"]
    assert relaynet.audit(out).passed
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again").folder)


@pytest.mark.parametrize(
    "number", [pytest.param(signal.SIGTERM, marks=pytest.mark.slow), signal.SIGKILL]
)
def test_nothing_outlives_the_launcher(tmp_path, number):
    keys = sets(**ENDLESS, network__relays=2, events=events((3, "hang", 0)))
    with started("run", "--out", tmp_path, *keys) as launcher:
        wait_frames(tmp_path, 20)
        family = psutil.Process(launcher.pid).children(recursive=True)
        scratch, before = Path(family[0].cmdline()[-1]), rows_on_disk(tmp_path)
        assert (scratch / "driver.log").exists()
        launcher.send_signal(number)
        wait_for(lambda: not any(map(is_running, family)), timeout_s=15)
        assert launcher.wait(15) == (-number if number == signal.SIGKILL else 130)
    assert len(family) > 8
    assert not scratch.exists()
    run = relaynet.load(tmp_path)
    assert run.summary["status"] == "interrupted"
    assert len(run.weights) == len(run.gap) >= before


def test_a_job_that_slurm_suspends_and_then_cancels_has_a_summary_and_no_event(tmp_path):
    """Each signal goes to every process. The destination is busy for most of each frame."""
    (tmp_path / "rule.py").write_text(
        "import time\n"
        "class Slow:\n"
        "    def size(self, state): return 0.1\n"
        "    def advise(self, state, outcome):\n"
        "        end = time.thread_time() + 0.05\n"
        "        while time.thread_time() < end: pass\n"
    )
    (tmp_path / "s.toml").write_text("frames = 1_000_000")
    out, rule = tmp_path / "run", f"{tmp_path}/rule.py:Slow"
    keys = sets(network__relays=1, cluster__timeout_s=1, beamformer__step=rule)
    with started("run", tmp_path / "s.toml", "--out", out, *keys) as launcher:
        wait_frames(out, 3)
        job = [*psutil.Process(launcher.pid).children(recursive=True), psutil.Process(launcher.pid)]
        for number, pause_s in ((signal.SIGSTOP, 2.5), (signal.SIGCONT, 0)):
            signal_all(job, number)
            time.sleep(pause_s)
        wait_frames(out, 5)
        signal_all(job, signal.SIGTERM)
        assert launcher.wait(60) == 130
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["frames"]) == ("interrupted", rows_on_disk(out))
    assert (logged(out), summary["audit"]["passed"]) == ([], True)


@pytest.fixture
def linked_tmpdir(tmp_path):
    """An environment whose TMPDIR is a short link to a long path."""
    (target := tmp_path / ("long" * 30)).mkdir()
    (link := Path(f"/tmp/{secrets.token_hex(4)}")).symlink_to(target)
    yield {**os.environ, "TMPDIR": str(link)}
    link.unlink()


def test_two_runs_side_by_side_leave_each_other_alone(tmp_path, linked_tmpdir):
    keys = sets(frames=10**6, pace=20, network__relays=1)
    with started("run", "--out", tmp_path / "long", *keys, env=linked_tmpdir):
        wait_frames(tmp_path / "long", 5)
        assert "is writing there" in cli("run", "--out", tmp_path / "long", "--overwrite").stderr
        done = cli(
            "run",
            ROOT / "examples/halving.toml",
            "--out",
            tmp_path / "short",
            "--json",
            env=linked_tmpdir,
        )
        wait_frames(tmp_path / "long", 5)
        assert logged(tmp_path / "long") == []
    assert json.loads(done.stdout)["gap"] < 0.01
    assert not re.search("raylet|INFO|WARNING", done.stderr)


@pytest.mark.skipif(
    not (can_unshare() and shutil.which("strace")), reason="needs network namespaces and strace"
)
def test_the_embedded_ray_keeps_to_loopback_and_out_of_home(tmp_path):
    """Also with a long TMPDIR, a container's /dev/shm, and the user's own actors.py."""
    home, temporary, log = tmp_path / "home", tmp_path / ("long" * 30), tmp_path / "calls"
    home.mkdir()
    temporary.mkdir()
    for name in ("actors.py", "messages.py"):
        (tmp_path / name).write_text("raise SystemExit('the wrong module')")
    prefix = confined("mount -t tmpfs -o size=64m tmpfs /dev/shm")
    prefix += ["strace", "-f", "--seccomp-bpf", "-o", log, "-e", "trace=connect,bind,sendto"]
    environment = without_ray_settings(HOME=str(home), TMPDIR=str(temporary))
    done = cli("run", *sets(pace=20), prefix=prefix, cwd=tmp_path, env=environment)
    assert done.returncode == 0, done.stderr
    addresses = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', log.read_text()))
    assert "127.0.0.1" in addresses
    assert addresses <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert not [*home.iterdir(), *temporary.iterdir()]
