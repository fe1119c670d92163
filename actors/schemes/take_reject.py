"""Take/reject (T/R) perturbation, of Fertl, Hottinen and Matz.

The pilots are sent with α̃ = α + μq, normalised. The destination remembers γ, the best objective so
far. If α̃ beats it, the bit c is 1 and α̃ becomes the next α. Otherwise nothing changes.

The rule is in the plain functions, which the classes wrap and the study kernel compiles.
"""

from typing import NamedTuple

from relaynet.actors.protocol.scheme import Observation, beats
from relaynet.actors.schemes.perturbation.base import (
    NO_PROBE,
    Choice,
    PerturbationDecider,
    PerturbationScheme,
)
from relaynet.messages.setups import DestinationSetup


class Best(NamedTuple):
    """What the destination remembers from frame to frame."""

    objective: float
    """γ, the objective that a probe has to beat."""
    wait_until: int
    """The first frame in which a probe may be taken. Until an earlier change takes effect, the
    probes perturb weights that are on their way out."""


NO_BEST = Best(0.0, 0)


def sign(probe: int, is_first_frame: bool) -> int:
    """The sign of μq. The first probe after a restart or a command is α itself, which sets γ."""
    return 0 if is_first_frame else 1


def decide(
    best: Best, tried: float, frame: int, delay: int, forgetting: float
) -> tuple[Choice, Best]:
    """c = 1 if γ̃, which is `tried`, beats γ. Then γ ← γ̃. Either way γ shrinks by `forgetting`."""
    if frame >= best.wait_until and beats(tried, best.objective):
        return Choice(1, tried, best.objective), Best(tried * forgetting, frame + 1 + delay)
    return Choice(0, tried, best.objective), Best(best.objective * forgetting, best.wait_until)


def refreshed(best: Best, estimate: float) -> Best:
    """Replaces γ by an estimator's own objective for α, which is fresher."""
    return Best(estimate, best.wait_until)


def forget(best: Best, from_frame: int) -> Best:
    """Drops γ, which no longer describes the weights from that frame on, and would block takes."""
    return Best(0.0, max(best.wait_until, from_frame))


def is_stuck(frames_since_take: int, relays: int, delay: int) -> bool:
    """Whether γ should go. A relay that misheard can set a γ that the true weights never reach."""
    return frames_since_take > 8 * relays + 1 + delay


def adopted(bit: int) -> int:
    """The probe that becomes α: α̃ if c = 1, and none if c = 0."""
    return 0 if bit else NO_PROBE


class _TakeRejectDecider(PerturbationDecider):
    def __init__(self, scheme: PerturbationScheme, setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        self._best = NO_BEST
        self._last_take = 0

    def choose(self, seen: Observation) -> Choice:
        settings, frame = self.scheme.settings, seen.frame
        is_protected = settings.resync and settings.faulty_feedback
        if is_protected and is_stuck(frame - self._last_take, settings.max_relays, settings.delay):
            self._best = forget(self._best, 0)
        if seen.current is not None and seen.quality != "exact":  # Or else γ is the paper's.
            self._best = refreshed(self._best, seen.current)
        choice, self._best = decide(
            self._best, seen.objectives[0], frame, settings.delay, self.setup.forgetting
        )
        if choice.bit:
            self._last_take = frame
        return choice

    def forget(self, from_frame: int) -> None:
        self._best = forget(self._best, from_frame)


class TakeReject(PerturbationScheme):
    """The scheme `take-reject`."""

    decider = _TakeRejectDecider
    keys = (*PerturbationScheme.keys, "forgetting")
    rotations = (1, 1j, -1, -1j)
    """Q = [F, jF, −F, −jF]."""
    sign = staticmethod(sign)
    adopted = staticmethod(adopted)
