"""A channel model that makes each trial last a tenth of a second, however fast the machine is."""

import time

import numpy as np


class SlowChannel:
    def __init__(self, layout):
        time.sleep(0.1)
        draws = [layout.random(relay).normal(size=4) for relay in range(len(layout.distances))]
        self.both_hops = np.array(draws).view(complex).T / np.sqrt(2)

    def coefficients(self, frame):
        return self.both_hops
