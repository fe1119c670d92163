"""Picking numbers from the paper's studies, and carrying their intervals along."""

import math
from collections.abc import Callable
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
    reliable: bool = True

    @classmethod
    def exactly(cls, value: float) -> "Measured":
        return cls(value, value, value)

    def minus(self, other: "Measured") -> "Measured":
        value = self.value - other.value
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Measured(value, value - below, value + above, self.reliable and other.reliable)

    def log10(self) -> "Measured":
        return self._mapped(lambda end: math.log10(max(end, 1e-30)))

    def over(self, other: "Measured") -> "Measured":
        return self.log10().minus(other.log10())._mapped(lambda end: 10**end)

    def times(self, factor: float) -> "Measured":
        return self._mapped(lambda end: factor * end)

    def _mapped(self, rising: Callable[[float], float]) -> "Measured":
        return Measured(rising(self.value), rising(self.low), rising(self.high), self.reliable)


def select(table: Columns, **wanted: Any) -> Columns:
    """The rows with these values, in the columns whose names end in these words."""
    by_last_word = {name.rpartition(".")[2]: column for name, column in table.items()}
    rows = np.logical_and.reduce([by_last_word[word] == value for word, value in wanted.items()])
    return {word: column[rows] for word, column in by_last_word.items()}


def pick(table: Columns, column: str, **wanted: Any) -> Measured:
    row = select(table, **wanted)
    value, low, high = (row[f"{column}{end}"].item() for end in ("", "_low", "_high"))
    return Measured(value, low, high, bool(row.get(f"{column}_reliable", True)))


def snr_needed(results: Columns, case: str, ber: float) -> Measured:
    """The nominal SNR in dB at which a curve falls to `ber`."""
    curve = select(results, case=case)
    depths = (-np.log10(np.maximum(curve[f"ber{end}"], 1e-30)) for end in ("", "_low", "_high"))
    value, low, high = (float(np.interp(-math.log10(ber), d, curve["snr_db"])) for d in depths)
    on_both_sides = np.interp(value, curve["snr_db"], curve["ber_reliable"]) == 1
    return Measured(value, low, high, bool(on_both_sides))
