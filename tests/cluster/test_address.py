"""`--address`, with a Ray that was started by hand on three hosts."""

import json
import shlex
import socket
from pathlib import Path

import pytest

import relaynet
from tests.support.cluster import ADDRESSES, NODES, RAY_HEAD, relays_by_host
from tests.support.helpers import BEST_OF_FOUR, ROOT, cli, same_frames, script_in, sets

HALVING = ROOT / "examples/halving.toml"


def test_an_unreachable_address_is_named_and_leaves_no_folder(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        done = cli("run", "--address", address, "--out", tmp_path / "run")
    assert done.returncode == 1
    assert f"cannot reach a Ray cluster at {address}" in done.stderr
    assert not (tmp_path / "run").exists()


def run_on(cluster, name, *arguments, host="node1", **variables):
    command = ("run", "--address", RAY_HEAD, "--out", name, *arguments)
    return cli(*command, **cluster.on(host, **variables))


@pytest.mark.processes
@pytest.mark.slow
def test_a_cluster_gives_the_same_bits_and_names_what_is_wrong_with_it(cluster, tmp_path):
    cluster.start_ray_by_hand()
    local = relaynet.run(HALVING, engine="local")
    cluster.hide(ROOT / "examples", "node3")
    done = run_on(cluster, "spread", HALVING)
    assert done.returncode == 0, done.stderr
    assert all(ADDRESSES[node] in done.stdout for node in NODES)
    assert same_frames(tmp_path / "spread", local.folder)
    assert relaynet.audit(tmp_path / "spread").checks[-1].status == "passed"

    # Ray's own ports lie below the range from which a direct link takes its port.
    cluster.shell("echo 50000 50999 > /proc/sys/net/ipv4/ip_local_port_range", "node2")
    cluster.block("node2", "tcp dport 50000-50999 tcp flags == syn")
    keys = {"beamformer.scheme": BEST_OF_FOUR, "beamformer.step": 0.2, "cluster.timeout_s": 2}
    walled = run_on(cluster, "walled", HALVING, "--json", *sets(**keys))
    assert json.loads(walled.stdout)["link"] == "direct and ray"
    local = relaynet.run(HALVING, overrides=keys, engine="local")
    assert same_frames(tmp_path / "walled", local.folder)
    cluster.heal("node2")

    def error(**options):
        return run_on(cluster, "no", **options).stderr

    assert "authentication token" in error(RAY_AUTH_TOKEN="wrong")
    assert "authentication token" in error(RAY_AUTH_TOKEN="", RAY_AUTH_MODE="disabled")
    (tmp_path / "sitecustomize.py").write_text("import ray\nray.__version__ = '2.0.0'\n")
    assert "Version mismatch" in error(PYTHONPATH=str(tmp_path))
    cluster.hide(Path(relaynet.__file__).parent, "node3")
    assert f"host {ADDRESSES['node3']} lacks the relaynet package" in error()


@pytest.mark.processes
@pytest.mark.slow
def test_a_study_does_not_wait_for_a_host_whose_cpus_another_job_holds(cluster, tmp_path):
    cluster.start_ray_by_hand()
    script = f"""
        import ray, relaynet
        ray.init("{RAY_HEAD}")
        holder = ray.remote(num_cpus=1)(type("Holder", (), {{}})).remote()
        ray.get(holder.__ray_ready__.remote())
        relaynet.study({{"frames": 20, "study": {{"trials": 64, "engine": "nodes"}}}}, out="study")
    """
    cluster.shell(shlex.join(map(str, script_in(tmp_path, script))), "node1")
    assert relaynet.load(tmp_path / "study").results["trials"].tolist() == [64]


@pytest.mark.processes
@pytest.mark.slow
def test_what_a_host_really_has_counts_and_not_what_its_ray_offers(cluster, tmp_path):
    cluster.start_ray_by_hand(cpus=(0, 6, 1))
    cluster.limit("node2", cores=1, mib=512)
    done = run_on(cluster, "run", "--json", *sets(network__relays=4, frames=5))
    assert done.returncode == 0, done.stderr
    assert [host["cores"] for host in json.loads(done.stdout)["hosts"]] == [0, 1, 1]
    assert relays_by_host(tmp_path / "run") == {"node2": [0, 2], "node3": [1, 3]}

    cluster.limit("node3", cores=1, mib=512)
    refused = run_on(cluster, "no", *sets(network__relays=16))
    assert refused.returncode == 2
    assert f"host {ADDRESSES['node2']} would need about 0.8 GiB" in refused.stderr

    assert "this machine is not one of its nodes" in run_on(cluster, "no", host="login").stderr
