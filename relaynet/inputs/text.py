"""Reads a file as clean text, whatever its encoding and its line ends."""

import codecs
import math
import re
from pathlib import Path

from relaynet.errors import InputError

MIB = 2**20
BACKSLASH_ADVICE = "In double quotes a backslash starts an escape: write paths with / instead."

_SAMPLE_CHARACTERS = 2**14
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""The first bytes of an .xlsx, .ods or .numbers file, and of the older .xls."""

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def check_file(path: Path, limit_bytes: int) -> None:
    """Raises InputError unless `path` is a regular file of at most `limit_bytes`."""
    if not path.is_file():
        raise InputError(_why_no_file(path))
    if (size := path.stat().st_size) > limit_bytes:
        size_mib = math.ceil(10 * size / MIB) / 10  # Up, so that it never equals the limit.
        raise InputError(
            f"{path}: {size_mib:,.1f} MiB is over the limit of {limit_bytes // MIB:,} MiB"
        )


def _why_no_file(path: Path) -> str:
    if path.exists():
        return f"{path}: not a regular file"
    if re.search(r"[\x00-\x1f]", str(path)):
        return f"{repr(str(path))[1:-1]}: no such file. {BACKSLASH_ADVICE}"
    if "\\" in str(path):
        return f"{path}: no such file. Write paths with / here."
    return f"{path}: no such file"


def read_text(path: Path, limit_bytes: int) -> str:
    """Returns a file's text, with Unix line ends and without a byte order mark.

    Raises:
        InputError: The file is missing, unreadable, larger than `limit_bytes`, or not text.
    """
    check_file(path, limit_bytes)
    try:
        if (raw := path.read_bytes()).startswith(_WORKBOOKS):
            raise InputError(
                f"{path}: this is not a text file, and may be a spreadsheet's workbook. Save the "
                "sheet as CSV, and name that file."
            )
        text = _decode(raw)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeError as error:
        if not raw.startswith(tuple(mark for mark, _ in _BYTE_ORDER_MARKS)):
            raise InputError(f"{path}: this is not a text file") from None
        raise InputError(f"{path}: the text is damaged ({error}). Save it as UTF-8.") from None
    if _is_binary(text):
        raise InputError(f"{path}: this is not a text file")
    text = re.sub(r"\r+\n?", "\n", text) if "\r" in text else text
    # Editors leave no-break spaces, and old tools leave an end-of-file mark.
    return text.replace("\xa0", " ").lstrip("\ufeff").rstrip("\x1a")


def _is_binary(text: str) -> bool:
    """Returns whether decoded bytes are really something else, such as raw samples.

    Text has few control characters. And if it is not mostly ASCII, it at least comes in lines.
    """
    start = text[:_SAMPLE_CHARACTERS]
    controls = len(re.findall(r"[\x01-\x08\x0e-\x19\x1c-\x1f]", start))
    is_foreign = len(start.encode("ascii", "ignore")) < 0.8 * len(start)
    lines = 1 + start.count("\n") + start.count("\r")
    has_no_lines = is_foreign and len(start) > 500 * lines
    return "\0" in text or controls > 1 + len(start) / 100 or has_no_lines


def _decode(raw: bytes) -> str:
    """Decodes by the byte order mark or, without one, as UTF-16, UTF-8 or Windows-1252."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    start = raw[:200]
    if start.count(0) > len(start) / 4:
        return raw.decode(
            "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        )
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # Keys, choices and numbers are ASCII, so a wrong code page cannot change a result. It can
        # only garble a comment, a label, or a file name, which then is not found.
        return raw.decode("cp1252", errors="replace")
