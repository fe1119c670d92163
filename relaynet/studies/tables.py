"""A study's files: its definition, the tallies it resumes from, and the result tables."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit

from relaynet.errors import InputError
from relaynet.records.spreadsheets import read_csv, write_csv
from relaynet.studies.design import Design, Point
from relaynet.studies.methods import ber_method, method_for
from relaynet.studies.tally import Tally


def describe_points(design: Design) -> dict[str, Any]:
    """For the manifest, so that reading a study needs none of the files that it named."""
    return {"swept": list(design.points[0].labels), "settings": design.settings.model_dump()}


def store_design(design: Design, folder: Path) -> None:
    if (folder / "study.toml").exists():
        return
    tables = json.loads(json.dumps(design.draft.tables, default=_as_json))
    (folder / "study.toml").write_text(tomlkit.dumps(_without_nulls(tables)), encoding="utf-8")


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping | range):
        return dict(value) if isinstance(value, Mapping) else list(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items() if item is not None}
    return (
        [_without_nulls(item) for item in value if item is not None]
        if isinstance(value, list)
        else value
    )


def _tally_path(folder: Path, index: int) -> Path:
    return folder / "tallies" / f"point-{index}.npz"


def save_tally(folder: Path, index: int, tally: Tally) -> None:
    if tally.trials:
        _tally_path(folder, index).parent.mkdir(exist_ok=True)
        tally.save(_tally_path(folder, index))


def load_tally(folder: Path, index: int) -> Tally | None:
    if not (path := _tally_path(folder, index)).exists():
        return None
    try:
        return Tally.load(path)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: the file is damaged. Delete it to run that point again."
        ) from None


def write_results(design: Design, folder: Path) -> dict[str, Any]:
    """Writes the tables of all points that have trials, and returns the summary's entries."""

    def tallies() -> Iterator[tuple[Point, Tally]]:
        for index, point in enumerate(design.points):
            if tally := load_tally(folder, index):
                yield point, tally

    results, seconds = [], 0.0
    for point, tally in tallies():
        results.append(_result(point, tally))
        seconds += tally.seconds
    write_csv(folder / "results.csv", results)
    if "convergence" in design.settings.measure:
        write_csv(folder / "convergence.csv", (row for pair in tallies() for row in _curve(*pair)))
    if results:
        _write_mat(folder)
    notes = {point.plan.trace.note: None for point in design.points if point.plan.trace}
    return {
        "compute_seconds": seconds,
        "points": len(design.points),
        "engines": sorted({result["engine"] for result in results}),
        "notes": list(notes),
        "results": results,
    }


def _result(point: Point, tally: Tally) -> dict[str, Any]:
    method, bits = ber_method(point), point.bits_per_trial
    rates = dict.fromkeys(
        ("ber", "ber_low", "ber_high", "bits", "bit_errors", "trials_with_errors")
    )
    if bits:
        errors = int(tally.errors) if method == "counted" else tally.errors
        counts = (bits * tally.trials, errors, tally.trials_with_errors)
        rates = dict(zip(rates, (*tally.ber_interval(bits), *counts), strict=True))
    last = {name: column[-1].item() for name, column in tally.convergence().items()}
    gaps = ("mean_gap", "mean_gap_low", "mean_gap_high", "share_within", "trials_within")
    return {
        **point.labels,
        "trials": tally.trials,
        **rates,
        **{name: last[name] for name in gaps},
        "engine": method_for(point),
        "ber_method": method if bits else None,
    }


def _curve(point: Point, tally: Tally) -> Iterator[dict[str, Any]]:
    columns = {name: column.tolist() for name, column in tally.convergence().items()}
    for frame, *values in zip(point.recorded_frames, *columns.values(), strict=True):
        yield {**point.labels, "frame": frame, **dict(zip(columns, values, strict=True))}


def _write_mat(folder: Path) -> None:
    """A struct for each table, with the dots of the column names as underscores."""
    import scipy.io

    structs = {
        path.stem: {
            name.replace(".", "_"): column.astype(object if column.dtype.kind == "U" else float)
            for name, column in read_csv(path).items()
        }
        for path in (folder / "results.csv", folder / "convergence.csv")
        if path.exists()
    }
    scipy.io.savemat(folder / "results.mat", structs, oned_as="column", long_field_names=True)
