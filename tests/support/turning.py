"""The manual's first scheme as text, for tests that change a few lines of it."""

TURNING = """
import os
from pathlib import Path

import numpy as np
from relaynet.plugins import ArrayDecider, PerRelayScheme

class Better(ArrayDecider):
    def decide(self, seen): return seen.objectives[1] > seen.objectives[0]

class Turning(PerRelayScheme):
    decider, pilot_intervals = Better, 2
    def start(self, relay, frame): return 0.0
    def turn(self, relay, frame): return 0.2 * relay.normal(frame)
    def weights(self, phase, relay, frame): return np.exp(1j * phase)
    def probes(self, phase, relay, frame):
        return [np.exp(1j * (phase + side * self.turn(relay, frame))) for side in (-1, 1)]
    def update(self, phase, feedback, relay, frame):
        return phase + (2 * feedback - 1) * self.turn(relay, frame)
"""


def scheme_in(folder, body):
    """Writes a subclass `Mine` with this body, and returns a scenario that uses it."""
    (folder / "mine.py").write_text(f"{TURNING}\nclass Mine(Turning):\n{body}\n")
    return {"beamformer": {"scheme": f"{folder}/mine.py:Mine", "constraint": "per-relay"}}
