"""Numbers and names as people and their tools spell them."""

import difflib
import re
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation

MAY_BE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def parse_complex(text: str) -> complex:
    """Takes MATLAB's, NumPy's and pandas' spellings. Raises ValueError.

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
    """Raises ValueError, also for `1.000` and `1,000`, which are 1 or 1000 by country.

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


def squeeze(name: str) -> str:
    """What is left of a name when case, spaces and separators do not count.

    >>> squeeze(" Per_Relay ") == squeeze("per-relay")
    True
    """
    return re.sub(r"[\s_/-]+", "", name).casefold()


def nearest(name: str, candidates: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(name.casefold(), list(candidates), 1, 0.5)), None)
