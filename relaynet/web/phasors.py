"""What each relay adds to the signal at the destination. The channels are drawn again for that."""

import functools
from typing import NamedTuple

import numpy as np

from relaynet.actors.physics.cascade import Cascade
from relaynet.actors.physics.channels import Channels
from relaynet.messages.base import Complexes, Flags
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.web.run_log import RunLog


class Phasors(NamedTuple):
    values: Complexes
    """α* h̄, all turned so that their sum is real: a common phase makes no difference."""
    best_sum: float
    longest: float
    """The sum and the largest term under the batch design."""


class PhasorDrawing:
    def __init__(self, setups: NodeSetups, log: RunLog) -> None:
        self._log = log
        self._oscillators = setups.oscillators()
        self._setups = setups
        self._is_own_model = setups.scenario.channel.model in setups.scenario.plugins
        self._channels: Channels | None = None
        self._frame = -1
        self._cascade = functools.lru_cache(1)(self._draw)

    def phasors(self, frame: int, weights: Complexes, on_air: Flags) -> Phasors:
        cascade, beamformer = self._cascade(frame), self._setups.scenario.beamformer
        values = weights.conj() * cascade.signal
        design = cascade.design(beamformer.objective, beamformer.constraint, on_air)
        best = np.abs(design * cascade.signal)
        return Phasors(values * np.exp(-1j * np.angle(values.sum())), best.sum(), best.max())

    def _draw(self, frame: int) -> Cascade:
        setups = self._setups
        with reporting_plugins("the channel model", lambda: frame):
            # A user's model is promised its frames in order.
            if self._channels is None or (self._is_own_model and frame <= self._frame):
                self._channels = setups.channels(mid_data_only=True)
            self._frame = frame
            h, g = self._channels.at(frame)[..., -1]
        if setups.scenario.radio.frequency_offset:
            self._oscillators.start(self._log.births(frame).items())
        g = g * self._oscillators.at(frame)[0]
        return Cascade.of(h, g, setups.scenario.source_power, setups.protocol.relay_power)
