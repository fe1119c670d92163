"""Parses numbers and matches names, as people and their tools spell them."""

import difflib
import math
import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

MAY_BE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1.000 or 1,000, whose mark may be a decimal mark or a thousands mark."""


def parse_complex(text: str) -> complex:
    """Parses a complex number as MATLAB, NumPy or pandas spells it, or raises ValueError.

    >>> [parse_complex(text) for text in ("0.3 + 0.2i", "(0.3+-0.2j)", "2")]
    [(0.3+0.2j), (0.3-0.2j), (2+0j)]
    """
    if text.endswith(")") and "j" not in text and not re.search("[iIJ]", text):
        raise ValueError  # In a spreadsheet, brackets around a real number make it negative.
    try:
        return complex((f"{text[:-1]}j" if text.endswith("i") else text).replace("_", "?"))
    except ValueError:
        tidy = re.sub(r"\s*([-+()])\s*", r"\1", text.replace("−", "-")).replace("+-", "-")
        return complex(re.sub(r"\*?[iI](?=\)?\s*$)", "j", tidy).replace("_", "?"))


def parse_whole(text: str) -> int:
    """Parses a whole number in any decimal notation, or raises ValueError.

    `1.000` and `1,000` are refused, because each means 1 in some countries and 1000 in others.

    >>> parse_whole("1e5"), parse_whole(" 20.0 ")
    (100000, 20)
    """
    if MAY_BE_GROUPED.fullmatch(text.strip()):
        raise ValueError("it could have a decimal mark or a thousands mark: write plain digits")
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ValueError from None
    if not number.is_finite() or number.adjusted() > 30 or number != number.to_integral_value():
        raise ValueError
    return int(number)


def equal_but_for_rounding(first: Any, second: Any, scale: float = 0.0) -> bool:
    """Returns whether two values are equal but for the rounding of any floats in them.

    `scale` is the size of the numbers that they were computed from, which matters near zero.

    >>> equal_but_for_rounding([0.5, "a"], [0.5000000000000001, "a"])
    True
    >>> equal_but_for_rounding(0, 5e-17), equal_but_for_rounding(0, 5e-17, scale=0.3)
    (False, True)
    """
    if isinstance(first, list | tuple) and isinstance(second, list | tuple):
        pairs = zip(first, second, strict=False)
        return len(first) == len(second) and all(equal_but_for_rounding(*p, scale) for p in pairs)
    kinds = {type(first), type(second)}
    if float in kinds and kinds <= {int, float}:
        return math.isclose(first, second, rel_tol=1e-13, abs_tol=1e-14 * scale)
    return bool(first == second)


def squeeze(name: str) -> str:
    """Returns a name in lower case without spaces and separators, for comparing spellings.

    >>> squeeze(" Per_Relay ") == squeeze("per-relay")
    True
    """
    return re.sub(r"[\s_/-]+", "", name).casefold()


def nearest(name: str, candidates: Iterable[str], likeness: float = 0.5) -> str | None:
    """Returns the candidate that is spelled most like `name`, or None if none is close.

    `likeness` is the least that counts as close, from 0 for any name to 1 for the same.
    """
    matches = difflib.get_close_matches(name.casefold(), list(candidates), 1, likeness)
    return next(iter(matches), None)
