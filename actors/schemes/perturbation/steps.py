"""Step rules: how far the weights are perturbed."""

import typing
from typing import NamedTuple

from relaynet.actors.plugins import resolve
from relaynet.actors.protocol.scheme import Quality
from relaynet.actors.schemes.perturbation import auto_step
from relaynet.messages.setups import PublicSettings

_QUALITIES = {
    "exact": auto_step.EXACT,
    "modelled": auto_step.MODELLED,
    "measured": auto_step.MEASURED,
}


class StepState(NamedTuple):
    """All that a step may depend on. Every node derives the same from the broadcasts."""

    age: int
    """Frames since the last restart, or since the last command took effect."""
    level: int
    """The last command, from 0 to 7. It is 0 after a restart."""
    active: int
    """Relays on the roll."""
    max_relays: int
    per_relay: bool
    take_reject: bool
    recent_bits: int
    """Up to 32 feedback bits, the newest lowest. A restart or a snapshot clears them."""


class Outcome(NamedTuple):
    """What the destination learned in one frame."""

    objectives: tuple[float, float]
    """The two values that it compared: plus and minus, or the trial and γ."""
    current: float | None
    """The objective of the data weights, if the estimator gives one."""
    quality: Quality
    bit: int
    delay: int
    relays_changed: bool
    may_send: bool
    """Whether a command would stay within 1.1 bits per frame. If not, it is not sent."""


class StepRule(typing.Protocol):
    """Constructed without arguments, once in each relay and once in the destination."""

    def size(self, state: StepState) -> float:
        """μ. It must be a function of `state` alone, or the relays' copies drift apart."""

    def advise(self, state: StepState, outcome: Outcome) -> int | None:
        """Optional, and called at the destination only: a level to broadcast, or None."""


class Fixed:
    """The paper's rule."""

    def __init__(self, step: float) -> None:
        self._step = step

    def size(self, state: StepState) -> float:
        return self._step

    def advise(self, state: StepState, outcome: Outcome) -> int | None:
        return None


class Auto:
    """See `relaynet.actors.schemes.perturbation.auto_step`."""

    def __init__(self) -> None:
        self._review = auto_step.new_review()

    def size(self, state: StepState) -> float:
        return auto_step.step_size(_search(state), state.age, state.level)

    def advise(self, state: StepState, outcome: Outcome) -> int | None:
        seen = auto_step.Comparison(
            *outcome.objectives,
            outcome.current or 0.0,
            _QUALITIES[outcome.quality],
            outcome.relays_changed,
            outcome.may_send,
        )
        search = _search(state, outcome.delay)
        level = auto_step.advise(self._review, search, state.age, state.level, seen)
        return None if level == auto_step.NO_COMMAND else level


def _search(state: StepState, delay: int = 0) -> auto_step.Search:
    return auto_step.Search(state.max_relays, state.per_relay, state.take_reject, delay)


BUILT_IN: dict[str, type[StepRule]] = {"auto": Auto}


def step_rule(protocol: PublicSettings) -> StepRule:
    if isinstance(protocol.step, float):
        return Fixed(protocol.step)
    return resolve(protocol.step, BUILT_IN)()
