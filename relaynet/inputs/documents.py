"""TOML, JSON and YAML files as nested dictionaries."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import yaml

from relaynet.errors import InputError, warn
from relaynet.inputs.text import BACKSLASH_ADVICE, MIB, read_text

MAX_BYTES = 4 * MIB
MAX_DEPTH = 16
MAX_VALUES = 500_000

_TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"


def read_document(path: Path) -> dict[str, Any]:
    """Reads a TOML, JSON or YAML file, as its suffix says, into a dictionary.

    Raises:
        InputError: The file is missing, malformed or too large, or its top level is not a table.
    """
    parsers = {".toml": parse_toml, ".json": _parse_json, ".yaml": _parse_yaml, ".yml": _parse_yaml}
    text = read_text(path, MAX_BYTES)
    if (parse := parsers.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: the name must end in {', '.join(parsers)}")
    try:
        document = parse(text) if text.strip() else {}
        _check_size(document)
        document = _merged(document) if parse is _parse_yaml else document
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}{_quote(text, str(error))}") from None
    if not isinstance(document, dict):
        raise InputError(f"{path}: the top level must be a table of keys and values")
    if not document:
        warn(f"{path}: sets nothing, so every key has its default")
    return document


def parse_toml(text: str) -> Any:
    """Parses TOML text, and raises ValueError if the text is malformed or nested too deeply."""
    # The parser needs quadratic time for a key of very many parts.
    if re.search(r"""(?m)^[ \t\[]*+(?:[\w"' \t-]++\.){64}""", text):
        raise ValueError(_TOO_DEEP)
    return tomllib.loads(text)


def _parse_json(text: str) -> Any:
    return json.loads(text, object_pairs_hook=_without_repeats)


def _parse_yaml(text: str) -> Any:
    """Parses one YAML document, and leaves every scalar other than null as text.

    Each key's own rule reads the text later, because YAML would read 010 as eight and 1e5 as a
    word.
    """
    try:
        events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        documents = [value for value in _yaml_values(events, {}, 0) if value is not None]
    except yaml.YAMLError as error:
        if "nesting depth" in str(error):  # The scanner reads ahead, and has a limit of its own.
            raise ValueError(_TOO_DEEP) from None
        raise ValueError(" ".join(str(error).replace('"<unicode string>", ', "").split())) from None
    if len(documents) > 1:
        raise ValueError("it holds more than one YAML document")
    return documents[0] if documents else {}


def _yaml_values(events: Iterator[Any], anchors: dict[str, Any], depth: int) -> Iterator[Any]:
    """Yields the values in the parser's `events`, up to the end of the current list or table."""
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    for event in events:
        if isinstance(event, yaml.CollectionEndEvent):
            return
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise ValueError(f"the alias *{event.anchor} names no finished value")
            yield anchors[event.anchor]
        elif isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent):
            if event.tag and not re.fullmatch(r"!|tag:yaml.org,2002:\w+", event.tag):
                raise ValueError(f"the tag {event.tag} is not allowed")
            value = anchors[event.anchor or ""] = _yaml_value(event, events, anchors, depth)
            yield value


def _yaml_value(event: Any, events: Iterator[Any], anchors: dict[str, Any], depth: int) -> Any:
    """Returns the scalar, list or table that begins with `event`."""
    if isinstance(event, yaml.ScalarEvent):
        return (
            None if event.implicit[0] and event.value.lower() in ("", "~", "null") else event.value
        )
    items = list(_yaml_values(events, anchors, depth + 1))
    if isinstance(event, yaml.SequenceStartEvent):
        return items
    return _without_repeats(zip(items[::2], items[1::2], strict=True))


def _without_repeats(pairs: Iterable[tuple[Any, Any]]) -> dict[str, Any]:
    """Builds a table from its keys and values, and refuses a key that is repeated or not text."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ValueError("a key must be a name")
        if key in table:
            raise ValueError(f"the key {key} is given twice")
        table[key] = value
    return table


def _merged(value: Any) -> Any:
    """Returns a copy of a YAML value in which every merge key `<<` has been applied.

    A table's own keys win over merged ones, and an earlier merged table wins over a later one. The
    copy repeats whatever aliases share, so call `_check_size` first.
    """
    if isinstance(value, list):
        return [_merged(item) for item in value]
    if not isinstance(value, dict):
        return value
    table = {key: _merged(item) for key, item in value.items()}
    sources = table.pop("<<", [])
    for source in sources if isinstance(sources, list) else [sources]:
        if not isinstance(source, dict):
            raise ValueError("<< takes a table or a list of tables, such as <<: *name")
        table = source | table
    return table


def _check_size(document: Any) -> None:
    """Raises ValueError as soon as a document proves too deep or has too many values.

    A value counts as often as YAML aliases repeat it.
    """
    pending, count = [(document, 0)], 0
    while pending:
        value, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        if isinstance(value, dict | list):
            if (count := count + len(value)) > MAX_VALUES:
                raise ValueError(f"it holds, or its aliases expand to, over {MAX_VALUES:,} values")
            children = value.values() if isinstance(value, dict) else value
            pending.extend((child, depth + 1) for child in children)


def _quote(text: str, problem: str) -> str:
    """Returns the line of `text` that a parser's message names, with hints, or else ""."""
    lines = text.split("\n")
    numbers = [int(number) for number in re.findall(r"line (\d+)", problem)]
    if not numbers or numbers[-1] > len(lines):
        return ""
    line = lines[numbers[-1] - 1].strip()
    hints = {r"[=:]\s*-?\d+,\d": "Write decimals with a point.", r'"[^"]*\\': BACKSLASH_ADVICE}
    fitting = [hint for pattern, hint in hints.items() if re.search(pattern, line)]
    return "\n  ".join(["", line[:100], *fitting])
