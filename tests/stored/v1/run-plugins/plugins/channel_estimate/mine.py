import numpy as np

from relaynet.plugins import Estimate


class Patient:
    def size(self, state):
        return 0.3 / (1 + state.level)

    def advise(self, state, outcome):
        return min(state.level + 1, 7)


class Backwards:
    def __init__(self, size, seed):
        self.matrix = np.eye(size)[::-1]

    def column(self, count):
        return self.matrix[count % len(self.matrix)]


class Energy:
    def estimate(self, reception):
        pilots = reception.samples[: reception.pilots.size]
        halves = pilots.reshape(reception.probe_count, -1)
        return Estimate(tuple(np.abs(halves.mean(axis=1)) ** 2), pilots.mean())


class Ring:
    def __init__(self, layout):
        turns = [layout.random(relay).random(2) for relay in range(len(layout.distances))]
        self.values = np.exp(2j * np.pi * np.transpose(turns)) / layout.distances

    def coefficients(self, frame):
        return self.values
