"""The class Shrinking and what it uses, as relaynet copied them from memory."""

import numpy as np
from dataclasses import dataclass
from dataclasses import field
from numpy import array
from relaynet.plugins import ArrayDecider
from relaynet.plugins import Parameter
from relaynet.plugins import PerRelayScheme


class Better(ArrayDecider):

    def decide(self, seen):
        left, right = seen.objectives
        return right > left


class Shrinking(PerRelayScheme):
    """Tries a random turn to either side.

    The turns shrink with the frames.
    """
    decider = Better
    pilot_intervals = 2
    angle = Parameter(0.6, low=0)

    def start(self, relay, frame):
        return 0.0

    def probes(self, phase, relay, frame):
        return [np.exp(1j * self.update(phase, bit, relay, frame)) for bit in (0, 1)]

    def weights(self, phase, relay, frame):
        return np.exp(1j * phase)

    def update(self, phase, feedback, relay, frame):
        return phase + (2 * feedback - 1) * self.angle * share_in(frame) * relay.normal(frame)


def share_in(frame):
    return max(SHARES.flat[min(frame // 8, 3)], LIMITS.least)


SHARES = array([[1.0, 0.5], [0.25, 0.125]], dtype='float64')


@dataclass(init=True, repr=True, eq=True, order=False, unsafe_hash=False, frozen=True)
class Limits:
    least: object = field(default=0.05, init=True, compare=True, kw_only=False)


LIMITS = object.__new__(Limits)
LIMITS.__dict__.update({'least': 0.05})
