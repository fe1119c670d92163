"""Take/reject (T/R) perturbation, of Fertl, Hottinen and Matz.

The pilots are sent with α̃ = α + μq, normalised. The destination remembers γ, the best objective so
far. If α̃ beats it, the bit c is 1 and α̃ becomes the next α. Otherwise nothing changes.
"""

from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.scheme import Observation, beats
from relaynet.actors.schemes.perturbation.base import PerturbationDecider, PerturbationScheme
from relaynet.messages.setups import DestinationSetup


class _TakeRejectDecider(PerturbationDecider):
    def __init__(self, scheme: PerturbationScheme, setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        settings = scheme.settings
        self._lag = 1 + settings.delay
        self._best = 0.0
        self._wait_until = 0
        self._last_take = 0
        # A relay that misheard can set a γ that the true weights never reach again.
        mistrust = settings.resync and settings.faulty_feedback
        self._patience = 8 * settings.max_relays + self._lag if mistrust else None

    def decide(self, seen: Observation) -> int:
        """c = 1 if γ̃ > γ, and then γ ← γ̃. In every frame γ is multiplied by `forgetting`."""
        frame, (trial,) = seen.frame, seen.objectives
        if self._patience is not None and frame - self._last_take > self._patience:
            self._best = 0.0
        # An estimator's own value for α is fresher than γ. With exact values, γ is the paper's.
        if seen.current is not None and seen.quality != "exact":
            self._best = seen.current
        self.compared = (trial, self._best)
        # Until an earlier change takes effect, trials perturb weights that are on their way out.
        take = frame >= self._wait_until and beats(trial, self._best)
        if take:
            self._best, self._last_take, self._wait_until = trial, frame, frame + self._lag
        self._best *= self.setup.forgetting
        return int(take)

    def forget(self, from_frame: int) -> None:
        """γ no longer describes the weights, and would block every take."""
        self._best = 0.0
        self._wait_until = max(self._wait_until, from_frame)

    def adopted(self, seen: Observation, feedback: int) -> int | None:
        return 0 if feedback else None


class TakeReject(PerturbationScheme):
    decider = _TakeRejectDecider
    keys = (*PerturbationScheme.keys, "forgetting")
    rotations = (1, 1j, -1, -1j)
    """Q = [F, jF, −F, −jF]."""

    def signs(self, beam: Beam, frame: int) -> tuple[int, ...]:
        """The first trial is α itself, which gives γ its first value."""
        return (0,) if frame == beam.since else (1,)

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        """α ← α̃ if c = 1."""
        weights = self.probes(beam, frame)[0] if feedback else beam.weights
        return self.moved(beam, weights, feedback)
