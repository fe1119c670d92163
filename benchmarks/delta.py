"""The gaps of `delta` for docs/results/delta.md, on a seed that its constants were not tuned on.

Run `python -m benchmarks.delta [PART]...`. On one core, `conditions` takes a quarter of an hour,
`networks` four minutes, and `largest` about an hour. `whole_run` times 10,000 relays on Ray, and
needs an idle machine.
"""

from typing import Any

import numpy as np

from benchmarks.many import draws_us, timed_run
from benchmarks.parts import row, run_parts
from relaynet.cluster.capacity import usable_cores
from tests.support import sound_relays
from tests.support.sound_relays import LASTING_FROM, PER_PASS, sound_gaps

_SEED = 2032
NETWORKS: list[dict[str, Any]] = [
    *({"frame.modulation": name} for name in ("qpsk", "16qam")),
    {"frame.estimation": "ideal"},
    {"frame.pilots": 6},
    *({"network.snr_db": snr_db} for snr_db in (0, 6, 30)),
    {"network.distances": np.linspace(1, 5, 64).tolist()},
    *({"feedback.delay": frames} for frames in (4, 64)),
    {"network.max_relays": 128},
    *({"channel": {"model": "jakes", "doppler": share / 64}} for share in (0.0016, 0.016, 0.05)),
    {"radio.common_frequency_offset": 0.1},
    {"radio.common_phase_noise_deg": 60},
    *({"radio.phase_noise_deg": in_pass / 8} for in_pass in (6, 17)),
    *({"radio.phase_bits": bits} for bits in (3, 2, 1)),
    {"radio.frequency_offset": 0.0005},
]


def _report(label: str, relays: int, trials: int, keys: dict[str, Any]) -> None:
    gaps = sound_gaps(relays, trials, keys, _SEED)
    mean, lasting = gaps.mean(axis=0), gaps[:, LASTING_FROM * PER_PASS :]
    converged = ((mean >= 0.1).nonzero()[0][-1] + 1) / PER_PASS
    error = f" ± {1.96 * lasting.mean(axis=1).std(ddof=1) / trials**0.5:.2%}" if trials > 1 else ""
    print(
        f"{relays:5} relays, {label:45.45} under 10% from {converged:5.2f} R, lasting "
        f"{lasting.mean():.2%}{error}, at most {lasting.mean(axis=0).max():.2%}",
        flush=True,
    )


def _every_condition(relays: int, trials: int) -> None:
    for name, keys in sound_relays.conditions(relays).items():
        _report(name, relays, trials, keys)


def conditions() -> None:
    for relays, trials in ((16, 400), (64, 100), (256, 16), (1024, 2)):
        _every_condition(relays, trials)


def largest() -> None:
    _every_condition(4096, 1)


def networks() -> None:
    for keys in NETWORKS:
        _report(str(keys), 64, 40, keys)


def whole_run(frames: int = 32_500, relays_per_actor: int = 5000) -> None:
    """Times a run of 10,000 relays with its audit. By default it lasts until the gap is 10%."""
    relays, before_us = 10_000, draws_us()
    keys = {"network.relays": relays, "frames": frames, "beamformer.scheme": "delta"}
    run = timed_run(keys | {"cluster.relays_per_actor": relays_per_actor})
    frames_s = frames / run["frames_per_second"]
    draws_s = (before_us + draws_us()) / 2e6 * relays * frames / usable_cores()
    print(
        f"{relays:,} relays on Ray, {relays_per_actor:,} to an actor: a gap of {run['gap']:.1%} "
        f"after {frames:,} frames. {run['audit']['verdict']}\n"
        f"{run['total_s']:.0f} s in all: start-up {run['startup_seconds']:.0f} s, "
        f"frames {frames_s:.0f} s, audit {run['audit_s']:.0f} s"
    )
    row("the frames over their noise draws on all cores, s", frames_s, draws_s)


if __name__ == "__main__":
    run_parts(conditions, networks, largest, whole_run)
