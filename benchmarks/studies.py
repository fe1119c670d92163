"""The speed of studies. Run `python -m benchmarks.studies [PART]...` on an idle machine."""

import itertools
import statistics
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np

import relaynet
from benchmarks.parts import row, run_parts
from relaynet.scenarios.keys import SHARED_STATE_SCHEMES
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.engines.blocks import run_block, warm_up
from relaynet.studies.grid import Grid
from relaynet.studies.kept_workers import end_kept_workers
from relaynet.studies.tally import MOST_KEPT_TRIALS

_IDEAL = {"frames": 200, "study.trials": 100_000, "study.measure": ["convergence"]}
_REALISTIC = {"frames": 300, "study.trials": 10_000}
_RANDOM_PHASE = f"{Path(__file__).parents[1]}/examples/random_phase.py:RandomPhase"


def plain_numpy(trials: int, frames: int) -> list[tuple[float, float]]:
    """The reference: idealised plus/minus for the paper's network, vectorised over the trials."""
    random, power, distances = np.random.default_rng(1), 10**1.8, np.array([1, 3, 5])
    h, g = random.standard_normal((2, trials, 6)).view(complex) / (np.sqrt(2) * distances)
    forward = g * np.sqrt(power / (power * np.abs(h) ** 2 + 1))
    signal, noise = h * forward * np.sqrt(power), np.abs(forward) ** 2
    optimum = (np.abs(signal) ** 2 / (1 + noise)).sum(axis=1)
    dft = np.fft.fft(np.eye(3)) / np.sqrt(3)
    directions = np.concatenate([dft, 1j * dft])

    def snr(weights: Any) -> Any:
        received = np.abs((weights.conj() * signal).sum(axis=1)) ** 2
        return received / (1 + (np.abs(weights) ** 2 * noise).sum(axis=1))

    weights = np.full((trials, 3), 1 / np.sqrt(3), dtype=complex)
    value, curve = snr(weights), []
    for frame in range(frames):
        gap = 1 - value / optimum
        curve.append((gap.mean(), (gap < 0.043).mean()))
        plus, minus = (weights + step * directions[frame % 6] for step in (0.1, -0.1))
        plus, minus = (u / np.linalg.norm(u, axis=1, keepdims=True) for u in (plus, minus))
        plus_value, minus_value = snr(plus), snr(minus)
        use_minus = minus_value > plus_value * (1 + 1e-9)
        weights = np.where(use_minus[:, None], minus, plus)
        value = np.where(use_minus, minus_value, plus_value)
    return curve


def seconds(name: str | dict[str, Any], overrides: dict[str, Any], workers: int) -> float:
    studies = (relaynet.study(name, overrides=overrides, workers=workers) for _ in range(3))
    return float(statistics.median(study.summary["compute_seconds"] for study in studies))


def idealised() -> None:
    began = time.perf_counter()
    plain_numpy(100_000, 200)
    numpy_s = time.perf_counter() - began
    one_s = seconds("paper", _IDEAL, 1)
    row("idealised, million frames/s on one core, over NumPy", 20 / one_s, 20 / numpy_s)
    tenfold = _IDEAL | {"study.trials": 1_000_000}
    ten_s = seconds("paper", tenfold, 1)
    row("idealised, seconds for 10⁶ trials over 10⁵", ten_s, one_s)
    row("idealised, seconds on one core over two", ten_s, seconds("paper", tenfold, 2))


def realistic() -> None:
    one_s, two_s = (seconds("realistic", _REALISTIC, workers) for workers in (1, 2))
    print(f"realistic, symbol by symbol: {120 / two_s:.1f} million data bits/s on two cores")
    row("realistic, seconds on one core over two", one_s, two_s)
    default_s = seconds({}, {"frames": 300, "study.trials": 2000}, 2)
    print(f"every key at its default: {24 / default_s:.1f} million data bits/s on two cores")


def steer() -> None:
    keys = {"beamformer.scheme": "steer", "frames": 300}
    two_s = seconds({}, keys | {"study.trials": 10_000}, 2)
    print(f"steer, 3 relays, symbol by symbol: {120 / two_s:.1f} million data bits/s on two cores")
    many, few = (
        seconds({}, keys | {"network.relays": relays, "study.trials": 65_536 // relays}, 1)
        for relays in (4096, 64)
    )
    row("steer, time for a relay and frame, 4,096 relays over 64", many, few)


def failures() -> None:
    """Times studies with events on one core, with real pilots and all their statistics."""

    def frame_us(keys: dict[str, Any], trials: int) -> float:
        (point,) = Grid.of(RawScenario.read({}).override(keys)).points
        run_block(point, range(1))
        began = time.process_time()
        run_block(point, range(trials))
        return 1e6 * (time.process_time() - began) / trials / point.scenario.frames

    planned = [{"frame": 200, "action": "kill", "share": 1 / 3}]
    planned += [{"frame": 300, "action": "garble", "relay": "strongest"}]
    faults = {
        "events": {"events": planned},
        "churn": {"churn": {"birth": 0.02, "crash": 0.001}, "membership.birth": "catch-up"},
        "heavy churn": {"churn": {"birth": 0.1, "crash": 0.01}},
    }
    for relays, scheme, (name, fault) in itertools.product(
        (3, 8, 32, 256), SHARED_STATE_SCHEMES, faults.items()
    ):
        keys = {"frames": 500, "network.relays": relays, "beamformer.scheme": scheme, **fault}
        on_nodes = frame_us(keys | {"study.engine": "nodes"}, 1)
        row(
            f"{relays} relays, {scheme}, {name}: µs a frame, nodes over kernel",
            on_nodes,
            frame_us(keys, 20),
        )


def second_call() -> None:
    """Times whole calls of `relaynet.study` with two trials, as in a loop that tunes a scheme."""
    own = {"scheme": _RANDOM_PHASE, "constraint": "per-relay"}
    values = np.linspace(0.1, 0.3, 11).tolist()
    loops = {
        "built-in scheme": [{"step": step} for step in values],
        "RandomPhase": [own | {"parameters": {"angle": angle}} for angle in values],
    }
    for name, beamformers in loops.items():
        end_kept_workers()
        times = []
        for beamformer in beamformers:
            began = time.perf_counter()
            relaynet.study({"beamformer": beamformer, "study": {"trials": 2}})
            times.append(time.perf_counter() - began)
        first, second, *later = times
        print(
            f"{name}, two trials: first call {first:.2f} s, second call {second:.2f} s, "
            f"fastest later call {min(later):.2f} s"
        )


def memory() -> None:
    (point,) = Grid.of(RawScenario.read("paper").override(_IDEAL)).points
    warm_up(point)
    peaks = []
    for trials in (1_000_000, 10_000):
        tracemalloc.start()
        run_block(point, range(MOST_KEPT_TRIALS, MOST_KEPT_TRIALS + trials))
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    row("a worker's peak MiB beyond the kept trials, 10⁶ over 10⁴", *peaks)


if __name__ == "__main__":
    run_parts(idealised, realistic, steer, failures, second_call, memory)
