"""The best of four probes, on two feedback bits.

Plus/minus tries ±q in one frame, and ±jq a pass later. This scheme tries all four at once, each on
a quarter of the pilots. The two bits name the best, which becomes the next weights.
"""

import numpy as np

from relaynet.plugins import Beam, Decider, Observation, Scheme

TURNS = (1, 1j, -1, -1j)

FIRST_REACH = 1.0
LEAST_REACH = 0.2
"""Of a step, against the size of a weight. It stays large enough to be heard, and to track."""
HALVING_PASSES = 3


class Best(Decider):
    def decide(self, seen: Observation) -> int:
        # Mirrored probes can tie. With the margin, the first of them wins, and not rounding.
        return int(np.argmax(np.array(seen.objectives) * (1 + 1e-9) >= max(seen.objectives)))


class BestOfFour(Scheme):
    decider = Best
    pilot_intervals = 4
    feedback_bits = 2
    # Two or three pilots say little, so the estimator has to draw on earlier frames too.
    estimator = "tracking"
    keys = ("step",)

    def probes(self, beam: Beam, frame: int) -> list[np.ndarray]:
        return [self.probe(beam, frame, turn) for turn in TURNS]

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        return beam.updated(self.probe(beam, frame, TURNS[feedback]))

    def probe(self, beam: Beam, frame: int, turn: complex) -> np.ndarray:
        """α + μ·turn·q, normalised, where q is a column of the DFT matrix."""
        size = self.settings.max_relays
        column = np.exp(-2j * np.pi * np.arange(size) * (frame % size) / size) / np.sqrt(size)
        return self.normalise(beam.weights + self.step(beam, frame) * turn * column, beam)

    def step(self, beam: Beam, frame: int) -> float:
        """The scenario's, if that is a number. Otherwise one that shrinks after each restart."""
        settings = self.settings
        if isinstance(settings.step, float):
            return settings.step
        passes = (frame - beam.since) / settings.max_relays
        reach = max(FIRST_REACH * 0.5 ** (passes / HALVING_PASSES), LEAST_REACH)
        return reach / np.sqrt(settings.max_relays) if settings.constraint == "sum" else reach
