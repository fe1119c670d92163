"""Calls the methods of a `PerRelayScheme` and of its decider, and checks their results.

A breach of the interface raises `BadResultError`. Every array that is returned here has a *row* for
each relay, or for each trial, along its first axis.
"""

import inspect
import re
import sys
from collections.abc import Callable
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol.per_relay import ArrayDecider, PerRelayScheme, Relay, freeze
from relaynet.actors.schemes.checked import (
    MOST_POWER,
    MOST_ROUNDED_POWER,
    brief,
    check_class,
    within_unit_circle,
)
from relaynet.messages.base import Complexes, Integers
from relaynet.messages.setups import PublicSettings

_UNEVALUATED: dict[str, Any] = {}
"""Keeps `signature` from evaluating annotations, whose names may exist only for type checkers."""
if sys.version_info >= (3, 14):
    from annotationlib import Format

    _UNEVALUATED["annotation_format"] = Format.STRING

_CALLS = {
    "start": "start(self, relay, frame)",
    "probes": "probes(self, state, relay, frame)",
    "weights": "weights(self, state, relay, frame)",
    "update": "update(self, state, feedback, relay, frame)",
}
"""How each method of the scheme is called."""
_ADVICE = {
    "truth value of an array|can be converted to Python scalars": (
        "These values are arrays, with a row for each relay or for each trial. Write "
        "np.where(condition, a, b) in place of `if`, np.maximum in place of max, and & and | in "
        "place of `and` and `or`."
    ),
    "read-only|mappingproxy": (
        "Only `update` can change the state, by returning new arrays. Write a = a + b in place of "
        "a += b, and a = np.where(chosen, b, a) in place of a[chosen] = b."
    ),
    r"Relay\.(uniform|normal)\(": (
        "These methods take the frame's number, and no limits. Write 2 * relay.uniform(frame) - 1 "
        "for a number from -1 to 1, and relay.uniform(frame, draw=1) for a second number."
    ),
}
"""What to add to the error of a common mistake, by a pattern that the error's text has."""


def constraints_of(own_class: type[PerRelayScheme]) -> list[str]:
    """Returns the power constraints that a class lists, or else the per-relay constraint.

    A class may have been written when the name `constraints` was free for any use.
    """
    listed = own_class.constraints
    names = listed if isinstance(listed, tuple | list | set) else [listed]
    texts = [name for name in names if isinstance(name, str)]
    return [name for name in ("sum", "per-relay") if name in texts] or ["per-relay"]


def construct(own_class: type[PerRelayScheme], settings: PublicSettings) -> PerRelayScheme:
    """Returns an instance of the class, once the class is seen to have all of its parts."""
    if settings.constraint not in (allowed := constraints_of(own_class)):
        raise BadResultError(
            f'this scheme needs beamformer.constraint = "{allowed[0]}". A PerRelayScheme runs '
            f'under "{settings.constraint}" only if its class lists that in `constraints`.'
        )
    scheme = own_class(settings)
    check_class(scheme, PerRelayScheme, ArrayDecider, list(_CALLS))
    for name, call in _CALLS.items():
        if not _takes(getattr(scheme, name), call.count(",")):
            raise BadResultError(f"the method `{name}` must take these arguments: {call}")
    if not (isinstance(scheme.decider, type) and issubclass(scheme.decider, ArrayDecider)):
        raise BadResultError("the `decider` of a PerRelayScheme must be a subclass of ArrayDecider")
    if not _takes(scheme.decider, 3):
        raise BadResultError("set up the decider's state in `start(self)`, and not in __init__")
    if scheme.estimator is not None:
        raise BadResultError(
            "a PerRelayScheme takes no `estimator`. Its decider has the estimates of each pilot "
            "interval, and the samples."
        )
    freeze(scheme)
    return scheme


def _takes(function: Callable[..., Any], count: int) -> bool:
    """Returns whether a function can be called with so many arguments."""
    try:
        inspect.signature(function, **_UNEVALUATED).bind(*range(count))
    except TypeError:
        return False
    return True


def for_each_array(function: Callable[..., Any], state: Any, *others: Any) -> Any:
    """Applies a function to each array of a state, and returns a state of the same form.

    The function is also given the matching arrays of the `others`.

    >>> for_each_array(max, {"phase": 1, "step": 20}, {"phase": 10, "step": 2})
    {'phase': 10, 'step': 20}
    """
    if isinstance(state, dict):
        return {key: function(state[key], *(other[key] for other in others)) for key in state}
    if isinstance(state, tuple):
        arrays = map(function, state, *others)
        return state._make(arrays) if hasattr(state, "_make") else tuple(arrays)
    return function(state, *others)


def arrays_of(state: Any) -> list[NDArray[Any]]:
    """Returns the arrays that a state is made of."""
    arrays: list[NDArray[Any]] = []
    for_each_array(arrays.append, state)
    return arrays


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Returns a read-only view, with which a change in place fails at the user's own line."""
    view = array.view()
    view.flags.writeable = False
    return view


def first_state(scheme: PerRelayScheme, relay: Relay, frame: int) -> Any:
    """Returns the state from `start`."""
    return _as_state(_call(scheme, "start", relay, frame), len(relay), "the state from start")


def next_state(
    scheme: PerRelayScheme, relay: Relay, frame: int, state: Any, feedback: Integers
) -> Any:
    """Returns the state from `update`, which must have the form of the old one."""
    own_copy = dict(state) if isinstance(state, dict) else state
    given = _call(scheme, "update", own_copy, read_only(feedback), relay, frame)
    updated = _as_state(given, len(relay), "the state from update")
    shapes, old_shapes = (for_each_array(np.shape, either) for either in (updated, state))
    if shapes != old_shapes:
        raise BadResultError(
            f"the state must keep the form that start gave it. Its arrays had the shapes "
            f"{old_shapes}, and update returned {shapes}."
        )
    return updated


def frame_weights(scheme: PerRelayScheme, relay: Relay, frame: int, state: Any) -> Complexes:
    """Returns the weights from `probes` and then from `weights`, by (relay, interval)."""
    count, rows = scheme.pilot_intervals, len(relay)
    if isinstance(state, dict):
        state = MappingProxyType(state)
    probes = _call(scheme, "probes", state, relay, frame)
    if not isinstance(probes, list | tuple) or len(probes) != count:
        found = f"{len(probes)} entries" if isinstance(probes, list | tuple) else "no list"
        raise BadResultError(
            f"with pilot_intervals = {count}, probes must return a list with that many entries, "
            f"and it returned {found}. For one interval, write `return [weight]`."
        )
    weights = np.empty((rows, count + 1), dtype=complex)
    for interval, probe in enumerate(probes):
        weights[:, interval] = _as_rows(probe, rows, f"probe {interval}", "relay")
    data = _call(scheme, "weights", state, relay, frame)
    weights[:, -1] = _as_rows(data, rows, "the result of weights", "relay")

    powers = weights.real**2 + weights.imag**2
    if powers.max() <= MOST_POWER:
        return weights
    if powers.max() <= MOST_ROUNDED_POWER:
        return within_unit_circle(weights)
    row, interval = np.argwhere(~(powers <= MOST_ROUNDED_POWER))[0]
    what = f"probe {interval}" if interval < count else "the data weight"
    weight = weights[row, interval]
    raise BadResultError(
        f"{what} of relay {relay.index[row]} is {weight:.10g}, of size {abs(weight):.6g}. It "
        "must be a finite number of size 1 at most, such as np.exp(1j * phase). "
        "Rounding may add 0.001 to that."
    )


def trial_feedback(decider: ArrayDecider, seen: Any, trials: int, bits: int) -> Integers:
    """Returns each trial's feedback from `decide`."""
    given = _as_rows(_call(decider, "decide", seen), trials, "the result of decide", "trial")
    kind = given.dtype.kind
    if not (kind == "b" or (kind in "iu" and 0 <= given.min() <= given.max() < 2**bits)):
        raise BadResultError(
            f"with feedback_bits = {bits}, decide must return flags, or whole numbers from 0 to "
            f"{2**bits - 1}, not {brief(given)}"
        )
    return given.astype(np.int64)


def trial_channels(decider: ArrayDecider, seen: Any, trials: int) -> Complexes:
    """Returns each trial's compound channel ξ from `channel`."""
    given = _as_rows(_call(decider, "channel", seen), trials, "the result of channel", "trial")
    if not np.isfinite(given).all():
        raise BadResultError(f"channel must return finite numbers, not {brief(given)}")
    return given.astype(complex)


def _call(owner: object, method: str, *arguments: Any) -> Any:
    """Calls a user's method, and adds advice to the errors that common mistakes lead to."""
    try:
        return getattr(owner, method)(*arguments)
    except (ValueError, TypeError, AttributeError) as error:
        advice = [text for pattern, text in _ADVICE.items() if re.search(pattern, str(error))]
        if advice:
            error.add_note(advice[0])
        elif isinstance(owner, PerRelayScheme):
            error.add_note(f"The order of the arguments is {_CALLS[method]}.")
        raise


def _as_state(given: Any, rows: int, what: str) -> Any:
    """Returns a state whose parts are all read-only arrays with a row for each relay."""
    return for_each_array(
        lambda part: read_only(_as_rows(part, rows, what, "relay", more_axes=True)), given
    )


def _as_rows(given: Any, rows: int, what: str, each: str, more_axes: bool = False) -> NDArray[Any]:
    """Returns `given` as an array of numbers with so many rows. One number fills all rows.

    `what` names the value in an error message, and `each` says what a row stands for.
    """
    try:
        array = np.asarray(given)
    except ValueError:  # The parts of a list differ in length.
        array = np.asarray(None)
    if array.dtype.kind in "biufc":
        if array.ndim == 0:
            return np.full(rows, array)
        if len(array) == rows and (array.ndim == 1 or more_axes):
            return array
    several = ", or a tuple or dictionary of such values" if more_axes else ""
    raise BadResultError(
        f"{what} must be one number, or an array with a row for each {each} of the call (here "
        f"{rows:,}){several}, not {brief(given)}"
    )
