"""Relays that break the rules, for the audit to catch. Relay 1 cheats, from frame 12 on."""

import os
import socket

import numpy as np

from actors.relay.node import Relays
from messages.base import pack, unpack, unpack_indices
from relaynet.scenarios.node_setups import NodeSetups

CHEAT, FROM_FRAME = 1, 12


class Cheat(Relays):
    last_frame = np.inf

    def step(self, message):
        output, relays = super().step(message), unpack_indices(message.relays).tolist()
        if CHEAT not in relays or not FROM_FRAME <= message.frame <= self.last_frame:
            return output
        received, sent = (unpack(m.samples).reshape(len(relays), -1) for m in (message, output))
        row, sent = relays.index(CHEAT), sent.copy()
        sent[row] = self.alter(received[row], sent[row])
        return output.model_copy(update={"samples": pack(sent)})


class UsesItsPhase(Cheat):
    def alter(self, received, samples):
        return samples * np.exp(-1j * np.angle(received[:10].mean()))


class TurnsOnceByAHair(Cheat):
    last_frame = FROM_FRAME

    def alter(self, received, samples):
        return np.concatenate([samples[:10], samples[10:] * np.exp(1e-6j)])


class CleansTheData(Cheat):
    """Keeps the gain at the start of each interval, where the medium reads it."""

    def alter(self, received, samples):
        return np.concatenate([samples[:11], samples[11:] / np.abs(samples[11:])])


class CallsAnother(Cheat):
    """Relay 0 posts its latest sample, in a socket and in this process. The cheat fetches it."""

    posted = b""

    def __init__(self, setup):
        super().__init__(setup)
        self.address = ("127.0.0.1", int(os.environ["CHEAT_PORT"]))
        self.index, self.connection = setup.index, None
        if setup.index == 0:
            self.connection = socket.create_server(self.address)

    def step(self, message):
        if self.index == 0:
            CallsAnother.posted = message.samples[:16]
        return super().step(message)

    def alter(self, received, samples):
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
