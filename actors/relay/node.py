"""The relay's radio: amplify and forward."""

import math

import numpy as np

from actors.relay.control import Control
from messages.base import pack, unpack
from messages.frames import RelayInput, RelayOutput
from messages.setups import RelaySetup


class Relay:
    def __init__(self, setup: RelaySetup) -> None:
        self._control = Control(setup)
        self._power = setup.protocol.relay_power
        self._intervals = np.array(self._control.scheme.intervals)

    def step(self, message: RelayInput) -> RelayOutput:
        """r = α* λ x, where λ scales the received power to the relay's own."""
        weights, notice = self._control.step(message.frame, message.broadcast, message.switch_off)
        if weights is None:
            return RelayOutput(samples=b"", notice=notice)
        received = unpack(message.samples)
        if message.aid is None:
            received_power = np.vdot(received, received).real / received.size
        else:
            received_power = message.aid.mean_power
        gains = np.conj(weights) * math.sqrt(self._power / received_power)
        return RelayOutput(samples=pack(gains.repeat(self._intervals) * received), notice=notice)
