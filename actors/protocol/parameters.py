"""The named parameters that a scheme or a channel model declares, and that a scenario may set."""

import inspect
import math
from collections.abc import Iterable
from typing import Any, Generic, Self, TypeVar, cast, overload

import numpy as np

from relaynet.messages.setups import PublicSettings

ValueT = TypeVar("ValueT", bound=float | str)

LARGEST_WHOLE = 2**63 - 1
"""The largest whole number that a message can carry."""


class Parameter(Generic[ValueT]):
    """A named parameter of a scheme or a channel model, declared as an attribute of its class.

    A scenario sets it under `[beamformer.parameters]` or `[channel.parameters]`, and the class's
    methods read the value as an attribute of `self`. The default gives the type: a real number, a
    whole number, a flag or text. A whole default counts as real if a limit or a choice has a
    fractional part.

    Attributes:
        default: The value in a scenario that does not set the parameter.
        low: The least number allowed, or minus infinity.
        high: The largest number allowed, or infinity.
        choices: The only values allowed, or an empty tuple.
        name: The name of the attribute, which is also the key in a scenario.

    Example:
        >>> from relaynet.plugins import Parameter, PublicSettings, Scheme
        >>> class Turning(Scheme):
        ...     angle = Parameter(0.2, low=0, high=3.14)
        ...     rule = Parameter("halve", choices=("halve", "keep"))
        >>> settings = PublicSettings.model_construct(parameters=(("angle", 0.5),))
        >>> Turning(settings).angle, Turning(settings).rule
        (0.5, 'halve')
        >>> Turning.angle.value_in(settings)
        0.5
    """

    def __init__(
        self,
        default: ValueT,
        *,
        low: float = -math.inf,
        high: float = math.inf,
        choices: Iterable[ValueT] = (),
    ) -> None:
        """Raises TypeError or ValueError if the arguments contradict each other."""
        value, options = _plain(default), [_plain(option) for option in choices]
        self.low, self.high, self.name = _plain(low), _plain(high), ""
        if any(isinstance(limit, str | bool) for limit in (self.low, self.high)):
            raise TypeError(f"low and high must be numbers, not {low!r} and {high!r}")
        kind = _kind_of(value, [*options, self.low, self.high])
        self.default = cast(ValueT, _as_kind(value, kind))
        self.choices: tuple[ValueT, ...] = tuple(_as_kind(option, kind) for option in options)
        if (low, high) != (-math.inf, math.inf):
            if options or kind in (str, bool):
                raise TypeError("low and high are only for a number that has no choices")
            if not low <= value <= high:
                raise ValueError(f"the default {value!r} is not from low = {low} to high = {high}")
        if options and value not in options:
            raise ValueError(f"the default {value!r} is not among the choices {self.choices}")

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, scheme: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, scheme: object, owner: type | None = None) -> ValueT: ...

    def __get__(self, scheme: Any, owner: type | None = None) -> Self | ValueT:
        if scheme is None:
            return self
        try:
            settings = scheme.settings
        except AttributeError:
            if hasattr(scheme, "coefficients"):  # A channel model, made without a scenario.
                return self.default
            raise TypeError(
                f"only a scheme or a channel model can have the parameter {self.name}. A scheme "
                "can read it only after super().__init__(settings), and a decider reads it as "
                f"self.scheme.{self.name}."
            ) from None
        return self.value_in(settings)

    def __repr__(self) -> str:
        unset = {"low": -math.inf, "high": math.inf, "choices": ()}
        given = [f"{key}={vars(self)[key]!r}" for key in unset if vars(self)[key] != unset[key]]
        return f"Parameter({', '.join([repr(self.default), *given])})"

    def value_in(self, settings: PublicSettings) -> ValueT:
        """Returns the parameter's value where there is no `self`, as in the class method `refusal`.

        Args:
            settings: The public settings of the scenario.
        """
        for name, value in settings.parameters:
            if name == self.name:
                return cast(ValueT, value)
        return self.default


def parameters_of(scheme: type) -> dict[str, Parameter[Any]]:
    """Returns the parameters that a class declares or inherits, by name, the inherited ones first.

    A subclass that gives a parameter's name a plain value no longer has that parameter.
    """
    names = (name for base in reversed(scheme.__mro__) for name in vars(base))
    members = {name: inspect.getattr_static(scheme, name) for name in names}
    return {name: member for name, member in members.items() if isinstance(member, Parameter)}


def _plain(value: Any) -> Any:
    """Returns a number, a flag or a text as Python's own type, also if it is one of NumPy's."""
    plain = value.item() if isinstance(value, np.generic) else value
    if type(plain) not in (bool, int, float, str):
        raise TypeError(f"a parameter takes real numbers, True or False, or text, not {value!r}")
    return plain


def _kind_of(default: Any, others: list[Any]) -> type:
    """Returns a parameter's type, given its default and its limits and choices."""
    fractions = [x for x in others if isinstance(x, float) and math.isfinite(x) and x % 1]
    return float if type(default) is int and fractions else type(default)


def _as_kind(value: Any, kind: type) -> Any:
    """Returns a default or a choice as the parameter's type, if a message can carry it."""
    if type(value) is not kind and {type(value), kind} != {int, float}:
        raise TypeError(f"the choice {value!r} is not of the default's type, {kind.__name__}")
    if kind in (int, float) and not abs(value) < (math.inf if kind is float else LARGEST_WHOLE + 1):
        raise ValueError(f"a parameter must be finite, and if whole under 2**63, not {value!r}")
    return kind(value)
