"""Writes scenarios as commented TOML, and gives the JSON Schema of scenario files."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit

from relaynet.scenarios.domains import Domain, KeyTable
from relaynet.scenarios.keys import PARAMETER_TABLES, PLUGIN_KEYS, Channel, Scenario
from relaynet.scenarios.plugin_sources.files import write_plugin
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.traces.reading import write_trace

_LISTS = ("programs", "events")
"""The keys whose value is a list of tables."""


def allowed(kind: type[KeyTable], key: str) -> str:
    """Returns in words which values a key of a table accepts, or "" if the key has no domain."""
    domains = [domain for domain in kind.model_fields[key].metadata if isinstance(domain, Domain)]
    return domains[0].allowed if domains else ""


def commented_toml(scenario: Scenario, heading: str, given: RawScenario | None = None) -> str:
    """Returns a scenario as TOML, with each key's description as a comment above the key.

    `given` is the scenario as the user wrote it. If it is passed, a default that was derived from
    other keys is commented out, so that it still follows those keys when the file is edited.
    """
    lines = [*_comment(heading), "", *_keys(scenario, "", given)]
    for name, table in scenario:
        if isinstance(table, KeyTable) and (keys := list(_keys(table, f"{name}.", given))):
            lines += ["", f"[{name}]", *keys]
        if f"{name}.parameters" in PARAMETER_TABLES and table.parameters:
            lines += ["", *_comment(type(table).model_fields["parameters"].description)]
            lines += [f"[{name}.parameters]", tomlkit.dumps(dict(table.parameters)).rstrip()]
    for name in _LISTS:
        for entry in getattr(scenario, name):
            lines += [
                "",
                f"[[{name}]]",
                tomlkit.dumps(entry.model_dump(exclude_none=True)).rstrip(),
            ]
    return "\n".join(lines) + "\n"


def _keys(table: KeyTable, prefix: str, given: RawScenario | None) -> Iterator[str]:
    """Yields the TOML lines of a table's own keys, without its sub-tables and lists of tables."""
    for key, value in table:
        if value is None or isinstance(value, KeyTable) or key in (*_LISTS, "parameters"):
            continue
        options = allowed(type(table), key)
        choices = f" It is {options}." if '"' in options else ""
        field = type(table).model_fields[key]
        yield from _comment(f"{field.description}{choices}")
        derived = given is not None and field.default is None and given.get(prefix + key) is None
        setting = f"{key} = {_value(value)}"
        yield f"# {setting}" if derived else setting


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    return str(tomlkit.item(value).as_string())


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 98, initial_indent="# ", subsequent_indent="# ")


def store_scenario(scenario: Scenario, folder: Path) -> None:
    """Writes scenario.toml with copies of its plug-ins and trace, so that `folder` stands alone."""
    for table_name, key in PLUGIN_KEYS:
        table = getattr(scenario, table_name)
        if plugin := scenario.plugins.get(getattr(table, key)):
            # A folder for each key, since two plug-in files may have the same name.
            write_plugin(plugin, folder / "plugins" / key)
            table = table.model_copy(update={key: f"plugins/{key}/{plugin.filename}:{plugin.name}"})
            scenario = scenario.model_copy(update={table_name: table})
    if scenario.trace is not None:
        write_trace(folder / "channels.npz", scenario.trace.values, scenario.trace.mean_h_powers)
        channel = Channel(model="trace", file="channels.npz", normalise="none")
        scenario = scenario.model_copy(update={"channel": channel})
    heading = "The scenario of this run, with every default filled in."
    (folder / "scenario.toml").write_text(commented_toml(scenario, heading), encoding="utf-8")


def json_schema() -> dict[str, Any]:
    """Returns the JSON Schema of a scenario file, for editors to check and complete keys."""
    schema = Scenario.model_json_schema()
    events = schema["properties"]["events"]
    inline = {"type": events.pop("type"), "items": events.pop("items")}
    events["anyOf"] = [inline, {"type": "string"}]
    schema["properties"]["$schema"] = {"type": "string"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
