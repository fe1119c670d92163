"""Writes plain data, such as numbers, lists and arrays, as expressions that give the same bits."""

import argparse
import ast
import enum
import functools
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from pathlib import PosixPath
from types import SimpleNamespace
from typing import Any

import numpy as np

from relaynet.actors.protocol.parameters import Parameter

Write = Callable[[Any], str]
"""Returns an expression for any object, and sees to it that the names in it are defined."""

_MOST_ENTRIES = 20_000


class UnwritableError(Exception):
    """A part of a class cannot be written as source text. The text says why, and what to do."""

    def __init__(self, text: str, where: str = "") -> None:
        super().__init__(text)
        self.where = where
        """The part, such as "Turning.angle"."""


def call(write: Write, function: Any, *arguments: Any, **keywords: Any) -> str:
    """Returns the expression of a call."""
    texts = [*map(write, arguments), *(f"{key}={write(value)}" for key, value in keywords.items())]
    return f"{write(function)}({', '.join(texts)})"


def data_expression(value: Any, write: Write) -> str | None:
    """Returns an expression for `value` if that is plain data, and otherwise None."""
    if isinstance(value, enum.Enum):
        return call(write, type(value), value.value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return call(write, type(value), *value)
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return _array(value, write)
    if isinstance(value, np.dtype) and not value.fields:
        return call(write, np.dtype, str(value))
    return _WRITERS[type(value)](value, write) if type(value) in _WRITERS else None


def _array(value: Any, write: Write) -> str | None:
    if value.dtype.char not in "?bBhHiIlLqQefdFDU":
        return None
    if value.size > _MOST_ENTRIES:
        raise UnwritableError(
            f"it has {value.size:,} entries, and up to {_MOST_ENTRIES:,} can be copied. Compute it "
            "in __init__, or load it there by its full path."
        )
    if isinstance(value, np.generic):
        return call(write, type(value), value.item())
    text = call(write, np.array, value.tolist(), dtype=str(value.dtype))
    return text if value.size else f"{text}.reshape({value.shape})"


def _real(value: float, write: Write) -> str:
    return repr(value) if math.isfinite(value) else call(write, float, repr(value))


def _complex(value: complex, write: Write) -> str:
    # The text of a complex number can lose the sign of a zero, which decides an angle of ±π.
    if np.isfinite(value) and repr(ast.literal_eval(repr(value))) == repr(value):
        return repr(value)
    return call(write, complex, value.real, value.imag)


def _joined(values: Iterable[Any], write: Write) -> str:
    return ", ".join(map(write, values))


def _set(value: Iterable[Any], write: Write) -> str:
    # Sorted, since the order of a set of texts differs from process to process.
    return f"{write(type(value))}([{', '.join(sorted(map(write, value)))}])"


def _dict(value: Mapping[Any, Any], write: Write) -> str:
    return "{" + ", ".join(f"{write(key)}: {write(item)}" for key, item in value.items()) + "}"


_WRITERS: dict[type, Callable[[Any, Write], str]] = {
    **dict.fromkeys((type(None), type(...), bool, int, str, bytes), lambda v, write: repr(v)),
    float: _real,
    complex: _complex,
    tuple: lambda v, write: f"({write(v[0])},)" if len(v) == 1 else f"({_joined(v, write)})",
    list: lambda v, write: f"[{_joined(v, write)}]",
    dict: _dict,
    **dict.fromkeys((set, frozenset), _set),
    **dict.fromkeys((range, slice), lambda v, write: call(write, type(v), v.start, v.stop, v.step)),
    **dict.fromkeys((Fraction, PosixPath), lambda v, write: call(write, type(v), str(v))),
    **dict.fromkeys(
        (SimpleNamespace, argparse.Namespace),
        lambda v, write: f"{write(type(v))}(**{write(vars(v))})",
    ),
    functools.partial: lambda v, write: call(write, type(v), v.func, *v.args, **v.keywords),
    logging.Logger: lambda v, write: call(write, logging.getLogger, v.name),
    Parameter: lambda v, write: write(Parameter) + repr(v).removeprefix("Parameter"),
}
"""How to write a value, by its exact type. A subclass may behave otherwise, and so is not here."""
