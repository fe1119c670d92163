"""The error-correcting code on the broadcasts.

Every field is repeated. The copies of the feedback are then masked with a hash of the *history*:
all broadcasts since the last one that announced the whole public state, by a restart or a snapshot.
That makes this a tree code. To a relay that holds the right history the copies read as plain
repetition, and to any other relay as noise. So the same few bits correct flips, tell a lost bit
from the frames after it, and expose a relay whose copy of the state has gone wrong.

With perfect feedback, or with `resync` off, there is one copy and the code does nothing.
"""

import hashlib
import math

from relaynet.actors.protocol import fields
from relaynet.actors.protocol.scheme import Scheme
from relaynet.messages.frames import Broadcast

_MAX_COPIES = 63
_SNAPSHOT_RISK = 0.005
"""The accepted chance that some relay misreads a snapshot, the longest field."""


def count_copies(scheme: Scheme) -> int:
    """Returns the fewest copies of each field, an odd number, that suit the error rates."""
    protocol = scheme.settings
    if not (protocol.resync and protocol.faulty_feedback):
        return 1
    exposed_bits = (
        fields.snapshot_bits(protocol.max_relays, scheme.memory_bits) * protocol.max_relays
    )
    for copies in range(3, _MAX_COPIES, 2):
        # The spare copies that arrive must outnumber the lost bits well, or the search explodes.
        covers_losses = (copies - 1) * (1 - protocol.loss) >= 10 * protocol.loss
        if covers_losses and exposed_bits * outvoted(copies, protocol.flip) <= _SNAPSHOT_RISK:
            return copies
    return _MAX_COPIES


def outvoted(copies: int, flip: float) -> float:
    """Returns the chance that most copies of a bit are flipped, if each is with chance `flip`."""
    return sum(
        math.comb(copies, flips) * flip**flips * (1 - flip) ** (copies - flips)
        for flips in range(copies // 2 + 1, copies + 1)
    )


class Code:
    """The code for one scheme and its error rates. A *plain* broadcast is an uncoded one."""

    def __init__(self, scheme: Scheme) -> None:
        self.copies = count_copies(scheme)
        self.feedback_bits = scheme.feedback_bits
        # Independent relays have no common beam whose copies could disagree.
        self.masked = self.copies > 1 and not scheme.independent

    def encode(self, plain: Broadcast, history: bytes) -> Broadcast:
        """Returns the broadcast as it goes on the air after the given history."""
        if self.copies == 1:
            return plain
        word = fields.write_number(self.word(plain.bit, history), len(plain.bit) * self.copies)
        return Broadcast(word, *(bits * self.copies for bits in plain[1:]))

    def vote(self, heard: Broadcast) -> Broadcast:
        """Returns the broadcast with each field decoded by the majority of its copies.

        If the code is masked, the result's `bit` means nothing: compare the copies with `word`
        instead.
        """
        if self.copies == 1:
            return heard
        return Broadcast(*(bits and self._majority(bits) for bits in heard))

    def plain(self, sent: Broadcast) -> Broadcast:
        """Undoes `encode` on a broadcast that nothing has flipped."""
        if self.copies == 1:
            return sent
        return self.vote(sent)._replace(bit=sent.bit[: self.feedback_bits])

    def word(self, feedback: str, history: bytes) -> int:
        """Returns the copies of the feedback as they are sent, as one number.

        The first copy is never masked.
        """
        later_copies = (1 << self.feedback_bits * (self.copies - 1)) - 1
        return int(feedback * self.copies, 2) ^ (int.from_bytes(history) & later_copies)

    def extend(self, history: bytes, plain: Broadcast) -> bytes:
        """Returns the hash of the history once `plain` has been added to it."""
        if not self.masked:
            return history
        text = plain.announcement or f"{history.hex()},{plain.bit},{plain.departed},{plain.level}"
        return hashlib.blake2b(text.encode(), digest_size=8).digest()

    def _majority(self, bits: str) -> str:
        ones = fields.read_flags(bits).reshape(self.copies, -1).sum(axis=0)
        return fields.write_flags(2 * ones > self.copies)
