"""Joins the study that a user asks for to the one that its folder holds: to resume or extend it.

A *point* is one scenario of a study, and its *tally* holds the sums over its trials so far. A trial
does not depend on the other trials or points. So a study can take over the tallies of a stored one
that has fewer trials, a looser precision, or only some of its points.

An extension survives a crash at any moment. The tallies are first copied, under their new numbers,
into a folder that is named after the new study's fingerprint. Writing the manifest then decides for
the new study, and the copies take the place of the old tallies, now or at the next start.
"""

import shutil
import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from relaynet.errors import InputError, InputWarning
from relaynet.inputs.numbers import equal_but_for_rounding
from relaynet.records import folders
from relaynet.scenarios.domains import PLUGIN
from relaynet.scenarios.keys import PLUGIN_KEYS, Scenario
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.validation import parse_table, show
from relaynet.studies import corrections, tables
from relaynet.studies.engines.stored import on_stored_engines
from relaynet.studies.grid import Grid, StudySettings, expand

_DATA_KEYS = ("channel.file", "channel.g_file", "events", "geometry.relays")
"""The keys whose value, if it is text, names a file of data."""
_NEXT_TALLIES = ".tallies-"
_MOST_DIFFERENCES = 4


class _DifferenceError(Exception):
    """Says how a study differs from the stored one, in a way that is no extension."""


def resume_or_extend(grid: Grid, folder: Path) -> Grid:
    """Makes the study in `folder` that of `grid`, and returns the grid on the stored engines.

    The caller holds the folder's lock.

    Raises:
        InputError: The grid is neither the stored study nor an extension of it. The message names
            the key that differs, and the stored study is as it was.
    """
    manifest = folders.read_manifest(folder)
    _adopt_next_tallies(folder, manifest)
    if grid.has_fingerprint(manifest.get("fingerprint")):
        grid = on_stored_engines(grid, manifest, folder / folders.MANIFEST)
        tables.store_grid(grid, folder)
        corrections.discard_wrong_results(grid, folder)
        return grid
    try:
        stored = _stored_grid(grid, folder, manifest)
        _check_settings(stored.settings, grid.settings)
        origins = _origins(stored, grid)
    except _DifferenceError as difference:
        raise InputError(
            f"{folder}: holds a different study. {difference} A stored study can gain trials, "
            "precision, swept values and cases. For any other change, choose another folder."
        ) from None
    return _extend(stored, grid, origins, folder)


def _stored_grid(grid: Grid, folder: Path, manifest: Mapping[str, Any]) -> Grid:
    """Loads the stored study, with the files and classes that `grid` has under the same names.

    A folder may come from anyone. So no file is read, and no code is run, that `grid` does not name
    too. The stored fingerprint then tells whether those files are still the same.
    """
    if not isinstance(definition := manifest.get("definition"), Mapping):
        definition = RawScenario.read(folder / "study.toml").tables  # Older manifests lack it.
    raw = RawScenario(definition, str(folder / "study.toml"), grid.raw.folder)
    raw = replace(raw, classes=grid.raw.classes).override({"study": manifest.get("settings")})
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        files = _named_files(raw)
        if missing := files - _named_files(grid.raw):
            key, name = min(missing)
            raise _DifferenceError(f"It has {key} = {show(name)}, which this study lacks.")
        try:
            stored = Grid.of(raw).with_own_parameters()
        except InputError:  # A file that has changed may no longer suit the stored keys.
            stored = None
    if stored and stored.has_fingerprint(manifest.get("fingerprint")):
        return on_stored_engines(stored, manifest, folder / folders.MANIFEST)
    unchanged = tables.stored_plugins(grid, folder)
    if changed := [f"{key} = {show(name)}" for key, name in sorted(files) if name not in unchanged]:
        raise _DifferenceError(f"The content of a file has changed: {' or '.join(changed)}.")
    raise _DifferenceError("Its study.toml or its manifest has been changed, or is incomplete.")


def _named_files(raw: RawScenario) -> set[tuple[str, str]]:
    """Returns each key that names a file, a plug-in or a program in a study, with that name."""
    found = set()
    for *_, scenario in expand(raw):
        for key in (*_DATA_KEYS, *map(".".join, PLUGIN_KEYS)):
            if isinstance(value := scenario.get(key), str | Path):
                name = str(value).strip()
                if key in _DATA_KEYS or PLUGIN.fullmatch(name):
                    found.add((key, name))
        if tables_given := scenario.get("programs"):
            programs = parse_table(Scenario, {"programs": tables_given}, raw.place).programs
            found.update(("programs", table.describe()) for table in programs)
    return found


def _check_settings(stored: StudySettings, wanted: StudySettings) -> None:
    """Raises `_DifferenceError` unless the settings differ at most by asking for more trials."""
    may_differ = {"outage_snr_db"}  # It is compared point by point, as `target_snr_db`.
    if wanted.trials > stored.trials:
        may_differ.add("trials")
    if stored.precision is None:
        # A precision alone would only stop sooner. Beside more trials, it limits the new ones.
        is_tighter = wanted.trials > stored.trials
    else:
        is_tighter = wanted.precision is None or wanted.precision < stored.precision
    if is_tighter:
        may_differ.add("precision")
    before, after = (
        {f"study.{key}": value for key, value in settings if key not in may_differ}
        for settings in (stored, wanted)
    )
    if before != after:
        raise _DifferenceError(f"It has {_differences(before, after)}.")


def _origins(stored: Grid, grid: Grid) -> dict[int, int]:
    """Returns the index of the stored point for each point of `grid` that has one, by its index.

    Raises `_DifferenceError` if a stored point is missing from the grid, or differs there.
    """
    swept, labels = list(stored.points[0].labels), grid.points[0].labels
    for key in swept:
        if key not in labels:
            raise _DifferenceError(f"It has {_table_key(key)}, which this study lacks.")
    # The grid may also sweep a key that was fixed, so several points can have the stored labels.
    with_labels = defaultdict(list)
    for index, point in enumerate(grid.points):
        with_labels[tuple(point.labels[key] for key in swept)].append(index)
    twins = {key: _twins(stored, grid, key) for key in swept}
    origins: dict[int, int] = {}
    for origin, old in enumerate(stored.points):
        old_labels = {key: twins[key][value] for key, value in old.labels.items()}
        if not (candidates := with_labels[tuple(old_labels.values())]):
            raise _DifferenceError(f"It has {_missing(old_labels, grid)}, which this study lacks.")
        before = old.keys_and_values()
        before |= {key: new for key, new in old_labels.items() if new != old.labels[key]}
        afters = {index: grid.points[index].keys_and_values() for index in candidates}
        differences = {index: _differences(before, after) for index, after in afters.items()}
        if not (same := [index for index, words in differences.items() if not words]):
            nearest = min(differences.values(), key=len)
            case = f"Its case {show(old.labels['case'])}" if "case" in swept else "It"
            raise _DifferenceError(f"{case} has {nearest}.")
        origins |= dict.fromkeys(same, origin)
    return origins


def _twins(stored: Grid, grid: Grid, key: str) -> dict[Any, Any]:
    """Returns the grid's form of each stored value of a swept key, which rounding may have changed.

    `np.arange` gives 0.5 with one step, and 0.5000000000000001 with another.
    """
    old, new = ({point.labels[key] for point in each.points} for each in (stored, grid))
    scale = max((abs(value) for value in new if isinstance(value, float)), default=0.0)
    added = new - old

    def twin(value: Any) -> Any:
        close = (other for other in added if equal_but_for_rounding(value, other, scale))
        return value if value in new else next(close, value)

    return {value: twin(value) for value in old}


def _table_key(label_key: str) -> str:
    """Returns the key of a study file that gives the points their labels under `label_key`."""
    return "cases" if label_key == "case" else f"sweep.{label_key}"


def _missing(labels: Mapping[str, Any], grid: Grid) -> str:
    """Returns words for the labels of a stored point that no point of the grid has."""
    return " and ".join(
        f"{show(value)} in {_table_key(key)}"
        for key, value in labels.items()
        if all(other.labels[key] != value for other in grid.points)
    )


def _differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    """Returns words for the first few keys whose values differ, such as "seed = 1, not 2"."""

    def shown(value: Any) -> str:
        return "unset" if value is None else show(value)

    keys = [
        k for k in {**before, **after} if not equal_but_for_rounding(before.get(k), after.get(k))
    ]
    return "; ".join(
        f"{key} = {shown(before.get(key))}, not {shown(after.get(key))}"
        for key in keys[:_MOST_DIFFERENCES]
    )


def _extend(stored: Grid, grid: Grid, origins: Mapping[int, int], folder: Path) -> Grid:
    """Turns the folder of `stored` into that of `grid`, and returns it on the stored engines."""
    # Under the new settings, since the corrections ask which points are still to get more trials.
    old_points = [replace(point, settings=grid.settings) for point in stored.points]
    corrections.discard_wrong_results(replace(stored, points=old_points), folder)

    points = list(grid.points)
    next_tallies = folder / f"{_NEXT_TALLIES}{grid.fingerprint()}"
    next_tallies.mkdir()
    for index, origin in origins.items():
        points[index] = replace(points[index], stored_engine=old_points[origin].stored_engine)
        if (path := tables.tally_path(folder, origin)).exists():
            shutil.copyfile(path, next_tallies / tables.tally_path(folder, index).name)
    grid = replace(grid, points=points)

    (folder / "summary.json").unlink(missing_ok=True)
    manifest = folders.read_manifest(folder) | tables.describe(grid)
    folders.write_json(folder / folders.MANIFEST, manifest)
    _adopt_next_tallies(folder, manifest)
    tables.store_grid(grid, folder)
    tables.write_results(grid, folder)  # So the results so far can be read during the new work.
    return grid


def _adopt_next_tallies(folder: Path, manifest: Mapping[str, Any]) -> None:
    """Completes an extension that the manifest has decided for, and undoes any other."""
    for copies in folder.glob(f"{_NEXT_TALLIES}*"):
        if copies.name == f"{_NEXT_TALLIES}{manifest.get('fingerprint')}":
            tables.remove_results(folder)
            (folder / "study.toml").unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                shutil.rmtree(folder / "tallies")
            copies.rename(folder / "tallies")
        else:
            shutil.rmtree(copies)
