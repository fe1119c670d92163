"""Checks a scenario and reads the files that it names, without running any plug-in's code."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

from relaynet.errors import InputError
from relaynet.inputs.positions import read_positions
from relaynet.inputs.schedules import read_schedule
from relaynet.messages.setups import Plugin
from relaynet.scenarios.domains import PLUGIN, PLUGIN_CLASS
from relaynet.scenarios.keys import PLUGIN_KEYS, PlannedEvent, Scenario
from relaynet.scenarios.parameters import with_built_in_parameters
from relaynet.scenarios.plugin_sources.classes import plugin_from_class
from relaynet.scenarios.plugin_sources.files import read_plugin
from relaynet.scenarios.programs import with_program_folders
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.schemes import check_built_in_scheme
from relaynet.scenarios.traces.reading import TraceReader
from relaynet.scenarios.validation import parse_scenario, parse_table


def load_scenario(
    raw: RawScenario, traces: TraceReader | None = None, in_study: bool = False
) -> Scenario:
    """Returns the checked scenario, with its events, places, plug-ins and trace read from files.

    Scenarios that are loaded with the same reader `traces` share one reading of a trace. The
    parameters of a plug-in are left for `with_own_parameters` to check. `in_study`, a
    parameter that a built-in scheme or model lacks is dropped, since another point may have it.

    Raises:
        InputError: A key or a file is wrong.
    """
    raw = _with_csv(raw, "events", _read_events)
    raw = _with_csv(raw, "geometry.relays", read_positions)
    scenario = with_plugins(parse_scenario(raw.tables, raw.place), raw.folder, raw.classes)
    scenario = with_built_in_parameters(scenario, raw.place, in_study)
    scenario = with_program_folders(scenario, raw.folder)
    check_built_in_scheme(scenario, raw.place)
    if scenario.channel.model == "trace":
        return scenario.with_files(trace=(traces or TraceReader()).read(scenario, raw.folder))
    return scenario


def load_run(raw: RawScenario) -> Scenario:
    """Loads a scenario for a single run, and so refuses a study or a baseline."""
    if raw.is_study:
        raise InputError(f"{raw.place} is a study. Use `relaynet study` for it.")
    if (scenario := load_scenario(raw)).is_baseline:
        raise InputError(
            f'{raw.place}: beamformer.scheme = "{scenario.beamformer.scheme}" is a baseline for '
            "studies. A run needs a scheme that adapts."
        )
    return scenario


def _with_csv(raw: RawScenario, key: str, read: Callable[[Path], object]) -> RawScenario:
    """If `key` names a CSV file, returns the scenario with the file's content in its place."""
    if not isinstance(name := raw.get(key), str | Path):
        return raw
    content = read(raw.folder / str(name).strip())
    return replace(raw.override({key: content}), place=f"{raw.place} with {name}")


def _read_events(path: Path) -> list[PlannedEvent]:
    return [parse_table(PlannedEvent, keys, place) for place, keys in read_schedule(path)]


def with_plugins(
    scenario: Scenario, folder: Path, classes: Mapping[str, Plugin] | None = None
) -> Scenario:
    """Returns the scenario with the plug-ins that it names, from `classes` or from `folder`."""
    plugins = {
        found[0]: (classes or {}).get(found[0])
        or read_plugin(folder / found["file"], found["name"])
        for found in named_plugins(scenario)
    }
    return scenario.with_files(plugins=plugins)


def plugin_of(given: type | str) -> Plugin:
    """Returns the plug-in of a class, or of a text "file.py:Class". No such file is run.

    Raises:
        InputError: `given` is neither, the file is wrong, or the class cannot be copied.
    """
    if isinstance(given, type):
        return plugin_from_class(given)
    try:
        file, _, name = PLUGIN_CLASS.check(given).rpartition(":")
    except ValueError as reason:
        raise InputError(f"{given!r}: {reason}") from None
    return read_plugin(Path(file), name)


def named_plugins(scenario: Scenario) -> list[re.Match[str]]:
    """Returns the value of each key that names a plug-in, split into its `file` and its `name`."""
    values = (getattr(getattr(scenario, table), key) for table, key in PLUGIN_KEYS)
    return [found for value in values if (found := PLUGIN.fullmatch(str(value)))]


def require_trust(scenario: Scenario, folder: Path, trusted: bool) -> None:
    """Raises InputError if a stored scenario has plug-ins or programs that are not trusted.

    A result folder may come from anyone, so its code runs only if the user says so.
    """
    helpers = {path: None for plugin in scenario.plugins.values() for path, _ in plugin.helpers}
    programs = [
        f"`{table.describe()}` (a program in {table.folder})" for table in scenario.programs
    ]
    if (code := [*scenario.plugins, *helpers, *programs]) and not trusted:
        raise InputError(
            f"{folder}: this would run the code in {', '.join(code)}. "
            "Read it, and pass --trust-plugins if you trust it."
        )
