"""Runs a `PerRelayScheme` for some relays, each of which is a row of the same arrays.

`Rows` keeps the state, and says when each of the scheme's methods is called. The nodes, the audit
and a study's tile loop all use it. `RowControl` gives it the input of one process of relays.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.plugins import FAILURES, BadResultError, blame
from relaynet.actors.power_meter import PowerMeter, Readings, snr_of
from relaynet.actors.protocol.fields import NOT_HEARD, read_feedback
from relaynet.actors.protocol.per_relay import PerRelayScheme, Relay
from relaynet.actors.relay.control import Conduct
from relaynet.actors.schemes.checked import is_made_twice
from relaynet.actors.schemes.checked_per_relay import (
    arrays_of,
    first_state,
    for_each_array,
    frame_weights,
    next_state,
    read_only,
)
from relaynet.messages.base import Complexes, Flags, Integers, Reals, unpack_indices
from relaynet.messages.frames import RelayInput
from relaynet.messages.setups import RelaySetup

_NEVER_REACHED = -1


class Call(NamedTuple):
    """A call of a scheme through one of the functions of `checked_per_relay.py`, and its result."""

    function: Callable[..., Any]
    frame: int
    arguments: tuple[Any, ...]
    """The state and the feedback, as far as the function takes them."""
    result: Any

    @property
    def methods(self) -> str:
        """The scheme's methods that were called, for a message."""
        names = {first_state: "start", next_state: "update", frame_weights: "probes or weights"}
        return names[self.function]

    def with_rows(self, scheme: PerRelayScheme, relay: Relay, rows: Integers) -> Any:
        """Makes the call again with only these rows, and returns the result."""
        arguments = (for_each_array(lambda a: read_only(a[rows]), each) for each in self.arguments)
        return self.function(scheme, relay[rows], self.frame, *arguments)


class Rows:
    """The states of some relays under one scheme.

    The first few calls of the scheme are tested, and then one in 17, or with `test_all` every one.
    The results of a user's scheme are checked in every call, and a built-in one's only in a test.
    """

    _tests_built_in = False
    """Whether a built-in scheme is tested at all. The nodes leave that to the audit."""

    def __init__(self, scheme: PerRelayScheme, relay: Relay, test_all: bool = False) -> None:
        self.relay = relay
        self._scheme = scheme
        self._state: Any = None
        self._next_frame = np.full(len(relay), _NEVER_REACHED)
        """The frame after the last one that reached each relay."""
        self._present_since = np.zeros(len(relay), dtype=int)
        """The frame since which each relay has been reached without a break."""
        self._test_all = test_all
        self._is_built_in = isinstance(scheme.settings.scheme, str)
        self._calls = 0

    def add(self, setups: list[RelaySetup]) -> None:
        """Adds new relays, each in place of any old one of its index. Rows go by rising index."""
        seeds = dict(zip(self.relay.index.tolist(), self.relay.seeds.tolist(), strict=True))
        seeds |= {setup.index: setup.private_seed for setup in setups}
        indices = sorted(seeds)
        if self._state is None:
            self._next_frame = np.full(len(indices), _NEVER_REACHED)
            self._present_since = np.zeros(len(indices), dtype=int)
        else:
            # A new row is a copy of a neighbour's, until its first frame gives it a state.
            old_rows = self.relay.index.searchsorted(indices).clip(max=len(self.relay) - 1)
            self._state = for_each_array(lambda array: read_only(array[old_rows]), self._state)
            self._next_frame = self._next_frame[old_rows]
            self._present_since = self._present_since[old_rows]
        self.relay = Relay(indices, [seeds[index] for index in indices])
        self.renew(self.relay.index.searchsorted([setup.index for setup in setups]))

    def renew(self, rows: Flags | Integers) -> None:
        """Makes these relays new ones, which get their first state when they are next reached."""
        self._next_frame[rows] = _NEVER_REACHED

    def set_readings(self, readings: Readings) -> None:
        """Gives each row its `relay.snr`. Under `reads_power`, this comes before each `step`."""
        self.relay = Relay(self.relay.index, self.relay.seeds, snr_of(readings))

    def step(self, frame: int, reached: Flags, feedback: Integers) -> Complexes:
        """Moves the relays on to a frame, and returns their weights by (relay, interval).

        Args:
            frame: The frame's number.
            reached: Whether each relay gets this frame. The others stand still, and their weights
                mean nothing.
            feedback: What each relay hears in this frame, or `NOT_HEARD`.
        """
        if (returning := reached & (self._next_frame != frame)).any() or self._state is None:
            self.start(returning & (self._next_frame == _NEVER_REACHED), frame)
            self._present_since[returning] = frame
        np.putmask(self._next_frame, reached, frame + 1)
        if (decided := frame - 1 - self._scheme.settings.delay) >= 0:
            obeying = self.obeying(frame, reached, feedback)
            self.update(obeying, feedback * obeying, decided)
        return self.weights(frame)

    def obeying(self, frame: int, reached: Flags, feedback: Integers) -> Flags:
        """Returns which relays act on their feedback, given the arguments of the latest `step`.

        A relay does so if it has been reached ever since the frame that the feedback is about.
        """
        decided = frame - 1 - self._scheme.settings.delay
        obeying: Flags = reached & (feedback != NOT_HEARD) & (self._present_since <= decided)
        return obeying

    def start(self, starting: Flags, frame: int) -> None:
        """Gives the `starting` relays their first state. The first call gives one to all rows."""
        first = self._call(first_state, frame)
        self._state = first if self._state is None else _merged(starting, first, self._state)

    def update(self, obeying: Flags, feedback: Integers, frame: int) -> None:
        """Has the `obeying` relays take the feedback on `frame`."""
        updated = self._call(next_state, frame, self._state, feedback)
        self._state = _merged(obeying, updated, self._state)

    def weights(self, frame: int) -> Complexes:
        """Returns the weights of a frame, with the axes (relay, interval) and the data last."""
        weights: Complexes = self._call(frame_weights, frame, self._state)
        return weights

    def _call(self, function: Callable[..., Any], frame: int, *arguments: Any) -> Any:
        """Calls the scheme through one of the checked functions, and now and then tests it."""
        self._calls += 1
        is_sampled = (self._tests_built_in or not self._is_built_in) and is_made_twice(self._calls)
        is_tested = self._test_all or is_sampled
        try:
            if self._is_built_in and not is_tested and function in _UNCHECKED:
                return _UNCHECKED[function](self._scheme, self.relay, frame, *arguments)
            result = function(self._scheme, self.relay, frame, *arguments)
            if is_tested:
                self._test(Call(function, frame, arguments, result))
        except FAILURES as error:
            blame(error, self._who_fails(Call(function, frame, arguments, None)))
            raise
        return result

    def _who_fails(self, call: Call) -> str:
        """Returns the name of the relay for which a call fails, found by halving the rows."""

        def fails(rows: Integers) -> bool:
            try:
                twice = [arrays_of(call.with_rows(self._scheme, self.relay, rows)) for _ in (1, 2)]
            except FAILURES:
                return True
            return not all(map(_are_equal, *twice))

        rows = np.arange(len(self.relay))
        while len(rows) > 1:
            if (half := next(filter(fails, np.array_split(rows, 2)), None)) is None:
                indices = self.relay.index[rows]
                return f"one of the relays {indices.min()} to {indices.max()}"
            rows = half
        return f"relay {self.relay.index[rows[0]]}"

    def _test(self, call: Call) -> None:
        """Repeats a call, and raises BadResultError unless its result is the same."""
        again = arrays_of(call.function(self._scheme, self.relay, call.frame, *call.arguments))
        if not all(map(_are_equal, arrays_of(call.result), again)):
            raise BadResultError(
                f"{call.methods} gave two results for the same arguments, so a run could be "
                "neither audited nor replayed. Take random numbers from relay.uniform(frame) or "
                "relay.normal(frame), and keep all that changes in the state."
            )


def _unchecked_state(
    scheme: PerRelayScheme, relay: Relay, frame: int, state: Any, feedback: Integers
) -> Any:
    return scheme.update(state, feedback, relay, frame)


def _unchecked_weights(scheme: PerRelayScheme, relay: Relay, frame: int, state: Any) -> Complexes:
    columns = [*scheme.probes(state, relay, frame), scheme.weights(state, relay, frame)]
    return np.array(columns, dtype=complex).T.copy()


_UNCHECKED: dict[Callable[..., Any], Callable[..., Any]] = {
    next_state: _unchecked_state,
    frame_weights: _unchecked_weights,
}
"""The same calls without the checks, which cost more than a built-in scheme's own work.

A built-in scheme must therefore return whole arrays, and never one number for all rows.
"""


def _merged(chosen: Flags, new: Any, old: Any) -> Any:
    """Returns the state that has the `chosen` rows from `new`, and the others from `old`."""
    if new is old or chosen.all():
        return new
    # The transposes put the rows last, where NumPy matches them with `chosen`.
    return for_each_array(lambda a, b: read_only(np.where(chosen, a.T, b.T).T), new, old)


def _are_equal(first: Any, second: Any) -> bool:
    return np.array_equal(first, second, equal_nan=True)


class RowControl:
    """Decides the weights of all relays in one process. These relays never use the uplink."""

    def __init__(self, scheme: PerRelayScheme, rows: Rows) -> None:
        """`rows` is for the same scheme, and has no relays yet."""
        self.births: list[RelaySetup] = []
        """The setups of the relays that will be created with the next input."""
        self._rows = rows
        self._meter = PowerMeter(scheme.settings.max_relays) if scheme.reads_power else None

    def step(self, message: RelayInput, powers: Reals) -> Conduct:
        """Decides one frame for all the relays that the message reaches, and that get `powers`."""
        births, self.births = self.births, []
        if births:
            self._rows.add(births)
        index, relays = self._rows.relay.index, unpack_indices(message.relays)
        row_of = index.searchsorted
        rows = slice(None) if len(relays) == len(index) else row_of(relays)
        if self._meter:
            self._meter.is_new[[setup.index for setup in births]] = True
            readings = np.zeros(len(index), dtype=np.uint8)
            readings[rows] = self._meter.step(message.frame, relays, powers)
            self._rows.set_readings(readings)
        reached = np.zeros(len(index), dtype=bool)
        reached[rows] = True
        feedback = np.full(len(reached), read_feedback(message.broadcast))
        for version in message.mishearings:
            feedback[row_of(unpack_indices(version.relays))] = read_feedback(version.heard)
        weights = self._rows.step(message.frame, reached, feedback)
        if message.switch_off:
            weights[row_of(message.switch_off)] = 0
        return Conduct(weights[rows], message.switch_off, b"", {})
