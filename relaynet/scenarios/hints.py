"""What to tell a user who gave an unknown key: the key that was meant, or that there is none."""

import re
from collections.abc import Collection

from relaynet.inputs.numbers import nearest

_NOT_MODELLED = {
    "a direct path from the source to the destination": r"\bdirect(?!ion|or)|\bh? ?sd\b",
    "interference": r"interfer|jamm|\b(sir|inr|sinr)\b",
    "several antennas at a node": r"antenna|\b(mimo|miso|simo|(n|num) ?[tr]x)\b",
    "OFDM or wideband channels": r"ofdm|sub ?carrier|cyclic ?prefix|fft|delay ?spread|\btaps\b",
    "decode-and-forward relays": r"decode ?(and)? ?forward|\b(decode|df)\b|regenerat",
    "the coding of data": r"(?<!pre)(?<!en)cod(ing|e ?rate)|\b(coded?|fec|ldpc|turbo|polar)\b",
}
_ANSWERS = {
    r"antenna ?gain|\bdbi\b": "Add the antennas' gains to link.source_dbm and link.relay_dbm.",
    "nakagami": 'Nakagami fading is the plug-in channel.model = "examples/nakagami.py:Nakagami".',
    **{words: f"relaynet does not model {feature}." for feature, words in _NOT_MODELLED.items()},
}
"""For words that ask for something without a key of its own, the sentence that answers them."""
_OF_DATA_SHEET = r"\b(dbm|[kmg]?hz|bandwidth|nf)\b"
_MISSPELT, _SIMILAR = 0.82, 0.7
"""How alike two names must be, from 0 to 1, to count as one, or as similar within a table."""


def _words(name: str) -> str:
    """Returns a name as words in lower case: "num antennas" for "radio.numAntennas"."""
    return " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def answer_to(request: str) -> str | None:
    """Returns a sentence on a key's name or a value that asks for something relaynet lacks.

    >>> answer_to("network.num_antennas")
    'relaynet does not model several antennas at a node.'
    """
    words = _words(request)
    return next((answer for asking, answer in _ANSWERS.items() if re.search(asking, words)), None)


def key_hint(key: str, value: str, keys: Collection[str]) -> str:
    """Returns a sentence, after a space, on the unknown dotted `key`, or "" if none is likely.

    `value` is the key's value as text, and `keys` are the dotted keys that exist.
    """
    table, _, name = key.rpartition(".")
    prefix = f"{table}." if table else ""
    siblings = sorted({k.removeprefix(prefix).split(".")[0] for k in keys if k.startswith(prefix)})
    misspelt = nearest(name, siblings, _MISSPELT)
    if answer := answer_to(key) or (None if misspelt else answer_to(value)):
        return f" {answer}"
    if guesses := [prefix + misspelt] if misspelt else _related(name, prefix, keys):
        return f" Did you mean {' or '.join(guesses)}?"
    if re.search(_OF_DATA_SHEET, _words(name)) and table != "link":
        return " Powers in dBm and frequencies in hertz belong in the table [link]."
    return ""


def _related(name: str, prefix: str, keys: Collection[str]) -> list[str]:
    """Returns the one or two keys whose names are most like `name`, or none if that is unclear.

    `prefix` is the table in which the user put the name, with its dot.
    """
    asked, names = f" {_words(name)} ", {k: f" {_words(k.rpartition('.')[2])} " for k in keys}
    close = nearest(asked, names.values(), _MISSPELT)
    here = {known: own for known, own in names.items() if prefix and known.startswith(prefix)}
    similar = nearest(asked, here.values(), _SIMILAR)
    for found in (
        [known for known, own in names.items() if own == asked],
        [known for known, own in here.items() if own in asked or own.startswith(asked)],
        [known for known, own in names.items() if own.startswith(asked)],
        [known for known, own in names.items() if asked in own],
        [known for known, own in names.items() if own == close],
        [known for known, own in here.items() if own == similar],
    ):
        if 0 < len(found) <= 2:
            return found
    return []
