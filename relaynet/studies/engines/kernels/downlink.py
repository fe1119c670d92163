"""The destination's broadcasts on their way to the relays, which may be late, flipped or lost."""

from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol.fields import LEVEL_BITS, NOT_HEARD
from relaynet.actors.protocol.membership import NO_ANSWER
from relaynet.actors.schemes.perturbation.auto_step import NO_COMMAND
from relaynet.actors.splitmix import mixed, uniform_at
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.studies.engines.kernels.compiler import allow_in_kernels, inlined, not_inlined
from relaynet.studies.engines.kernels.settings import Settings

allow_in_kernels(mixed, uniform_at)


class PlainBroadcast(NamedTuple):
    """One broadcast without its code, as it was sent or as a relay hears it."""

    decided: int
    """The frame in which it was decided. That is negative until the first broadcast arrives."""
    bit: int
    """The feedback, or `NOT_HEARD`."""
    command: int
    answer: int
    """What it adds about the roll: see `membership.answer`."""
    roll: Flags
    """The roll that holds once it has arrived."""


class BroadcastQueue(NamedTuple):
    """The fields of the latest broadcasts. Each array has a frame's at the frame's `place_of`."""

    bits: Integers
    commands: Integers
    answers: Integers
    rolls: Flags


def new_downlink(settings: Settings, founders: Flags) -> BroadcastQueue:
    count = count_places(settings)
    answers, rolls = np.full(count, NO_ANSWER), np.tile(founders, (count, 1))
    return BroadcastQueue(np.zeros(count, dtype=int), np.full(count, NO_COMMAND), answers, rolls)


def count_places(settings: Settings) -> int:
    """Returns a power of two that has room for the broadcasts on the way, and for one more."""
    return 1 << (1 + settings.roll.delay).bit_length()


@inlined
def place_of(downlink: BroadcastQueue, frame: int) -> int:
    return int(frame & (downlink.bits.size - 1))


@inlined
def decided_in(downlink: BroadcastQueue, frame: int) -> PlainBroadcast:
    """The broadcast that was decided in a recent frame."""
    bits, commands, answers, rolls = downlink
    place = place_of(downlink, frame)
    return PlainBroadcast(frame, bits[place], commands[place], answers[place], rolls[place])


@inlined
def due_in(settings: Settings, downlink: BroadcastQueue, frame: int) -> PlainBroadcast:
    """The broadcast that arrives in a frame."""
    return decided_in(downlink, frame - 1 - settings.roll.delay)


@inlined
def send(downlink: BroadcastQueue, frame: int, bit: int, command: int) -> None:
    """Completes the frame's broadcast, whose answer and roll come from `network.next_roll`."""
    place = place_of(downlink, frame)
    downlink.bits[place], downlink.commands[place] = bit, command


@not_inlined
def heard_by(settings: Settings, key: np.uint64, due: PlainBroadcast, relay: int) -> PlainBroadcast:
    """The broadcast as one relay hears it. No engine gives a kernel an answer that can be misheard.

    The random numbers are those of `FeedbackErrors`, with the command's bits above the feedback.
    """
    frame, relays = due.decided + 1 + settings.roll.delay, due.roll.size
    if settings.loss and uniform_at(key, relay, frame) < settings.loss:
        return PlainBroadcast(due.decided, NOT_HEARD, NO_COMMAND, NO_ANSWER, due.roll)
    flips, has_command = 0, due.command != NO_COMMAND
    for bit in range(1 + LEVEL_BITS * has_command if settings.flip else 0):
        flips |= (uniform_at(key, relay + (1 + bit) * relays, frame) < settings.flip) << bit
    return PlainBroadcast(
        due.decided, due.bit ^ flips & 1, due.command ^ flips >> 1, due.answer, due.roll
    )


def count_beam_copies(settings: Settings, relays: int) -> int:
    """Returns how many beams the relays have besides the one in force at the destination.

    Relays that mishear have one each. If they are independent, each needs only its own entry, and
    one beam holds them all. Events can also part the relays from the destination: an independent
    relay misses broadcasts while it is away, and a new destination knows none that are on the way.
    """
    roll = settings.roll
    if settings.mishears:
        return 1 if roll.independent else relays
    return int(settings.has_events and (roll.independent or roll.delay > 0))


@inlined
def take_entries(weights: Complexes, copy: int, copies: int, intended: Complexes) -> None:
    """Gives the relays that follow one of so many copies of the beam their `weights` from it."""
    for relay in range(copy, copy + 1 if copies > 1 else weights.shape[1]):
        for row in range(len(weights)):
            intended[row, relay] = weights[row, relay]
