"""Picking numbers from the paper's studies, and carrying their intervals along."""

import math
from typing import Any, NamedTuple

import numpy as np

from relaynet.records.spreadsheets import Columns


class Measured(NamedTuple):
    """A value and its 95% interval.

    Two are combined as if they were independent. The points share their channel draws, so that
    errs on the wide side.
    """

    value: float
    low: float
    high: float

    @classmethod
    def exactly(cls, value: float) -> "Measured":
        return cls(value, value, value)

    def minus(self, other: "Measured") -> "Measured":
        value = self.value - other.value
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Measured(value, value - below, value + above)

    def log10(self) -> "Measured":
        return Measured(*(math.log10(max(end, 1e-30)) for end in self))

    def over(self, other: "Measured") -> "Measured":
        return Measured(*(10**end for end in self.log10().minus(other.log10())))

    def times(self, factor: float) -> "Measured":
        return Measured(*(factor * end for end in self))


def select(table: Columns, **wanted: Any) -> Columns:
    """The rows with these values, in the columns whose names end in these words."""
    by_last_word = {name.rpartition(".")[2]: column for name, column in table.items()}
    rows = np.logical_and.reduce([by_last_word[word] == value for word, value in wanted.items()])
    return {word: column[rows] for word, column in by_last_word.items()}


def pick(table: Columns, column: str, **wanted: Any) -> Measured:
    row = select(table, **wanted)
    return Measured(*(row[f"{column}{end}"].item() for end in ("", "_low", "_high")))


def snr_needed(results: Columns, case: str, ber: float) -> Measured:
    """The nominal SNR in dB at which a curve falls to `ber`."""
    curve = select(results, case=case)
    depths = (-np.log10(np.maximum(curve[f"ber{end}"], 1e-30)) for end in ("", "_low", "_high"))
    return Measured(*(float(np.interp(-math.log10(ber), d, curve["snr_db"])) for d in depths))
