"""Step rules, which set the step μ: how far the paper's two schemes perturb the weights."""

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
    """All that the step μ may depend on. Every node derives the same state from the broadcasts.

    Example:
        >>> from relaynet.plugins import StepState
        >>> state = StepState(
        ...     age=12, level=0, active=3, max_relays=3, per_relay=False, take_reject=True,
        ...     recent_bits=0b0110,
        ... )
        >>> state.recent_bits & 1, state.recent_bits.bit_count()  # The newest bit, and the takes.
        (0, 2)
    """

    age: int
    """Frames since the last restart, or since the last command took effect."""
    level: int
    """The level of the destination's last command, from 0 to 7. It is 0 after a restart."""
    active: int
    """How many relays are on the roll, which is the set that the destination believes active."""
    max_relays: int
    """How many relays can ever be active."""
    per_relay: bool
    """Whether each relay has its own power limit, rather than all sharing a sum."""
    take_reject: bool
    """Whether the scheme is take/reject, rather than plus/minus."""
    recent_bits: int
    """The last 32 feedback bits at most, newest lowest. A restart or a snapshot clears them."""


class Outcome(NamedTuple):
    """What the destination learned in one frame, as `StepRule.advise` is given it.

    Example:
        >>> from relaynet.plugins import Outcome
        >>> outcome = Outcome(
        ...     objectives=(4.0, 5.0), current=None, quality="measured", bit=1, delay=0,
        ...     relays_changed=False, may_send=True,
        ... )
        >>> max(outcome.objectives) / min(outcome.objectives)  # How clear the decision was.
        1.25
    """

    objectives: tuple[float, float]
    """The two SNRs (as ratios) or powers that the destination compared.

    Under plus/minus they are those of the plus and the minus probe. Under take/reject they are that
    of the trial, and γ, the best so far.
    """
    current: float | None
    """The objective of the data weights, if estimation is idealised or the estimator gives one."""
    quality: Quality
    """Where the objectives come from: "exact", "modelled" or "measured", as in `Observation`."""
    bit: int
    """The feedback bit that was decided: 1 if the minus probe or the trial won."""
    delay: int
    """The frames by which every broadcast is late."""
    relays_changed: bool
    """Whether a change of the roll, a restart or a snapshot disturbed this frame."""
    may_send: bool
    """Whether a command would keep feedback and commands within 1.1 bits per frame.

    If not, the level that `advise` returns is not sent.
    """


class StepRule(typing.Protocol):
    """The interface of a plug-in for `beamformer.step`, which sets the size of a perturbation.

    A rule is constructed without arguments, once in each relay and once in the destination.

    Example:
        This rule halves the step whenever the two compared objectives come within 1%.

        >>> from types import SimpleNamespace
        >>> from relaynet.plugins import StepState
        >>> class Halving:
        ...     def size(self, state):
        ...         return 0.4 / 2**state.level
        ...     def advise(self, state, outcome):
        ...         close = max(outcome.objectives) < 1.01 * min(outcome.objectives)
        ...         return state.level + 1 if close and state.level < 7 else None
        >>> state = StepState(
        ...     age=40, level=1, active=3, max_relays=3, per_relay=False, take_reject=False,
        ...     recent_bits=0,
        ... )
        >>> Halving().size(state)
        0.2
        >>> outcome = SimpleNamespace(objectives=(5.0, 5.02))  # Stands in for an Outcome.
        >>> Halving().advise(state, outcome)
        2
    """

    def size(self, state: StepState) -> float:
        """Returns the step μ of the probes α ± μq, where q is the frame's perturbation vector.

        A step that is negative or not finite ends the run with a RunError.

        Args:
            state: All that the step may depend on. With any other input, the relays' copies of the
                weights drift apart.
        """

    def advise(self, state: StepState, outcome: Outcome) -> int | None:
        """Optional: returns a level from 0 to 7 to broadcast as a command, or None to send none.

        Only the destination calls this method, which may keep state. A level that is sent reaches
        `size` as `state.level`. Sending any other value ends the run with a RunError.

        Args:
            state: The state that gave this frame's step.
            outcome: What the destination learned in this frame.
        """


class Auto:
    """The automatic step rule, as a `StepRule`. Its arithmetic is in `auto_step.py`."""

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


def step_rule(protocol: PublicSettings) -> StepRule | None:
    """Returns a new instance of the rule that the settings name, or None for a fixed step."""
    return None if isinstance(protocol.step, float) else resolve(protocol.step, BUILT_IN)()
