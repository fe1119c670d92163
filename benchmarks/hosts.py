"""Runs on three hosts. Run `python -m benchmarks.hosts [PART]...` as root, on an idle machine.

The hosts are those of the tests' cluster, so they share this machine's cores.
"""

import json
import shlex
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.parts import row, run_parts
from tests.support.cluster import ADDRESSES, NODES, RAY_HEAD, Cluster, cluster_in
from tests.support.helpers import rows_on_disk, wait_for

_PAIRS = 3
_EMPTY_ACTORS = Path(__file__).with_name("empty_actors.py")
_HOSTS = {"ssh": ",".join(NODES), "slurm": "slurm"}


@contextmanager
def _cluster() -> Iterator[Cluster]:
    with tempfile.TemporaryDirectory() as folder, cluster_in(Path(folder)) as cluster:
        yield cluster


def _launch(cluster: Cluster, way: str, script: str) -> float:
    """Starts a script on node1, and returns when it began there, on `time.monotonic`."""
    (cluster.folder / "job").write_text(f"#!/bin/bash\ntouch began\n{script}")
    if way == "slurm":
        cluster.shell("sbatch --nodes=3 --exclusive --output=output job")
    else:
        cluster.shell("bash job &>output &", "node1")
    wait_for((began := cluster.folder / "began").exists)
    return time.monotonic() - (time.time() - began.stat().st_mtime)


def _relaynet_s(way: str, relays: int) -> tuple[float, int]:
    """Returns the seconds from the command to the first frame, and the count of actors."""
    with _cluster() as cluster:
        keys = f"--set network.relays={relays} --set frames=100000"
        began = _launch(cluster, way, f"relaynet run --hosts {_HOSTS[way]} --out run {keys}")
        wait_for(lambda: rows_on_disk(cluster.folder / "run"))
        seconds = time.monotonic() - began
        return seconds, len(json.loads((cluster.folder / "run/nodes.json").read_text()))


def _bare_ray_s(way: str, actors: int) -> float:
    """Returns the seconds to start a head, two more nodes at once, and so many empty actors."""
    ray = f"env RAY_AUTH_MODE=token RAY_AUTH_TOKEN=any {Path(sys.executable).with_name('ray')}"
    start = f"{ray} start --object-store-memory={256 * 2**20} --node-ip-address"
    lines = [f"{start} {ADDRESSES['node1']} --head --include-dashboard=false"]
    for node in NODES[1:]:
        reach = f"srun --overlap -N1 -n1 -w {node}" if way == "slurm" else f"ssh -n {node}"
        lines.append(f"{reach} {start} {ADDRESSES[node]} --address {RAY_HEAD} --block &")
    driver = shlex.join([sys.executable, str(_EMPTY_ACTORS), str(actors - 3), RAY_HEAD])
    lines.append(f"RAY_AUTH_MODE=token RAY_AUTH_TOKEN=any {driver} >figures")
    with _cluster() as cluster:
        began, figures = _launch(cluster, way, "\n".join(lines)), cluster.folder / "figures"
        wait_for(lambda: figures.exists() and "{" in figures.read_text())
        return float(json.loads(figures.read_text().splitlines()[-1])["first_frame_at"]) - began


def launch() -> None:
    for way in _HOSTS:
        for relays in (3, 16):
            ours, bare = [], []
            for _ in range(_PAIRS):
                seconds, actors = _relaynet_s(way, relays)
                ours.append(seconds)
                bare.append(_bare_ray_s(way, actors))
            label = f"{way}, {relays} relays in {actors} actors, command to first frame, s"
            row(label, statistics.median(ours), statistics.median(bare))


def traffic() -> None:
    """What crosses the network at the centre's host. Two lengths of run cancel the start-up."""

    def count_bytes(cluster: Cluster, relays: int, frames: int) -> int:
        def counted() -> int:
            (link,) = json.loads(cluster.shell("ip -json -statistics link show eth0", "node1"))
            return int(link["stats64"]["rx"]["bytes"] + link["stats64"]["tx"]["bytes"])

        keys = {"network.relays": relays, "frames": frames, "record.every": 200}
        keys |= {"cluster.relays_per_actor": relays // 6, "membership.timeout": 8}
        settings, before = " ".join(f"--set {k}={v}" for k, v in keys.items()), counted()
        cluster.shell(f"relaynet run many --hosts {_HOSTS['ssh']} {settings}", "node1")
        return counted() - before

    with _cluster() as cluster:
        many, few = (
            (count_bytes(cluster, relays, 4200) - count_bytes(cluster, relays, 200)) / 4000
            for relays in (600, 60)
        )
    row("three hosts, bytes a frame at the centre, 600 relays over 60", many, few)


if __name__ == "__main__":
    run_parts(launch, traffic)
