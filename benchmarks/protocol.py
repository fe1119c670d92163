"""How the protocol fares under faults. Run `python -m benchmarks.protocol [PART]...`."""

import functools
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import relaynet
from benchmarks.parts import run_parts
from relaynet.emulation.supervisor import emulate
from relaynet.scenarios.keeping_up import LIMITS
from relaynet.scenarios.keys import PAPER_SCHEMES, SCHEMES
from relaynet.scenarios.loading import load_scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario

_SEED = 2026
_IDEAL = {"frame": {"estimation": "ideal"}}
_COLUMNS = ("snr_db", "gap", "sum_power", "broadcast_bits")


def _trial(source: Any, keys: dict[str, Any], trial: int) -> list[list[float]]:
    with tempfile.TemporaryDirectory() as scratch:
        if "jump" in keys:
            keys = _with_jump(keys, trial, Path(scratch, "jump.npz"))
        scenario = load_scenario(
            RawScenario.read(source).override({"seed": _SEED, "record.audit": False} | keys)
        )
    return [
        [getattr(record, name) for name in _COLUMNS]
        for record in emulate(NodeSetups(scenario, trial))
    ]


def _with_jump(keys: dict[str, Any], trial: int, path: Path) -> dict[str, Any]:
    """All coefficients are drawn anew in the frame `jump`."""
    rest = {key: value for key, value in keys.items() if key != "jump"}
    draws = np.random.default_rng([_SEED, trial]).standard_normal(
        (2, 2, 2 * keys["network.relays"])
    )
    lengths = [keys["jump"], keys["frames"] - keys["jump"]]
    h, g = draws.view(complex).repeat(lengths, axis=1) / np.sqrt(2)
    np.savez(path, h=h, g=g)
    return rest | {"channel": {"model": "trace", "file": path}}


def trials(count: int, source: Any, keys: dict[str, Any]) -> dict[str, Any]:
    """Runs so many trials, and returns each column with the axes (trial, frame)."""
    with ProcessPoolExecutor() as pool:
        table = np.array(list(pool.map(functools.partial(_trial, source, keys), range(count))))
    return dict(zip(_COLUMNS, np.moveaxis(table, -1, 0), strict=True))


def feedback() -> None:
    faults = {
        "perfect": {},
        "bare": {"flip": 0.01, "resync": False},
        "resync": {"flip": 0.01, "loss": 0.01},
    }
    for name, table in faults.items():
        runs = trials(200, "paper", {"frames": 500, "feedback": table})
        print(
            f"{name}: power under 1.1 in {np.mean(runs['sum_power'] < 1.1):.2%} of frames, "
            f"95th percentile at the end {np.quantile(runs['sum_power'][:, -1], 0.95):.2f}, "
            f"mean gap {runs['gap'][:, 100:].mean():.2%}, {runs['broadcast_bits'].mean():.2f} bits"
        )


def birth() -> None:
    keys = {"frames": 630, "network": {"relays": 16, "max_relays": 17}}
    keys |= {"events": [{"frame": 600, "action": "join", "relay": 16}]}
    for policy, step in (("restart", 0.1), ("catch-up", 0.1), ("catch-up", "auto")):
        chosen = {"membership.birth": policy, "beamformer.step": step}
        snr_db = trials(20, _IDEAL, keys | chosen)["snr_db"]
        dip_db = np.median(snr_db[:, 599] - snr_db[:, 600:].min(axis=1))
        print(f"{policy}, step {step}: the median run loses {dip_db:.2f} dB")


def recovery() -> None:
    for relays, count, at in ((3, 100, 300), (16, 20, 700)):
        base = {
            "frames": at + 15 * relays,
            "network.relays": relays,
            "membership.birth": "catch-up",
        }
        join = {"network.relays": relays - 1, "network.max_relays": relays}
        cases = {
            "jump": {"jump": at},
            "kill": {"events": [{"frame": at, "action": "kill", "relay": 0}]},
            "join": join | {"events": [{"frame": at, "action": "join", "relay": relays - 1}]},
        }
        gaps = {
            name: trials(count, _IDEAL, base | keys)["gap"].mean(axis=0)
            for name, keys in cases.items()
        }
        frames = {"cold start": gaps["jump"][:at]} | {name: gap[at:] for name, gap in gaps.items()}
        last_over = {
            name: 1 + max(np.nonzero(gap >= 0.1)[0], default=-1) for name, gap in frames.items()
        }
        print(
            f"{relays} relays, frames until the mean gap stays under 10%:",
            *(f"{k} {v}" for k, v in last_over.items()),
        )


def steer() -> None:
    """32 relays on real pilots."""
    base = {"network.relays": 32, "beamformer.scheme": "steer", "membership.birth": "catch-up"}
    runs = trials(20, {}, base | {"frames": 641, "feedback": {"flip": 0.01, "loss": 0.01}})
    gap, power = runs["gap"].mean(axis=0), runs["sum_power"]
    print(
        f"flips and losses: under 10% from frame {1 + np.nonzero(gap >= 0.1)[0][-1]}, and "
        f"{gap[-1]:.1%} in frame 640, on {runs['broadcast_bits'].mean():.1f} bits a frame. "
        f"Power over 1 in {np.mean(power > 1 + 1e-9):.2%} of frames, at most {power.max():.3f}"
    )
    for action, relays in (("kill", range(8)), ("join", range(32, 40))):
        events = [{"frame": 600, "action": action, "relay": relay} for relay in relays]
        keys = {"frames": 1100, "events": events, "network.max_relays": 40}
        gap = trials(20, {}, base | keys)["gap"].mean(axis=0)[600:]
        frames = 1 + max(np.nonzero(gap >= 0.1)[0], default=-1)
        print(f"{action} 8: the mean gap peaks at {gap.max():.1%}, under 10% after {frames} frames")


def impairments() -> None:
    """The strongest of eight relays goes wrong in frame 1,000, and is mended in frame 1,500."""
    definition = {"frames": 2000, "study": {"trials": 200, "every": 10}}
    for action in ("stick", "garble"):
        planned = ((1000, action), (1500, "resume"))
        events = [{"frame": frame, "action": name, "relay": "strongest"} for frame, name in planned]
        keys = {"seed": _SEED, "network.relays": 8, "sweep.beamformer.scheme": list(SCHEMES)}
        curves = relaynet.study(definition, overrides=keys | {"events": events}).convergence
        for scheme, gaps in zip(SCHEMES, curves["mean_gap"].reshape(len(SCHEMES), -1), strict=True):
            means = (f"{gaps[end - 10 : end].mean():.1%}" for end in (100, 150, 200))
            print(f"{action}, {scheme}: the gap before, during and after:", *means)


def common_phase() -> None:
    """The mean gap in the last quarter of 1,600 frames, as source and destination drift apart."""
    radios = [{"common_frequency_offset": cycles} for cycles in (0, 0.00025, 0.001, 0.005)]
    radios += [{"common_phase_noise_deg": degrees} for degrees in (1, 3)]
    print(*radios)
    for relays, count, constraint, beamformer in (
        (32, 100, "sum", {"scheme": "steer"}),
        (32, 100, "per-relay", {"scheme": "steer"}),
        (32, 100, "sum", {}),
        (32, 100, "per-relay", {}),
        (32, 100, "per-relay", {"step": 0.5}),
        (3, 400, "per-relay", {}),
        (3, 400, "per-relay", {"step": 0.1}),
    ):
        definition = {"seed": _SEED, "frames": 1600, "network": {"relays": relays}}
        definition |= {"beamformer": beamformer | {"constraint": constraint}}
        definition |= {"study": {"trials": count, "every": 10}}
        studies = (relaynet.study(definition | {"radio": radio}) for radio in radios)
        means = (f"{study.convergence['mean_gap'][-40:].mean():.1%}" for study in studies)
        print(relays, constraint, beamformer, *means, flush=True)


def keeping_up() -> None:
    """The mean gap in the last quarter of the frames, at the limits from which relaynet warns."""
    for scheme, relays, frames_per_relay in (
        *((scheme, relays, 24) for scheme in ("delta", "steer") for relays in (16, 128)),
        *(("trim", relays, 48) for relays in (16, 128)),
        *((scheme, 3, 150) for scheme in PAPER_SCHEMES),
    ):
        doppler, offset, noise_deg = LIMITS[scheme]
        frames = 2 * relays if scheme == "trim" else relays
        cases = {
            "calm": {},
            "Doppler": {"channel": {"model": "jakes", "doppler": doppler / frames}},
            "offset": {"radio.frequency_offset": offset / frames},
            "phase noise": {"radio.phase_noise_deg": noise_deg / frames**0.5},
        }
        definition = {"seed": _SEED, "frames": frames_per_relay * relays, "cases": cases}
        definition |= {"network.relays": relays, "beamformer.scheme": scheme}
        definition |= {"study": {"trials": 1600 // relays, "measure": ["convergence"]}}
        gaps = relaynet.study(definition).convergence["mean_gap"].reshape(len(cases), -1)
        means = gaps[:, 3 * gaps.shape[1] // 4 :].mean(axis=1)
        print(scheme, relays, *(f"{c} {m:.1%}" for c, m in zip(cases, means, strict=True)))


if __name__ == "__main__":
    run_parts(feedback, birth, recovery, steer, impairments, common_phase, keeping_up)
