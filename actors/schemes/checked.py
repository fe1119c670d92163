"""Wrappers that hold a user's scheme to its interface, so that other code can trust the scheme.

A breach of the interface raises `BadResultError`. The *roll* is the set of relays that the
destination believes active.
"""

import functools
import math
import re
import reprlib
from collections.abc import Callable
from numbers import Complex
from typing import Any

import numpy as np

from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.scheme import Decider, Observation, Scheme
from relaynet.messages.base import Complexes, Flags
from relaynet.messages.setups import DestinationSetup, PublicSettings

MOST_POWER = 1 + 1e-9
"""The limit of the power constraint, with room for rounding."""
MOST_ROUNDED_POWER = 1.002
"""Up to this, weights count as rounded to single precision or fixed point, and are scaled back."""
_CALLS_MADE_TWICE = 17
_SIZES = {
    "pilot_intervals": range(1, 100_001),
    "feedback_bits": range(1, 33),
    "memory_bits": range(2**24),
}
"""The values that each of a scheme's sizes may have."""


class _CheckedDecider(Decider):
    """A user's decider, whose feedback and channel estimates are checked."""

    def __init__(self, scheme: "CheckedScheme", setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        self._own = scheme.own.decider(scheme.own, setup)

    def decide(self, seen: Observation) -> int:
        if not (seen.beam.active_count and seen.latest.active_count):
            return 0
        feedback, values = self._own.decide(seen), 2**self.scheme.feedback_bits
        if not isinstance(feedback, int | np.integer | np.bool_) or not 0 <= feedback < values:
            raise BadResultError(
                f"with feedback_bits = {self.scheme.feedback_bits}, decide must return a whole "
                f"number from 0 to {values - 1}, not {feedback!r}"
            )
        return int(feedback)

    def channel(self, seen: Observation) -> complex:
        channel = self._own.channel(seen) if seen.beam.active_count else 0j
        if not (isinstance(channel, Complex) and np.isfinite(channel)):
            raise BadResultError(f"channel must return one finite number, not {channel!r}")
        return complex(channel)

    def command(self, seen: Observation, feedback: int) -> int | None:
        return self._own.command(seen, feedback) if seen.beam.active_count else None

    def forget(self, from_frame: int) -> None:
        self._own.forget(from_frame)


class CheckedScheme(Scheme):
    """A user's scheme, whose results are checked. It is asked for no weights on an empty roll."""

    decider = _CheckedDecider

    def __init__(self, own_class: Any, settings: PublicSettings) -> None:
        super().__init__(settings)
        if not (isinstance(own_class, type) and issubclass(own_class, Scheme)):
            raise BadResultError(
                "a scheme must be a subclass of relaynet.plugins.Scheme or of PerRelayScheme"
            )
        self.own = own = own_class(settings)
        check_class(own, Scheme, Decider, ["probes", "update"])
        if own.memory_bits:
            check_class(own, Scheme, Decider, ["write_memory", "read_memory"])
        if own.estimator is None and own.decider.channel is Decider.channel:
            raise BadResultError("with estimator = None, the decider needs a method `channel`")
        self.pilot_intervals = int(own.pilot_intervals)
        self.feedback_bits = int(own.feedback_bits)
        self.memory_bits = int(own.memory_bits)
        self.estimator = own.estimator
        self.keys = own.keys
        self._calls = 0
        self._probes = functools.lru_cache(maxsize=1)(self._checked_probes)
        self.write_memory(None)

    def probes(self, beam: Beam, frame: int) -> list[Complexes]:
        return self._probes(beam, frame)

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        if not beam.active_count:
            return beam
        updated = self.own.update(_read_only(beam), feedback, frame)
        if not isinstance(updated, Beam):
            raise BadResultError(f"update must return beam.updated(weights), not {updated!r}")
        weights = self._checked(updated.weights, beam.active, "the weights from update")
        self._check_pure(
            "update", updated.weights, lambda: self.own.update(beam, feedback, frame).weights
        )
        return beam.updated(weights, updated.memory)

    def first_weights(self, active: Flags) -> Complexes:
        if not active.any():
            return super().first_weights(active)
        weights = self.own.first_weights(active.copy())
        self._check_pure("first_weights", weights, lambda: self.own.first_weights(active.copy()))
        return self._checked(weights, active, "the first weights")

    def write_memory(self, memory: Any) -> str:
        bits = self.own.write_memory(memory)
        if not (isinstance(bits, str) and re.fullmatch(f"[01]{{{self.memory_bits}}}", bits)):
            raise BadResultError(
                f"with memory_bits = {self.memory_bits}, write_memory must return text of that "
                f"many zeros and ones, not {bits!r}"
            )
        if (again := self.own.write_memory(self.own.read_memory(bits))) != bits:
            raise BadResultError(
                f"read_memory must undo write_memory, but {bits[:64]} came back as {again!s:.64}"
            )
        return bits

    def read_memory(self, bits: str) -> Any:
        return self.own.read_memory(bits)

    def _checked_probes(self, beam: Beam, frame: int) -> list[Complexes]:
        if not beam.active_count:
            return [beam.weights] * self.pilot_intervals
        probes = self.own.probes(_read_only(beam), frame)
        if not isinstance(probes, list | tuple | np.ndarray) or len(probes) != self.pilot_intervals:
            raise BadResultError(
                f"with pilot_intervals = {self.pilot_intervals}, probes must return a list of that "
                f"many vectors, not {brief(probes)}"
            )
        checked = [self._checked(p, beam.active, f"probe {i}") for i, p in enumerate(probes)]
        self._check_pure("probes", probes, lambda: self.own.probes(beam, frame))
        return checked

    def _checked(self, given: Any, active: Flags, what: str) -> Complexes:
        """Returns `given` as weights, if it is a finite vector within the power constraint.

        The entries of relays that are off the roll, and so do not send, are set to 0 first. `what`
        names the vector in an error message.
        """
        try:
            weights = np.array(given, dtype=complex)
        except (TypeError, ValueError):
            weights = np.empty(0, dtype=complex)
        power = math.nan
        if weights.shape == active.shape:
            if np.count_nonzero(active) < active.size and np.isfinite(weights).all():
                weights *= active
            is_sum = self.settings.constraint == "sum"
            power = np.vdot(weights, weights).real if is_sum else np.abs(weights).max() ** 2
        if power <= MOST_POWER:
            return weights
        if power <= MOST_ROUNDED_POWER:
            return weights / math.sqrt(power) if is_sum else within_unit_circle(weights)
        if math.isnan(power) or not np.isfinite(weights).all():
            raise BadResultError(f"{what} must be {active.size} finite numbers, not {brief(given)}")
        name = "Σ|α|²" if is_sum else f"|α|² of relay {np.abs(weights).argmax()}"
        raise BadResultError(
            f"the scheme breaks the {self.settings.constraint} power constraint: in {what}, {name} "
            f"is {power:.10g}, and may be 1 at most. self.normalise(weights, beam) keeps to it."
        )

    def _check_pure(self, method: str, result: Any, again: Callable[[], Any]) -> None:
        """Now and then repeats a call by `again`, and checks that its result is the same."""
        self._calls += 1
        if is_made_twice(self._calls) and not np.array_equal(result, again(), equal_nan=True):
            raise BadResultError(
                f"{method} gave two results for the same arguments, so the relays would disagree. "
                "Seed any randomness from the frame number, keep no state on self, and copy "
                "beam.memory before you change it."
            )


def within_unit_circle(weights: Complexes) -> Complexes:
    """Returns the weights, with those over the per-relay limit scaled back to size 1."""
    powers = weights.real**2 + weights.imag**2
    return weights / np.sqrt(np.where(powers > MOST_POWER, powers, 1))


def brief(value: Any) -> str:
    """Returns a short text of a value for an error message, with its length if it has one."""
    is_sized = isinstance(value, list | tuple) or np.ndim(value) > 0
    return (f"these {len(value)}: " if is_sized else "") + reprlib.repr(value)


def is_made_twice(call: int) -> bool:
    """Returns whether the call with this number is repeated: the first few, then one in 17.

    That is enough to expose a method that uses randomness or a counter.
    """
    return call < _CALLS_MADE_TWICE or call % _CALLS_MADE_TWICE == 0


def check_class(own: Any, base: type, decider_base: Any, methods: list[str]) -> None:
    """Checks that a scheme has valid sizes, a decider, and its own version of each of `methods`.

    `base` and `decider_base` are the classes that its form of scheme is built on.
    """
    if not hasattr(own, "settings"):
        raise BadResultError("__init__ must call super().__init__(settings)")
    for name, allowed in _SIZES.items():
        size = getattr(own, name) if hasattr(base, name) else allowed[0]
        if not isinstance(size, int | np.integer) or int(size) not in allowed:
            raise BadResultError(
                f"{name} must be a whole number from {allowed[0]} to {allowed[-1]:,}, not {size!r}"
            )
    if getattr(own.decider, "decide", decider_base.decide) is decider_base.decide:
        raise BadResultError(
            f"`decider` must be a subclass of {decider_base.__name__} with a method `decide`"
        )
    for name in methods:
        if getattr(type(own), name) is getattr(base, name):
            raise BadResultError(f"a scheme needs a method `{name}`")


def _read_only(beam: Beam) -> Beam:
    """Makes the beam's arrays read-only, so that a change in place fails at the user's own line."""
    for value in (beam.weights, beam.active, beam.memory):
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
    return beam
