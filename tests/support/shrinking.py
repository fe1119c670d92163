"""The script that wrote the folder `study-class`. Its arguments are a folder and a trial count."""

import dataclasses
import sys

import numpy as np

import relaynet
from relaynet.plugins import ArrayDecider, Parameter, PerRelayScheme

SHARES = np.array([[1.0, 0.5], [0.25, 0.125]])


@dataclasses.dataclass(frozen=True)
class Limits:
    least: float = 0.05


LIMITS = Limits()


def share_in(frame):
    return max(SHARES.flat[min(frame // 8, 3)], LIMITS.least)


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


def definition(trials):
    beamformer = {"scheme": Shrinking, "constraint": "per-relay"}
    return {"frames": 30, "beamformer": beamformer, "study": {"trials": trials, "every": 10}}


if __name__ == "__main__":
    relaynet.study(definition(int(sys.argv[2])), out=sys.argv[1], workers=1)
