"""Tests that a `PerRelayScheme` keeps its relays apart, although they are rows of one array.

A scheme could read another relay's row, for instance by taking a mean. No real relay could do that,
and the results would depend on how the relays are packed. So each call of the scheme is repeated
with only some of the rows, and must give those rows the same results.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from relaynet.actors.plugins import BadResultError
from relaynet.actors.relay.own_state import Call, Rows
from relaynet.actors.schemes.checked_per_relay import (
    arrays_of,
    for_each_array,
    next_state,
    read_only,
)
from relaynet.messages.base import Flags, Integers

_TOLERANCE = 1e-9
_MOST_ALONE = 8
"""Up to this many rows, each is tried alone. More are tried in random halves, and one alone."""


class IsolationError(BadResultError):
    """A scheme's result for one relay depends on the rows of others."""

    def __init__(self, method: str, relay: int) -> None:
        super().__init__(
            f"the scheme's relays read each other's rows: {method} gives relay {relay} another "
            "result when fewer relays are computed with it. A row may depend only on itself, so "
            "use no mean, sum, maximum, any, all, len or indexing across the first axis."
        )
        self.relay = relay


class IsolatedRows(Rows):
    """Rows whose test of a call raises IsolationError if the scheme mixes them."""

    @functools.cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _test(self, call: Call) -> None:
        for rows in self._subsets(call.arguments[-1] if call.function is next_state else None):
            if (wrong := self._changed_when_apart(call, rows)).any():
                super()._test(call)  # A method that is not pure has a message of its own.
                raise IsolationError(call.methods, int(self.relay.index[rows[wrong.argmax()]]))

    def _changed_when_apart(self, call: Call, rows: Integers) -> Flags:
        """Repeats a call with only these rows, and returns for each whether its result differs."""
        arguments = [_rows_of(argument, rows) for argument in call.arguments]
        try:
            apart = call.function(self._scheme, self.relay[rows], call.frame, *arguments)
        except Exception:  # The same call has just worked with all rows.
            return np.ones(len(rows), dtype=bool)
        changed = np.zeros(len(rows), dtype=bool)
        for together, alone in zip(arrays_of(call.result), arrays_of(apart), strict=False):
            changed |= differing_rows(together[rows], alone)
        return changed

    def _subsets(self, feedback: Integers | None) -> Iterator[Integers]:
        """Yields the sets of rows with which to repeat a call."""
        count = len(self.relay)
        if count <= _MOST_ALONE:
            yield from np.arange(count)[:, None]
            return
        shuffled = self._random.permutation(count)
        yield from (shuffled[: count // 2], shuffled[count // 2 :])
        # A relay that misheard has the most to gain from the others, so it is the one to isolate.
        place = 0 if feedback is None else (feedback[shuffled] != feedback[shuffled[0]]).argmax()
        yield shuffled[place : place + 1]


def _rows_of(state: Any, rows: Integers) -> Any:
    return for_each_array(lambda array: read_only(array[rows]), state)


def differing_rows(first: Any, second: Any) -> Flags:
    """Returns for each row whether two arrays differ in it by more than rounding."""
    if first.shape != second.shape:
        return np.ones(len(first), dtype=bool)
    if (same := first == second).all():
        return np.zeros(len(first), dtype=bool)
    same = np.isclose(first, second, rtol=_TOLERANCE, atol=_TOLERANCE, equal_nan=True)
    differing: Flags = ~same.reshape(len(first), -1).all(axis=1)
    return differing
