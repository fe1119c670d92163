"""What common additions to the paper cost. Run `python -m benchmarks.additions [PART]...`.

Each study is timed on one core, with 8 relays, real pilots and trials of 300 frames. It takes turns
with the reference: plus/minus with a fixed step, on a calm network and the trial kernel.
"""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.own_schemes import EXAMPLES, frame_us, point_of
from benchmarks.parts import row, run_parts
from relaynet.actors.physics.channels import layout_of
from relaynet.actors.plugins import resolve
from relaynet.scenarios.keys import PAPER_SCHEMES
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import engine_for
from relaynet.studies.grid import Point

_NETWORK = {"network.relays": 8, "study.trials": 100_000}
_FIXED = {"beamformer.step": 0.1}
_ERRORS = {"feedback": {"flip": 0.01, "loss": 0.01, "resync": False}}
_DELAY = {"feedback.delay": 2}
_NAKAGAMI = {"channel.model": f"{EXAMPLES}/nakagami.py:Nakagami"}
_MOVING = {"channel.model": f"{EXAMPLES}/moving_rician.py:MovingRician", "channel.doppler": 0.001}
_REPEATS = 7


def _timer(keys: dict[str, Any]) -> Callable[[], float]:
    return partial(frame_us, point_of(_NETWORK | keys))


def _compare(
    label: str, keys: dict[str, Any], reference: Callable[[], float] | None = None
) -> None:
    """Prints the pair of times, in µs a frame, that has the median ratio."""
    point, reference = point_of(_NETWORK | keys), reference or _timer(_FIXED)
    pairs = sorted(
        ((frame_us(point), reference()) for _ in range(_REPEATS)), key=lambda p: p[0] / p[1]
    )
    row(f"{label} ({engine_for(point)})", *pairs[_REPEATS // 2])


def feedback() -> None:
    for scheme in PAPER_SCHEMES:
        keys = _FIXED | {"beamformer.scheme": scheme}
        for constraint in ("sum", "per-relay"):
            faulty = keys | _ERRORS | {"beamformer.constraint": constraint}
            _compare(f"{scheme}, flips and losses, {constraint}", faulty)
        _compare(f"{scheme}, delay", keys | _DELAY)
    _compare("protected, sum", _FIXED | _ERRORS | {"feedback.resync": True})
    for name, keys in (("defaults", {}), ("steer", {"beamformer.scheme": "steer"})):
        _compare(f"{name}, delay, over its calm time", keys | _DELAY, _timer(keys))
        _compare(f"{name}, errors, over its calm time", keys | _ERRORS, _timer(keys))


def _own_code_us(point: Point) -> float:
    """Returns the time for a frame that a point's channel model takes alone."""
    physics, frames = NodeSetups(point.scenario).physics(), point.scenario.frames
    own_class: Any = resolve(physics.channel.model, {})
    began = time.perf_counter()
    for trial in range(10):
        model = own_class(layout_of(physics, trial))
        for frame in range(frames):
            model.coefficients(frame)
    return 1e6 * (time.perf_counter() - began) / 10 / frames


def channels() -> None:
    _compare("Nakagami", _FIXED | _NAKAGAMI)
    with tempfile.TemporaryDirectory() as folder:
        h, g = np.random.default_rng(1).normal(size=(2, 300, 16)).cumsum(axis=1).view(complex) / 16
        np.savez(file := Path(folder, "trace.npz"), h=h, g=g)
        _compare("a trace", _FIXED | {"channel": {"model": "trace", "file": file}})
    own_code = partial(_own_code_us, point_of(_NETWORK | _MOVING))
    _compare("moving Rician, over its own code", _FIXED | _MOVING, own_code)
    for scheme in ("trim", "optimal"):
        keys = {"beamformer.scheme": scheme}
        _compare(f"{scheme}, Nakagami", keys | _NAKAGAMI)


def own_scheme() -> None:
    example = {"beamformer.scheme": f"{EXAMPLES}/plus_minus.py:PlusMinus"}
    _compare("examples/plus_minus.py", _FIXED | example)
    _compare("the same with errors and a delay", _FIXED | example | _ERRORS | _DELAY)


def together() -> None:
    shadowed = {"geometry": {"radius": 0.8, "shadowing_db": 8}}
    _compare("errors, delay, Nakagami, shadowing", _FIXED | _ERRORS | _DELAY | _NAKAGAMI | shadowed)


if __name__ == "__main__":
    run_parts(feedback, channels, own_scheme, together)
