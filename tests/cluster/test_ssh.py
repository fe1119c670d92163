"""`--hosts a,b,c`, on real ssh and sshd."""

import json
import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

import relaynet
from tests.support import surroundings
from tests.support.cluster import ADDRESSES, launcher_of, relays_by_host, traced_into
from tests.support.helpers import (
    FROM_SURROUNDINGS,
    ROOT,
    cli,
    events,
    logged,
    node,
    rows_on_disk,
    same_frames,
    script_in,
    sets,
    started,
    wait_for,
    wait_frames,
)
from tests.support.in_process import study_in_process

pytestmark = pytest.mark.processes

ALL = ("--hosts", "node1,node2,node3")
ENDLESS = sets(frames=10**6, pace=200)
BRIEF = sets(frames=5, cluster__relays_per_actor=3)
PACKAGE = Path(relaynet.__file__).parent


@pytest.mark.parametrize("cluster", ["traced"], indirect=True)
def test_a_run_gives_the_same_bits_keeps_to_its_hosts_and_leaves_nothing(cluster, tmp_path):
    scenario = ROOT / "examples/halving.toml"
    keys = {"frames": 40, "cluster.relays_per_actor": 3}
    cluster.hide(ROOT / "examples", "node2")
    command = ("run", scenario, *sets(**keys), "--hosts", "node1,node2", "--out", "run")
    options = cluster.on()
    options["prefix"] += traced_into("login.trace")
    done = cli(*command, **options)
    assert done.returncode == 0, done.stderr
    cluster.assert_nothing_is_left()
    assert same_frames(
        tmp_path / "run", relaynet.run(scenario, overrides=keys, engine="local").folder
    )
    assert relays_by_host(tmp_path / "run") == {"node1": [0, 1], "node2": [2]}
    assert node(tmp_path / "run", "destination")["host"] == ADDRESSES["login"]
    assert re.search(r"^node2 +\d+ +[\d.]+ +2 +medium", done.stdout, re.MULTILINE)

    for name in ("login.trace", "hosts.trace"):
        # The daemons' own start comes before the first of the hosts is reached.
        calls = (tmp_path / name).read_text(errors="replace").partition("host_main")[2]
        found = set(re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"(?:::ffff:)?([^"]+)', calls))
        assert {ADDRESSES["login"], ADDRESSES["node2"]} <= found
        assert found <= {"127.0.0.1", "::1", *ADDRESSES.values()}
        commands = "".join(re.findall(r"execve\(.*", calls))
        assert "raylet" in commands
        assert not re.search("[0-9a-f]{64}", commands), "a token is on a command line"


def test_a_host_is_failed_by_its_name_and_the_run_is_followed_from_another(cluster, tmp_path):
    def on_node3(*arguments):
        return cli(*arguments, **cluster.on("node3"))

    out, keys = tmp_path / "run", [*ENDLESS, *sets(cluster__relays_per_actor=3, network__relays=6)]
    with started("run", "--hosts=node1,node2", "--out", out, *keys, **cluster.on()) as entering:
        wait_frames(out, 5)
        assert "The relays are on node1, node2." in on_node3("inject", out, "kill", "host:x").stderr
        done = on_node3("inject", out, "kill", "host:node2", "--json")
        assert json.loads(done.stdout)["relays"] == [3, 4, 5]
        status = json.loads(on_node3("status", out, "--json").stdout)
        assert status["status"] == "running"
        assert (status["relays"]["running"], status["relays"]["absent"]) == (3, 3)
        launcher_of(entering).send_signal(signal.SIGINT)
        assert entering.wait(60) == 130
    hosts = {host["name"]: host["relays"] for host in relaynet.load(out).summary["hosts"]}
    assert hosts == {"login": [], "node1": [0, 1, 2], "node2": [3, 4, 5]}
    assert node(out, "relay", 0)["host_name"] == "node1"


def test_a_plugin_on_a_host_has_the_users_home_working_folder_and_variables(cluster, tmp_path):
    study = {"frames": 30, "study": {"trials": 4, "engine": "nodes"}}
    options = cluster.on(**surroundings.prepare(cluster.home, tmp_path))
    keys = sets(**study, beamformer__step=FROM_SURROUNDINGS)
    done = cli("study", "paper", *keys, "--hosts", "node1", "--out", "study", **options)
    assert done.returncode == 0, done.stderr
    fixed = study_in_process("paper", overrides=study | {"beamformer.step": 0.3})
    assert relaynet.load(tmp_path / "study").results["mean_gap"] == fixed.results["mean_gap"]


@pytest.mark.slow
def test_every_faulty_host_is_named_with_its_fix_before_ray_starts(cluster, tmp_path):
    def error(hosts, code=1):
        done = cli("run", "--hosts", hosts, "--out", "run", **cluster.on())
        assert done.returncode == code, done.stderr
        assert not (tmp_path / "run").exists()
        wait_for(lambda: all(name.endswith(".bashrc") for name in cluster.leftovers()), 5)
        return done.stderr

    assert "node1 and 10.78.0.1 are the same machine" in error("node1,10.78.0.1", code=2)
    cluster.limit("node1", cores=1, mib=200)
    assert "host node1 has no room for Ray" in error("node1", code=2)

    cluster.shell(
        "mount -t tmpfs -o size=64k tmpfs /var/tmp; echo export TMPDIR=/var/tmp >~/.bashrc", "node2"
    )
    assert "host node2 has under 16 MiB free in /var/tmp" in error("node2")
    cluster.shell("rm ~/.bashrc")

    # Without the cluster's own BatchMode, a plain ssh would now ask questions.
    cluster.shell("printf 'Host stranger\\nHostName node1\\nHostKeyAlias new\\n' > ~/.ssh/config")
    cluster.block("node3")
    said = error("stranger,nobody@node1,nowhere,node2,node3")
    assert "4 hosts cannot be used" in said
    assert "host stranger could not be reached. Run `ssh stranger true` once" in said
    assert re.search("host nobody@node1 could not .* `ssh-copy-id nobody@node1`", said)
    assert re.search(r"host nowhere could not .*\n.*Could not resolve hostname", said)
    assert re.search(r"host node3 could not .*\n.*timed out", said)
    cluster.heal("node3")

    (tmp_path / "changed.py").write_text((PACKAGE / "scaling.py").read_text() + "# changed\n")
    cluster.shell(f"mount --bind changed.py {PACKAGE / 'scaling.py'}", "node1")
    cluster.hide(PACKAGE, "node2")
    cluster.hide(Path(sys.executable).parent, "node3")
    said = error("node1,node2,node3")
    assert re.search(r"host node1 has other versions: relaynet \S+ \(code \w+\)\. Install", said)
    assert "host node2 lacks relaynet" in said
    assert f"host node3 lacks {sys.executable}" in said


@pytest.mark.slow
def test_a_slow_login_is_waited_for_with_a_line_up_to_a_bound_that_the_user_sets(cluster):
    cluster.shell("echo sleep 25 >~/.bashrc")
    command = ("run", "--hosts", "node1", *BRIEF, "--out", "run")
    late = cli(*command, **cluster.on(RELAYNET_START_TIMEOUT_S="3"))
    assert re.search("node1 did not answer within 3 s.*RELAYNET_START_TIMEOUT_S", late.stderr)
    done = cli(*command, **cluster.on())
    assert (done.returncode, "Waiting up to 300 s for node1" in done.stderr) == (0, True)


@pytest.mark.slow
@pytest.mark.parametrize("hosts", ["node1-fast,node2", "node2,node1-fast"])
def test_the_head_is_on_the_network_that_all_hosts_share(cluster, tmp_path, hosts):
    cluster.shell("""
        ip link add fast0 type veth peer fast0 netns node1
        ip address add 10.79.0.254/24 dev fast0; ip link set fast0 up
        ip -n node1 address add 10.79.0.1/24 dev fast0; ip -n node1 link set fast0 up
        printf 'Host node1-fast\\nHostName 10.79.0.1\\nHostKeyAlias node1\\n' >>~/.ssh/config
    """)
    done = cli("run", "--hosts", hosts, *BRIEF, "--out", "run", **cluster.on())
    assert done.returncode == 0, done.stderr
    assert node(tmp_path / "run", "medium")["host"] == ADDRESSES["login"]


@pytest.mark.slow
def test_the_relays_of_a_host_that_was_cut_off_for_half_a_minute_stay(cluster, tmp_path):
    keys = sets(frames=10**6, pace=20, cluster={"timeout_s": 5, "relays_per_actor": 2})
    with started("run", "--hosts", "node1,node2", "--out", "run", *keys, **cluster.on()):
        wait_frames(tmp_path / "run", 20)
        cluster.shell("ip link set to-node2 down; sleep 30; ip link set to-node2 up; sleep 60")
        assert [action for action, *_ in logged(tmp_path / "run")] == ["hang", "resume"]


@pytest.mark.slow
def test_a_head_with_many_cores_starts_no_idle_worker_for_each(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nos.cpu_count = lambda: 16\nos.sched_getaffinity = lambda pid: range(16)"
    )
    options = cluster.on(PYTHONPATH=str(tmp_path))
    with started("run", "--hosts", "login,node1", "--out", "run", *ENDLESS, **options):
        wait_frames(tmp_path / "run", 20)
        assert cluster.shell("ps -e -o args").count("ray::IDLE") <= 2


@pytest.mark.slow
def test_a_firewall_in_either_direction_is_named(cluster):
    cluster.block("node1", "tcp dport != 22 tcp flags == syn")
    done = cli("run", "--hosts", "node1", **cluster.on())
    assert "host node1 takes no connection at 10.78.0.1:" in done.stderr
    cluster.block("node2", "tcp dport != 22")
    done = cli("run", "--hosts", "node2", **cluster.on())
    assert "host node2 cannot connect back to this machine at 10.78.0.254:" in done.stderr
    cluster.assert_nothing_is_left(within_s=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "number", "code", "status"),
    [
        ("launcher", signal.SIGINT, 130, "interrupted"),
        ("launcher", signal.SIGKILL, -signal.SIGKILL, "interrupted"),
        ("driver", signal.SIGKILL, 1, None),
        ("medium", signal.SIGKILL, 1, "failed"),
    ],
)
def test_nothing_outlives_a_run_however_it_ends(cluster, tmp_path, victim, number, code, status):
    keys = [*ENDLESS, *sets(events=events((3, "hang", 0)))]
    with started("run", *ALL, "--out", "run", *keys, **cluster.on()) as entering:
        wait_frames(tmp_path / "run", 20)
        launcher = launcher_of(entering)
        if victim == "medium":
            cluster.shell(f"kill -9 {node(tmp_path / 'run', 'medium')['pid']}")
        else:
            (launcher if victim == "launcher" else launcher.children()[0]).send_signal(number)
        assert entering.wait(60) == code
    cluster.assert_nothing_is_left(within_s=15 if number == signal.SIGKILL else 0)
    if status:
        summary = json.loads((tmp_path / "run/summary.json").read_text())
        assert (summary["status"], summary["frames"]) == (status, rows_on_disk(tmp_path / "run"))
    assert logged(tmp_path / "run") == [("hang", 0, "planned")]


@pytest.mark.slow
def test_ctrl_c_while_the_hosts_start_leaves_nothing(cluster):
    with started("run", *ALL, **cluster.on()) as entering:
        wait_for(lambda: any(name.startswith("raylet") for name in cluster.leftovers()))
        wait_for(lambda: len(cluster.processes("node3")) > 7)
        launcher_of(entering).send_signal(signal.SIGINT)
        assert entering.wait(30) == 130, entering.stderr.read()
    cluster.assert_nothing_is_left()


@pytest.mark.slow
def test_two_runs_on_the_same_hosts_never_meet_and_show_no_token(cluster, tmp_path):
    with ExitStack() as stack:
        command = ("run", "--hosts", "node1,node2", *ENDLESS, "--out")
        first, _ = (stack.enter_context(started(*command, o, **cluster.on("node1"))) for o in "ab")
        for out in "ab":
            wait_frames(tmp_path / out, 20)
        found = cluster.shell(
            "for f in /tmp/relaynet-*/home/.ray/*; do cat $f; echo; done", "node2"
        )
        tokens = set(found.split())
        assert [len(token) for token in tokens] == [64, 64]
        shown = cluster.shell("ps -eww -o args")
        assert "host_main" in shown
        assert not any(token in shown for token in tokens)
        launcher_of(first).send_signal(signal.SIGINT)
        assert first.wait(60) == 130
        wait_frames(tmp_path / "b", 200)
        assert logged(tmp_path / "b") == []


@pytest.mark.slow
def test_affinity_and_cgroups_decide_each_hosts_share_or_refuse_the_run(cluster, tmp_path):
    if len(psutil.Process().cpu_affinity()) < 2:
        pytest.skip("needs two cores")
    for host, cores, mib in (("node1", 1, 2048), ("node2", 2, 2048), ("node3", 2, 320)):
        cluster.limit(host, cores, mib)
    done = cli("run", *ALL, "--out", "run", *sets(network__relays=8, frames=5), **cluster.on())
    assert done.returncode == 0, done.stderr
    shares = {host: len(relays) for host, relays in relays_by_host(tmp_path / "run").items()}
    assert shares == {"node1": 2, "node2": 4, "node3": 2}
    refused = cli("run", *ALL, "--out", "no", *sets(network__relays=60), **cluster.on())
    assert refused.returncode == 2
    assert "host node3 would need about" in refused.stderr
    assert not (tmp_path / "no").exists()
    cluster.assert_nothing_is_left()


@pytest.mark.slow
def test_python_and_scale_give_the_results_of_one_machine(cluster, tmp_path):
    study = {"frames": 30, "study": {"trials": 48, "engine": "nodes"}}
    script = f"""
        import relaynet
        relaynet.run("failures", hosts=["login", "node1"], out="run")
        relaynet.study({study}, hosts="node2,node3", out="study")
    """
    options = cluster.on()
    command = [*options["prefix"], *script_in(tmp_path, script)]
    subprocess.run(command, env=options["env"], check=True, timeout=280)
    assert set(relays_by_host(tmp_path / "run")) == {"login", "node1"}
    assert same_frames(tmp_path / "run", relaynet.run("failures", engine="local").folder)
    tables = [Path("study", name) for name in ("results.csv", "convergence.csv")]
    here = relaynet.study(study, out=tmp_path / "here/study")
    assert relaynet.load(tmp_path / "study").trials["rate"].tolist() == here.trials["rate"].tolist()

    scale = ("scale", "--relays", "4", *sets(frames=50, study={"trials": 8, "engine": "nodes"}))
    assert cli(*scale, *ALL, "--out", "scale", **cluster.on()).returncode == 0
    assert cli(*scale, "--engine", "local", "--out", tmp_path / "here/scale").returncode == 0
    assert len(relays_by_host(tmp_path / "scale/relays-4/run")) == 3
    tables += [Path("scale/relays-4", name) for name in ("run/frames.csv", "study/results.csv")]
    for table in tables:
        assert (tmp_path / table).read_bytes() == (tmp_path / "here" / table).read_bytes()
    cluster.assert_nothing_is_left()


@pytest.mark.slow
def test_a_host_that_is_cut_off_or_dies_costs_its_own_relays(cluster, tmp_path):
    out = tmp_path / "run"
    keys = [*ENDLESS, *sets(events=[], cluster__timeout_s=2)]
    with started("run", "failures", *ALL, "--out", out, *keys, **cluster.on()) as entering:
        wait_frames(out, 100)
        guests = relays_by_host(out)["node2"]
        assert len(guests) == 2
        cluster.block("node2")
        wait_for(lambda: {("hang", relay, "observed") for relay in guests} <= set(logged(out)))
        wait_frames(out, 30)
        cluster.heal("node2")
        wait_for(lambda: {("resume", relay, "observed") for relay in guests} <= set(logged(out)))
        wait_frames(out, 50)
        assert relaynet.load(out).frames["active"][-1] == 6

        cluster.kill("node2")
        wait_for(lambda: node(out, "relay", guests[0]) is None)
        relaynet.inject(out, "join", guests[0])
        wait_frames(out, 200)
        assert set(relays_by_host(out)) == {"node1", "node3"}
        launcher_of(entering).send_signal(signal.SIGINT)
        assert entering.wait(60) == 130
        said = entering.stdout.read()
    run = relaynet.load(out)
    failures = [e for e in run.events if e["cause"] == "observed" and e["action"] != "resume"]
    assert {(e["host"], e["reason"]) for e in failures} == {("node2", "its host stopped answering")}
    assert {host["name"]: host["relays"] for host in run.summary["hosts"]}["node2"] == guests
    assert re.search(
        rf"node2 .* {guests[0]}, {guests[1]} .* kill, its host stopped answering", said
    )
    assert run.frames["active"][-1] == 5
    assert run.gap[-1] < 0.1
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again").folder)


@pytest.mark.slow
def test_a_host_that_stays_cut_off_delays_no_summary_and_cleans_up_by_itself(cluster, tmp_path):
    with started("run", "--hosts", "node1,node2", "--out", "run", *ENDLESS, **cluster.on()) as run:
        wait_frames(tmp_path / "run", 20)
        cluster.block("node2")
        launcher_of(run).send_signal(signal.SIGINT)
        assert run.wait(60) == 130
    assert json.loads((tmp_path / "run/summary.json").read_text())["status"] == "interrupted"
    assert any(name.startswith("raylet") for name in cluster.leftovers())
    # sshd itself keeps its end of the connection until the network is back.
    wait_for(lambda: all(name.startswith("sshd") for name in cluster.leftovers()), 200)


@pytest.mark.slow
def test_a_study_redoes_the_trials_of_a_host_that_dies(cluster, tmp_path):
    study = ("study", "paper", *sets(study={"trials": 128, "engine": "nodes"}), "--out")
    with started(*study, "spread", "--hosts", "node1,node2", **cluster.on()) as launcher:
        wait_for((tmp_path / "spread/tallies/point-0.npz").exists)
        cluster.kill("node2")
        _, said = launcher.communicate(timeout=200)
    assert (launcher.returncode, "No answer from node2" in said) == (0, True), said
    assert cli(*study, tmp_path / "here").returncode == 0
    spread, here = (
        (tmp_path / name / "convergence.csv").read_text() for name in ("spread", "here")
    )
    assert spread == here
