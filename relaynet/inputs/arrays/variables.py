"""The variables in a file of arrays, described in the same way for every format."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from relaynet.errors import InputError
from relaynet.inputs.text import MIB

MAX_BYTES = 1024 * MIB

CELL = "a cell array"
STRUCT = "a struct"
SPARSE = "a sparse matrix"
TEXT = "text"
SAVE_ADVICE = "Save a plain matrix of numbers, frames × relays"


class Variables(NamedTuple):
    """The variables in one file, by name."""

    loaders: dict[str, Callable[[], Any]]
    """For each array of numbers, a function that loads it."""
    others: dict[str, str]
    """A description, such as "a struct", of each variable that is not an array of numbers."""
    may_be_transposed: bool = False
    """Whether the file's name and its content disagree on the order of the axes."""
    aliases: frozenset[str] = frozenset()
    """The names in `loaders` that are links to an array with an earlier name."""

    @property
    def arrays(self) -> list[str]:
        """The names of the arrays without their aliases, so that each array counts once."""
        return [name for name in self.loaders if name not in self.aliases]


def check_shape(path: Path, shape: tuple[int, ...]) -> None:
    """Raises InputError if a complex array of this shape would take more than `MAX_BYTES`."""
    if 16 * math.prod(shape) > MAX_BYTES:
        raise InputError(
            f"{path}: an array of shape {shape} unpacks past the limit of {MAX_BYTES // MIB} MiB"
        )


def describe_class(name: str) -> str:
    """Returns a message's words for a type, given MATLAB's or Octave's name for the type.

    >>> describe_class("scalar struct"), describe_class("logical")
    ('a struct', 'of type logical')
    """
    words = {"cell": CELL, "struct": STRUCT, "sparse": SPARSE, "char": TEXT, "_string": TEXT}
    return next((text for word, text in words.items() if word in name), f"of type {name}")


def how_to_save(name: str, description: str) -> str:
    """Returns advice on saving the unusable variable `name` as a plain matrix instead."""
    if description == TEXT:
        return f"{SAVE_ADVICE}."
    examples = {CELL: f"vertcat({name}{{:}})", STRUCT: f"vertcat({name}.field)"}
    return f"{SAVE_ADVICE}, such as h = {examples.get(description, f'full(double({name}))')}."
