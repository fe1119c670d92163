"""Plus/minus (P/M) perturbation, of Fertl, Hottinen and Matz.

The first half of the pilots is sent with α̃⁺ = α + μq, and the second with α̃⁻ = α − μq, each
normalised. The bit c says which was better, and that one becomes the next α.

Under a delay nobody waits: a bit is applied when it arrives, along the q that it was measured on.

The rule is in the plain functions, which the classes wrap and the study kernel compiles.
"""

from relaynet.actors.protocol.scheme import Observation, beats
from relaynet.actors.schemes.perturbation.base import (
    Choice,
    PerturbationDecider,
    PerturbationScheme,
)
from relaynet.messages.setups import PublicSettings


def sign(probe: int, is_first_frame: bool) -> int:
    """The sign of μq: probe 0 is α̃⁺, and probe 1 is α̃⁻."""
    return -1 if probe else 1


def decide(plus: float, minus: float) -> Choice:
    """c = 1 if γ⁻ > γ⁺, where these are the objectives of the two probes."""
    return Choice(int(beats(minus, plus)), plus, minus)


def adopted(bit: int) -> int:
    """The probe that becomes α: α̃⁺ if c = 0, and α̃⁻ if c = 1."""
    return bit


class _PlusMinusDecider(PerturbationDecider):
    def choose(self, seen: Observation) -> Choice:
        return decide(*seen.objectives)


class PlusMinus(PerturbationScheme):
    """The scheme `plus-minus`."""

    decider = _PlusMinusDecider
    pilot_intervals = 2
    rotations = (1, 1j)
    """Q = [F, jF]."""
    sign = staticmethod(sign)
    adopted = staticmethod(adopted)

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        if settings.pilots % 2:
            return f"frame.pilots = {settings.pilots}: must be even, to be split in two"
        return None
