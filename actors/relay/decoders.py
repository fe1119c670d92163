"""How a relay follows the beam through broadcasts that may be flipped or lost.

The beam is the public state, weights included, that every node derives from the broadcasts.

A decoder replaces its attributes and never changes one in place, so a shallow copy is a full one.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

from relaynet.actors.protocol import fields
from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.code import Code
from relaynet.actors.protocol.rules import Rules
from relaynet.messages.frames import Broadcast

# Costs are negative natural logarithms of likelihood ratios.
_LIKELY = math.log(20)
"""A guess that costs less than this above the best one counts as likely."""
_WORTH_KEEPING = 12.0
"""A guess that costs this much above the best one is dropped."""
_GIVE_UP = 10.0
"""At this much doubt the list decoder drops all its guesses."""
_GUESSES_PER_VALUE = 8
"""The list holds at most this many guesses for each value that the feedback can have."""
MOST_BITS = 4
"""The most feedback bits in a frame that the list decoder is used for.

Its work grows with the square of the number of values that the feedback can have.
"""


class HardDecoder:
    """A decoder that believes what it hears and skips what it misses, as in the paper."""

    def __init__(self, rules: Rules, code: Code) -> None:
        self._rules = rules
        self._code = code
        self._beam: Beam | None = None

    def begin(self, beam: Beam) -> None:
        """Starts to follow from a beam that is known to be right."""
        self._beam = beam

    def forget(self) -> None:
        """Drops the beam, until a broadcast announces one in full."""
        self._beam = None

    def state(self) -> Hashable:
        """Returns a key that is equal only for decoders that will go on alike."""
        return self._beam

    def beams(self) -> list[Beam]:
        """Returns the beams that the relay holds likely: one, or none if it has lost track."""
        return [] if self._beam is None else [self._beam]

    def hear(self, heard: Broadcast | None, decided: int) -> None:
        """Takes in the broadcast decided in frame `decided`. `heard` is None if it was lost."""
        if heard is None:
            return
        plain = self._code.vote(heard)
        if self._beam is not None:
            self._beam = self._rules.advance(self._beam, plain, decided)
        elif plain.announcement:
            self._beam = self._rules.announced(plain, decided)


class _Guess(NamedTuple):
    """One history that the broadcasts may have had, and the beam that follows from it."""

    cost: float
    """How much less likely this guess is than the best one."""
    history: bytes
    """The hash of the broadcasts so far, which masks the next feedback."""
    beam: Beam


class ListDecoder:
    """A decoder for the tree code of `Code`, which keeps the likeliest histories.

    Its methods mean the same as those of `HardDecoder`. When even the best history explains the
    broadcasts worse than noise would, the relay has missed more than a feedback bit. The decoder
    then forgets the beam, and waits for a snapshot: a broadcast that holds the whole beam.
    """

    def __init__(self, rules: Rules, code: Code) -> None:
        self._rules = rules
        self._code = code
        flip = min(max(rules.scheme.settings.flip, 1e-6), 0.499)
        self._flip_cost = math.log((1 - flip) / flip)
        width = code.feedback_bits
        self._lost_cost = width * math.log(2)
        self._clean_cost = self._lost_cost - width * code.copies * math.log(2 * (1 - flip))
        self._values = [fields.write_number(value, width) for value in range(2**width)]
        self._guesses: list[_Guess] = []
        self._doubt = 0.0
        """The running cost of the best guess against pure noise, which never goes below 0."""

    def begin(self, beam: Beam, history: bytes = b"") -> None:
        self._guesses = [_Guess(0.0, history, beam)]
        self._doubt = 0.0

    def forget(self) -> None:
        self._guesses = []

    def state(self) -> Hashable:
        return (*self._guesses, self._doubt) if self._guesses else None

    def beams(self) -> list[Beam]:
        return [guess.beam for guess in self._guesses if guess.cost < _LIKELY]

    def hear(self, heard: Broadcast | None, decided: int) -> None:
        plain = Broadcast(bit="0") if heard is None else self._code.vote(heard)
        if plain.announcement:
            self.begin(self._rules.announced(plain, decided), self._code.extend(b"", plain))
            return
        if not self._guesses:
            return

        branches = [
            (guess.cost + self._cost(heard, bit, guess.history), bit, guess)
            for guess in self._guesses
            for bit in self._values
        ]
        branches.sort(key=lambda branch: branch[0])
        best = branches[0][0]
        self._doubt = max(0.0, self._doubt + best)
        self._guesses = [
            self._follow(guess, cost - best, plain._replace(bit=bit), decided)
            for cost, bit, guess in branches[: _GUESSES_PER_VALUE * len(self._values)]
            if cost - best < _WORTH_KEEPING and self._doubt < _GIVE_UP
        ]

    def _cost(self, heard: Broadcast | None, bit: str, history: bytes) -> float:
        """Returns the cost of supposing that the feedback `bit` was sent after `history`."""
        if heard is None:
            return self._lost_cost
        flips = (int(heard.bit, 2) ^ self._code.word(bit, history)).bit_count()
        return self._clean_cost + flips * self._flip_cost

    def _follow(self, guess: _Guess, cost: float, plain: Broadcast, decided: int) -> _Guess:
        """Returns the guess that follows from `guess` if the uncoded broadcast was `plain`."""
        history = self._code.extend(guess.history, plain)
        return _Guess(cost, history, self._rules.advance(guess.beam, plain, decided))


def decoder_for(rules: Rules) -> HardDecoder | ListDecoder:
    """Returns a list decoder if the broadcasts use the tree code, and otherwise a hard one."""
    code = Code(rules.scheme)
    return ListDecoder(rules, code) if code.masked else HardDecoder(rules, code)
