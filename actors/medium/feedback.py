"""The control channels: the broadcast, which may be late, flipped or lost, and the uplink."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from relaynet.actors.protocol import fields
from relaynet.actors.streams import Purpose, stream
from relaynet.messages.frames import Broadcast
from relaynet.messages.setups import MediumSetup


class Downlink:
    """The channel that carries the destination's broadcasts to the relays.

    A broadcast arrives 1 + `delay` frames after it is sent. Each relay has its own random stream
    for losses and flipped bits.
    """

    def __init__(self, setup: MediumSetup) -> None:
        self._protocol = protocol = setup.protocol
        self._on_the_way: deque[Broadcast | None] = deque([None] * (1 + protocol.delay))
        self._streams: list[np.random.Generator] = []
        if protocol.faulty_feedback:
            relays = range(protocol.max_relays)
            self._streams = [stream(setup.seed, Purpose.FEEDBACK, i, setup.trial) for i in relays]

    def send(self, broadcast: Broadcast) -> None:
        self._on_the_way.append(broadcast)

    def arrive(self) -> tuple[Broadcast | None, dict[int, Broadcast | None]]:
        """Returns the broadcast that is due in this frame, and what some relays hear instead.

        The broadcast is None until the first one arrives. The mapping has an entry for each relay
        that gets the broadcast wrong, which is None if the relay hears nothing.
        """
        due = self._on_the_way.popleft()
        misheard: dict[int, Broadcast | None] = {}
        if due is None:
            return due, misheard
        size_bits = due.size_bits
        for index, random in enumerate(self._streams):
            if random.random() < self._protocol.loss:
                misheard[index] = None
            elif flips := random.binomial(size_bits, self._protocol.flip):
                misheard[index] = _flipped(due, random.choice(size_bits, flips, replace=False))
        return due, misheard


def _flipped(broadcast: Broadcast, positions: Iterable[int]) -> Broadcast:
    """Returns the broadcast with the bits at `positions` flipped, counting through all fields."""
    names, texts = zip(*broadcast, strict=True)
    flags = fields.read_flags("".join(texts))
    flags[list(positions)] ^= True
    parts = np.split(flags, np.cumsum([len(text) for text in texts[:-1]]))
    return Broadcast(**dict(zip(names, map(fields.write_flags, parts), strict=True)))


def uplink_bits(beacons: int, notices: int, index_bits: int) -> int:
    """Returns the bits that one frame's beacons and other notices take on the uplink.

    A beacon is one bit in the relay's own slot. Any other notice is the relay's index, and two bits
    for the kind of notice.
    """
    return beacons + notices * (index_bits + 2)
