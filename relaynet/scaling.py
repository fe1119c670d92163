"""Measures convergence and cost against the number of relays, for `relaynet scale`.

For each relay count, a study gives the statistics of convergence, and a short run gives the costs.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.cluster.driver import RayOptions
from relaynet.display.pictures import add_study_plot, optional_pictures
from relaynet.emulation.control_bits import study_notes
from relaynet.emulation.launch import check_before_start, launch
from relaynet.emulation.recording import RunOptions
from relaynet.errors import InputError
from relaynet.progress import Report, prefixed
from relaynet.records import folders
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import write_csv
from relaynet.scenarios.keys import PAPER_SCHEMES, Beamformer, Scenario
from relaynet.scenarios.loading import load_run
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.validation import parse_table
from relaynet.studies.grid import Grid
from relaynet.studies.notes import control_load
from relaynet.studies.runner import run_study

_FRAMES_PER_RELAY = 20
"""The frames that a study allows for each relay to converge. `steer` and `delta` get half."""
_MOST_SEPARATE_RELAYS = 128
"""Up to this count each relay has its own actor. More are packed into `_PACKED_ACTORS` actors."""
_PACKED_ACTORS = 16


def _with_defaults(raw: RawScenario, defaults: dict[str, Any]) -> RawScenario:
    """Returns the scenario with these values for the dotted keys that the user has not set."""
    return raw.override({key: value for key, value in defaults.items() if raw.get(key) is None})


def _for_size(base: RawScenario, relays: int) -> tuple[Grid, Scenario]:
    """Returns the study and the run's scenario for one relay count."""
    if "frames" in base.scaled_keys:
        base = base.override({"frames": None})  # The run here is for the costs, and can be short.
    sized = base.override({"network.relays": relays})
    beamformer = parse_table(Beamformer, sized.get("beamformer") or {}, base.place, "beamformer")
    if beamformer.scheme in PAPER_SCHEMES:
        # On real pilots the paper's schemes would converge at few of the relay counts.
        sized = _with_defaults(sized, {"frame.estimation": "ideal"})
    packing = 1 if relays <= _MOST_SEPARATE_RELAYS else math.ceil(relays / _PACKED_ACTORS)
    costs = {"frames": min(2000, max(50, 32_000 // relays)), "cluster.relays_per_actor": packing}
    scenario = load_run(_with_defaults(sized.without("study"), costs))

    frames_per_relay = _FRAMES_PER_RELAY // (2 if beamformer.scheme in ("steer", "delta") else 1)
    frames = max(frames_per_relay * relays + 100, scenario.frames if base.get("frames") else 0)
    statistics = {
        "study.trials": min(2000, max(16, 64_000 // relays)),
        "study.gap_threshold": 0.1,
        "study.measure": ["convergence"],
        "study.every": 1 + frames // 5000,
    }
    return Grid.of(_with_defaults(sized.override({"frames": frames}), statistics)), scenario


def run_scaling(
    base: RawScenario, counts: Sequence[int], folder: Path, ray: RayOptions | None, report: Report
) -> None:
    """Measures each of the relay `counts`, and writes scale.csv and its plot into `folder`.

    The runs use the local engine if `ray` is None. A failure or an interruption is noted in the
    folder's summary instead of raised, and the same call resumes the work.
    """
    if base.get("sweep") or base.get("cases"):
        raise InputError(f"{base.place}: `relaynet scale` sweeps the relay count, and nothing else")
    sizes = {relays: _for_size(base, relays) for relays in sorted(set(counts))}
    sizes = {
        relays: (grid, check_before_start(scenario, ray))
        for relays, (grid, scenario) in sizes.items()
    }
    folders.prepare(folder, "scale", "")
    rows: list[dict[str, Any]] = []
    with folders.claim(folder, "scale", {}):
        with folders.noting_status() as summary:
            for relays, (grid, scenario) in sizes.items():
                rows.append(_measure(grid, scenario, folder / f"relays-{relays}", ray, report))
                write_csv(folder / "scale.csv", rows)
        notes = _notes(folder, {row["relays"]: sizes[row["relays"]][0] for row in rows})
        folders.write_summary(folder, summary | {"results": rows, "notes": notes})
    if rows:
        with optional_pictures(folder):
            from relaynet.display.plots.files import draw_scaling

            draw_scaling(folder)


def _notes(folder: Path, grids: Mapping[int, Grid]) -> list[str]:
    """Returns the note on the control bits of the finished studies, which are by relay count."""
    loads = {}
    for relays, grid in grids.items():
        (result,) = folders.read_summary(folder / f"relays-{relays}" / "study")["results"]
        if load := control_load(grid.points[0], result):
            loads[f"{relays:,} relays"] = load
    return study_notes(loads, [grid.points[0].scenario for grid in grids.values()])


def _measure(
    grid: Grid, scenario: Scenario, folder: Path, ray: RayOptions | None, report: Report
) -> dict[str, Any]:
    """Runs the study and the run of one relay count, and returns their row of scale.csv."""
    relays = scenario.network.relays
    tell = prefixed(report, f"{relays:,} relays")
    run_study(grid, folder / "study", None, ray or RayOptions(), tell)
    folders.require_finished(folder / "study")
    add_study_plot(folder / "study")
    launch(NodeSetups(scenario), RunOptions(folder / "run", overwrite=True), ray, tell)
    run = folders.require_finished(folder / "run")

    study = StudyFolder(folder / "study")
    curves, threshold = study.convergence, grid.settings.gap_threshold
    # The study gives the control bits, since the run may be shorter than the time between two
    # beacons. The run stands in for a study that an early release stored without them.
    (means,) = study.summary["results"]
    bits = {
        f"{link}_per_frame": means[f"{link}_per_frame"] or run[link] / run["frames"]
        for link in ("broadcast_bits", "uplink_bits")
    }
    first_gap, last_gap = curves["mean_gap"][[0, -1]].tolist()
    gain_db = None
    if first_gap < 1 and last_gap < 1:
        gain_db = 10 * math.log10((1 - last_gap) / (1 - first_gap))
    crossings, reliable = {}, True
    for end in ("", "_low", "_high"):
        under = np.nonzero(curves[f"mean_gap{end}"] < threshold)[0]
        crossings[f"frames_to_threshold{end}"] = (
            int(curves["frame"][under[0]]) if under.size else None
        )
        reliable &= bool(curves["mean_gap_reliable"][under[0] if under.size else -1])
    return {
        "relays": relays,
        "gap_threshold": threshold,
        **crossings,
        "trials": int(curves["trials"][0]),
        "study_frames": int(curves["frame"][-1]) + 1,
        "mean_gap": last_gap,
        "snr_gain_db": gain_db,
        **bits,
        "engine": run["engine"],
        "relays_per_actor": scenario.cluster.relays_per_actor,
        **{key: run.get(key) for key in ("frames_per_second", "startup_seconds", "memory_mib")},
        "frames_to_threshold_reliable": int(reliable),
        "idealised": int(scenario.idealised),
    }
