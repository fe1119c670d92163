"""Measures the link and its costs against the number of relays, for `relaynet scale`.

For each case and relay count, a study measures the link, and a short run the emulator's own cost.
If the scenario has faults, a second study without them tells what they cost.
"""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relaynet.cluster.driver import RayOptions
from relaynet.display.pictures import add_study_plot, optional_pictures
from relaynet.emulation.control_bits import study_notes
from relaynet.emulation.excess_power import power_notes
from relaynet.emulation.launch import check_before_start, launch
from relaynet.emulation.program_logs import PROGRAM_NOTE_OPENING
from relaynet.emulation.recording import RunOptions
from relaynet.errors import InputError
from relaynet.progress import Report, prefixed
from relaynet.quality import last_quarter
from relaynet.records import folders
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns, write_csv
from relaynet.scenarios.keys import PAPER_SCHEMES, Beamformer, Scenario
from relaynet.scenarios.loading import load_scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.validation import parse_table
from relaynet.studies.grid import Grid, read_cases
from relaynet.studies.notes import control_load, notes_on_channels
from relaynet.studies.runner import run_study

DEFAULT_STUDY, DEFAULT_COUNTS = "schemes", (4, 16, 64, 256)
"""What is measured if the user gives no scenario and no relay counts."""

_FRAMES_PER_RELAY = 20
"""The frames that a study allows for each relay to converge. `steer` and `delta` get half."""
_MOST_SEPARATE_RELAYS = 128
"""Up to this count each relay has its own actor. More are packed into `_PACKED_ACTORS` actors."""
_PACKED_ACTORS = 16
_SETTLED_DB = 1.0
_MOST_RISE_DB = 0.25
"""By how much the second half of a steady state may have a higher SNR than the first half."""
_WITHOUT_FAULTS = {"events": [], "churn": {}, "feedback.flip": 0, "feedback.loss": 0}
_LINK_COLUMNS = (
    *(
        f"{name}{end}"
        for name in ("mean_snr_db", "rate", "loss_db", "ber")
        for end in ("", "_low", "_high", "_reliable")
    ),
    *("outage", "outage_low", "outage_high", "power", "largest_power", "mean_active"),
)
"""The columns that scale.csv takes over from a study's results."""
_COST_COLUMNS = ("frames_per_second", "startup_seconds", "memory_mib")


class _Plan(NamedTuple):
    """The work behind one row of scale.csv."""

    case: str
    folder: Path
    grid: Grid
    without_faults: Grid | None
    run: Scenario | None
    """A baseline has no run."""

    @property
    def scenario(self) -> Scenario:
        return self.grid.points[0].scenario

    @property
    def name(self) -> str:
        return f"{self.scenario.network.relays:,} relays, {self.case}"


def _with_defaults(raw: RawScenario, defaults: dict[str, Any]) -> RawScenario:
    """Returns the scenario with these values for the dotted keys that the user has not set."""
    return raw.override({key: value for key, value in defaults.items() if raw.get(key) is None})


def _plan(
    base: RawScenario, case: str | None, relays: int, folder: Path, ray: RayOptions | None
) -> _Plan:
    """Returns the checked studies and run of one relay count. `base` has the case's keys."""
    if "frames" in base.scaled_keys:
        base = base.override({"frames": None})  # The run here is for the costs, and can be short.
    sized = base.override({"network.relays": relays})
    beamformer = parse_table(Beamformer, sized.get("beamformer") or {}, base.place, "beamformer")
    if beamformer.scheme in PAPER_SCHEMES and case is None:
        # On real pilots the paper's schemes would converge at few of the relay counts. Among
        # cases they get no such help, which would rank them wrongly.
        sized = _with_defaults(sized, {"frame.estimation": "ideal"})
    packing = 1 if relays <= _MOST_SEPARATE_RELAYS else math.ceil(relays / _PACKED_ACTORS)
    costs = {"frames": min(2000, max(50, 32_000 // relays)), "cluster.relays_per_actor": packing}
    scenario = load_scenario(_with_defaults(sized.without("study"), costs))

    frames_per_relay = _FRAMES_PER_RELAY // (2 if beamformer.scheme in ("steer", "delta") else 1)
    frames = max(frames_per_relay * relays + 100, scenario.frames if base.get("frames") else 0)
    statistics = {
        "study.trials": min(2000, max(16, 64_000 // relays)),
        "study.gap_threshold": 0.1,
        "study.measure": ["convergence"],
        "study.every": 1 + frames // 5000,
    }
    if not _is_older(folder / "study"):
        statistics |= _steady_state(sized, scenario, frames)
    study = _with_defaults(sized.override({"frames": frames}), statistics)
    if "convergence" not in (grid := Grid.of(study)).settings.measure:
        raise InputError(f'{base.place}: `relaynet scale` needs "convergence" in study.measure')
    return _Plan(
        case or beamformer.scheme,
        folder,
        grid,
        Grid.of(study.override(_WITHOUT_FAULTS)) if scenario.has_faults else None,
        None if scenario.is_baseline else check_before_start(scenario, ray),
    )


def _steady_state(raw: RawScenario, scenario: Scenario, frames: int) -> dict[str, Any]:
    """Returns the settings that measure the link in the last quarter, and after all events."""
    planned = (event.frame for event in scenario.events if event.frame < frames)
    return {
        "study.warmup": max([last_quarter(frames).start, *planned]),
        # The control bits of the learning and of the answers to events count too.
        "study.control_warmup": None if raw.get("study.warmup") is not None else 0,
        # With the BER, a precision would be that of the BER, and not of the gap.
        "study.measure": ["convergence"] if raw.get("study.precision") else ["convergence", "ber"],
    }


def _is_older(study: Path) -> bool:
    """Whether an earlier release began this study, which then has no steady state set apart."""
    if not (study / folders.MANIFEST).exists():
        return False
    return "control_warmup" not in folders.read_manifest(study).get("settings", {})


def _plans(
    base: RawScenario, counts: Sequence[int], folder: Path, ray: RayOptions | None
) -> list[_Plan]:
    """Returns the work for each case at each relay count. A mistake raises InputError."""
    if base.get("sweep"):
        raise InputError(
            f"{base.place}: `relaynet scale` sweeps the relay count, and nothing else. Use [cases] "
            "in place of [sweep]."
        )
    plans: list[_Plan] = []
    taken: set[str] = set()
    for case, keys in read_cases(base).items():
        if "network.relays" in keys:
            raise InputError(f"{base.place}: cases.{case} sets network.relays, which --relays sets")
        name = "" if case is None else "case-" + re.sub(r"[^a-z0-9.]+", "-", case.lower())[:80]
        while name in taken:
            name += "_"
        taken.add(name)
        own = base.without("cases").override(keys)
        plans += [
            _plan(own, case, n, folder / f"relays-{n}" / name, ray) for n in sorted(set(counts))
        ]
    return plans


def run_scaling(
    base: RawScenario, counts: Sequence[int], folder: Path, ray: RayOptions | None, report: Report
) -> None:
    """Measures each case at each of the relay `counts`, and writes scale.csv and its plot.

    The runs use the local engine if `ray` is None. A failure or an interruption is noted in the
    folder's summary instead of raised, and the same call resumes the work.
    """
    plans = _plans(base, counts, folder, ray)
    folders.prepare(folder, "scale", "")
    rows: list[dict[str, Any]] = []
    with folders.claim(folder, "scale", {}):
        with folders.noting_status() as summary:
            for plan in plans:
                rows.append(_measure(plan, ray, prefixed(report, plan.name)))
                write_csv(folder / "scale.csv", rows)
        notes = _notes(plans[: len(rows)], has_cases=bool(base.get("cases")))
        folders.write_summary(folder, summary | {"results": rows, "notes": notes})
    if rows:
        with optional_pictures(folder):
            from relaynet.display.plots.files import draw_scaling

            draw_scaling(folder)


def _notes(plans: Sequence[_Plan], has_cases: bool) -> list[str]:
    """Returns the notes on the finished measurements."""
    scenarios, loads = [plan.scenario for plan in plans], {}
    notes = [note for plan in plans for note in _failures_in(plan)]
    results = [folders.read_summary(plan.folder / "study")["results"][0] for plan in plans]
    for plan, result in zip(plans, results, strict=True):
        if load := control_load(plan.grid.points[0], result):
            loads[plan.name if has_cases else f"{plan.scenario.network.relays:,} relays"] = load
    if plans:
        plan, result = max(
            zip(plans, results, strict=True), key=lambda pair: pair[1]["largest_power"] or 0
        )
        notes += power_notes(plan.scenario, result["largest_power"], f" (most with {plan.name})")
    if rising := [plan.name for plan in plans if _is_still_learning(plan)]:
        notes.append(
            f"The SNR was still rising at the end, with {'; '.join(rising)}. Those rows do not "
            "show a steady state. Set `frames` to give the relays more time."
        )
    if any(scenario.perturbs and scenario.idealised for scenario in scenarios):
        notes.append(
            "On real pilots, the paper's schemes stall with 16 relays or more. To measure that, "
            'set frame.estimation = "pilots".'
        )
    if any(_is_older(plan.folder / "study") for plan in plans):
        notes.append(
            "An earlier release began some of these studies without the results on the link. "
            "Give the command a new folder to get them."
        )
    return [*notes, *study_notes(loads, scenarios), *notes_on_channels(scenarios)]


def _failures_in(plan: _Plan) -> Iterator[str]:
    """Yields a note if a measurement's programs have failed, and one if its audit has."""
    of_study = folders.read_summary(plan.folder / "study").get("notes", [])
    if any(note.startswith(PROGRAM_NOTE_OPENING) for note in of_study):
        yield f"{PROGRAM_NOTE_OPENING} in the trials with {plan.name}. Try it in `relaynet run`."
    if plan.run and plan.run.record.audit:
        audit = folders.read_summary(plan.folder / "run")["audit"]
        if not audit["passed"]:
            yield f"In the run with {plan.name}: {audit['verdict']}"


def _is_still_learning(plan: _Plan) -> bool:
    """Whether the mean SNR rises by much within the frames that stand for the steady state."""
    curves = StudyFolder(plan.folder / "study").convergence
    late = curves["mean_snr_db"][curves["frame"] >= plan.grid.settings.warmup]
    if len(late) < 2 or not np.isfinite(late).all():
        return False
    first, second = np.array_split(late, 2)
    return bool(second.mean() - first.mean() > _MOST_RISE_DB)


def _study(grid: Grid, folder: Path, ray: RayOptions | None, report: Report) -> dict[str, Any]:
    """Runs or resumes a study of one point, and returns that point's results."""
    run_study(grid, folder, None, ray or RayOptions(), report)
    result: dict[str, Any] = folders.require_finished(folder)["results"][0]
    return result


def _measure(plan: _Plan, ray: RayOptions | None, report: Report) -> dict[str, Any]:
    """Runs the studies and the run of one measurement, and returns their row of scale.csv."""
    result, scenario = _study(plan.grid, plan.folder / "study", ray, report), plan.scenario
    add_study_plot(plan.folder / "study")
    run: dict[str, Any] = {}
    if plan.run:
        # The study has had its advice, and this run is meant to be too short to converge.
        options = RunOptions(plan.folder / "run", overwrite=True, with_advice=False)
        launch(NodeSetups(plan.run), options, ray, report)
        run = folders.require_finished(plan.folder / "run")
    # The study gives the control bits, since the run may be shorter than the time between two
    # beacons. The run stands in for a study that an early release stored without them.
    bits = {
        f"{link}_per_frame": result[f"{link}_per_frame"]
        or (run[link] / run["frames"] if run else None)
        for link in ("broadcast_bits", "uplink_bits")
    }
    curves = StudyFolder(plan.folder / "study").convergence
    gaps, reliable = _gap_columns(curves, plan.grid.settings.gap_threshold)

    is_older = _is_older(plan.folder / "study")
    link = {name: None if is_older else result[name] for name in _LINK_COLUMNS}
    failure_cost_db = None
    if plan.without_faults and not is_older:
        calm = _study(plan.without_faults, plan.folder / "study-without-faults", ray, report)
        with_faults, without = (_level(each["mean_snr_db"]) for each in (result, calm))
        failure_cost_db = without - with_faults
    return {
        "relays": scenario.network.relays,
        **gaps,
        **bits,
        "engine": run.get("engine"),
        "relays_per_actor": plan.run.cluster.relays_per_actor if plan.run else None,
        **{key: run.get(key) for key in _COST_COLUMNS},
        "frames_to_threshold_reliable": int(reliable),
        "idealised": int(scenario.idealised),
        "case": plan.case,
        "target_snr_db": scenario.target_snr_db,
        **link,
        "settled_frame": _settled_frame(curves, link["mean_snr_db"]),
        "has_faults": int(failure_cost_db is not None),
        "failure_cost_db": failure_cost_db,
        "optimum": scenario.optimum_name,
        "frame_ms": scenario.frame_ms,
    }


def _level(snr_db: float | None) -> float:
    """Returns an SNR from a summary, which has None for −∞."""
    return -math.inf if snr_db is None else snr_db


def _settled_frame(curves: Columns, steady_db: float | None) -> int | None:
    """Returns the first recorded frame from which the mean SNR stays near its steady state."""
    if steady_db is None:
        return None
    first = (
        np.flatnonzero(np.abs(curves["mean_snr_db"] - steady_db) > _SETTLED_DB).max(initial=-1) + 1
    )
    return int(curves["frame"][first]) if first < len(curves["frame"]) else None


def _gap_columns(curves: Columns, threshold: float) -> tuple[dict[str, Any], bool]:
    """Returns the columns on the gap, and whether the frames to its threshold are reliable."""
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
    columns = {
        "gap_threshold": threshold,
        **crossings,
        "trials": int(curves["trials"][0]),
        "study_frames": int(curves["frame"][-1]) + 1,
        "mean_gap": last_gap,
        "snr_gain_db": gain_db,
    }
    return columns, reliable
