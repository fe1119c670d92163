"""Following the beam through broadcasts that may be flipped or lost.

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
_WORTH_KEEPING = 12.0
_GIVE_UP = 10.0
_GUESSES_PER_VALUE = 8
MOST_BITS = 4
"""Of feedback in a frame. The list decoder's work grows with the square of their values."""


class HardDecoder:
    """Believes what it hears and skips what it misses, as in the paper."""

    def __init__(self, rules: Rules, code: Code) -> None:
        self._rules = rules
        self._code = code
        self._beam: Beam | None = None

    def begin(self, beam: Beam) -> None:
        self._beam = beam

    def forget(self) -> None:
        self._beam = None

    def state(self) -> Hashable:
        return self._beam

    def beams(self) -> list[Beam]:
        return [] if self._beam is None else [self._beam]

    def hear(self, heard: Broadcast | None, decided: int) -> None:
        if heard is None:
            return
        plain = self._code.vote(heard)
        if self._beam is None:
            self._beam = self._rules.announced(plain, decided)
        else:
            self._beam = self._rules.advance(self._beam, plain, decided)


class _Guess(NamedTuple):
    cost: float
    history: bytes
    beam: Beam


class ListDecoder:
    """Decodes the tree code of `relaynet.actors.protocol.code` by keeping the likeliest histories.

    When even the best explains the broadcasts worse than noise would, the relay has missed more
    than a feedback bit. It then forgets the beam and waits for a snapshot.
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
        if (announced := self._rules.announced(plain, decided)) is not None:
            self.begin(announced, self._code.extend(b"", plain))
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
            self._follow(guess, cost - best, plain.model_copy(update={"bit": bit}), decided)
            for cost, bit, guess in branches[: _GUESSES_PER_VALUE * len(self._values)]
            if cost - best < _WORTH_KEEPING and self._doubt < _GIVE_UP
        ]

    def _cost(self, heard: Broadcast | None, bit: str, history: bytes) -> float:
        if heard is None:
            return self._lost_cost
        flips = (int(heard.bit, 2) ^ self._code.word(bit, history)).bit_count()
        return self._clean_cost + flips * self._flip_cost

    def _follow(self, guess: _Guess, cost: float, plain: Broadcast, decided: int) -> _Guess:
        history = self._code.extend(guess.history, plain)
        return _Guess(cost, history, self._rules.advance(guess.beam, plain, decided))


def decoder_for(rules: Rules) -> HardDecoder | ListDecoder:
    code = Code(rules.scheme)
    return ListDecoder(rules, code) if code.masked else HardDecoder(rules, code)
