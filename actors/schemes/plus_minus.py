"""Plus/minus (P/M) perturbation, of Fertl, Hottinen and Matz.

The first half of the pilots is sent with α̃⁺ = α + μq, and the second with α̃⁻ = α − μq, each
normalised. The bit c says which was better, and that one becomes the next α.

Under a delay nobody waits: a bit is applied when it arrives, along the q that it was measured on.
"""

from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.scheme import Observation, beats
from relaynet.actors.schemes.perturbation.base import PerturbationDecider, PerturbationScheme
from relaynet.messages.setups import PublicSettings


class _PlusMinusDecider(PerturbationDecider):
    def decide(self, seen: Observation) -> int:
        """c = 1 if γ⁻ > γ⁺."""
        plus, minus = seen.objectives
        self.compared = (plus, minus)
        return int(beats(minus, plus))

    def adopted(self, seen: Observation, feedback: int) -> int | None:
        return feedback


class PlusMinus(PerturbationScheme):
    decider = _PlusMinusDecider
    pilot_intervals = 2
    rotations = (1, 1j)
    """Q = [F, jF]."""

    def signs(self, beam: Beam, frame: int) -> tuple[int, ...]:
        return 1, -1

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        """α ← α̃⁺ if c = 0, and α̃⁻ if c = 1."""
        return self.moved(beam, self.probes(beam, frame)[feedback], feedback)

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        if settings.pilots % 2:
            return f"frame.pilots = {settings.pilots}: must be even, to be split in two"
        return None
