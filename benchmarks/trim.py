"""The results of docs/results/trim.md, on a seed that the scheme's constants were not tuned on.

Run `python -m benchmarks.trim [PART]...`. On one core, each part takes up to 25 minutes.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import relaynet
from benchmarks.delta import NETWORKS
from benchmarks.parts import run_parts
from tests.support.sound_relays import conditions
from tests.support.trim_targets import SHADOWED_DISC, layouts, measure

_SEED = 2039
_MORE_NETWORKS: list[dict[str, Any]] = [
    SHADOWED_DISC | {"radio.gain": "fixed"},
    SHADOWED_DISC | {"network.source_snr_db": 30, "network.snr_db": 10},
    SHADOWED_DISC | {"network.source_snr_db": 0, "network.snr_db": 25},
    SHADOWED_DISC | {"frame.modulation": "16qam", "feedback.delay": 4, "network.max_relays": 80},
    SHADOWED_DISC | {"feedback": {"flip": 0.1, "loss": 0.1}},
    {"network.snr_db": -6},
]
_CURVES = {
    "S-SP": ({"beamformer.scheme": "optimal"}, "k--"),
    "optimal-limited": ({"beamformer.scheme": "optimal-limited"}, "k-."),
    "EGC": ({"beamformer": {"scheme": "optimal", "constraint": "per-relay"}}, "k:"),
    "steer": ({"beamformer.scheme": "steer"}, "^"),
    "trim": ({"beamformer.scheme": "trim"}, "o"),
    "delta": ({"beamformer.scheme": "delta"}, "s"),
}


def _mean(values: np.ndarray) -> str:
    """The mean over the trials, with about two of its standard errors."""
    spread = f" ± {2 * values.std(ddof=1) / len(values) ** 0.5:.2f}" if len(values) > 1 else ""
    return f"{values.mean():5.2f}{spread}"


def losses() -> None:
    for relays, trials in ((16, 400), (64, 100), (256, 16), (1024, 4)):
        for name, keys in layouts(relays).items():
            at_8, at_12, steady, _ = map(_mean, measure(keys, relays, trials, _SEED))
            print(f"{relays:5} {name:18} 8 R {at_8}, 12 R {at_12}, steady {steady}", flush=True)


def _beside_delta(label: str, keys: dict[str, Any], relays: int, trials: int) -> None:
    trim, delta = (measure(keys, relays, trials, _SEED, scheme) for scheme in ("trim", "delta"))
    gain = _mean(trim.snr_db - delta.snr_db)
    print(f"{relays:5} {gain} dB over delta, {_mean(trim.steady)} under the best: {label}")


def faults() -> None:
    for relays, trials in ((16, 200), (64, 40), (256, 6), (1024, 1)):
        for name, keys in conditions(relays).items():
            _beside_delta(name, keys, relays, trials)


def networks() -> None:
    for keys in (*NETWORKS, *_MORE_NETWORKS):
        _beside_delta(str(keys)[-90:], keys, 64, 40)


def figure() -> None:
    """Writes trim.png."""
    sizes = {4: 400, 16: 128, 64: 32, 256: 8, 1024: 4}
    cases = {name: keys for name, (keys, _) in _CURVES.items()}
    drawing, axes = plt.subplots(1, 2, figsize=(8, 3.6), sharey=True, layout="constrained")
    panels = {"Equal distances": {}, "The shadowed disc": SHADOWED_DISC}
    for ax, (title, layout) in zip(axes, panels.items(), strict=True):
        means = []
        for relays, trials in sizes.items():
            study = {"trials": trials, "warmup": 30 * relays, "measure": ["convergence"]}
            keys = {"seed": _SEED, "frames": 40 * relays, "network.relays": relays}
            table = relaynet.study(keys | layout | {"study": study, "cases": cases}).trials
            means.append([table["mean_snr_db"][table["case"] == name].mean() for name in cases])
            print(title, relays, np.round(means[-1], 2), flush=True)
        for (name, (_, style)), curve in zip(_CURVES.items(), np.transpose(means), strict=True):
            ax.plot(list(sizes), curve, style, label=name, markerfacecolor="none")
        ax.set(title=title, xlabel="Relays", xscale="log")
        ax.set_xticks(list(sizes), [f"{relays:,}" for relays in sizes])
        ax.minorticks_off()
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("Mean SNR (dB)")
    axes[0].legend()
    drawing.savefig("trim.png", dpi=150)


if __name__ == "__main__":
    run_parts(losses, faults, networks, figure)
