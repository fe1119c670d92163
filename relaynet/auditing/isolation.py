"""Tests that a `PerRelayScheme` keeps its relays apart, although they are rows of one array.

A scheme could read another relay's row, for instance by taking a mean. No real relay could do that,
and the results would depend on how the relays are packed. So each call of the scheme is repeated
with only some of the rows, and must give those rows the same results.

A scheme could also keep that mean in a cache, and give it out again in the repeated call. So calls
are repeated on a *second copy* of the scheme, which is loaded separately and never gets all rows.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from relaynet.actors.plugins import BadResultError, PluginModules
from relaynet.actors.protocol.per_relay import PerRelayScheme, Relay
from relaynet.actors.relay.own_state import Call, Rows
from relaynet.actors.schemes import load_scheme
from relaynet.actors.schemes.checked_per_relay import arrays_of, next_state
from relaynet.messages.base import Flags, Integers
from relaynet.messages.setups import PublicSettings

DOUBLE_PRECISION, SINGLE_PRECISION = 1e-9, 1e-4
"""How far two results may differ by rounding, in code that computes with each precision."""
_MOST_ALONE = 8
"""Up to this many rows, each is tried alone. More are tried in random halves, and one alone."""


class IsolationError(BadResultError):
    """A scheme's result for one relay depends on the rows of others, or on their number."""

    def __init__(self, method: str, relay: int, by_number_alone: bool) -> None:
        text = (
            f"the scheme's relays read each other's rows: {method} gives relay {relay} another "
            "result when fewer relays are computed with it. A row may depend only on itself, so "
            "use no mean, sum, maximum, any, all, len or indexing across the first axis, and keep "
            "nothing of a row in a cache."
        )
        if by_number_alone:
            text += (
                " Here only the number of rows matters. If the scheme does not use that number, "
                "rounding decides one of its comparisons: use double precision, and a margin."
            )
        super().__init__(text)
        self.relay = relay


class SecondCopy:
    """A scheme that shares no variable of its file with any other copy."""

    def __init__(self, settings: PublicSettings) -> None:
        self.modules = PluginModules()
        """Calls of the copy belong in a `with` block of this."""
        with self.modules:
            self.scheme: Any = load_scheme(settings)


class IsolatedRows(Rows):
    """Rows whose test of a call raises IsolationError if the scheme mixes them.

    A user's scheme has a second copy, which is used in one of three ways:

    - With `test_all`, the copy repeats every call for all rows.
    - By default, it repeats the tested calls for one row. That costs nothing, but an error may then
      only mean that the scheme has cached something harmless in a call that the copy did not get.
    - With `thorough`, it follows one row through every call, which settles such a doubt.
    """

    _tests_built_in = True

    def __init__(
        self, scheme: PerRelayScheme, relay: Relay, test_all: bool = False, thorough: bool = False
    ) -> None:
        super().__init__(scheme, relay, test_all)
        self._thorough = thorough
        self._second = None if self._is_built_in else SecondCopy(scheme.settings)
        self.tolerance = DOUBLE_PRECISION
        """How far results may differ. It grows once the scheme is seen to round more coarsely."""

    @functools.cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def _call(self, function: Callable[..., Any], frame: int, *arguments: Any) -> Any:
        if self._test_all and self._second:
            # The two copies share the modules that they import. A cache in one of those now keeps
            # the result of a lone relay, so the audit's weights will differ from the run's.
            call = Call(function, frame, arguments, None)
            self._repeated(call, next(self._subsets(call)), self._second)
        result = super()._call(function, frame, *arguments)
        if self._thorough:
            last_row = np.array([len(self.relay) - 1])
            self._compare(Call(function, frame, arguments, result), last_row, self._second)
        return result

    def _test(self, call: Call) -> None:
        for number, rows in enumerate(self._subsets(call)):
            is_for_second = self._test_all or not (number or self._thorough)
            second = self._second if is_for_second else None
            if (row := self._compare(call, rows, second)) is not None:
                raise IsolationError(call.methods, int(self.relay.index[row]), True)

    def _compare(self, call: Call, rows: Integers, second: SecondCopy | None) -> int | None:
        """Repeats a call with only these rows, and raises IsolationError if they read the others.

        Returns:
            A row whose result changes, by more than rounding, with the mere number of rows.
        """
        apart = self._repeated(call, rows, second)
        if not (changed := self._changed(call, rows, apart, slice(None), self.tolerance)).any():
            return None
        super()._test(call)  # A method that is not pure has a message of its own.
        # BLAS rounds a row by its place and by the number of rows. This call keeps both the same,
        # and has copies of one row in place of the others.
        padded = np.full(len(self.relay), rows[0])
        padded[rows] = rows
        again = self._repeated(call, padded, second)
        if self._changed(call, rows, again, rows, self.tolerance).any():
            raise IsolationError(call.methods, int(self.relay.index[rows[changed.argmax()]]), False)
        if (changed := self._changed(call, rows, apart, slice(None), SINGLE_PRECISION)).any():
            return int(rows[changed.argmax()])
        self.tolerance = SINGLE_PRECISION
        return None

    def _repeated(self, call: Call, rows: Integers, second: SecondCopy | None) -> Any:
        """Returns the result of a call with these rows of its arguments, or None if that fails."""
        try:
            if second is None:
                return call.with_rows(self._scheme, self.relay, rows)
            with second.modules:
                return call.with_rows(second.scheme, self.relay, rows)
        except Exception:  # The same call has just worked with all rows.
            return None

    @staticmethod
    def _changed(call: Call, rows: Integers, other: Any, places: Any, tolerance: float) -> Flags:
        """Returns for each of the call's `rows` whether `other` differs from it at `places`."""
        if other is None:
            return np.ones(len(rows), dtype=bool)
        changed = np.zeros(len(rows), dtype=bool)
        for first, second in zip(arrays_of(call.result), arrays_of(other), strict=False):
            changed |= _differing_rows(first[rows], second[places], tolerance)
        return changed

    def _subsets(self, call: Call) -> Iterator[Integers]:
        """Yields the sets of rows with which to repeat a call.

        A relay that misheard has the most to gain from the others, so it is the one to isolate. It
        comes first, since a cache keeps what the first call gave.
        """
        count = len(self.relay)
        order = np.arange(count) if count <= _MOST_ALONE else self._random.permutation(count)
        place = 0
        if call.function is next_state:
            feedback = call.arguments[-1][order]
            is_other = feedback != feedback[0]
            place = int(is_other.argmax()) if 2 * np.count_nonzero(is_other) < count else 0
        if count <= _MOST_ALONE:
            yield from np.roll(order, -place)[:, None]
        else:
            yield from (order[place : place + 1], order[: count // 2], order[count // 2 :])


def _differing_rows(first: Any, second: Any, tolerance: float) -> Flags:
    """Returns for each row whether two arrays differ in it by more than the tolerance."""
    if first.shape != second.shape:
        return np.ones(len(first), dtype=bool)
    if (same := first == second).all():
        return np.zeros(len(first), dtype=bool)
    same = np.isclose(first, second, rtol=tolerance, atol=tolerance, equal_nan=True)
    differing: Flags = ~same.reshape(len(first), -1).all(axis=1)
    return differing
