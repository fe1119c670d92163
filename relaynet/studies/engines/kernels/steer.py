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
    inlined,
    makes_arrays,
    not_inlined,
)
from relaynet.studies.engines.kernels.network import (
    FIRST_FRAME,
    RESTART,
    NetworkState,
    News,
    fill_first_roll,
)
from relaynet.studies.engines.kernels.settings import IDEAL, Settings
from relaynet.studies.engines.kernels.symbols import FrameArrays
from relaynet.studies.engines.kernels.vectors import evaluate, normalise, take_roll

allow_in_kernels(steer)
_forget_absent = makes_arrays(steer.forget_absent)
_set_probe = makes_arrays(steer.fill_probe)

_PROBE, _DETECTION, _DATA = range(3)
"""The rows of the weights. The pilots for detection have the same weights as the data."""


class _SteerState(NamedTuple):
    """The arrays of all nodes."""

    intended: Complexes
    steps: steer.Steps
    model: steer.Model
    active: Flags
    """The roll."""
    relays: Integers
    """The indices of the relays on the roll, followed by unused entries."""
    roots: Complexes
    """`steer.unit_roots` of the count on the roll, followed by unused entries."""


class _SteerMemory(NamedTuple):
    """The numbers that the destination carries from frame to frame."""

    on_roll: int
    """The count of relays on the roll."""
    disturbed: bool
    """Whether the last broadcast changed the roll."""


def new_state(settings: Settings, relays: int) -> _SteerState:
    return _SteerState(
        intended=np.zeros((3, relays), dtype=complex),
        steps=steer.new_steps(relays, settings.per_relay),
        model=steer.new_model(relays),
        active=np.zeros(relays, dtype=bool),
        relays=np.zeros(relays, dtype=int),
        roots=np.zeros(relays, dtype=complex),
    )


@compiled_in_caller
def start(settings: Settings, state: _SteerState, tracker: None) -> _SteerMemory:
    return restart(settings, state, tracker, FIRST_FRAME)


@not_inlined
def restart(settings: Settings, state: _SteerState, tracker: None, frame: int) -> _SteerMemory:
    steer.forget(state.model)
    fill_first_roll(settings, state.active)
    count = _hear_answer(settings, state, RESTART, state.active)
    _fill_probe(settings, state, count, frame)
    return _SteerMemory(count, False)


@compiled_in_caller
def probe(
    settings: Settings, state: _SteerState, memory: _SteerMemory, network: NetworkState, frame: int
) -> None:
    _fill_probe(settings, state, memory.on_roll, frame)


@inlined
def _fill_probe(settings: Settings, state: _SteerState, count: int, frame: int) -> None:
    turns = steer.Turns(state.active, state.relays[:count])
    _set_probe(state.intended[_PROBE], turns, state.roots, frame, settings.per_relay)
    for relay in range(state.active.size):
        state.intended[_DETECTION, relay] = state.intended[_DATA, relay]


@compiled_in_caller
def feed_back(
    settings: Settings,
    state: _SteerState,
    tracker: None,
    memory: _SteerMemory,
    arrays: FrameArrays,
    objective: float,
    network: NetworkState,
    news: News,
    frame: int,
    sums: np.void,
) -> _SteerMemory:
    """Follows the scheme's decider, and then its update."""
    if settings.estimator == IDEAL:
        of_probe, _ = evaluate(settings, arrays.weights, _PROBE, arrays.cascade)
        seen = _exact(arrays.weights[_PROBE], arrays.cascade.signal, of_probe)
    else:
        seen = _measure(settings, arrays.received, arrays.constellation, arrays.channel, frame)
    if memory.on_roll:
        turns = steer.Turns(state.active, state.relays[: memory.on_roll])
        if memory.disturbed or news.roll_changed:
            _forget_absent(state.model, turns)
        _steer(settings, state.model, state.steps, turns, seen, state.intended, frame)
    if news.answer == membership.NO_ANSWER:
        return _SteerMemory(memory.on_roll, False)
    return _SteerMemory(_hear_answer(settings, state, news.answer, network.roll), True)


@makes_arrays
def _exact(probe: Complexes, signal: Complexes, objective: float) -> steer.Measurement:
    return steer.exact(complex(np.vdot(probe, signal)), objective)


@makes_arrays
def _measure(
    settings: Settings, received: Complexes, points: Complexes, channel: Complexes, frame: int
) -> steer.Measurement:
    """Measures the probe. If the frame's errors count, it also fills `channel` for detection."""
    if frame >= settings.warmup and settings.counts_errors:
        pilots, data = received[settings.split : settings.pilots], received[settings.pilots :]
        channel[:] = steer.data_channel(pilots, data, points)
    return steer.measure(received[: settings.split])


@makes_arrays
def _steer(
    settings: Settings,
    model: steer.Model,
    steps: steer.Steps,
    turns: steer.Turns,
    seen: steer.Measurement,
    weights: Complexes,
    frame: int,
) -> None:
    """The destination learns and decides, and the relays take its bit."""
    per_relay, data = settings.per_relay, weights[_DATA]
    steer.learn(model, seen, weights[_PROBE], turns, frame, per_relay, settings.use_snr)
    bit = steer.decide(model, steps, turns, frame, per_relay)
    steer.update(steps, turns, frame, bit, per_relay, data)
    if not per_relay:
        normalise(per_relay, data, data)


@makes_arrays
def _hear_answer(settings: Settings, state: _SteerState, answer: int, roll: Flags) -> int:
    """Takes a restart, a snapshot or a list of departures. Returns the count on the new roll."""
    take_roll(settings, answer, roll, state.intended[_DATA])
    if answer == RESTART:
        steer.restart(state.steps, settings.per_relay)
    count = 0
    for relay, is_on in enumerate(roll):
        state.active[relay], state.relays[count] = is_on, relay
        count += is_on
    for place, root in enumerate(steer.unit_roots(max(count, 1))):
        state.roots[place] = root
    return count
