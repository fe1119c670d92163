"""A worked plug-in: a step rule that halves the step after every pass through Q."""

import math

from relaynet.plugins import StepState


class Halving:
    def size(self, state: StepState) -> float:
        frames_in_pass = (4 if state.take_reject else 2) * state.max_relays
        passes = min(state.age // frames_in_pass, 5)
        return 0.5**passes / math.sqrt(state.max_relays)
