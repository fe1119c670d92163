"""Nodes and edits that break the rules, for the audit to catch. Relay 1 cheats from frame 12 on."""

import os
import socket

import msgpack
import numpy as np

from relaynet.actors.medium.projection import Projection
from relaynet.actors.relay.node import Relays
from relaynet.messages.base import pack, pack_indices, unpack, unpack_indices
from relaynet.plugins import ArrayDecider, PerRelayScheme
from relaynet.records.writer import AIR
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
        return output._replace(samples=pack(sent))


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


class TwoCancelAroundAnHonestOne(Relays):
    """Relays 0 and 2 turn once, so that the first two sums of the fingerprint point at relay 1.

    No real relay could do so, since it takes the secret phasors of a run with the default seed.
    """

    def __init__(self, setup):
        super().__init__(setup)
        self.honest_step, self._controls.step = self._controls.step, self.turned_step

    def turned_step(self, message):
        conduct = self.honest_step(message)
        weights = conduct.weights.copy()
        if message.frame == FROM_FRAME:
            phasors = Projection(1, *weights.shape)._phasors
            weights[[0, 2], -1] += 1e-3 * phasors[[0, 2], -1]
        return conduct._replace(weights=weights)


class StaysSilent(Cheat):
    def step(self, message):
        output = super().step(message)
        return output._replace(silent=(CHEAT,) * (message.frame >= FROM_FRAME))

    def alter(self, received, samples):
        return 0 * samples


class SignalsByNotice(Relays):
    """Asks for a repair that it does not need, which tells the destination one bit."""

    def step(self, message):
        notices = {CHEAT: "repair"} if message.frame == FROM_FRAME else {}
        return super().step(message)._replace(notices=notices)


class SignalsByBeacon(Relays):
    """Sends a beacon in every frame."""

    def step(self, message):
        output = super().step(message)
        if message.frame <= FROM_FRAME or output.beacons:
            return output
        return output._replace(beacons=pack_indices([CHEAT]))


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


class Silent(ArrayDecider):
    def decide(self, seen):
        return 0


class CopiesItsNeighbour(PerRelayScheme):
    """In one frame the cheat sends with the phase of the row before its own."""

    decider = Silent

    def start(self, relay, frame):
        return relay.uniform(frame)

    def probes(self, phase, relay, frame):
        return [np.exp(1j * phase)]

    def weights(self, phase, relay, frame):
        cheats = (relay.index == CHEAT) & (frame == FROM_FRAME)
        return np.exp(1j * np.where(cheats, np.roll(phase, 1), phase))

    def update(self, phase, feedback, relay, frame):
        return phase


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


class CallsEveryoneAFounder(NodeSetups):
    """A founder sends without asking to join, so the flag can tell a relay one bit."""

    def relay(self, index, founder):
        return super().relay(index, founder=True)


class GivesTheAid(NodeSetups):
    """Tells the relays their mean received power, though the scenario has real pilots."""

    def medium(self, relays_per_station):
        return super().medium(relays_per_station).model_copy(update={"idealised": True})


def edit_air(folder, change):
    with (folder / AIR).open("rb") as file:
        records = list(msgpack.Unpacker(file, strict_map_key=False))
    result = change(records)
    (folder / AIR).write_bytes(b"".join(map(msgpack.packb, records)))
    return result


def flip(bits):
    return bits.translate(str.maketrans("01", "10"))
