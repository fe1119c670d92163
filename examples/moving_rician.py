"""Rician fading that moves. Set `channel.k_factor`, and `channel.doppler` or `link.speed_m_s`."""

import numpy as np

from relaynet.plugins import Layout, Parameter


class MovingRician:
    paths = Parameter(32, low=1, high=1000)  # The scattered paths, besides the line of sight.

    def __init__(self, layout: Layout) -> None:
        relays, k = range(len(layout.distances)), layout.k_factor
        turns = np.stack([layout.random(i).random((2, 2, 1 + self.paths)) for i in relays], axis=2)
        phases, angles = 2 * np.pi * turns  # Each has the axes (hop, relay, path).
        powers = np.array([k] + [1 / self.paths] * self.paths) / (k + 1)
        self.amplitudes = np.sqrt(powers) * np.exp(1j * phases) / layout.distances[:, None]
        self.frequencies = 2 * np.pi * layout.doppler * np.cos(angles)
        self.within_frame = np.exp(1j * self.frequencies[..., None] * layout.instants)

    def coefficients(self, frame: int) -> np.ndarray:
        at_start = self.amplitudes * np.exp(1j * self.frequencies * frame)
        return np.einsum("hrp,hrpi->hri", at_start, self.within_frame)
