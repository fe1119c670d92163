"""The nodes under the scheme `steer`, for `loop.py`.

This module holds their state in arrays. The scheme's rule is the nodes' own functions, compiled.
"""

from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol import membership
from relaynet.actors.schemes import steer
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    compiled_in_caller,
    makes_arrays,
)
from relaynet.studies.engines.kernels.network import NetworkState, News, first_roll
from relaynet.studies.engines.kernels.settings import IDEAL, Settings
from relaynet.studies.engines.kernels.symbols import Arrival
from relaynet.studies.engines.kernels.vectors import evaluate, normalise, take_roll

allow_in_kernels(steer)

_PROBE, _DETECTION, _DATA = range(3)
"""The rows of the weights. The pilots for detection have the same weights as the data."""


class _SteerState(NamedTuple):
    intended: Complexes
    steps: steer.Steps
    model: steer.Model
    active: Flags
    relays: Integers
    roots: Complexes
    """These three describe the roll. The last two begin with an entry for each relay on it."""


class _SteerMemory(NamedTuple):
    count: int
    """The count of relays on the roll."""
    disturbed: bool
    """Whether the last broadcast changed the roll."""


@makes_arrays
def start(settings: Settings, tracker: None, relays: int) -> tuple[_SteerState, _SteerMemory]:
    state = _SteerState(
        np.zeros((3, relays), dtype=np.complex128),
        steer.new_steps(relays, settings.per_relay),
        steer.new_model(relays),
        np.zeros(relays, dtype=np.bool_),
        np.zeros(relays, dtype=np.int64),
        np.zeros(relays, dtype=np.complex128),
    )
    answer = np.int64(membership.RESTART)
    count = _hear_answer(settings, state, answer, first_roll(settings, relays))
    return state, _SteerMemory(count, False)


@compiled_in_caller
def restart(
    settings: Settings, directions: None, tracker: None, old: _SteerState, frame: int
) -> tuple[_SteerState, _SteerMemory]:
    state, memory = start(settings, tracker, old.active.size)
    _fill_probe(settings, state, memory.count, frame)
    return state, memory


@compiled_in_caller
def probe(
    settings: Settings,
    directions: None,
    state: _SteerState,
    memory: _SteerMemory,
    network: NetworkState,
    frame: int,
) -> None:
    _fill_probe(settings, state, memory.count, frame)


@makes_arrays
def _fill_probe(settings: Settings, state: _SteerState, count: int, frame: int) -> None:
    turns = steer.Turns(state.active, state.relays[:count])
    steer.fill_probe(state.intended[_PROBE], turns, state.roots, frame, settings.per_relay)
    for relay in range(state.active.size):
        state.intended[_DETECTION, relay] = state.intended[_DATA, relay]


@compiled_in_caller
def feed_back(
    settings: Settings,
    tracker: None,
    state: _SteerState,
    memory: _SteerMemory,
    arrival: Arrival,
    roll: Flags,
    news: News,
    frame: int,
    sums: np.void,
) -> _SteerMemory:
    """Follows the scheme's decider, and then its update."""
    received, per_relay = arrival.samples.received, settings.per_relay
    if settings.estimator == IDEAL:
        objective, _ = evaluate(settings, arrival.weights, _PROBE, arrival.cascade)
        channel = complex(np.vdot(arrival.weights[_PROBE], arrival.cascade.signal))
        seen = steer.exact(channel, objective)
    else:
        seen = steer.measure(received[: settings.split])
        if frame >= settings.warmup and settings.counts_errors:
            pilots, data = received[settings.split : settings.pilots], received[settings.pilots :]
            arrival.samples.channel[:] = steer.data_channel(pilots, data, arrival.constellation)

    if memory.count:
        turns, weights = steer.Turns(state.active, state.relays[: memory.count]), state.intended
        if memory.disturbed or news.roll_changed:
            steer.forget_absent(state.model, turns)
        steer.learn(state.model, seen, weights[_PROBE], turns, frame, per_relay, settings.use_snr)
        bit = steer.decide(state.model, state.steps, turns, frame, per_relay)
        steer.update(state.steps, turns, frame, bit, per_relay, weights[_DATA])
        if not per_relay:
            normalise(per_relay, weights[_DATA], weights[_DATA])
    if news.answer == membership.NO_ANSWER:
        return _SteerMemory(memory.count, False)
    return _SteerMemory(_hear_answer(settings, state, news.answer, roll), True)


@makes_arrays
def _hear_answer(settings: Settings, state: _SteerState, answer: int, roll: Flags) -> int:
    """Takes a restart, a snapshot or a list of departures. Returns the count on the new roll."""
    take_roll(settings, answer, roll, state.intended[_DATA])
    if answer == membership.RESTART:
        steer.restart(state.steps, settings.per_relay)
    count = 0
    for relay, is_on in enumerate(roll):
        state.active[relay], state.relays[count] = is_on, relay
        count += is_on
    for place, root in enumerate(steer.unit_roots(max(count, 1))):
        state.roots[place] = root
    return count
