"""The error-correcting code on the broadcasts.

Every field is repeated. The copies of the feedback bit are then masked with a hash of all
broadcasts since the last restart or snapshot, which makes this a tree code: to a relay that holds
the right history they read as plain repetition, and to any other as noise. So the same few bits
correct flips, tell a lost bit from the frames after it, and expose a copy that has gone wrong.

With perfect feedback, or with `resync` off, there is one copy and the code does nothing.
"""

import hashlib
import math

from actors.protocol import fields
from messages.frames import Broadcast
from messages.setups import PublicSettings

_MAX_COPIES = 63
_SNAPSHOT_RISK = 0.005
"""The accepted chance that some relay misreads a snapshot, the longest field."""


def count_copies(protocol: PublicSettings) -> int:
    """The fewest copies, an odd number, that suit the configured error rates."""
    if not (protocol.resync and protocol.faulty_feedback):
        return 1
    exposed_bits = fields.snapshot_bits(protocol) * protocol.max_relays
    for copies in range(3, _MAX_COPIES, 2):
        # The spare copies that arrive must outnumber the lost bits well, or the search explodes.
        covers_losses = (copies - 1) * (1 - protocol.loss) >= 10 * protocol.loss
        if covers_losses and exposed_bits * _outvoted(copies, protocol.flip) <= _SNAPSHOT_RISK:
            return copies
    return _MAX_COPIES


def _outvoted(copies: int, flip: float) -> float:
    return sum(
        math.comb(copies, flips) * flip**flips * (1 - flip) ** (copies - flips)
        for flips in range(copies // 2 + 1, copies + 1)
    )


class Code:
    def __init__(self, protocol: PublicSettings) -> None:
        self.copies = count_copies(protocol)
        # Under the per-relay constraint there is no common vector whose copies could disagree.
        self.masked = self.copies > 1 and protocol.constraint == "sum"

    def encode(self, plain: Broadcast, history: bytes) -> Broadcast:
        if self.copies == 1:
            return plain
        repeated = {name: bits * self.copies for name, bits in plain}
        word = f"{self.word(int(plain.bit), history):0{self.copies}b}"
        return Broadcast(**repeated | {"bit": word})

    def vote(self, heard: Broadcast) -> Broadcast:
        """Every field by majority. Under a mask, `bit` needs `word` instead."""
        if self.copies == 1:
            return heard
        return Broadcast(**{name: self._majority(bits) for name, bits in heard if bits})

    def plain(self, sent: Broadcast) -> Broadcast:
        """Undoes `encode` on a broadcast that nothing has flipped."""
        return sent if self.copies == 1 else self.vote(sent).model_copy(update={"bit": sent.bit[0]})

    def word(self, bit: int, history: bytes) -> int:
        """The copies of a feedback bit. The first is never masked."""
        all_ones = (1 << self.copies) - 1
        return (all_ones * bit) ^ (int.from_bytes(history) & all_ones >> 1)

    def extend(self, history: bytes, plain: Broadcast) -> bytes:
        if not self.masked:
            return history
        announcement = plain.restart or plain.snapshot
        text = announcement or f"{history.hex()},{plain.bit},{plain.departed},{plain.level}"
        return hashlib.blake2b(text.encode(), digest_size=8).digest()

    def _majority(self, bits: str) -> str:
        ones = fields.read_flags(bits).reshape(self.copies, -1).sum(axis=0)
        return fields.write_flags(2 * ones > self.copies)
