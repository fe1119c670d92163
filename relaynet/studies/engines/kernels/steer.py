"""The nodes under the scheme `steer`, for `loop.py`.

This module holds their state in arrays. The scheme's rule is the nodes' own functions, compiled.
"""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol import fields, membership
from relaynet.actors.schemes import steer
from relaynet.actors.schemes.perturbation.auto_step import NO_COMMAND
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    compiled_in_caller,
    inlined,
    makes_arrays,
    not_inlined,
)
from relaynet.studies.engines.kernels.downlink import (
    PlainBroadcast,
    count_beam_copies,
    decided_in,
    due_in,
    heard_by,
    send,
    take_entries,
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
_learn, _decide = makes_arrays(steer.learn), makes_arrays(steer.decide)
_update = makes_arrays(steer.update)
_set_probe = makes_arrays(steer.fill_probe)

_PROBE, _DETECTION, _DATA = range(3)
"""The rows of the weights. The pilots for detection have the same weights as the data."""


class _SteerBeam(NamedTuple):
    """A beam, with what its probes need."""

    weights: Complexes
    states: steer.State
    unscaled: Complexes
    """These two are the fields of `steer.Steps`."""
    active: Flags
    """The roll."""
    relays: Integers
    """The indices of the relays on the roll, followed by unused entries."""
    roots: Complexes
    """`steer.unit_roots` of the count on the roll, followed by unused entries."""
    on_roll: Integers
    origin: Integers
    """The count on the roll, and the frame of the last restart, each as a single entry."""


class _SteerState(NamedTuple):
    """The arrays of all nodes."""

    believed: _SteerBeam
    """The beam that is in force at the destination."""
    latest: _SteerBeam
    """The beam that all broadcasts so far lead to. Without a delay, it is `believed` itself."""
    copies: _SteerBeam
    """The relays' own beams, along a first axis. If there are none, the relays hold `believed`."""
    intended: Complexes
    model: steer.Model
    started: Integers
    """The frame in which this destination began, as a single entry."""


def new_state(settings: Settings, relays: int) -> _SteerState:
    believed = _SteerBeam(
        np.zeros((3, relays), dtype=complex),
        *steer.new_steps(relays, settings.per_relay),
        active=np.zeros(relays, dtype=bool),
        relays=np.zeros(relays, dtype=int),
        roots=np.zeros(relays, dtype=complex),
        on_roll=np.zeros(1, dtype=int),
        origin=np.zeros(1, dtype=int),
    )
    count = count_beam_copies(settings, relays)
    return _SteerState(
        believed=believed,
        latest=deepcopy(believed) if settings.roll.delay else believed,
        copies=_SteerBeam._make(array[None].repeat(count, axis=0) for array in believed),
        intended=believed.weights.copy() if count else believed.weights,
        model=steer.new_model(relays),
        started=np.zeros(1, dtype=int),
    )


@inlined
def _copy_in(copies: _SteerBeam, copy: int) -> _SteerBeam:
    weights, states, unscaled, active, relays, roots, on_roll, origin = copies
    of_roll = active[copy], relays[copy], roots[copy], on_roll[copy]
    return _SteerBeam(weights[copy], states[copy], unscaled[copy], *of_roll, origin[copy])


@inlined
def _turns_of(beam: _SteerBeam) -> steer.Turns:
    return steer.Turns(beam.active, beam.relays[: beam.on_roll[0]])


@compiled_in_caller
def start(settings: Settings, state: _SteerState, tracker: None) -> None:
    for copy in range(len(state.copies.weights)):
        _begin(settings, _copy_in(state.copies, copy))
    restart(settings, state, tracker, FIRST_FRAME)


@not_inlined
def restart(settings: Settings, state: _SteerState, tracker: None, frame: int) -> None:
    steer.forget(state.model)
    _begin(settings, state.believed)
    _begin(settings, state.latest)
    _fill_probe(settings, state.believed, frame)
    state.started[0] = frame


@not_inlined
def _begin(settings: Settings, beam: _SteerBeam) -> None:
    """Sets a beam to the first one, which is that of a restart in frame 0."""
    fill_first_roll(settings, beam.active)
    _hear_answer(settings, beam, RESTART, beam.active, FIRST_FRAME)


@compiled_in_caller
def probe(
    settings: Settings, state: _SteerState, network: NetworkState, key: np.uint64, frame: int
) -> None:
    due, count = due_in(settings, network.downlink, frame), len(state.copies.weights)
    if due.decided >= state.started[0]:
        _advance(settings, state.believed, due)
    _fill_probe(settings, state.believed, frame)
    for copy in range(count):
        beam = _copy_in(state.copies, copy)
        if due.decided >= 0:
            _advance(settings, beam, heard_by(settings, key, due, copy))
        _fill_probe(settings, beam, frame)
        take_entries(beam.weights, copy, count, state.intended)


@inlined
def _fill_probe(settings: Settings, beam: _SteerBeam, frame: int) -> None:
    _set_probe(beam.weights[_PROBE], _turns_of(beam), beam.roots, frame, settings.per_relay)
    for relay in range(beam.active.size):
        beam.weights[_DETECTION, relay] = beam.weights[_DATA, relay]


@compiled_in_caller
def feed_back(
    settings: Settings,
    state: _SteerState,
    tracker: None,
    arrays: FrameArrays,
    objective: float,
    network: NetworkState,
    news: News,
    frame: int,
    sums: np.void,
) -> None:
    """Follows the scheme's decider."""
    if settings.estimator == IDEAL:
        of_probe, _ = evaluate(settings, arrays.weights, _PROBE, arrays.cascade)
        seen = _exact(arrays.weights[_PROBE], arrays.cascade.signal, of_probe)
    else:
        seen = _measure(settings, arrays.received, arrays.constellation, arrays.channel, frame)
    bit, due = 0, due_in(settings, network.downlink, frame)
    if state.believed.on_roll[0] and state.latest.on_roll[0]:
        disturbed = due.decided >= state.started[0] and due.answer != membership.NO_ANSWER
        if disturbed or news.roll_changed:
            _forget_absent(state.model, _turns_of(state.believed))
        _learn(
            state.model,
            seen,
            state.believed.weights[_PROBE],
            _turns_of(state.believed),
            frame,
            settings.per_relay,
            settings.use_snr,
        )
        steps = steer.Steps(state.latest.states, state.latest.unscaled)
        bit = _decide(state.model, steps, _turns_of(state.latest), frame, settings.per_relay)
    send(network.downlink, frame, bit, NO_COMMAND)
    if settings.roll.delay:
        _advance(settings, state.latest, decided_in(network.downlink, frame))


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


@not_inlined
def _advance(settings: Settings, beam: _SteerBeam, heard: PlainBroadcast) -> None:
    """Follows `Rules.advance`."""
    per_relay, data, decided = settings.per_relay, beam.weights[_DATA], heard.decided
    if heard.bit != fields.NOT_HEARD and decided >= beam.origin[0] and beam.on_roll[0]:
        steps = steer.Steps(beam.states, beam.unscaled)
        _update(steps, _turns_of(beam), decided, heard.bit, per_relay, data)
        if not per_relay:
            normalise(per_relay, data, data)
    if heard.answer != membership.NO_ANSWER:
        _hear_answer(settings, beam, heard.answer, heard.roll, decided + 1 + settings.roll.delay)


@makes_arrays
def _hear_answer(
    settings: Settings, beam: _SteerBeam, answer: int, roll: Flags, frame: int
) -> None:
    """Takes a restart, a snapshot or a list of departures, from that frame on."""
    take_roll(settings, answer, roll, beam.weights[_DATA])
    if answer == RESTART:
        steer.restart(steer.Steps(beam.states, beam.unscaled), settings.per_relay)
    if answer != membership.DEPARTURES:
        beam.origin[0] = frame if answer == RESTART else 0
    count = 0
    for relay, is_on in enumerate(roll):
        beam.active[relay], beam.relays[count] = is_on, relay
        count += is_on
    for place, root in enumerate(steer.unit_roots(max(count, 1))):
        beam.roots[place] = root
    beam.on_roll[0] = count
