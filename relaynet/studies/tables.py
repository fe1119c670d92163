"""A study's files: its definition, the tallies it resumes from, and the result tables.

A *point* is one scenario of the study. A point's *tally* holds the sums over its trials so far.
"""

import json
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from relaynet.errors import InputError
from relaynet.quality import in_milliseconds
from relaynet.records.folders import replacing
from relaynet.records.spreadsheets import Columns, as_columns, event_column, write_csv
from relaynet.scenarios.plugin_sources.files import write_plugin
from relaynet.studies.engines.choice import (
    ber_method,
    caution,
    engine_for,
    has_random_faults,
    may_beat_optimum,
)
from relaynet.studies.event_tally import recovery_rows, spread_rows
from relaynet.studies.grid import Grid, Point
from relaynet.studies.notes import notes_on_results, notes_on_trials
from relaynet.studies.tally import Tally

_PATH_LOSS_KEYS = {"reference_distance", "exponent", "shadowing_db"}
_MOST_GEOMETRIES = 16
_ROW_TABLES = ("results", "recovery", "around_events")
"""The titles of the tables that are built row by row. Each table's file is <title>.csv."""
_CURVE_TABLE = "convergence"
"""The title of the table with a row for each recorded frame, which is built from columns."""
_MAT_FILE = "results.mat"


def describe(grid: Grid) -> dict[str, Any]:
    """Returns the manifest's entries that say which study a folder holds.

    With these entries, reading a study needs none of the files that the study named. `definition`
    repeats study.toml, which a user may edit, and which cannot hold a value of None.
    """
    places = {
        point.scenario.geometry.model_dump_json(exclude=_PATH_LOSS_KEYS, exclude_none=True): None
        for point in grid.points
        if point.scenario.has_geometry
    }
    return {
        "fingerprint": grid.fingerprint(),
        "definition": _definition(grid),
        "swept": list(grid.points[0].labels),
        "settings": grid.settings.model_dump(),
        "engines": [engine_for(point) for point in grid.points],
        "geometries": [json.loads(geometry) for geometry in list(places)[:_MOST_GEOMETRIES]],
    }


def store_grid(grid: Grid, folder: Path) -> None:
    """Writes study.toml and copies of the plug-ins into the folder.

    Until the folder has trials, these files are written anew each time, since a full disk may have
    cut them short.
    """
    if (folder / "study.toml").exists() and (folder / "tallies").exists():
        return
    plugins = {plugin for point in grid.points for plugin in point.scenario.plugins.values()}
    for plugin in grid.raw.classes.values():
        write_plugin(plugin, folder / "plugins")  # Here study.toml names it.
    plugins -= set(grid.raw.classes.values())
    files = {(plugin.filename, plugin.source, plugin.helpers): plugin for plugin in plugins}
    for number, texts in enumerate(sorted(files)):
        # Numbered, since two files may have the same name.
        write_plugin(files[texts], folder / "plugins" / str(number))
    with replacing(folder / "study.toml") as partial:
        partial.write_text(tomlkit.dumps(_without_nulls(_definition(grid))), encoding="utf-8")


def stored_plugins(grid: Grid, folder: Path) -> set[str]:
    """Returns the names of the grid's plug-ins that equal their copies in the folder."""
    copies = {path.read_bytes() for path in folder.glob("plugins/**/*.py")}
    return {
        name
        for point in grid.points
        for name, plugin in point.scenario.plugins.items()
        if {text.encode() for text in plugin.texts} <= copies
    }


def _definition(grid: Grid) -> Any:
    """Returns the study's tables as they were given, in the types that JSON has."""
    return json.loads(json.dumps(grid.raw.tables, default=_as_json))


def _as_json(value: Any) -> Any:
    """Converts a value that `json` cannot write, such as an array or a path, to one that it can."""
    if isinstance(value, Mapping | range):
        return dict(value) if isinstance(value, Mapping) else list(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _without_nulls(value: Any) -> Any:
    """Returns nested tables and lists without their None values, which TOML cannot hold."""
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_without_nulls(item) for item in value if item is not None]
    return value


def tally_path(folder: Path, index: int) -> Path:
    return folder / "tallies" / f"point-{index}.npz"


def save_tally(folder: Path, index: int, tally: Tally) -> None:
    """Stores the tally of the point `index`, unless the tally has no trials."""
    if tally.trials:
        tally_path(folder, index).parent.mkdir(exist_ok=True)
        tally.save(tally_path(folder, index))


def load_tally(folder: Path, index: int, point: Point) -> Tally:
    """Returns a point's stored tally, or an empty one if the point must start from trial 0."""
    path = tally_path(folder, index)
    try:
        stored = Tally.load(path, may_beat_optimum(point)) if path.exists() else None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: the file is damaged. Delete it to run that point again."
        ) from None
    return stored or Tally.empty(len(point.recorded_frames))


def remove_results(folder: Path) -> None:
    """Removes the tables, the pictures and the report, all of which follow from the tallies."""
    tables = (f"{title}.csv" for title in (*_ROW_TABLES, _CURVE_TABLE))
    for name in (*tables, _MAT_FILE, "plot.png", "plot.pdf", "report.html"):
        (folder / name).unlink(missing_ok=True)


def write_results(grid: Grid, folder: Path) -> dict[str, Any]:
    """Writes the tables of all points that have trials, and returns the summary's entries."""
    rows: dict[str, list[dict[str, Any]]] = {title: [] for title in _ROW_TABLES}
    results, recovery, spread = rows.values()
    curves, seconds = [], 0.0
    notes = {point.scenario.trace.note: None for point in grid.points if point.scenario.trace}
    has_times = any(point.scenario.has_link_budget for point in grid.points)
    for index, point in enumerate(grid.points):
        if (tally := load_tally(folder, index, point)).trials:
            curve = tally.convergence(caution(point))
            results.append(_result(point, tally, curve) | {"point": index})
            if point.records_convergence:
                frames = np.array(point.recorded_frames)
                idealised = np.full(frames.size, int(point.scenario.idealised))
                more = {"idealised": idealised, "mean_snr_db": tally.snr_curve()}
                curves.append({"frame": frames, **curve, **more})
            seconds += tally.seconds
            actions = list(recovery_rows(tally.events, tally.has_link)) if tally.is_whole else []
            notes |= dict.fromkeys(
                notes_on_trials(index, tally, [row["action"] for row in actions])
            )
            if has_times:
                results[-1]["frame_ms"] = frame_ms = point.scenario.frame_ms
                actions = [row | in_milliseconds(row, frame_ms) for row in actions]
            recovery += _labelled(point, actions)
            if tally.is_whole:
                spread += _labelled(point, spread_rows(tally.events, point.scenario.frames))
    if results:
        _write_tables(folder, list(grid.points[0].labels), rows, curves)
    has_faults = any(point.scenario.has_faults for point in grid.points)
    has_target = any("target_snr_db" in point.scenario.model_fields_set for point in grid.points)
    return {
        "compute_seconds": seconds,
        "points": len(grid.points),
        "engines": sorted({result["engine"] for result in results}),
        "notes": [*notes_on_results(grid, results), *notes],
        "outage_snr_db": grid.settings.outage_snr_db,
        "shows_outage": has_target or has_faults,
        "has_faults": has_faults,
        "results": results,
        "recovery": recovery,
    }


def _labelled(point: Point, rows: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """Returns the rows of a table of events, with the point's labels and `idealised` added."""
    labels = {event_column(key): value for key, value in point.labels.items()}
    return ({**labels, **row, "idealised": int(point.scenario.idealised)} for row in rows)


def _result(point: Point, tally: Tally, curve: Columns) -> dict[str, Any]:
    """Returns a point's row of results.csv. `curve` has the point's columns of convergence."""
    method, bits, reliable = ber_method(point), point.bits_per_trial, None
    rates = dict.fromkeys(
        ("ber", "ber_low", "ber_high", "bits", "bit_errors", "trials_with_errors")
    )
    if bits:
        *interval, reliable = tally.ber(bits, caution(point))
        errors = int(tally.errors) if method == "counted" else tally.errors
        counts = (bits * tally.trials, errors, tally.trials_with_errors)
        rates = dict(zip(rates, (*interval, *counts), strict=True))
    gaps = ("mean_gap", "mean_gap_low", "mean_gap_high", "share_within", "trials_within")
    return {
        **point.labels,
        "trials": tally.trials,
        **rates,
        **{name: curve[name][-1].item() for name in gaps},
        "engine": engine_for(point),
        "ber_method": method if bits else None,
        "ber_reliable": int(bool(reliable)) if bits else None,
        "mean_gap_reliable": curve["mean_gap_reliable"][-1].item(),
        "idealised": int(point.scenario.idealised),
        **tally.link(),
        **tally.quality(has_random_faults(point)),
        "target_snr_db": point.scenario.target_snr_db,
        "optimum": point.scenario.optimum_name,
    }


def _write_tables(
    folder: Path, swept: list[str], rows: dict[str, list[dict[str, Any]]], curves: list[Columns]
) -> None:
    """Writes each table that has rows as a CSV file, and all of them into results.mat.

    results.mat has a struct for each table, with underscores for the dots in the columns' names.
    """
    import scipy.io

    for title, table in rows.items():
        write_csv(folder / f"{title}.csv", table)
    tables = {title: as_columns(table) for title, table in rows.items() if table}
    if curves:
        write_csv(folder / f"{_CURVE_TABLE}.csv", _curve_rows(swept, rows["results"], curves))
        lengths = [len(curve["frame"]) for curve in curves]
        tables[_CURVE_TABLE] = {key: tables["results"][key].repeat(lengths) for key in swept} | {
            name: np.concatenate([curve[name] for curve in curves], dtype=float)
            for name in curves[0]
        }
    structs = {
        title: {name.replace(".", "_"): column for name, column in table.items()}
        for title, table in tables.items()
    }
    scipy.io.savemat(folder / _MAT_FILE, structs, oned_as="column", long_field_names=True)


def _curve_rows(
    swept: list[str], results: list[dict[str, Any]], curves: list[Columns]
) -> Iterator[dict[str, Any]]:
    """Yields the rows of convergence.csv: one for each recorded frame of each point."""
    for result, curve in zip(results, curves, strict=True):
        labels = {key: result[key] for key in swept}
        for values in zip(*(column.tolist() for column in curve.values()), strict=True):
            yield labels | dict(zip(curve, values, strict=True))
