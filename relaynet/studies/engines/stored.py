"""Keeps each point of a stored study on the engine that it began on.

Engines draw different noise, so a study that changed its engine would end with other numbers.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from relaynet.errors import InputError
from relaynet.scenarios.loading import named_plugins
from relaynet.studies.engines.choice import engines_for
from relaynet.studies.grid import Grid, Point, StudyEngine


def on_stored_engines(grid: Grid, manifest: Mapping[str, Any], place: Path) -> Grid:
    """Returns the grid with each point held to the engine that it has in the manifest at `place`.

    Raises:
        InputError: The manifest names an engine that cannot run its point.
    """
    if "engines" in manifest:
        engines = manifest["engines"]
    else:
        # The first release stored no outage, and so its settings lack the outage's level.
        is_first_release = "outage_snr_db" not in manifest.get("settings", {})
        engines = [_early_engine(point, is_first_release) for point in grid.points]
    has_one_each = isinstance(engines, list) and len(engines) == len(grid.points)
    if not has_one_each or any(
        engine not in engines_for(point) for point, engine in zip(grid.points, engines, strict=True)
    ):
        raise InputError(f"{place}: the file is damaged (its `engines` do not fit the study)")
    held = (replace(p, stored_engine=e) for p, e in zip(grid.points, engines, strict=True))
    return replace(grid, points=list(held))


def _early_engine(point: Point, is_first_release: bool) -> StudyEngine:
    """Returns the engine that the first two releases chose. Their manifests do not list it.

    This rule describes stored folders, so it must stay as it is when an engine learns more.
    """
    scenario, beamformer = point.scenario, point.scenario.beamformer
    if scenario.is_baseline:
        return "baseline"
    table_fits = scenario.frames * scenario.max_relays <= 2**22
    if (
        point.settings.engine == "nodes"
        or (scenario.has_events and is_first_release)
        or scenario.feedback.is_faulty
        or scenario.feedback.delay
        or scenario.trace is not None
        or [found[0] for found in named_plugins(scenario)] not in ([], [beamformer.perturbations])
        or beamformer.perturbations == "private"
        or not (table_fits or beamformer.perturbations == "dft")
    ):
        return "nodes"
    in_lanes = (
        scenario.perturbs
        and scenario.idealised
        and scenario.channel.model != "jakes"
        and not (scenario.has_events or scenario.has_radio_faults or scenario.plugins)
        and beamformer.constraint == "sum"
        and isinstance(beamformer.step, float)
        and beamformer.step < 0.99
        and scenario.max_relays <= 8
        and table_fits
    )
    return "lane kernel" if in_lanes else "trial kernel"
