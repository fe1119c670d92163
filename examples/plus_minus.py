"""The paper's plus/minus scheme, as a start for a power allocation of your own.

Under the sum constraint a relay must know all weights to normalise its own. So each relay's state
is its own copy of all weights, with the axes (row, relay). Set `beamformer.step` to a number.
"""

import numpy as np

from relaynet.plugins import ArrayDecider, PerRelayScheme, PublicSettings, ReceivedFrame, Relay


class Better(ArrayDecider):
    def decide(self, seen: ReceivedFrame) -> np.ndarray:
        plus, minus = seen.objectives
        return minus > plus * (1 + 1e-9)  # The margin keeps rounding from deciding a tie.


class PlusMinus(PerRelayScheme):
    decider = Better
    pilot_intervals = 2
    constraints = ("sum",)
    keys = ("step",)

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        is_fit = isinstance(settings.step, float) and settings.step < 1
        return None if is_fit else "beamformer.step must be a number under 1, such as 0.1"

    def start(self, relay: Relay, frame: int) -> np.ndarray:
        count = self.settings.max_relays
        return np.full((len(relay), count), count**-0.5, dtype=complex)

    def probes(self, copy: np.ndarray, relay: Relay, frame: int) -> list[np.ndarray]:
        tried = (self.update(copy, bit, relay, frame) for bit in (0, 1))
        return [self.weights(weights, relay, frame) for weights in tried]

    def weights(self, copy: np.ndarray, relay: Relay, frame: int) -> np.ndarray:
        return copy[np.arange(len(relay)), relay.index]

    def update(
        self, copy: np.ndarray, bit: np.ndarray | int, relay: Relay, frame: int
    ) -> np.ndarray:
        count = self.settings.max_relays
        column = np.exp(-2j * np.pi * np.arange(count) * (frame % count) / count) / count**0.5
        direction = column * 1j ** (frame // count % 2)  # The columns of the DFT F, then of jF.
        moved = copy + np.outer(self.settings.step * (1 - 2 * bit), direction)
        return moved * np.vecdot(moved, moved).real[:, None] ** -0.5
