"""The cost of an emulation. Run `python -m benchmarks.emulation [PART]...` on an idle host."""

import cProfile
import json
import math
import os
import pstats
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import relaynet
from benchmarks.parts import row, run_parts
from relaynet.cluster.sandbox import driver_environment, scratch_folder
from relaynet.emulation import supervisor
from relaynet.scenarios.loading import load_run
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario
from tests.support.programs import build_example

_TIMEOUT_S = 900


def empty_actors(relays: int) -> dict[str, float]:
    with scratch_folder() as (scratch, _):
        command = [sys.executable, str(Path(__file__).with_name("empty_actors.py")), str(relays)]
        environment, launched = driver_environment(scratch, None), time.monotonic()
        done = subprocess.run(
            command, env=environment, capture_output=True, check=True, timeout=_TIMEOUT_S
        )
    (line,) = (line for line in done.stdout.splitlines() if line.startswith(b"{"))
    figures: dict[str, float] = json.loads(line)
    return figures | {"launch_s": figures["first_frame_at"] - launched}


def emulate(relays: int, frames: int, *settings: str, engine: str = "ray") -> dict[str, Any]:
    """The whole command, with the paper's realistic estimation on a static channel."""
    keys = [f"network.relays={relays}", f"frames={frames}", "beamformer.step=0.1", *settings]
    with tempfile.TemporaryDirectory() as scratch:
        scenario, out = Path(scratch, "empty.toml"), Path(scratch, "run")
        scenario.touch()
        command = [sys.executable, "-m", "relaynet", "run", str(scenario), "--out", str(out)]
        command += ["--engine", engine, *(f"--set={key}" for key in keys)]
        launched = time.monotonic()
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        table = out / "frames.csv"
        while process.poll() is None and not (table.exists() and table.stat().st_size > 120):
            time.sleep(0.02)
        launch_s = time.monotonic() - launched
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"failed: {' '.join(command)}")
        began = time.monotonic()
        relaynet.audit(out)
        timings = {"launch_s": launch_s, "audit_s": time.monotonic() - began}
        return relaynet.load(out).summary | timings | {"peak_mib": usage.ru_maxrss / 1024}


def actors() -> None:
    for relays in (3, 16):
        empty = empty_actors(relays)
        rate = empty["frames_per_second"]
        direct = emulate(relays, round(20 * rate))
        calls = emulate(relays, round(5 * rate), "cluster.link=ray")
        row(f"{relays} relays, frames/s, direct links", direct["frames_per_second"], rate)
        row(f"{relays} relays, frames/s, Ray calls", calls["frames_per_second"], rate)
        row(f"{relays} relays, launch to first frame, s", direct["launch_s"], empty["launch_s"])
        key = "relay_process_mib"
        row(f"{relays} relays, a relay's process, MiB", direct[key], empty[key])


def links() -> None:
    """Alternates with the reference, since the machine's speed drifts from minute to minute."""
    for _ in range(3):
        rate = empty_actors(32)["rounds_per_second"]
        ours = emulate(32, 2000)["frames_per_second"]
        row("32 relays, frames/s over empty calls to 32", ours, rate)


def programs() -> None:
    """The example in C as all of 8 relays, against the built-in scheme that it follows."""
    with tempfile.TemporaryDirectory() as scratch:
        delta = ("beamformer.scheme=delta", "beamformer.step=auto")
        in_c = f"programs=[{{command={build_example(Path(scratch))}}}]"
        for engine in ("ray", "local"):
            pairs = [
                [emulate(8, 5000, *delta, *more, engine=engine) for more in ([in_c], [])]
                for _ in range(3)
            ]
            label = f"{engine}, 8 relays, frames/s of C programs over Python"
            row(label, *_median_rates(pairs))


def _median_rates(pairs: list[list[dict[str, Any]]]) -> list[float]:
    """The median frame rate of the first runs of some pairs, and that of the second."""
    return [statistics.median(pair[side]["frames_per_second"] for pair in pairs) for side in (0, 1)]


def calls() -> None:
    """Counts by cProfile what one more frame costs on the local engine, without evidence."""

    def count(frames: int) -> int:
        keys = {"frames": frames, "beamformer.step": 0.1, "record.audit": False}
        setups = NodeSetups(load_run(RawScenario.read({}).override(keys)))
        with cProfile.Profile() as profile:
            list(supervisor.emulate(setups, batch_s=math.inf))
        return int(vars(pstats.Stats(profile))["total_calls"])

    count(1)  # This imports the nodes' modules.
    print(f"3 relays: {(count(2000) - count(1000)) / 1000:.0f} function calls a frame")


def recording() -> None:
    for engine, relays, frames in (("local", 3, 5000), ("ray", 3, 3000)):
        pairs = [
            [
                emulate(relays, frames, f"record.audit={on}", engine=engine)
                for on in ("true", "false")
            ]
            for _ in range(3)
        ]
        on, off = _median_rates(pairs)
        row(f"{engine}, {relays} relays, frames/s with evidence over without", on, off)
        row(f"{engine}, {relays} relays, audit over run, s", pairs[0][0]["audit_s"], frames / on)


def memory() -> None:
    short, long = (emulate(3, frames, engine="local")["peak_mib"] for frames in (5000, 100_000))
    row("peak MiB, 100,000 frames over 5,000", long, short)


if __name__ == "__main__":
    run_parts(actors, links, programs, calls, recording, memory)
