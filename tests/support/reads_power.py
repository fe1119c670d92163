"""A scheme that reads its received power in every method, so that each use shows in its weights."""

import numpy as np

from relaynet.plugins import ArrayDecider, PerRelayScheme


class Parity(ArrayDecider):
    def decide(self, seen):
        return seen.frame % 2


class ShowsItsSnr(PerRelayScheme):
    """The size of the weight is 1 ÷ (1 + SNR). Its angle sums up every SNR that the relay read."""

    decider = Parity
    reads_power = True

    def start(self, relay, frame):
        return np.log(relay.snr)

    def probes(self, angle, relay, frame):
        return [self.weights(angle, relay, frame)]

    def weights(self, angle, relay, frame):
        return np.exp(1j * angle) / (1 + relay.snr)

    def update(self, angle, feedback, relay, frame):
        return angle + (1 + feedback) * np.log(relay.snr)
