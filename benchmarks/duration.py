"""A study's real time over its estimate. Run `python -m benchmarks.duration [PART]...`."""

import itertools
import time
import warnings
from typing import Any

import relaynet
from benchmarks.parts import row, run_parts
from relaynet.scenarios.raw import RawScenario, built_in
from relaynet.studies.duration import estimate_duration, speed_test_s, trial_seconds
from relaynet.studies.engines.blocks import run_block, warm_up
from relaynet.studies.engines.sizes import block_size
from relaynet.studies.grid import Grid
from relaynet.studies.runner import with_schemes_checked

_ERRORS = {"feedback.flip": 0.01, "feedback.loss": 0.01}
_SCHEMES: dict[str, dict[str, Any]] = {
    "the paper's": {"beamformer.step": 0.1, "frame.estimation": "ideal"},
    "fixed step": {"beamformer.step": 0.1},
    "default": {},
    "steer": {"beamformer.scheme": "steer"},
    "delta": {"beamformer.scheme": "delta"},
    "own state": {
        "beamformer.scheme": "examples/random_phase.py:RandomPhase",
        "beamformer.constraint": "per-relay",
    },
    "shared state": {"beamformer.scheme": "examples/selection.py:Selection"},
    "optimal": {"beamformer.scheme": "optimal"},
    "random-phase": {"beamformer.scheme": "random-phase"},
    "nodes": {"study.engine": "nodes"},
    "steer, protected errors": {"beamformer.scheme": "steer", **_ERRORS},
    "steer, errors": {"beamformer.scheme": "steer", "feedback.resync": False, **_ERRORS},
    "fixed step, errors": {"beamformer.step": 0.1, "feedback.resync": False, **_ERRORS},
    "delay, Nakagami": {"feedback.delay": 2, "channel.model": "examples/nakagami.py:Nakagami"},
    "own state, sum": {
        "beamformer.scheme": "examples/plus_minus.py:PlusMinus",
        "beamformer.step": 0.1,
    },
}
_NETWORKS: dict[str, dict[str, Any]] = {
    "3 relays": {},
    "256 relays": {"network.relays": 256},
    "5 frames": {"frames": 5},
    "3,000 frames": {"frames": 3000},
    "16 trials": {"study.trials": 16},
    "long frames of 16-QAM": {"frame.data": 400, "frame.modulation": "16qam"},
    "Jakes, 16 relays": {"channel.model": "jakes", "network.relays": 16},
    "churn, 32 relays": {"churn.crash": 0.005, "churn.birth": 0.05, "network.relays": 32},
    "phase noise, 8 relays": {"radio.phase_noise_deg": 2, "network.relays": 8},
}
_STUDY_S = 20
"""The built-in studies get fewer trials, until their estimate is under about this time."""


def blocks() -> None:
    """Times one block of trials for each scheme on each network."""
    print(f"The speed test takes {speed_test_s():.4f} s.")
    for (scheme, keys), (network, more) in itertools.product(_SCHEMES.items(), _NETWORKS.items()):
        raw = RawScenario.read({"study.trials": 10**6} | keys | more)
        (point,) = with_schemes_checked(Grid.of(raw)).points
        warm_up(point)
        trials, began = block_size(point), time.perf_counter()
        run_block(point, range(trials))
        row(f"{scheme}; {network}", time.perf_counter() - began, trials * trial_seconds(point))


def studies() -> None:
    """Times each built-in study on one worker."""
    for name in built_in():
        if (raw := RawScenario.read(name)).is_study:
            grid = Grid.of(raw)
            share = min(1, _STUDY_S / estimate_duration(grid).seconds)
            fewer = {"study.trials": max(1, int(share * grid.settings.trials))}
            estimate_s = estimate_duration(Grid.of(raw.override(fewer))).seconds
            summary = relaynet.study(name, overrides=fewer, workers=1).summary
            row(f"{name}, {fewer['study.trials']:,} trials", summary["compute_seconds"], estimate_s)


if __name__ == "__main__":
    warnings.simplefilter("ignore", relaynet.InputWarning)
    run_parts(blocks, studies)
