"""Finds wrong results that earlier releases stored, to warn of them or compute them again.

A study's manifest has `revision`, which rises with each release that corrects stored numbers. A
manifest without that key has revision 0. A *point* is one scenario of the study, and one row of its
results. The points at fault are found from the keys in study.toml, so none of the files that a
study names is needed, and none of the study's code runs.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from relaynet.errors import InputError, warn
from relaynet.records import folders
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.loading import named_plugins
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.validation import parse_table
from relaynet.studies import tables
from relaynet.studies.engines.sizes import is_complete
from relaynet.studies.grid import Grid, expand

REVISION = 1

_MOST_LISTED = 10


def _fault_of(scenario: Scenario, engine: str | None) -> str | None:
    """Returns why revision 0 got a point's results wrong, or None if they are right.

    `engine` is the engine that ran the point, or None if the folder does not say.
    """
    if scenario.beamformer.scheme == "random-phase" and scenario.has_churn:
        return "an event in one trial of random-phase also reset the other trials"
    own_set = scenario.beamformer.perturbations
    has_two_parts = sum(found[0] == own_set for found in named_plugins(scenario)) > 1
    if has_two_parts and engine != "nodes" and not scenario.is_baseline:
        return f"a kernel took {own_set} as the perturbation set, and dropped its other part"
    return None


def _is_current(folder: Path) -> bool:
    """Returns whether a stored study already has all the corrections of this release."""
    return bool(folders.read_manifest(folder, "study").get("revision", 0) >= REVISION)


def _stored_engines(folder: Path) -> dict[int, str]:
    """Returns the engine that the study's summary names for each point, by the point's index."""
    results = folders.read_summary(folder).get("results", [])
    return {index: result.get("engine") for index, result in enumerate(results)}


def _stored_scenarios(path: Path) -> Iterator[Scenario]:
    """Yields the scenario of each point in a study.toml, without reading the files it names.

    The scenarios end early if study.toml is missing, or if this release refuses it.
    """
    with suppress(InputError, OSError):
        if not path.stat().st_size:
            return
        for *_, raw in expand(RawScenario.read(path)):
            yield parse_table(Scenario, raw.without("events", "geometry").tables, raw.place)


def warn_of_wrong_results(folder: Path) -> list[str]:
    """Warns of the rows that an earlier release got wrong, and returns the warnings' text."""
    if _is_current(folder):
        return []
    rows: dict[str, list[str]] = {}
    with suppress(InputError):  # A damaged summary is reported where it is needed.
        engines = _stored_engines(folder)
        for index, scenario in enumerate(_stored_scenarios(folder / "study.toml")):
            was_begun = index in engines or not engines
            if was_begun and (fault := _fault_of(scenario, engines.get(index))):
                rows.setdefault(fault, []).append(str(index + 1))
    notes = []
    for fault, numbers in rows.items():
        listed = ", ".join(numbers[:_MOST_LISTED])
        if len(numbers) > _MOST_LISTED:
            listed += ", …"
        notes.append(
            f"The results are wrong in row {listed}, because in the release that computed them "
            f"{fault}. Run the same study into the same folder to correct them."
        )
        warn(f"{folder}: {notes[-1]}")
    return notes


def discard_wrong_results(grid: Grid, folder: Path) -> None:
    """Removes the stored trials that must be computed again, before a study resumes.

    The manifest then gets the current revision.
    """
    if _is_current(folder):
        return
    engines: dict[int, str] = {}
    with suppress(InputError):
        engines = _stored_engines(folder)
    for index, point in enumerate(grid.points):
        if not (path := tables.tally_path(folder, index)).exists():
            continue
        if fault := _fault_of(point.scenario, engines.get(index)):
            warn(f"row {index + 1} is computed again, because in an earlier release {fault}")
            tables.remove_results(folder)
            path.unlink()
        elif point.scenario.beamformer.scheme == "random-phase" and not is_complete(
            point, tables.load_tally(folder, index, point)
        ):
            # The stored trials are sound, but further trials would draw their angles another way.
            path.unlink()
    manifest = folders.read_manifest(folder) | {"revision": REVISION}
    folders.write_json(folder / folders.MANIFEST, manifest)
