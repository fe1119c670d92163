"""Arrays in the text format that Octave's `save` writes by default."""

import functools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from relaynet.inputs.arrays.variables import MAX_BYTES, Variables, describe_class
from relaynet.inputs.text import read_text

_VARIABLE = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)


class _Body(NamedTuple):
    """The text of one variable, split into its shape and its values."""

    shape: tuple[int, ...]
    text: str
    columns_first: bool
    """Whether the values are written column by column."""


def is_octave_text(start: bytes) -> bool:
    """Whether the first bytes of a file are those of Octave's text format."""
    return bool(re.search(rb"(?m)^[#%] name: .*\n[#%] type: ", start))


def is_dense(kind: str) -> bool:
    """Whether an Octave type is a numeric scalar or matrix with every value written out."""
    return bool(re.fullmatch(r"(float |u?int\d+ )?(complex )?(matrix|scalar)", kind))


def list_octave_text(path: Path) -> Variables:
    _, *pieces = _VARIABLE.split(read_text(path, MAX_BYTES))
    variables = Variables({}, {})
    nested = 0  # The members of a cell array or a struct are written as if they were variables.
    for name, kind, body in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
        if nested:
            nested -= 1
        elif is_dense(kind):
            variables.loaders[name] = functools.partial(_load, body, "complex" in kind)
        else:
            variables.others[name] = describe_class(kind)
        nested += _count_members(kind, body)
    return variables


def _count_members(kind: str, body: str) -> int:
    """Returns how many of the following variables are members of this cell array or struct."""
    if kind == "cell":
        return math.prod(_split_shape(body).shape)
    length = re.search(r"(?m)^[#%] length: (\d+)", body) if "string" not in kind else None
    return int(length[1]) if length else 0


def _split_shape(body: str) -> _Body:
    if found := re.match(r"[#%] rows: (\d+)\n[#%] columns: (\d+)\n", body):
        return _Body((int(found[1]), int(found[2])), body[found.end() :], columns_first=False)
    if found := re.match(r"[#%] ndims: \d+\n(.*)\n", body):
        return _Body(tuple(map(int, found[1].split())), body[found.end() :], columns_first=True)
    return _Body((1, 1), body, columns_first=False)


def _load(body: str, is_complex: bool) -> Any:
    shape, text, columns_first = _split_shape(body)
    text = text.partition("#")[0]  # `save -append` repeats the file's opening comment.
    words = text.translate(str.maketrans("(,)", "   ")).replace("NaN", "nan").replace("NA", "nan")
    numbers = np.array(words.split(), dtype=float)
    values = numbers.view(complex) if is_complex else numbers
    return values.reshape(shape, order="F" if columns_first else "C")
