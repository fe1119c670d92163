"""Who is on the air and on the roll, frame by frame, by the nodes' own rules.

None of this depends on the channel or on feedback errors. Relays with a common beam get here only
if they hear every broadcast rightly, and independent relays never get an answer to mishear.
"""

from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.medium.feedback import uplink_bits
from relaynet.actors.physics.radios import NOT_SENT, Transmitter, transmitted, within_limits
from relaynet.actors.physics.states import ABSENT, LEAVING, UNREACHED
from relaynet.actors.protocol import membership
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.studies.engines.events import DESTINATION, Changes
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    inlined,
    not_inlined,
)
from relaynet.studies.engines.kernels.downlink import (
    BroadcastQueue,
    PlainBroadcast,
    decided_in,
    due_in,
    new_downlink,
    place_of,
)
from relaynet.studies.engines.kernels.fading import Fading, scale_link
from relaynet.studies.engines.kernels.settings import Settings

allow_in_kernels(membership, uplink_bits, transmitted, within_limits)

# Numba would compile a function once more for each plain number that it is called with.
FIRST_FRAME: Any = np.int64(0)
RESTART: Any = np.int64(membership.RESTART)

_NO_EVENT = -1


class NetworkState(NamedTuple):
    """One trial's events, the state that they lead to, and room for the trial's history."""

    events: Changes
    noticed: Integers
    """For each event, the frame in which the destination noticed it."""
    snr: Reals
    gaps: Reals
    """The SNR and the gap of each frame. Without events they are not kept."""
    garble_key: np.uint64
    next_event: Integers
    """The index of the first event that is still to come, as a single entry."""
    downlink: BroadcastQueue

    # Each of the rest has an entry for each relay.
    conditions: Integers
    members: Integers
    """The fields of a `membership.Member`, in a row."""
    knows_beam: Flags
    begins_alone: Flags
    sending: Flags
    born_in: Integers
    last_weights: Complexes
    roll: Flags
    last_heard: Integers
    unnoticed: Integers
    """The index of the relay's latest event, until the destination notices that."""


def new_network(
    settings: Settings, relays: int, events: Changes, noticed: Integers, key: np.uint64
) -> NetworkState:
    """The state before frame 0. Without events, one such state serves many trials."""
    founders = np.arange(relays) < settings.founders
    snr, gaps = np.empty((2, settings.frames * settings.has_events))
    return NetworkState(
        events=events,
        noticed=noticed,
        snr=snr,
        gaps=gaps,
        garble_key=key,
        next_event=np.zeros(1, dtype=int),
        downlink=new_downlink(settings, founders),
        conditions=~founders * ABSENT,
        members=np.zeros((relays, 3), dtype=int),
        knows_beam=founders.copy(),
        begins_alone=np.zeros(relays, dtype=bool),
        sending=founders.copy(),
        born_in=np.zeros(relays, dtype=int),
        last_weights=np.full(relays, NOT_SENT),
        roll=founders.copy(),
        last_heard=np.zeros(relays, dtype=int),
        unnoticed=np.full(relays, _NO_EVENT),
    )


class News(NamedTuple):
    """What happened to the network in one frame."""

    other_paths: bool
    """Whether other relays transmit than in the last frame, or a block has begun or ended."""
    new_destination: bool
    anyone_born: bool
    roll_changed: bool
    answer: int
    """What the broadcast adds about the roll: see `membership.answer`."""
    answer_bits: int
    """The bits that the answer adds to the broadcast."""


NO_NEWS = News(False, False, False, False, membership.NO_ANSWER, 0)


@inlined
def lengthen_broadcast(sums: np.void, earlier_bits: int, more_bits: int) -> None:
    """Counts more bits of a broadcast, which has the feedback bit and `earlier_bits` already."""
    sums["broadcast_bits"] += more_bits
    size = 1 + earlier_bits + more_bits
    sums["largest_broadcast_bits"] = max(sums["largest_broadcast_bits"], size)


@not_inlined
def fill_first_roll(settings: Settings, roll: Flags) -> None:
    """Sets the roll to that of the first beam, as `Rules.first_beam` has it."""
    for relay in range(roll.size):
        roll[relay] = settings.roll.independent or relay < settings.founders


@not_inlined
def next_roll(
    settings: Settings, network: NetworkState, fading: Fading, frame: int, sums: np.void
) -> News:
    """Goes through the frame's events, the relays' notices and the destination's answer.

    It adds the active relays and the control bits to the trial's `sums`.
    """
    (is_new, other_paths), roll = _apply_events(network, fading, frame), network.roll
    downlink, place = network.downlink, place_of(network.downlink, frame)
    due, announced = due_in(settings, downlink, frame), decided_in(downlink, frame - 1).roll
    active = beacons = notices = departed = 0
    born = confused = stays = False
    for relay in range(roll.size):
        notice, sends = _speak(settings, network, due, relay, frame)
        other_paths |= sends != network.sending[relay]
        network.sending[relay] = sends
        active += sends
        beacons += notice == membership.BEACON
        notices += notice > membership.BEACON

        unheard = frame - network.last_heard[relay]
        found = membership.judge(settings.roll, roll[relay] and not is_new, notice, unheard)
        gone = found.left or found.timed_out
        if notice != membership.NOTHING:
            network.last_heard[relay] = frame
        roll[relay] = found.born or (roll[relay] and not (gone or is_new))
        if (gone or found.born or found.confused) and network.unnoticed[relay] != _NO_EVENT:
            network.noticed[network.unnoticed[relay]], network.unnoticed[relay] = frame, _NO_EVENT
        departed, born, confused = departed + gone, born or found.born, confused or found.confused
        stays |= roll[relay] and announced[relay]
        downlink.rolls[place, relay] = roll[relay]

    anyone = membership.Finding(departed > 0, False, born, confused)
    downlink.answers[place] = answer = membership.answer(
        settings.roll, anyone, is_new, settings.catch_up, stays
    )
    sizes = (0, departed * settings.index_bits, settings.snapshot_bits, roll.size)
    if frame >= settings.warmup:
        sums["active"] += active
    if frame >= settings.control_warmup:
        sums["uplink_bits"] += uplink_bits(beacons, notices, settings.index_bits)
        lengthen_broadcast(sums, 0, sizes[answer])
    return News(other_paths, is_new, born, departed > 0 or born or confused, answer, sizes[answer])


@inlined
def _apply_events(network: NetworkState, fading: Fading, frame: int) -> tuple[bool, bool]:
    """Applies the due events. Returns whether any restarts the destination, or scales a hop."""
    events, restarted, scaled = network.events, False, False
    for event in range(network.next_event[0], len(events)):
        if events[event]["frame"] > frame:
            break
        network.next_event[0] += 1
        relay, is_new = events[event]["relay"], events[event]["is_new"]
        restarted |= relay == DESTINATION
        if events[event]["on_hops"]:
            scale_link(fading, relay, events[event]["h_ratio"])
            scale_link(fading, network.roll.size + relay, events[event]["g_ratio"])
            scaled = True
        elif relay >= 0:
            network.conditions[relay], network.unnoticed[relay] = events[event]["conditions"], event
        if relay >= 0 and is_new:
            network.members[relay, 1], network.members[relay, 2] = 0, True
            network.born_in[relay], network.last_weights[relay] = frame, NOT_SENT
    return restarted, scaled


@inlined
def _speak(
    settings: Settings, network: NetworkState, due: PlainBroadcast, relay: int, frame: int
) -> tuple[int, bool]:
    """A relay's notice, and whether it transmits."""
    if network.conditions[relay] & LEAVING:
        network.conditions[relay] = ABSENT
        return membership.LEAVE, False
    if network.conditions[relay] & UNREACHED:
        return membership.NOTHING, False
    rules, members = settings.roll, network.members
    member = membership.Member(members[relay, 0], members[relay, 1], members[relay, 2] == 1)
    network.begins_alone[relay] = begins = membership.begins_alone(rules, member)
    keeps = network.knows_beam[relay] and not membership.loses_beam(rules, member, frame)
    network.knows_beam[relay] = knows = keeps or begins or due.answer >= membership.SNAPSHOT
    sends = knows and (rules.independent or due.roll[relay])
    member, notice = membership.speak(rules, member, frame, knows, sends)
    members[relay, 0], members[relay, 1], members[relay, 2] = member
    return notice, sends


@not_inlined
def put_on_air(
    settings: Settings, network: NetworkState, frame: int, weights: Complexes, on_air: Complexes
) -> None:
    """Fills `on_air` with what the radios make of `weights`. Both have a row for each interval."""
    for relay, sends in enumerate(network.sending):
        state = Transmitter(
            relay, network.conditions[relay], network.last_weights[relay], network.garble_key
        )
        for row in range(len(weights)):
            intended, for_data = weights[row, relay], weights[-1, relay]
            sent = transmitted(settings.radio, state, frame, intended, for_data) if sends else 0j
            on_air[row, relay] = sent
        if sends:
            network.last_weights[relay] = on_air[-1, relay]
