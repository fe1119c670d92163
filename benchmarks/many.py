"""Thousands of relays. Run `python -m benchmarks.many [PART]...` on an idle machine.

All have real pilots, a thin record and the audit's evidence.
"""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import relaynet
from benchmarks.parts import row, run_parts
from relaynet.actors.links.link import NodeServer, Station
from relaynet.actors.medium.cell import Cell
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.supervisor import emulate
from relaynet.messages import wire
from relaynet.scenarios.keys import SCHEMES, SHARED_STATE_SCHEMES
from relaynet.scenarios.loading import load_run
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario

_TIMEOUT_S = 7200


def draws_us() -> float:
    """NumPy's time for the 100 Gaussian numbers that a relay receives in a frame."""
    random, out, times = np.random.default_rng(0), np.empty(100_000), []
    for _ in range(200):
        began = time.perf_counter()
        random.standard_normal(out=out)
        times.append(time.perf_counter() - began)
    return statistics.mean(times) * 1e3


def timed_run(keys: dict[str, Any], **options: Any) -> Any:
    """The summary of `relaynet run many`, with the whole command's time and the audit's."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "relaynet", "run", "many", "--json", "--out", out]
        command += [f"--set={key}={value}" for key, value in keys.items()]
        began = time.monotonic()
        done = subprocess.run(
            command, capture_output=True, check=True, timeout=_TIMEOUT_S, **options
        )
        ended = time.monotonic()
        relaynet.audit(out)
        size = sum(path.stat().st_size for path in Path(out).rglob("*.*"))
        times = {"total_s": ended - began, "audit_s": time.monotonic() - ended}
        return json.loads(done.stdout) | times | {"mb": size / 1e6}


def cost() -> None:
    """Times a relay on the local engine, with the source, the destination and the record."""
    warnings.simplefilter("ignore", relaynet.InputWarning)
    cases = [(scheme, "sum") for scheme in SHARED_STATE_SCHEMES]
    cases += [(scheme, "per-relay") for scheme in SCHEMES]
    for relays in (1000, 10_000):
        for scheme, constraint in cases:
            keys = {"network.relays": relays, "frames": 1 + 1_600_000 // relays}
            keys |= {"beamformer": {"scheme": scheme, "constraint": constraint}}
            before = draws_us()
            run = relaynet.run("many", overrides=keys | {"membership.timeout": 8}, engine="local")
            label = f"{relays:,} relays, {scheme}, {constraint}: µs over draws"
            row(label, 1e6 / run.summary["frames_per_second"] / relays, (before + draws_us()) / 2)


def built_in() -> None:
    relays, run = 1024, timed_run({})
    bits = (run["broadcast_bits"] + run["uplink_bits"]) / run["frames"]
    print(
        f"{relays:,} relays on Ray: a gap of 10% in frame {run['frames_to_gap_10_percent']:,}, and "
        f"{run['gap']:.1%} after {run['frames']:,}. {run['total_s']:.0f} s in all, "
        f"{run['frames_per_second']:.0f} frames/s, {run['mb']:.0f} MB, "
        f"{run['memory_mib']:,.0f} MiB, {bits:.1f} bits a frame. {run['audit']['verdict']}"
    )
    row(
        f"{relays:,} relays, audit over the frames, s",
        run["audit_s"],
        run["frames"] / run["frames_per_second"],
    )


def cores() -> None:
    def rate(count: int) -> float:
        chosen = sorted(os.sched_getaffinity(0))[:count]
        keys = {"network.relays": 4096, "frames": 1000}
        run = timed_run(keys, preexec_fn=lambda: os.sched_setaffinity(0, chosen))
        return float(run["frames_per_second"])

    two, one = zip(*((rate(2), rate(1)) for _ in range(3)), strict=True)
    row("4,096 relays, frames/s on two cores over one", *map(statistics.median, (two, one)))


class _Wire:
    """A link that encodes as a direct one does, and keeps the far end's time apart."""

    def __init__(self, server: NodeServer) -> None:
        self.server, self.far_s, self.size = server, 0.0, 0

    def post(self, request: wire.Request) -> None:
        sent, began = wire.encode_request(request), time.perf_counter()
        self.reply = wire.encode(self.server.answer(wire.decode_request(self.server.role, sent)))
        self.far_s += time.perf_counter() - began
        self.size += len(sent) + len(self.reply)

    def collect(self, timeout_s: float) -> wire.Reply:
        return wire.decode_reply(self.server.role, self.reply)

    def close(self) -> None: ...


class _OverWires(LocalEngine):
    """A cell for each station."""

    def start(self, stations: Sequence[Station], on_progress: Callable[[int], None]) -> None:
        self.wires = []
        for station in stations:
            link = _Wire(NodeServer(station.role, self._setups.node_class(station.role)))
            if station.role == "relay":
                cell = Cell(self._setups.medium(self.relays_per_station))
                cell.attach(station, link, 0)
                self._medium.place(station, 1 + station.number)
                station, link = (
                    Station("cell", 1 + station.number),
                    _Wire(NodeServer("cell", node=cell)),
                )
            self._medium.attach(station, link)
            self.wires.append(link)


def centre() -> None:
    """Times the work of the medium's centre, without the system calls."""
    for relays, cells in ((100, 2), (1000, 2), (10_000, 2), (10_000, 10), (10_000, 100)):
        keys = {"network.relays": relays, "frames": 201, "record.every": 1000}
        keys |= {"events": [{"frame": 1, "action": "kill", "relay": 0}]}  # It ends the first batch.
        setups = NodeSetups(load_run(RawScenario.read("many").override(keys)))
        engine, marks = _OverWires(setups, relays // cells), []
        for record in emulate(setups, math.inf, engine):
            if record.frame in (0, 200):
                far_s, size = np.sum([(link.far_s, link.size) for link in engine.wires], axis=0)
                marks.append((time.perf_counter() - far_s, size, engine.wires[1].far_s))
        own_s, size, destination_s = np.subtract(*marks[::-1]) / 200
        print(
            f"{relays:6,} relays in {cells:3} cells: the centre takes {1e3 * own_s:.2f} ms and "
            f"{size / 1e3:.1f} kB a frame, and the destination {1e3 * destination_s:.2f} ms"
        )


if __name__ == "__main__":
    run_parts(cost, built_in, cores, centre)
