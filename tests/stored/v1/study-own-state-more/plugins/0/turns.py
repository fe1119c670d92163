"""A `PerRelayScheme` that uses every part of the interface which the example leaves out."""

from typing import NamedTuple

import numpy as np

from relaynet.plugins import ArrayDecider, Parameter, PerRelayScheme


class State(NamedTuple):
    phase: np.ndarray
    heard: np.ndarray
    """The last three values of the feedback, along a second axis."""
    born_in: np.ndarray


class BestOfThree(ArrayDecider):
    def start(self):
        self.wins = np.zeros((self.trials, 3))

    def decide(self, seen):
        best = np.argmax(np.array(seen.objectives) * (1 - 1e-3 * self.wins.T), axis=0)
        self.wins[np.arange(self.trials), best] += 1
        return best

    def channel(self, seen):
        return seen.channels[1]


class TakingTurns(PerRelayScheme):
    """Every relay tries its phase, and a random turn to either side. Two bits name the best."""

    decider = BestOfThree
    pilot_intervals = 3
    feedback_bits = 2
    spread = Parameter(0.4, low=0)

    def start(self, relay, frame):
        return State(2 * np.pi * relay.uniform(frame, draw=1), np.ones((len(relay), 3)), frame)

    def probes(self, state, relay, frame):
        return [self.turned(state, side, relay, frame) for side in range(3)]

    def weights(self, state, relay, frame):
        return np.exp(1j * state.phase) * np.where(frame < state.born_in + 2, 0.5, 1)

    def update(self, state, feedback, relay, frame):
        phase = np.angle(self.turned(state, feedback % 3, relay, frame))
        return State(phase, np.column_stack([state.heard[:, 1:], feedback]), state.born_in)

    def turned(self, state, side, relay, frame):
        size = self.spread / (1 + (state.heard == 1).sum(axis=1))
        return np.exp(1j * (state.phase + (side - 1) * size * relay.normal(frame)))
