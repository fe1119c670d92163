"""Relay selection: all power goes to the best single relay.

Half of the pilots go through the chosen relay, and half through a candidate, each relay in its
turn. The bit says whether the candidate takes over.
"""

import numpy as np

from relaynet.plugins import Beam, Decider, DestinationSetup, Observation, PublicSettings, Scheme

NEW_SHARE = 0.2
"""Five pilots give a rough SNR, so the destination keeps a running mean for each relay."""


class Chooser(Decider):
    def __init__(self, scheme: Scheme, setup: DestinationSetup) -> None:
        super().__init__(scheme, setup)
        self.means: dict[int, float] = {}

    def decide(self, seen: Observation) -> int:
        share = 1 if seen.quality == "exact" else NEW_SHARE
        for relay, objective in zip(pair(seen.beam, seen.frame), seen.objectives, strict=True):
            mean = self.means.get(relay, objective)
            self.means[relay] = mean + share * (objective - mean)
        # Under a delay, bits that are still on their way may have chosen another relay already.
        chosen, candidate = pair(seen.latest, seen.frame)
        return int(self.means.get(candidate, 0) > self.means.get(chosen, 0) * (1 + 1e-9))


class Selection(Scheme):
    decider = Chooser
    pilot_intervals = 2
    estimator = "winner"

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        if settings.constraint != "sum":
            return 'one relay can have all the power only with beamformer.constraint = "sum"'
        return None

    def first_weights(self, active: np.ndarray) -> np.ndarray:
        return self.only(int(np.flatnonzero(active)[0]))

    def probes(self, beam: Beam, frame: int) -> list[np.ndarray]:
        return [self.only(relay) for relay in pair(beam, frame)]

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        return beam.updated(self.only(pair(beam, frame)[feedback]))

    def only(self, relay: int) -> np.ndarray:
        return np.eye(1, self.settings.max_relays, relay, dtype=complex)[0]


def pair(beam: Beam, frame: int) -> tuple[int, int]:
    """The chosen relay, and this frame's candidate."""
    roll = np.flatnonzero(beam.active)
    return int(np.abs(beam.weights).argmax()), int(roll[frame % len(roll)])
