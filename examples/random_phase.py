"""The one-bit rule of Mudumbai et al., in which each relay has its own state and random numbers.

In every frame each relay turns its pilots by its own random angle. The bit is 1 if that gave the
best objective so far, and the relays then keep their turns.
"""

import numpy as np

from relaynet.plugins import ArrayDecider, Parameter, PerRelayScheme, ReceivedFrame, Relay


class BestSoFar(ArrayDecider):
    best = None

    def decide(self, seen: ReceivedFrame) -> np.ndarray:
        (tried,) = seen.objectives
        if self.best is None:  # The first weights count too, if their objective is known.
            self.best = 0.0 if seen.current is None else seen.current
        is_best = tried > self.best * (1 + 1e-9)  # The margin keeps rounding from deciding a tie.
        self.best = np.maximum(tried, self.best) * self.setup.forgetting
        return is_best


class RandomPhase(PerRelayScheme):
    decider = BestSoFar
    angle = Parameter(0.2, low=0, high=np.pi)  # The largest turn to either side, in radians.
    keys = ("forgetting",)

    def start(self, relay: Relay, frame: int) -> float:
        return 0.0  # A relay's state is its phase.

    def probes(self, phase: np.ndarray, relay: Relay, frame: int) -> list[np.ndarray]:
        return [np.exp(1j * (phase + self.turn(relay, frame)))]

    def weights(self, phase: np.ndarray, relay: Relay, frame: int) -> np.ndarray:
        return np.exp(1j * phase)

    def update(self, phase: np.ndarray, bit: np.ndarray, relay: Relay, frame: int) -> np.ndarray:
        return phase + bit * self.turn(relay, frame)

    def turn(self, relay: Relay, frame: int) -> np.ndarray:
        return self.angle * (2 * relay.uniform(frame) - 1)
