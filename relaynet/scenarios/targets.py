"""The relays of an event or a program: by their indices, as a group, or by some merit."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from relaynet.inputs.numbers import squeeze
from relaynet.scenarios.domains import PLACE, Domain, list_of, number

ALL, STRONGEST, MOST_USEFUL = "all", "strongest", "most-useful"
BY_MERIT = (STRONGEST, MOST_USEFUL)
"""The targets that stand for one relay, which is chosen by its channel when the event is due."""
NEAR, HOST = "near:", "host:"

Target = int | str | tuple[int, ...]
"""A relay's index, a tuple of indices, a name from above, or text in one of these forms.

    "10-19"           a range of indices
    "10%"             a share of the relays
    "near:1,0,0.25"   a region: the relays within 0.25 of the place (1, 0)
    "host:node2"      the relays on a host
"""

_RANGE = re.compile(r"(\d+)-(\d+)")
_DASH = re.compile(r"(?<=\d)\s*[-–]\s*(?=\d)")
_GROUPED = re.compile(r"\d+,(\d{3}|0\d+)")


def _read_percentage(text: str) -> str | None:
    if not text.endswith("%"):
        return None
    try:
        return f"{_plain(number(0, 100).check(text[:-1].strip()))}%"
    except ValueError:
        raise ValueError("a percentage is from 0% to 100%") from None


def _read_region(text: str) -> str | None:
    if not text.lower().startswith(NEAR):
        return None
    try:
        *place, radius = re.findall(r"[^\s,;]+", text[len(NEAR) :])
        values = (*PLACE.check(place), number(0, 1e9).check(radius))
    except ValueError:
        raise ValueError("a region is the x and y of its centre, and then its radius") from None
    return NEAR + ",".join(map(_plain, values))


def _read_host(text: str) -> str | None:
    if not text.lower().startswith(HOST):
        return None
    if not (name := text[len(HOST) :].strip()):
        raise ValueError("the name of the host is missing")
    return HOST + name


def _plain(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


Forms = Mapping[str, Callable[[str], str | None]]
"""An example of each form of text, with a function that returns such a text in its standard form.

The function returns None for a text of another form.
"""
EVENT_FORMS: Forms = {"10%": _read_percentage, "near:x,y,r": _read_region, "host:name": _read_host}


def target(index: Domain, names: Sequence[str], forms: Forms | None = None) -> Domain:
    """Returns the domain of a key that names relays: by `index`, by `names`, or in other `forms`.

    >>> from relaynet.scenarios.domains import whole
    >>> read = target(whole(0, 99), BY_MERIT, EVENT_FORMS).read
    >>> [read(given) for given in ("7", "10 - 19", "[1, 4-6]", "Strongest", "near: 1.0, 0, .5")]
    [7, '10-19', (1, 4, 5, 6), 'strongest', 'near:1,0,0.5']
    """
    forms = forms or {}

    def read_span(given: Any) -> range:
        written = _DASH.split(given, 1) if isinstance(given, str) else [given]
        ends = [index.read(end) for end in written]
        if ends[0] > ends[-1]:
            raise ValueError("a range runs upward")
        return range(ends[0], ends[-1] + 1)

    def read(given: Any) -> Target:
        if isinstance(given, str):
            for name in names:
                if squeeze(given) == squeeze(name):
                    return name
            if text := next(filter(None, (form(given.strip()) for form in forms.values())), None):
                return text
            given = _entries(given.strip())
        if isinstance(given, str) or not getattr(given, "ndim", hasattr(given, "__len__")):
            span = read_span(given)
            return span[0] if len(span) == 1 else f"{span[0]}-{span[-1]}"
        spans = list_of(Domain("", {}, read_span)).read(given)
        relays = tuple(relay for span in spans for relay in span)
        if len(set(relays)) < len(relays):
            raise ValueError("it names a relay twice")
        return relays

    texts = map(json.dumps, (*names, *forms))
    allowed = [index.allowed, 'a range such as "10-19"', "a list of these", *texts]
    entry = {"anyOf": [index.schema, {"type": "string"}]}
    return Domain(
        f"{', '.join(allowed[:-1])} or {allowed[-1]}",
        {"anyOf": [*entry["anyOf"], {"type": "array", "items": entry}]},
        read,
    )


def _entries(text: str) -> str | list[str]:
    """Splits a list that is written as text into its entries, and returns a single entry as it is.

    A list comes as text from a command line or from a cell of a CSV file.
    """
    if _GROUPED.fullmatch(text):
        raise ValueError("that may be a thousands mark: write plain digits, or a list in brackets")
    entries = re.findall(r"[^\s,;]+", _DASH.sub("-", text.removeprefix("[").removesuffix("]")))
    return entries if len(entries) != 1 or text.startswith("[") else text


def named_relays(given: Target | None) -> Sequence[int]:
    """Returns the indices that a target names. A target whose relays are chosen later has none."""
    if isinstance(given, str):
        ends = _RANGE.fullmatch(given)
        return range(int(ends[1]), int(ends[2]) + 1) if ends else ()
    return (given,) if isinstance(given, int) else given or ()


def share_of(given: Target | None) -> float | None:
    """Returns the share from 0 to 1 that a percentage stands for, or None for another target."""
    is_percentage = isinstance(given, str) and given.endswith("%")
    return float(str(given)[:-1]) / 100 if is_percentage else None


def region_of(given: Target | None) -> tuple[complex, float] | None:
    """Returns a region's centre x + jy and its radius, or None for another target."""
    if not (isinstance(given, str) and given.startswith(NEAR)):
        return None
    x, y, radius = map(float, given[len(NEAR) :].split(","))
    return complex(x, y), radius


def host_of(given: Target | None) -> str | None:
    """Returns the name of the host whose relays a target is, or None for another target."""
    return given[len(HOST) :] if isinstance(given, str) and given.startswith(HOST) else None
