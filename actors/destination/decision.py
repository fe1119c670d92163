"""Deciding the feedback bit."""

from actors.destination.estimators import Estimate
from messages.setups import DestinationSetup

TIE_FACTOR = 1 + 1e-9
"""Exact ties occur, since F's first column is parallel to the starting weights. A challenger
has to win by this factor, so that rounding does not decide them."""


def beats(challenger: float, holder: float) -> bool:
    return challenger > holder * TIE_FACTOR


class PlusMinus:
    def decide(self, frame: int, estimate: Estimate) -> tuple[int, tuple[float, float]]:
        """The bit, and the two values compared. 1 stands for minus."""
        plus, minus = estimate.objectives
        return int(minus > plus * TIE_FACTOR), (plus, minus)

    def adopted(self, bit: int) -> int | None:
        return bit

    def forget(self, from_frame: int) -> None:
        """There is no memory to go stale."""


class TakeReject:
    def __init__(self, setup: DestinationSetup) -> None:
        protocol = setup.protocol
        self._forgetting = setup.forgetting
        self._lag = 1 + protocol.delay
        self._best = 0.0
        self._wait_until = 0
        self._last_take = 0
        # A relay that misheard can set a γ that the true weights never reach again.
        mistrust = protocol.resync and protocol.faulty_feedback
        self._patience = 8 * protocol.max_relays + self._lag if mistrust else None

    def decide(self, frame: int, estimate: Estimate) -> tuple[int, tuple[float, float]]:
        """The bit, and the trial's value and γ. 1 stands for take."""
        (trial,) = estimate.objectives
        if self._patience is not None and frame - self._last_take > self._patience:
            self._best = 0.0
        if estimate.current is not None:
            self._best = estimate.current
        compared = (trial, self._best)
        # Until an earlier change takes effect, trials perturb weights that are on their way out.
        take = frame >= self._wait_until and trial > self._best * TIE_FACTOR
        if take:
            self._best, self._last_take, self._wait_until = trial, frame, frame + self._lag
        self._best *= self._forgetting
        return int(take), compared

    def adopted(self, bit: int) -> int | None:
        return 0 if bit else None

    def forget(self, from_frame: int) -> None:
        """γ no longer describes the weights, and would block every take."""
        self._best = 0.0
        self._wait_until = max(self._wait_until, from_frame)


def decision_for(setup: DestinationSetup) -> PlusMinus | TakeReject:
    return PlusMinus() if setup.protocol.scheme == "plus-minus" else TakeReject(setup)
