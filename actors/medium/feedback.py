"""The control channels: the broadcast, which may be late, flipped or lost, and the uplink."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from relaynet.actors.protocol import fields
from relaynet.actors.splitmix import uniform_at
from relaynet.actors.streams import Purpose, keys_of, stream
from relaynet.messages.base import Indices, Integers, pack_indices, unpack_indices
from relaynet.messages.frames import Broadcast, Mishearing, group_mishearings
from relaynet.messages.setups import MediumSetup, PublicSettings


class FeedbackErrors:
    """The losses and flips of broadcasts that hold nothing but feedback, for some trials at once.

    This is the downlink under a `PerRelayScheme`. Arrays have the axes (trial, relay).
    """

    def __init__(self, seed: int, protocol: PublicSettings, bits: int, trials: range) -> None:
        self._protocol = protocol
        self._bits = bits
        self._keys = keys_of(seed, Purpose.FEEDBACK_ERRORS, trials)[:, None]
        self._relays = np.arange(protocol.max_relays)

    def heard(self, frame: int, feedback: Integers) -> Integers:
        """Returns what each relay hears in a frame of its trial's feedback, or else `NOT_HEARD`."""
        protocol, relays = self._protocol, self._relays
        heard = feedback[:, None].repeat(len(relays), axis=1)
        if protocol.flip:
            for bit in range(self._bits):
                draws = uniform_at(self._keys, relays + (1 + bit) * len(relays), frame)
                heard ^= (draws < protocol.flip) << bit
        if protocol.loss:
            heard[uniform_at(self._keys, relays, frame) < protocol.loss] = fields.NOT_HEARD
        return heard


class Downlink:
    """The channel that carries the destination's broadcasts to the relays.

    A broadcast arrives 1 + `delay` frames after it is sent. Each relay has random numbers of its
    own for losses and flipped bits.
    """

    def __init__(self, setup: MediumSetup) -> None:
        self._protocol = protocol = setup.protocol
        self._is_faulty = protocol.faulty_feedback
        self._on_the_way: deque[Broadcast | None] = deque([None] * (1 + protocol.delay))
        self._streams: list[np.random.Generator] = []
        self._errors: FeedbackErrors | None = None
        if protocol.faulty_feedback and setup.own_state:
            trial = range(setup.trial, setup.trial + 1)
            self._errors = FeedbackErrors(setup.seed, protocol, setup.feedback_bits, trial)
        elif protocol.faulty_feedback:
            relays = range(protocol.max_relays)
            self._streams = [stream(setup.seed, Purpose.FEEDBACK, i, setup.trial) for i in relays]

    def send(self, broadcast: Broadcast) -> None:
        self._on_the_way.append(broadcast)

    def arrive(
        self, frame: int, deaf: Collection[int] = ()
    ) -> tuple[Broadcast | None, tuple[Mishearing, ...]]:
        """Returns the broadcast that is due in this frame, and what some relays hear instead.

        The broadcast is None until the first one arrives. The `deaf` relays hear nothing of it.
        """
        due = self._on_the_way.popleft()
        if due is None:
            return None, ()
        # A deaf relay's errors are drawn too, so that they do not depend on when it was deaf.
        versions = self._with_errors(frame, due) if self._is_faulty else ()
        return due, _with_deaf(versions, list(deaf)) if deaf else versions

    def _with_errors(self, frame: int, due: Broadcast) -> tuple[Mishearing, ...]:
        """Returns what the relays hear that lose the due broadcast, or get flipped bits."""
        if self._errors is None:
            return group_mishearings(self._draw_for_each_relay(due))
        feedback = fields.read_feedback(due)
        (heard,) = self._errors.heard(frame, np.array([feedback]))
        (wrong,) = (heard != feedback).nonzero()
        return tuple(
            Mishearing(heard=fields.write_feedback(value, len(due.bit)), relays=relays)
            for value, relays in _by_label(wrong, heard)
        )

    def _draw_for_each_relay(self, due: Broadcast) -> Iterator[tuple[Broadcast | None, Indices]]:
        """Yields (what it hears, its index) for each relay that mishears, under a `Scheme`."""
        size_bits = due.size_bits
        for index, random in enumerate(self._streams):
            if random.random() < self._protocol.loss:
                yield None, pack_indices(index)
            elif flips := random.binomial(size_bits, self._protocol.flip):
                positions = random.choice(size_bits, flips, replace=False)
                yield _flipped(due, positions), pack_indices(index)


def _with_deaf(versions: Iterable[Mishearing], deaf: list[int]) -> tuple[Mishearing, ...]:
    """Returns the mishearings with the deaf relays among those that hear nothing."""
    others = [(heard, np.setdiff1d(unpack_indices(relays), deaf)) for heard, relays in versions]
    parts = [(heard, pack_indices(relays)) for heard, relays in others if relays.size]
    return group_mishearings([*parts, (None, pack_indices(deaf))])


def split_mishearings(
    mishearings: Iterable[Mishearing], place_of: Integers
) -> dict[int, tuple[Mishearing, ...]]:
    """Returns the mishearings of each cell or station, by its number.

    `place_of` has that number for each possible relay. A place gets only the versions that its own
    relays hear.
    """
    by_place: dict[int, list[Mishearing]] = {}
    for version in mishearings:
        for place, relays in _by_label(unpack_indices(version.relays), place_of):
            by_place.setdefault(place, []).append(Mishearing(version.heard, relays))
    return {place: tuple(versions) for place, versions in by_place.items()}


def _by_label(relays: Integers, label_of: Integers) -> Iterator[tuple[int, Indices]]:
    """Yields each label among `relays`, in rising order, with the relays that have it."""
    labels = label_of[relays]
    for label in sorted(set(labels.tolist())):
        yield label, pack_indices(relays[labels == label])


def _flipped(broadcast: Broadcast, positions: Iterable[int]) -> Broadcast:
    """Returns the broadcast with the bits at `positions` flipped, counting through all fields."""
    flags = fields.read_flags("".join(broadcast))
    flags[list(positions)] ^= True
    parts = np.split(flags, np.cumsum([len(bits) for bits in broadcast[:-1]]))
    return Broadcast(*map(fields.write_flags, parts))


def uplink_bits(beacons: int, notices: int, index_bits: int) -> int:
    """Returns the bits that one frame's beacons and other notices take on the uplink.

    A beacon is one bit in the relay's own slot. Any other notice is the relay's index, and two bits
    for the kind of notice.
    """
    return beacons + notices * (index_bits + 2)
