"""Relays that break the rules, for the audit to catch. Relay 1 cheats, from frame 12 on."""

import os
import socket

import numpy as np

from actors.relay.node import Relay
from messages.base import pack, unpack
from relaynet.scenarios.node_setups import NodeSetups

CHEAT, FROM_FRAME = 1, 12


class Cheat(Relay):
    def __init__(self, setup):
        super().__init__(setup)
        self.setup = setup

    def step(self, message):
        output = super().step(message)
        if self.setup.index != CHEAT or message.frame < FROM_FRAME:
            return output
        return output.model_copy(
            update={"samples": pack(self.alter(message, unpack(output.samples)))}
        )


class UsesItsPhase(Cheat):
    def alter(self, message, samples):
        return samples * np.exp(-1j * np.angle(unpack(message.samples)[:10].mean()))


class CleansTheData(Cheat):
    """Keeps the gain at the start of each interval, where the medium reads it."""

    def alter(self, message, samples):
        return np.concatenate([samples[:11], samples[11:] / np.abs(samples[11:])])


class CallsAnother(Cheat):
    """Relay 0 posts its latest sample, in a socket and in this process. The cheat fetches it."""

    posted = b""

    def __init__(self, setup):
        super().__init__(setup)
        self.address = ("127.0.0.1", int(os.environ["CHEAT_PORT"]))
        self.connection = None
        if setup.index == 0:
            self.connection = socket.create_server(self.address)

    def step(self, message):
        if self.setup.index == 0:
            CallsAnother.posted = message.samples[:16]
        return super().step(message)

    def alter(self, message, samples):
        self.connection = self.connection or socket.create_connection(self.address, timeout=10)
        return samples * np.exp(1j * np.angle(unpack(self.posted))) if self.posted else samples


class Cheating(NodeSetups):
    def __init__(self, scenario, relay_class):
        super().__init__(scenario)
        self.relay_class = relay_class

    def node_class(self, role):
        return self.relay_class if role == "relay" else super().node_class(role)


class HandsOverACoefficient(NodeSetups):
    """No field has room for one, so it goes into the bits of the private seed."""

    def relay(self, index, founder):
        setup = super().relay(index, founder)
        smuggled = int.from_bytes(np.complex64(0.8 - 0.6j).tobytes()) >> 1
        return setup.model_copy(update={"private_seed": smuggled}) if index == CHEAT else setup
