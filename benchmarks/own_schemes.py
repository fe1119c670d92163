"""The speed on real pilots of users' schemes in studies on one core, and of `delta` in packed runs.

Run `python -m benchmarks.own_schemes [PART]...` on an idle machine.
"""

import itertools
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Literal
from unittest.mock import patch

import psutil

import relaynet
from benchmarks.parts import row, run_parts
from relaynet.actors.destination.own_state import TrialDecisions
from relaynet.auditing import isolation
from relaynet.auditing.verdict import audit_folder
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.engines import tile_nodes
from relaynet.studies.engines.blocks import run_block
from relaynet.studies.engines.sizes import block_size
from relaynet.studies.grid import Grid, Point
from relaynet.studies.runner import with_schemes_checked

EXAMPLES = Path(__file__).parents[1] / "examples"
_RANDOM_PHASE = {"scheme": f"{EXAMPLES}/random_phase.py:RandomPhase", "constraint": "per-relay"}
_FRAMES = 300
_REPEATS = 5
_FAULTS = {
    "feedback": {"flip": 0.01, "loss": 0.01, "delay": 2},
    "churn": {"crash": 0.001, "birth": 0.01},
}
_TIMING = """

import time

from benchmarks.own_schemes import own_seconds


def timed(method):
    def call(*arguments):
        began = time.perf_counter()
        result = method(*arguments)
        own_seconds.append(time.perf_counter() - began)
        return result

    return call


Best.decide = timed(Best.decide)
BestOfFour.probes, BestOfFour.update = timed(BestOfFour.probes), timed(BestOfFour.update)
"""
"""Added to a copy of the example, to time its methods."""

own_seconds: list[float] = []
"""The time of each call of the timed example."""


def point_of(keys: dict[str, Any]) -> Point:
    """Returns a study's one point, with its kernels loaded."""
    grid = Grid.of(RawScenario.read({"frames": _FRAMES}).override(keys))
    (point,) = with_schemes_checked(grid).points
    run_block(point, range(1))
    return point


def frame_us(point: Point) -> float:
    """Runs one block of the size that a study would, and returns the time of one trial's frame."""
    trials, began = block_size(point), time.perf_counter()
    run_block(point, range(trials))
    return 1e6 * (time.perf_counter() - began) / trials / _FRAMES


def per_relay() -> None:
    """Sets the example under faults beside compiled `steer` on a calm network."""
    faulty_us = {}
    for relays in (3, 16, 128, 1024):
        faulty = point_of({"network.relays": relays, "beamformer": _RANDOM_PHASE, **_FAULTS})
        steer = point_of({"network.relays": relays, "beamformer.scheme": "steer"})
        pairs = [(frame_us(faulty), frame_us(steer)) for _ in range(_REPEATS)]
        faulty_us[relays], steer_us = map(statistics.median, zip(*pairs, strict=True))
        row(f"{relays:,} relays: µs a frame, example over steer", faulty_us[relays], steer_us)
    row("µs for a relay and frame, 1,024 over 128", faulty_us[1024] / 1024, faulty_us[128] / 128)


def checks() -> None:
    """Sets a study of the example beside one that loads no second copy of its scheme or decider."""
    ideal = {"frame.estimation": "ideal"}
    cases = {
        "3 relays": {},
        "3 relays, idealised": ideal,
        "3 relays, 100 trials": {"study.trials": 100},
        "16 relays with faults": {"network.relays": 16, **_FAULTS},
        "128 relays, idealised": {"network.relays": 128, **ideal},
        "1,024 relays": {"network.relays": 1024},
    }

    def without_copies_us(point: Point) -> float:
        with (
            patch.object(isolation, "SecondCopy", lambda settings: None),
            patch.object(tile_nodes, "IsolatedDecisions", lambda *a: TrialDecisions(*a[:3])),
        ):
            return frame_us(point)

    for name, keys in cases.items():
        point = point_of({"beamformer": _RANDOM_PHASE, **keys})
        pairs = [(frame_us(point), without_copies_us(point)) for _ in range(3 * _REPEATS)]
        middle = sorted(pairs, key=lambda pair: pair[0] / pair[1])[len(pairs) // 2]
        row(f"{name}: µs a frame, with second copies over without", *middle)


def shared_state() -> None:
    """Sets a study of `best_of_four.py` beside the time inside that file's methods."""
    from benchmarks.own_schemes import own_seconds  # As the copy imports it, not as `__main__`.

    cases = {f"{relays} relays": {"network.relays": relays} for relays in (3, 16, 128)}
    cases["3 relays with churn"] = {"churn": _FAULTS["churn"]}
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "timed.py")
        copy.write_text((EXAMPLES / "best_of_four.py").read_text() + _TIMING)
        example = {"beamformer.scheme": f"{copy}:BestOfFour"}
        for name, keys in cases.items():
            point, pairs = point_of(example | keys), []
            for _ in range(3):
                own_seconds.clear()
                total_us = frame_us(point)
                pairs.append((total_us, 1e6 * sum(own_seconds) / block_size(point) / _FRAMES))
            middle = sorted(pairs, key=lambda pair: pair[0] / pair[1])[1]
            row(f"{name}: µs a frame, the study over the scheme's own code", *middle)
        nodes = point_of(example | {"study.engine": "nodes"})
        row(
            "3 relays: µs a frame, nodes over tile loop",
            frame_us(nodes),
            frame_us(point_of(example)),
        )


def _processor_s(work: Callable[[], object]) -> float:
    """Returns the processor time that passes during `work`, here and in all of Ray's processes."""
    children = psutil.Process().children(recursive=True)

    def now() -> float:
        return time.process_time() + sum(sum(child.cpu_times()[:2]) for child in children)

    began = now()
    work()
    return now() - began


def _audit_s(folder: Path) -> float:
    """Returns the time of an audit without its frame 0, in which it checks the relays' settings."""
    whole = _processor_s(partial(audit_folder, folder, trust_plugins=True))
    return whole - _processor_s(partial(audit_folder, folder, trust_plugins=True, budget_s=0))


def _middle_row(label: str, pairs_s: list[list[float]], frames: int) -> None:
    """Prints the pair of times with the median ratio, in µs for each of their `frames`."""
    middle = sorted(pairs_s, key=lambda pair: pair[0] / pair[1])[len(pairs_s) // 2]
    row(label, *(1e6 * seconds / frames for seconds in middle))


def _faulty_over_perfect(engine: Literal["ray", "local"]) -> None:
    """Sets a run with 10% flipped and 10% lost feedback beside one with perfect feedback.

    Both runs are open at once, and take turns. A frame's time includes writing the record, and
    the audit's time includes reading it.
    """
    warnings.simplefilter("ignore", relaynet.InputWarning)
    for relays, every in itertools.product((256, 1024, 4096), (1, 64)):
        turn = max(64, 2**16 // relays)
        keys = {"network.relays": relays, "record.every": every, "frames": 1 + _REPEATS * turn}
        keys |= {"beamformer.scheme": "delta", "cluster.relays_per_actor": 512}
        with ExitStack() as stack:
            pair = [
                stack.enter_context(relaynet.start({"feedback": f}, overrides=keys, engine=engine))
                for f in ({"flip": 0.1, "loss": 0.1}, {})
            ]
            for emulation in pair:
                emulation.step(1)  # Frame 0 creates the nodes.
            steps = [[_processor_s(partial(e.step, turn)) for e in pair] for _ in range(_REPEATS)]
        label = f"{relays:,} relays, every {every}, {engine}: µs"
        _middle_row(f"{label} a frame, faulty over perfect", steps, turn)
        if engine == "local":  # The record is the same on both engines.
            audits = [[_audit_s(e.result.folder) for e in pair] for _ in range(_REPEATS)]
            _middle_row(f"{label} of audit, faulty over perfect", audits, _REPEATS * turn)


def faulty_local() -> None:
    """Times the frames and the audit under faulty feedback, with all relays in this process."""
    _faulty_over_perfect("local")


def faulty_ray() -> None:
    """Times the frames under faulty feedback on Ray, with 512 relays in an actor."""
    _faulty_over_perfect("ray")


if __name__ == "__main__":
    run_parts(per_relay, checks, shared_state, faulty_local, faulty_ray)
