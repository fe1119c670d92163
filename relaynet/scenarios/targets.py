"""The relays of an event or a program: one relay, a range, a list, or the best by some merit."""

import json
import re
from collections.abc import Sequence
from typing import Any

from relaynet.inputs.numbers import squeeze
from relaynet.scenarios.domains import Domain, list_of

ALL, STRONGEST, MOST_USEFUL = "all", "strongest", "most-useful"
BY_MERIT = (STRONGEST, MOST_USEFUL)
"""The targets that stand for one relay, which is chosen by its channel when the event is due."""

Target = int | str | tuple[int, ...]
"""A relay's index, a tuple of indices, a name from above, or a range as text such as "10-19"."""

_DASH = re.compile(r"(?<=\d)\s*[-–]\s*(?=\d)")
_GROUPED = re.compile(r"\d+,(\d{3}|0\d+)")


def target(index: Domain, names: Sequence[str] = BY_MERIT) -> Domain:
    """Returns the domain of a key that names relays: by their `index`, or by one of the `names`.

    >>> from relaynet.scenarios.domains import whole
    >>> [target(whole(0, 99)).read(given) for given in ("7", "10 - 19", "[1, 4-6]", "Strongest")]
    [7, '10-19', (1, 4, 5, 6), 'strongest']
    """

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
            given = _entries(given.strip())
        if isinstance(given, str) or not getattr(given, "ndim", hasattr(given, "__len__")):
            span = read_span(given)
            return span[0] if len(span) == 1 else f"{span[0]}-{span[-1]}"
        spans = list_of(Domain("", {}, read_span)).read(given)
        relays = tuple(relay for span in spans for relay in span)
        if len(set(relays)) < len(relays):
            raise ValueError("it names a relay twice")
        return relays

    forms = [index.allowed, 'a range such as "10-19"', "a list of these", *map(json.dumps, names)]
    entry = {"anyOf": [index.schema, {"type": "string"}]}
    return Domain(
        f"{', '.join(forms[:-1])} or {forms[-1]}",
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
    """Returns the indices that a target names, which are none for no target or one by merit."""
    if given is None or given in BY_MERIT:
        return ()
    if isinstance(given, str):
        first, last = map(int, given.split("-"))
        return range(first, last + 1)
    return (given,) if isinstance(given, int) else given
