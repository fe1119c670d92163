"""A scenario or a study as it was given, before it is checked: from a name, a file or a mapping."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.errors import InputError, warn
from relaynet.inputs.documents import parse_toml, read_document
from relaynet.inputs.numbers import nearest, squeeze
from relaynet.messages.setups import Plugin
from relaynet.scenarios.keys import PLUGIN_KEYS
from relaynet.scenarios.plugin_sources.classes import plugin_from_class, reference_to, stored_form

ScenarioSource = str | os.PathLike[str] | Mapping[str, Any] | None

BUILT_IN_FOLDER = Path(__file__).parent / "built_in"
_SCALED_KEYS = {
    "many": {"frames": 200, "membership.timeout": 8, "record.every": 1},
    "storm": {"frames": 200, "record.every": 1, "churn.crash": 0, "churn.birth": 0},
    "disc": {"frames": 200, "record.every": 1, "churn.crash": 0, "churn.birth": 0},
}
"""For a built-in scenario, the keys that scale with the relay count, each with its least value.

A whole number counts frames, and grows with the relays. A real number is a chance in each frame,
and shrinks.
"""
_MAX_DOTTED = 1000
_PLUGIN_ENDINGS = tuple(squeeze(f".{table}.{key}") for table, key in PLUGIN_KEYS)
_DEEPEST_PLUGIN = len(("cases", "name", "table", "key"))


def built_in() -> dict[str, Path]:
    """Returns the file of each built-in scenario, by the scenario's name."""
    return {path.stem: path for path in sorted(BUILT_IN_FOLDER.glob("*.toml"))}


def describe_built_in(path: Path) -> str:
    """Returns a built-in scenario's description, which is the comment on its first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")


@dataclass(frozen=True)
class RawScenario:
    """The unchecked keys and values of a scenario or a study, which can still be overridden."""

    tables: Mapping[str, Any]
    place: str
    """What messages call the scenario, such as its file's path or a built-in's name."""
    folder: Path
    """The folder that the scenario's file names are relative to."""
    is_built_in: bool = False
    overridden: tuple[str, ...] = ()
    """The keys that were set on top of the file."""
    classes: Mapping[str, Plugin] = field(default_factory=dict)
    """The classes that a program gave as values, each under the text that stands in its place."""

    @classmethod
    def read(cls, source: ScenarioSource) -> "RawScenario":
        """Reads a mapping, a file or the name of a built-in scenario. None stands for "paper"."""
        if isinstance(source, Mapping):
            classes: dict[str, Plugin] = {}
            tables = _without_classes(source, (), classes)
            return cls(tables, "the scenario", Path.cwd(), classes=classes)._nested()
        name = "paper" if source is None else os.fspath(source)
        path, names = Path(name), built_in()
        if name.lower() in names and not path.is_file():
            return cls(read_document(names[name.lower()]), name, Path.cwd(), is_built_in=True)
        if not path.suffix and not path.exists():
            guess = nearest(name, names)
            hint = f" Did you mean {guess}?" if guess else ""
            raise InputError(f"{name} is neither a file nor one of {', '.join(names)}.{hint}")
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the scenario file in it.")
        return cls(read_document(path), str(path), path.absolute().parent)._nested()

    @property
    def name(self) -> str:
        return Path(self.place).stem

    @property
    def is_study(self) -> bool:
        return any(self.get(table) is not None for table in ("study", "sweep", "cases"))

    def get(self, key: str) -> Any:
        """Returns the value of a dotted key however it is spelled, or None if it is not set."""
        value: Any = self.tables
        for part in key.split("."):
            value = value.get(_spelling(value, part)) if isinstance(value, Mapping) else None
        return value

    def without(self, *names: str) -> "RawScenario":
        """Returns a copy without the named top-level keys or tables."""
        spellings = {_spelling(self.tables, name) for name in names}
        return replace(self, tables={k: v for k, v in self.tables.items() if k not in spellings})

    def override(self, settings: Mapping[str, Any] | None) -> "RawScenario":
        """Returns a copy in which the dotted keys of `settings` have the values given there.

        In a built-in scenario, the keys that depend on the relay count follow a new count.
        """
        tables, classes = self.tables, dict(self.classes)
        for key, value in _without_classes(settings or {}, (), classes).items():
            tables = _with(tables, _parts(key), value)
        overridden = (*self.overridden, *(settings or {}))
        changed = replace(self, tables=tables, overridden=overridden, classes=classes)
        return changed._resized(self)._rescaled(self)._with_link_in_place(self)

    def with_stored_classes(self, folder: Path) -> "RawScenario":
        """Returns the scenario with each class in the form that `folder` has of it, if any."""
        forms = {old: stored_form(plugin, folder) for old, plugin in self.classes.items()}

        def renamed(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {key: renamed(item) for key, item in value.items()}
            if isinstance(value, list):
                return list(map(renamed, value))
            is_class = isinstance(value, str) and value in forms
            return reference_to(forms[value]) if is_class else value

        if forms == self.classes:
            return self
        classes = {reference_to(plugin): plugin for plugin in forms.values()}
        return replace(self, tables=renamed(self.tables), classes=classes)

    def _nested(self) -> "RawScenario":
        """Returns a copy with dotted keys moved into their tables.

        The key `$schema` is dropped, since it is only for editors.
        """
        dotted = {key: value for key, value in self.tables.items() if 0 < str(key).count(".") <= 8}
        if len(dotted) > _MAX_DOTTED:
            raise InputError(f"{self.place}: has more than {_MAX_DOTTED:,} dotted keys")
        plain = {key: value for key, value in self.tables.items() if key not in dotted}
        raw = replace(self, tables=plain).without("$schema")
        for key, value in dotted.items():
            if _is_taken(raw.tables, _parts(str(key))):
                raise InputError(f"{self.place}: the key {key} is given twice")
            raw = raw.override({str(key): value})
        return replace(raw, overridden=())

    def _resized(self, before: "RawScenario") -> "RawScenario":
        """Drops a built-in's distances if an override gave it a geometry or another relay count."""
        distances = self.get("network.distances")
        count = self.get("network.max_relays") or self.get("network.relays")
        if not (self.is_built_in and distances and distances is before.get("network.distances")):
            return self
        if self.get("geometry"):
            warn(f"the geometry takes the place of the distances of {self.place}")
        elif isinstance(count, int) and count != len(distances):
            warn(f"{self.place} has distances for {len(distances)} relays, so all now stand at 1")
        else:
            return self
        return replace(self, tables=_with(self.tables, ["network", "distances"], None))

    def _with_link_in_place(self, before: "RawScenario") -> "RawScenario":
        """Drops a built-in's nominal SNR if an override gave it a link budget."""
        key = "network.snr_db"
        if not (self.is_built_in and self.get("link") and not before.get("link")):
            return self
        if self.get(key) is None or self.is_overridden(key):
            return self
        warn(f"the link budget takes the place of the {key} of {self.place}")
        network = {name: value for name, value in self.get("network").items() if name != "snr_db"}
        return replace(self, tables=_with(self.tables, ["network"], network))

    def _rescaled(self, before: "RawScenario") -> "RawScenario":
        """Keeps a built-in's `scaled_keys` in proportion if an override changed its relay count."""
        count, name = self.get("network.relays"), self.place.lower()
        is_count = isinstance(count, Real) and 0 < float(count) < 1e6
        if not (self.scaled_keys and is_count and count != before.get("network.relays")):
            return self
        original, tables = RawScenario.read(built_in()[name]), self.tables
        relays = original.get("network.relays")
        for key in self.scaled_keys:
            value = original.get(key)
            is_chance = isinstance(value, float)
            scaled = value * relays / count if is_chance else math.ceil(value * count / relays)
            tables = _with(tables, _parts(key), max(scaled, _SCALED_KEYS[name][key]))
        return replace(self, tables=tables)

    @property
    def scaled_keys(self) -> list[str]:
        """The keys of a built-in that scale with the relay count, except those the user has set."""
        keys = _SCALED_KEYS.get(self.place.lower(), {}) if self.is_built_in else {}
        return [key for key in keys if not self.is_overridden(key)]

    def is_overridden(self, key: str) -> bool:
        """Whether a dotted key, or its whole table, was set on top of the file."""
        given = set(map(squeeze, self.overridden))
        return bool(given & {squeeze(key), squeeze(key.partition(".")[0])})


def _without_classes(value: Any, keys: tuple[Any, ...], classes: dict[str, Plugin]) -> Any:
    """Returns nested tables with a text "file.py:Class" for each class that is given as a plug-in.

    `keys` lead to `value`. The plug-in of each class is added to `classes`.
    """
    if isinstance(value, Mapping) and len(keys) < _DEEPEST_PLUGIN:
        return {key: _without_classes(item, (*keys, key), classes) for key, item in value.items()}
    if not squeeze("." + ".".join(_parts(".".join(map(str, keys))))).endswith(_PLUGIN_ENDINGS):
        return value

    def text_for(entry: Any) -> Any:
        if not isinstance(entry, type):
            return entry
        plugin = plugin_from_class(entry)
        classes[reference_to(plugin)] = plugin
        return reference_to(plugin)

    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return list(map(text_for, value)) if is_list else text_for(value)


def _parts(key: str) -> list[str]:
    """Splits a dotted key into its path through the tables. A key under `sweep` stays dotted."""
    parts = [part.strip("\"' ") for part in key.split(".")]
    is_swept = squeeze(parts[0]) == "sweep" and len(parts) > 1
    return ["sweep", ".".join(parts[1:])] if is_swept else parts


def _is_taken(table: Any, parts: list[str]) -> bool:
    """Whether the path `parts` already has a value, or runs into a value that is not a table."""
    if not parts or not isinstance(table, Mapping):
        return table is not None
    return _is_taken(table.get(_spelling(table, parts[0])), parts[1:])


def _spelling(table: Mapping[str, Any], name: str) -> str:
    """Returns the key `name` as `table` spells it, or unchanged if the table lacks it."""
    return next((key for key in table if squeeze(str(key)) == squeeze(name)), name)


def _with(table: Any, parts: list[str], value: Any) -> Any:
    """Returns a copy of nested tables in which the path `parts` leads to `value`."""
    if not parts:
        return value
    table = table if isinstance(table, Mapping) else {}
    key = _spelling(table, parts[0])
    return {**table, key: _with(table.get(key), parts[1:], value)}


def parse_setting(text: str) -> tuple[str, Any]:
    """Splits KEY=VALUE, and parses the value as TOML. A value that is not TOML stays text.

    >>> parse_setting("network.distances=[1, 3]"), parse_setting("channel.model=jakes")
    (('network.distances', [1, 3]), ('channel.model', 'jakes'))
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or key.count(".") > 8:
        raise InputError(f"--set {text[:80]}: write it as KEY=VALUE, such as network.relays=8")
    try:
        (parsed,) = parse_toml(f"value = {value}").values()
    except (ValueError, RecursionError):
        parsed = value.strip()
        if parsed.startswith("[") and parsed.endswith("]") and not set("[{") & set(parsed[1:]):
            parsed = [word.strip(" \"'") for word in parsed[1:-1].split(",")]
    return key.strip(), parsed
