"""Several values as one phrase: a list in words, or a range."""

from collections.abc import Callable, Iterable
from typing import Any


def listed(texts: Iterable[str], conjunction: str = "and", most: int = 10) -> str:
    """Returns the different texts as a list in words, of no more than `most` entries.

    >>> listed("abab"), listed("abc", "or"), listed("abcde", most=3)
    ('a and b', 'a, b or c', 'a, b and 3 more')
    """
    *first, last = different = list(dict.fromkeys(texts))
    if len(different) > most:
        first, last = first[: most - 1], f"{len(different) - most + 1:,} more"
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def span(values: Iterable[Any], text_of: Callable[[Any], str] = "{:,}".format) -> str:
    """Returns the range of some numbers, or one number if its ends read the same.

    >>> span([1500, 3]), span([2.01, 2.04], "{:.1f} dB".format)
    ('3 to 1,500', '2.0 dB')
    """
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(map(text_of, (ordered[0], ordered[-1]))))
