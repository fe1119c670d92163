"""Tests that an `ArrayDecider` keeps its trials apart, although they are rows of one array.

A decider has a state, so a mistake may show only after many frames. A second decider therefore gets
one trial alone, in every frame, and must decide as the first one does for that trial.
"""

from typing import Any

import numpy as np

from relaynet.actors.destination.own_state import TrialDecisions
from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol.per_relay import ArrayDecider, PerRelayScheme, ReceivedFrame
from relaynet.auditing.isolation import SINGLE_PRECISION, SecondCopy
from relaynet.messages.base import Complexes, Integers, Reals
from relaynet.messages.setups import DestinationSetup


class MixedTrialsError(BadResultError):
    """A decider's result for one trial depends on something else than that trial's frames."""

    def __init__(self) -> None:
        super().__init__(
            "the decider gave two results for the same frames of one trial, so it draws random "
            "numbers or mixes its trials. Each row is a trial of its own: use no mean, sum, "
            "maximum, any, all or indexing across the first axis, and set up arrays in `start`."
        )


class IsolatedDecisions(TrialDecisions):
    """Decisions that raise MixedTrialsError if a second decider differs on the trial it follows.

    Rounding may depend on the number of rows, and may decide a tie. With `thorough`, the second
    decider has as many rows as the first, all copies of that trial. That takes twice the time,
    but then rounding cannot make them differ.
    """

    def __init__(
        self, setup: DestinationSetup, scheme: PerRelayScheme, trials: int, thorough: bool = False
    ) -> None:
        super().__init__(setup, scheme, trials)
        self._rows = np.zeros(trials if thorough else 1, dtype=int)
        """For each row of the second decider, the row of the first that it is a copy of."""
        self._copy = SecondCopy(scheme.settings)
        with self._copy.modules:
            self._second = TrialDecisions(setup, self._copy.scheme, len(self._rows))
        self._has_default_channel = scheme.decider.channel is ArrayDecider.channel
        self._alone: ReceivedFrame | None = None

    def channel(self, seen: ReceivedFrame) -> Complexes:
        if self._has_default_channel:
            return super().channel(seen)
        alone, channels = self._followed_in(seen), super().channel(seen)
        other = self._ask_second("channel", alone)
        if not abs(other - channels[self._rows[0]]) <= SINGLE_PRECISION * (1 + abs(other)):
            raise MixedTrialsError
        return channels

    def feedback(self, seen: ReceivedFrame) -> Integers:
        alone, feedback = self._followed_in(seen), super().feedback(seen)
        if self._ask_second("feedback", alone) != feedback[self._rows[0]]:
            raise MixedTrialsError
        return feedback

    def _followed_in(self, seen: ReceivedFrame) -> ReceivedFrame:
        """Returns the second decider's frame, which is copied before a decider can change it."""
        if self._alone is None:
            self._rows[:] = _typical_row(seen.objectives[0])
        if self._alone is None or self._alone.frame != seen.frame:
            rows = self._rows
            intervals = (tuple(array[rows] for array in arrays) for arrays in seen[1:3])
            rest = (None if array is None else array[rows] for array in seen[3:])
            self._alone = ReceivedFrame._make((seen.frame, *intervals, *rest))
        return self._alone

    def _ask_second(self, method: str, alone: ReceivedFrame) -> Any:
        with self._copy.modules:
            return getattr(self._second, method)(alone)[self._rows[0] % len(self._rows)]


def _typical_row(objectives: Reals) -> int:
    """Returns the trial to follow: if possible not the first, the last, the best or the worst.

    A decider that takes any of those for all trials would be right about that one.
    """
    inner = objectives[1:-1]
    return 1 + int(inner.argsort()[len(inner) // 2]) if len(inner) else len(objectives) - 1
