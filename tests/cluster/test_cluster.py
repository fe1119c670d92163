"""A cluster of three hosts. One test tells the whole story, since a cluster is slow to build."""

import json
import shutil
import signal
import socket
from pathlib import Path

import psutil
import pytest

import relaynet
from relaynet.cluster.sandbox import scratch_folder
from tests.support.helpers import (
    BEST_OF_FOUR,
    ROOT,
    can_unshare,
    cli,
    logged,
    node,
    same_frames,
    sets,
    started,
    wait_for,
    wait_frames,
)
from tests.support.hosts import ADDRESSES, HEAD, Hosts

needs_hosts = pytest.mark.skipif(
    not (can_unshare() and shutil.which("nft")), reason="needs root, iproute2 and nftables"
)


@pytest.fixture
def hosts():
    with scratch_folder() as (scratch, _):
        cluster = Hosts(scratch)
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


def test_an_unreachable_address_is_named_and_leaves_no_folder(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        done = cli("run", "--address", address, "--out", tmp_path / "run")
    assert done.returncode == 1
    assert f"cannot reach a Ray cluster at {address}" in done.stderr
    assert not (tmp_path / "run").exists()


@needs_hosts
@pytest.mark.processes
def test_a_cluster_gives_the_same_bits_and_names_what_is_wrong_with_it(hosts, tmp_path):
    def run(name, *arguments, **environment):
        command = (
            "run",
            ROOT / "examples/halving.toml",
            "--address",
            HEAD,
            "--out",
            tmp_path / name,
        )
        return cli(*command, *arguments, **hosts.on_head(**environment))

    local = relaynet.run(ROOT / "examples/halving.toml", engine="local")
    hosts.shell(2, f"mount -t tmpfs tmpfs {ROOT / 'examples'}")
    done = run("spread")
    assert done.returncode == 0, done.stderr
    assert all(address in done.stdout for address in ADDRESSES)
    assert same_frames(tmp_path / "spread", local.folder)
    assert relaynet.audit(tmp_path / "spread").checks[-1].status == "passed"

    # Ray's own ports lie below the range from which a direct link takes its port.
    hosts.shell(1, "echo 50000 50999 > /proc/sys/net/ipv4/ip_local_port_range")
    hosts.block(1, "tcp dport 50000-50999 tcp flags == syn")
    keys = {"beamformer.scheme": BEST_OF_FOUR, "beamformer.step": 0.2, "cluster.timeout_s": 2}
    assert json.loads(run("walled", "--json", *sets(**keys)).stdout)["link"] == "direct and ray"
    local = relaynet.run(ROOT / "examples/halving.toml", overrides=keys, engine="local")
    assert same_frames(tmp_path / "walled", local.folder)
    hosts.heal(1)

    assert "authentication token" in run("no", RAY_AUTH_TOKEN="wrong").stderr
    assert "authentication token" in run("no", RAY_AUTH_TOKEN="", RAY_AUTH_MODE="disabled").stderr
    (tmp_path / "sitecustomize.py").write_text("import ray\nray.__version__ = '2.0.0'\n")
    assert "Version mismatch" in run("no", PYTHONPATH=str(tmp_path)).stderr
    hosts.shell(2, f"mount -t tmpfs tmpfs {Path(relaynet.__file__).parent}")
    assert f"host {ADDRESSES[2]} lacks the relaynet package" in run("no").stderr


@needs_hosts
@pytest.mark.processes
@pytest.mark.slow
def test_runs_and_studies_survive_cut_off_and_dead_hosts(hosts, tmp_path):
    out = tmp_path / "run"
    keys = sets(frames=10**6, pace=200, events=[], cluster__timeout_s=2)
    with started(
        "run", "failures", "--address", HEAD, "--out", out, *keys, **hosts.on_head()
    ) as launcher:
        wait_frames(out, 100)
        guests = [relay for relay in range(6) if node(out, "relay", relay)["host"] == ADDRESSES[1]]
        assert len(guests) == 2
        hosts.block(1)
        wait_for(lambda: {("hang", relay, "observed") for relay in guests} <= set(logged(out)))
        wait_frames(out, 30)
        hosts.heal(1)
        wait_for(lambda: {("resume", relay, "observed") for relay in guests} <= set(logged(out)))
        wait_frames(out, 50)
        assert relaynet.load(out).frames["active"][-1] == 6

        hosts.kill(1)
        wait_for(lambda: node(out, "relay", guests[0]) is None)
        relaynet.inject(out, "join", guests[0])
        wait_frames(out, 200)
        psutil.Process(launcher.pid).children()[0].send_signal(signal.SIGINT)
        assert launcher.wait(60) == 130
    run = relaynet.load(out)
    assert run.frames["active"][-1] == 5
    assert run.gap[-1] < 0.1
    assert same_frames(out, relaynet.replay(out, out=tmp_path / "again").folder)

    study = ("study", "paper", *sets(study={"trials": 64, "engine": "nodes"}), "--out")
    with started(*study, tmp_path / "spread", "--address", HEAD, **hosts.on_head()) as launcher:
        wait_for((tmp_path / "spread/tallies/point-0.npz").exists)
        hosts.kill(2)
        assert launcher.wait(200) == 0, launcher.stderr.read()
    assert cli(*study, tmp_path / "here").returncode == 0
    spread, here = (
        (tmp_path / name / "convergence.csv").read_text() for name in ("spread", "here")
    )
    assert spread == here
