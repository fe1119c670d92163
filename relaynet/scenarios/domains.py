"""Domains, which say what values a key accepts, and the base class of a scenario's tables."""

import cmath
import json
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Complex, Integral, Real
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator
from pydantic_core import CoreSchema, core_schema

from relaynet.inputs.numbers import (
    equal_but_for_rounding,
    nearest,
    parse_complex,
    parse_whole,
    squeeze,
)
from relaynet.inputs.text import BACKSLASH_ADVICE
from relaynet.scenarios.hints import answer_to
from relaynet.scenarios.plugin_sources.libraries import is_library

Place = tuple[float, float]

PLUGIN = re.compile(r"(?P<file>.+\.py):(?P<name>[^\W\d]\w*)")


@dataclass(frozen=True, eq=False)
class Domain:
    """The values that a key accepts: how to read one, and how to describe them.

    In an `Annotated` field, a domain gives pydantic both the validator and the JSON Schema. `first
    | second` is the domain that accepts the values of either.
    """

    allowed: str
    """The accepted values in words, to follow "must be" in a message."""
    schema: dict[str, Any]
    """The accepted values as JSON Schema."""
    read: Callable[[Any], Any]
    """Returns a value in its standard form, or raises ValueError, whose text may give a reason."""

    def __or__(self, other: "Domain") -> "Domain":
        def read(value: Any) -> Any:
            try:
                return self.read(value)
            except ValueError as reason:
                try:
                    return other.read(value)
                except ValueError as second_reason:
                    raise (reason if str(reason) else second_reason) from None

        return Domain(
            f"{self.allowed}, or {other.allowed}", {"anyOf": [self.schema, other.schema]}, read
        )

    def only(self, options: Sequence[Any]) -> "Domain":
        """Returns the domain that reads values as this one does, and accepts only `options`."""

        def read(value: Any) -> Any:
            if (parsed := self.read(value)) not in options:
                raise ValueError
            return parsed

        return Domain(f"one of {', '.join(map(json.dumps, options))}", {"enum": [*options]}, read)

    def check(self, value: Any) -> Any:
        """Reads a value as `read` does, but with an error that also says what is allowed."""
        try:
            return self.read(value)
        except ValueError as reason:
            detail = f" ({reason})" if str(reason) else ""
            raise ValueError(f"must be {self.allowed}{detail}") from None

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.check)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return dict(self.schema)


def whole(low: int, high: int) -> Domain:
    """Returns the domain of the whole numbers from `low` to `high`, both included."""

    def read(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError
        if isinstance(value, float):  # np.geomspace(2, 16, 4) has 7.999999999999999 for 8.
            rounded = round(float(value), 0)
            value = rounded if equal_but_for_rounding(float(value), rounded) else value
        number = int(value) if isinstance(value, Integral) else parse_whole(str(value))
        return int(_within(number, low, high))

    schema = {"type": "integer", "minimum": low, "maximum": high}
    return Domain(f"a whole number from {low:,} to {high:,}", schema, read)


def number(low: float, high: float) -> Domain:
    """Returns the domain of the finite numbers from `low` to `high`, both included."""

    def read(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, str | Real):
            raise ValueError
        try:
            parsed = float(value)
        except (ValueError, OverflowError):
            raise ValueError("write decimals with a point" if "," in str(value) else "") from None
        if not math.isfinite(parsed):
            raise ValueError
        return _within(parsed, low, high)

    schema = {"type": "number", "minimum": low, "maximum": high}
    if math.isinf(low):
        allowed = "a finite number" if math.isinf(high) else f"a number up to {high:g}"
    else:
        allowed = f"a number from {low:g} " + ("up" if math.isinf(high) else f"to {high:g}")
    return Domain(allowed, schema, read)


def _within(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise ValueError
    return value


def choice(*options: str) -> Domain:
    """Returns the domain of the given words, matched without regard to case and separators."""

    def read(value: Any) -> str:
        if not isinstance(value, str):
            raise ValueError
        if value in options:
            return options[options.index(value)]
        for option in options:
            if squeeze(option) == squeeze(value):
                return option
        if answer := answer_to(value):
            raise ValueError(answer.removesuffix("."))
        guess = nearest(value, options)
        raise ValueError(f'did you mean "{guess}"?' if guess else "")

    quoted = ", ".join(f'"{option}"' for option in options)
    return Domain(
        quoted if len(options) == 1 else f"one of {quoted}", {"enum": list(options)}, read
    )


def list_of(item: Domain) -> Domain:
    """Returns the domain of the lists that have one entry or more, each in the domain `item`."""

    def read(value: Any) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple | range | np.ndarray) or not len(value):
            raise ValueError("write it in square brackets, with at least one entry")
        entries = []
        for position, entry in enumerate(value):
            try:
                entries.append(item.read(entry))
            except ValueError as reason:
                raise ValueError(f"entry {position} is not. {reason}".strip(". ")) from None
        return tuple(entries)

    return Domain(
        f"a list, each entry {item.allowed}", {"type": "array", "items": item.schema}, read
    )


def _read_flag(value: Any) -> bool:
    words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
    if (flag := words.get(str(value).strip().lower())) is None:
        raise ValueError
    return flag


def _read_text(value: Any) -> str:
    if hasattr(value, "__fspath__"):
        value = str(value)
    if not isinstance(value, str) or not value.strip() or len(value) > 4096 or "\0" in value:
        raise ValueError
    return value.strip()


def _read_any_text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or len(str(value)) > 4096:
        raise ValueError
    return str(value)


def _read_command(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        raise ValueError("no shell splits it, so write each word in quotes of its own")
    words: tuple[str, ...] = list_of(Domain("", {}, _read_word)).read(value)
    if not words[0]:
        raise ValueError("its first word is empty")
    return words


def _read_word(value: Any) -> str:
    """Returns one word of a command. A number is taken as the text that Python writes for it."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if "\0" in (word := _read_any_text(str(value) if is_number else value)):
        raise ValueError
    return word


def _read_named_values(table: Any) -> tuple[tuple[str, Any], ...]:
    """Returns a table's single values as pairs of name and value. None leaves a name unset."""
    if not isinstance(table, Mapping | None):
        raise ValueError
    pairs: dict[str, tuple[str, Any]] = {}
    for key, given in (table or {}).items():
        name, value = str(key).strip(), given.item() if isinstance(given, np.generic) else given
        if squeeze(name) in pairs:
            raise ValueError(f"it has {name} twice, in different spellings")
        if isinstance(value, bool | int | float | str | os.PathLike):
            pairs[squeeze(name)] = name, str(value) if isinstance(value, os.PathLike) else value
        elif value is not None:
            raise ValueError(f"{name} is none of these. To try several values, use [sweep].")
    return tuple(pairs.values())


def _read_plugin(value: Any) -> str:
    is_text = isinstance(value, str | os.PathLike)
    if not is_text and (callable(value) or not is_library(type(value).__module__)):
        raise ValueError("from Python, give the class itself, not an instance or a function")
    if not PLUGIN.fullmatch(reference := _read_text(value)):
        raise ValueError(BACKSLASH_ADVICE if "\n" in reference else "")
    return reference


def _read_coefficient(value: Any) -> str:
    """Returns a complex number as text, because TOML, JSON and YAML have no complex numbers."""
    if isinstance(value, bool) or not isinstance(value, str | Complex):
        raise ValueError
    try:
        parsed = parse_complex(str(value))
    except ValueError:
        raise ValueError from None
    if not cmath.isfinite(parsed) or max(abs(parsed.real), abs(parsed.imag)) > 1e9:
        raise ValueError
    return str(parsed).strip("()")


def _read_place(value: Any) -> Place:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != 2:
        raise ValueError
    x, y = map(_COORDINATE.check, value)
    return x, y


_COORDINATE = number(-1e8, 1e8)
PLACE = Domain(
    "a place [x, y]",
    {"type": "array", "items": _COORDINATE.schema, "minItems": 2, "maxItems": 2},
    _read_place,
)
PLACES = Domain(
    "a list of places [[x, y], ...], or a CSV file with the columns x and y",
    {"anyOf": [list_of(PLACE).schema, {"type": "string"}]},
    list_of(PLACE).read,  # `loading` has already replaced a file's name by its places.
)
FLAG = Domain("true or false", {"type": "boolean"}, _read_flag)
TEXT = Domain("text", {"type": "string"}, _read_text)
ANY_TEXT = Domain("text", {"type": "string"}, _read_any_text)
"""Text that is kept as it is, and may be empty."""
COMMAND = Domain(
    'a list of words, such as ["./relay", "--fast"]',
    {"type": "array", "items": {"type": ["string", "number"]}, "minItems": 1},
    _read_command,
)
NAMED_VALUES = Domain(
    "a table whose values are numbers, true or false, or text",
    {"type": "object", "additionalProperties": {"type": ["number", "boolean", "string"]}},
    _read_named_values,
)
PLUGIN_CLASS = Domain('"file.py:Class"', {"type": "string", "pattern": r"\.py:\w+$"}, _read_plugin)
COEFFICIENT = Domain(
    'a complex number such as "0.8-0.6j"', {"type": ["string", "number"]}, _read_coefficient
)


class KeyTable(BaseModel):
    """A table of a scenario. Keys are matched without regard to case, spaces and separators."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return {} if given is None else given
        known = {squeeze(name): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        for key, value in given.items():
            name = known.get(squeeze(str(key)), str(key))
            if name in matched:
                raise ValueError(f"has the key {name} twice, in different spellings")
            matched[name] = value
        optional = {name for name, field in cls.model_fields.items() if field.default is None}
        return {k: v for k, v in matched.items() if v is not None or k not in optional}
