"""Nakagami-m fading that is drawn once in each trial. With m = 1 it is Rayleigh fading."""

import numpy as np

from relaynet.plugins import Layout, Parameter


class Nakagami:
    m = Parameter(2.0, low=0.5)

    def __init__(self, layout: Layout) -> None:
        hops = []
        for relay, distance in enumerate(layout.distances):
            random = layout.random(relay)
            powers = random.gamma(self.m, 1 / self.m, size=2)  # Of h and g, with a mean of 1.
            hops.append(np.sqrt(powers) * np.exp(2j * np.pi * random.random(2)) / distance)
        self.hops = np.transpose(hops)

    def coefficients(self, frame: int) -> np.ndarray:
        return self.hops
