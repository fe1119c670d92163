"""The nodes under the paper's two schemes, for `loop.py`.

This module holds their state in arrays. The schemes' rules, the automatic step and the tracking
estimator are the nodes' own functions, compiled.
"""

from typing import NamedTuple

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.actors.protocol import fields, membership
from relaynet.actors.protocol.scheme import beats
from relaynet.actors.schemes import plus_minus, take_reject
from relaynet.actors.schemes.perturbation import auto_step
from relaynet.actors.schemes.perturbation.auto_step import NO_COMMAND
from relaynet.actors.schemes.perturbation.base import NO_PROBE, Choice, perturbed, rotation
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    compiled_in_caller,
    inlined,
    makes_arrays,
    not_inlined,
)
from relaynet.studies.engines.kernels.downlink import (
    BroadcastQueue,
    PlainBroadcast,
    count_beam_copies,
    count_places,
    due_in,
    heard_by,
    place_of,
    send,
    take_entries,
)
from relaynet.studies.engines.kernels.network import (
    FIRST_FRAME,
    RESTART,
    NetworkState,
    News,
    fill_first_roll,
    lengthen_broadcast,
)
from relaynet.studies.engines.kernels.settings import AUTO, IDEAL, WINNER, Settings
from relaynet.studies.engines.kernels.symbols import FrameArrays, fit_pilots
from relaynet.studies.engines.kernels.tracker import Tracker
from relaynet.studies.engines.kernels.vectors import evaluate, normalise, take_roll
from relaynet.studies.outcomes import Records

# Where phase bits make idealised probes tie, their rounding decides the automatic step.
allow_in_kernels(perturbed, reorder=False)
allow_in_kernels(plus_minus, take_reject, rotation, beats)
allow_in_kernels(auto_step, fields.age, fields.may_command)


class Directions(NamedTuple):
    """The perturbations Q, as tables."""

    table: Complexes
    """The column of F for each frame since a restart."""
    is_dft: bool
    """Whether F is the DFT. The table then has only column 1, from which the others follow."""
    columns: int
    rotations: Complexes


class _Beams(NamedTuple):
    """A beam with all its fields given for each relay, since independent relays can differ."""

    weights: Complexes
    """A row for each probe, and then α."""
    on_roll: Flags
    since: Integers
    levels: Integers
    steps: Reals
    """μ in the present frame, or 0 off the roll."""
    origin: Integers
    """The frame of the last restart, as a single entry for all relays."""


_MEMORY = np.dtype(
    [
        ("started", int),  # The frame in which this destination began.
        ("commands", int),  # The count of commands that it has sent.
        ("best", float),  # This and the next are the fields of `take_reject.Best`.
        ("wait_until", int),
        ("last_take", int),
        ("stored", complex),  # ξ from the pilots that tried the present weights, or else 0.
        ("knows_weights", bool),
    ],
    align=True,
)
"""The numbers that the destination carries from frame to frame."""


class _PerturbationState(NamedTuple):
    """The arrays of all nodes."""

    directions: Directions
    believed: _Beams
    """The beam that is in force at the destination."""
    copies: _Beams
    """The relays' own beams, along a first axis. If there are none, the relays hold `believed`."""
    intended: Complexes
    review: auto_step.Review
    memory: Records
    """A single `_MEMORY`."""
    tried: Complexes
    """For each broadcast on the way, ξ of the probe that it adopts."""


class _ProbeEstimates(NamedTuple):
    """What the destination has of one frame. The first and the last probe may be the same."""

    first: float
    last: float
    current: float
    """The objectives of the two probes and of the data weights."""
    quality: int
    first_channel: complex
    last_channel: complex


def new_state(settings: Settings, relays: int, directions: Directions) -> _PerturbationState:
    weights = np.zeros((2 if settings.one_sided else 3, relays), dtype=complex)
    since, levels = np.zeros((2, relays), dtype=int)
    on_roll, origin = np.zeros(relays, dtype=bool), np.zeros(1, dtype=int)
    believed = _Beams(weights, on_roll, since, levels, np.zeros(relays), origin)
    count = count_beam_copies(settings, relays)
    return _PerturbationState(
        directions=directions,
        believed=believed,
        copies=_Beams._make(array[None].repeat(count, axis=0) for array in believed),
        intended=weights.copy() if count else weights,
        review=auto_step.new_review(),
        memory=np.zeros(1, _MEMORY),
        tried=np.zeros(count_places(settings), dtype=complex),
    )


@inlined
def _copy_in(copies: _Beams, copy: int) -> _Beams:
    weights, on_roll, since, levels, steps, origin = copies
    return _Beams(
        weights[copy], on_roll[copy], since[copy], levels[copy], steps[copy], origin[copy]
    )


@compiled_in_caller
def start(settings: Settings, state: _PerturbationState, tracker: Tracker | None) -> None:
    for copy in range(len(state.copies.weights)):
        _begin(settings, _copy_in(state.copies, copy))
    restart(settings, state, tracker, FIRST_FRAME)


@not_inlined
def restart(
    settings: Settings, state: _PerturbationState, tracker: Tracker | None, frame: int
) -> None:
    if tracker is not None:
        tracking.forget(tracker.filter)
    auto_step.forget(state.review)
    _begin(settings, state.believed)
    _fill_probes(settings, state.directions, state.believed, frame)
    memory = state.memory[0]
    memory["started"], memory["commands"], memory["last_take"], memory["stored"] = frame, 0, 0, 0
    memory["best"], memory["wait_until"] = take_reject.NO_BEST
    memory["knows_weights"] = not settings.mishears


@not_inlined
def _begin(settings: Settings, beams: _Beams) -> None:
    """Sets the beams to the first one, which is that of a restart in frame 0."""
    fill_first_roll(settings, beams.on_roll)
    _hear_answer(settings, beams, RESTART, beams.on_roll, FIRST_FRAME)


@compiled_in_caller
def probe(
    settings: Settings, state: _PerturbationState, network: NetworkState, key: np.uint64, frame: int
) -> None:
    due = due_in(settings, network.downlink, frame)
    if due.decided >= state.memory[0]["started"]:
        _advance(settings, state.directions, state.believed, due, frame)
    _fill_probes(settings, state.directions, state.believed, frame)
    if len(state.copies.weights):
        _probe_with_copies(settings, state, network, key, frame)


@not_inlined
def _probe_with_copies(
    settings: Settings, state: _PerturbationState, network: NetworkState, key: np.uint64, frame: int
) -> None:
    """The relays take the broadcast as they hear it, and each sends by its own beam."""
    due, count = due_in(settings, network.downlink, frame), len(state.copies.weights)
    for copy in range(count):
        beams = _copy_in(state.copies, copy)
        if settings.roll.independent:
            _advance_each(settings, state.directions, beams, network, key, frame)
        elif due.decided >= 0:
            _advance(settings, state.directions, beams, heard_by(settings, key, due, copy), frame)
        _fill_probes(settings, state.directions, beams, frame)
        take_entries(beams.weights, copy, count, state.intended)


@inlined
def _advance(
    settings: Settings, directions: Directions, beams: _Beams, heard: PlainBroadcast, frame: int
) -> None:
    """Follows `Rules.advance`, for a broadcast that arrives in that frame."""
    adopted = _adopted(settings, heard.bit) if heard.decided >= beams.origin[0] else NO_PROBE
    if settings.roll.delay and adopted != NO_PROBE:  # Otherwise these are the last frame's probes.
        _fill_probes(settings, directions, beams, heard.decided)
    for relay in range(beams.levels.size):
        _hear(beams, relay, adopted, heard.command, frame)
    if heard.answer != membership.NO_ANSWER:
        _hear_answer(settings, beams, heard.answer, heard.roll, frame)


@inlined
def _advance_each(
    settings: Settings,
    directions: Directions,
    beams: _Beams,
    network: NetworkState,
    key: np.uint64,
    frame: int,
) -> None:
    """Each independent relay takes the broadcast as it hears it, if it is there to hear it."""
    due = due_in(settings, network.downlink, frame)
    if settings.roll.delay and due.decided >= 0:
        _fill_probes(settings, directions, beams, due.decided)
    for relay, sends in enumerate(network.sending):
        if sends and network.begins_alone[relay]:
            beams.weights[-1, relay], beams.levels[relay], beams.since[relay] = 1, 0, frame
        elif sends and due.decided >= 0:
            heard = heard_by(settings, key, due, relay)
            _hear(beams, relay, _adopted(settings, heard.bit), heard.command, frame)


@inlined
def _adopted(settings: Settings, bit: int) -> int:
    """The probe that a feedback bit makes the next α."""
    if bit == fields.NOT_HEARD:
        return NO_PROBE
    return take_reject.adopted(bit) if settings.one_sided else plus_minus.adopted(bit)


@inlined
def _hear(beams: _Beams, relay: int, adopted: int, command: int, frame: int) -> None:
    """One relay takes the feedback and any command, which hold from that frame on."""
    if adopted != NO_PROBE:
        beams.weights[-1, relay] = beams.weights[adopted, relay]
    if command != NO_COMMAND:
        beams.levels[relay], beams.since[relay] = command, frame


@inlined
def _fill_steps(settings: Settings, beams: _Beams, frame: int) -> None:
    """Sets each relay's μ. Neighbours with the same history share its computation."""
    _, on_roll, since, levels, steps, _ = beams
    size, search = settings.step, _search(settings, steps.size)
    for relay in range(steps.size):
        differs = (
            not relay or since[relay] != since[relay - 1] or levels[relay] != levels[relay - 1]
        )
        if settings.step == AUTO and differs:
            size = auto_step.step_size(search, fields.age(frame, since[relay]), levels[relay])
        steps[relay] = size * on_roll[relay]


@not_inlined
def _fill_probes(settings: Settings, directions: Directions, beams: _Beams, frame: int) -> None:
    """Sets the first rows of the beams' weights to the frame's probes."""
    weights, _, since, _, steps, origin = beams
    _fill_steps(settings, beams, frame)
    (rows, relays), count, at = weights.shape, frame - origin[0], 0
    turn = rotation(directions.rotations, directions.columns, count)
    # Entry m of the DFT's column n is entry m·n, modulo R, of its column 1.
    row, stride = (0, count % relays) if directions.is_dft else (count % len(directions.table), 1)
    for relay in range(relays):
        weight, direction = weights[-1, relay], directions.table[row, at]
        step, is_first = steps[relay] * turn, frame == since[relay]
        if settings.one_sided:
            weights[0, relay] = perturbed(weight, direction, step, take_reject.sign(0, is_first))
        else:
            weights[0, relay] = perturbed(weight, direction, step, plus_minus.sign(0, is_first))
            weights[1, relay] = perturbed(weight, direction, step, plus_minus.sign(1, is_first))
        at += stride - (relays if at + stride >= relays else 0)
    for each in range(rows - 1):
        normalise(settings.per_relay, weights[each], weights[-1])


@inlined
def _search(settings: Settings, relays: int) -> auto_step.Search:
    return auto_step.Search(relays, settings.per_relay, settings.one_sided, settings.roll.delay)


@compiled_in_caller
def feed_back(
    settings: Settings,
    state: _PerturbationState,
    tracker: Tracker | None,
    arrays: FrameArrays,
    objective: float,
    network: NetworkState,
    news: News,
    frame: int,
    sums: np.void,
) -> None:
    """Follows `BeamControl.respond`. `objective` is the true one of the data weights."""
    memory, probes, roll = state.memory[0], len(state.intended) - 1, network.roll
    best = take_reject.Best(memory["best"], memory["wait_until"])
    disturbed = _recall(settings, state, network.downlink, frame)
    if settings.roll.independent and news.roll_changed:
        # These relays come and go at once, and a newcomer's weight follows its own course.
        best, memory["stored"] = take_reject.forget(best, frame), 0j
        memory["knows_weights"] &= not news.anyone_born
    is_protected = settings.roll.resync and settings.mishears
    since_take = frame - memory["last_take"]
    if is_protected and take_reject.is_stuck(since_take, roll.size, settings.roll.delay):
        best = take_reject.forget(best, FIRST_FRAME)

    if settings.estimator == IDEAL:
        first, _ = evaluate(settings, arrays.weights, 0, arrays.cascade)
        last, _ = evaluate(settings, arrays.weights, probes - 1, arrays.cascade)
        seen = _ProbeEstimates(first, last, objective, auto_step.EXACT, 0j, 0j)
    elif tracker is not None:
        weights = state.believed.weights
        seen = _track(settings, tracker, arrays, weights, roll, memory["knows_weights"])
        best = take_reject.refreshed(best, seen.current)
    else:
        seen = _fit_probes(settings, arrays, probes, memory["stored"])

    choice, best = _choose(settings, seen, best, frame)
    tried = seen.last_channel if _adopted(settings, choice.bit) else seen.first_channel
    state.tried[place_of(network.downlink, frame)] = tried
    if choice.bit:
        memory["last_take"] = frame

    command = NO_COMMAND
    if settings.step == AUTO:
        may_send = fields.may_command(memory["commands"], frame + 1 - memory["started"])
        command = _advise(
            settings, state, choice, seen, disturbed or news.roll_changed, may_send, frame
        )
    commanded = command != NO_COMMAND
    if commanded or news.answer != membership.NO_ANSWER:
        best = take_reject.forget(best, frame + 1 + settings.roll.delay)
    if commanded and news.answer != RESTART and frame >= settings.control_warmup:
        lengthen_broadcast(sums, news.answer_bits, fields.LEVEL_BITS)
    memory["commands"] += commanded
    memory["best"], memory["wait_until"] = best
    send(network.downlink, frame, choice.bit, command)


@inlined
def _recall(
    settings: Settings, state: _PerturbationState, downlink: BroadcastQueue, frame: int
) -> bool:
    """Stores ξ of the probe that has just become α. Returns whether the roll has changed too."""
    due, memory = due_in(settings, downlink, frame), state.memory[0]
    if due.decided < memory["started"]:
        return False
    if due.answer != membership.NO_ANSWER:
        memory["stored"] = 0
    elif _adopted(settings, due.bit) != NO_PROBE:
        memory["stored"] = state.tried[place_of(downlink, due.decided)]
    return due.answer != membership.NO_ANSWER


@inlined
def _choose(
    settings: Settings, seen: _ProbeEstimates, best: take_reject.Best, frame: int
) -> tuple[Choice, take_reject.Best]:
    """The scheme's choice, and what take/reject then remembers."""
    if settings.one_sided:
        return take_reject.decide(best, seen.first, frame, settings.roll.delay, settings.forgetting)
    return plus_minus.decide(seen.first, seen.last), best


@inlined
def _advise(
    settings: Settings,
    state: _PerturbationState,
    choice: Choice,
    seen: _ProbeEstimates,
    relays_changed: bool,
    may_send: bool,
    frame: int,
) -> int:
    """The automatic step's command, or `NO_COMMAND`."""
    compared = auto_step.Comparison(
        choice.first, choice.second, seen.current, seen.quality, relays_changed, may_send
    )
    beams = state.believed
    search, age = _search(settings, beams.levels.size), fields.age(frame, beams.since[0])
    return auto_step.advise(state.review, search, age, beams.levels[0], compared)


@not_inlined
def _hear_answer(settings: Settings, beams: _Beams, answer: int, roll: Flags, frame: int) -> None:
    """All relays take a restart, a snapshot or a list of departures, from that frame on."""
    take_roll(settings, answer, roll, beams.weights[-1])
    for relay in range(roll.size):
        beams.on_roll[relay] = roll[relay]
        if answer == RESTART:
            beams.levels[relay], beams.since[relay] = 0, frame
    if answer != membership.DEPARTURES:
        beams.origin[0] = frame if answer == RESTART else 0


@makes_arrays
def _track(
    settings: Settings,
    tracker: Tracker,
    arrays: FrameArrays,
    weights: Complexes,
    roll: Flags,
    knows_weights: bool,
) -> _ProbeEstimates:
    """Estimates as the estimator `tracking` does."""
    received, constellation = arrays.received, arrays.constellation
    pilots, probes, use_snr = tracker.pilots, len(weights) - 1, settings.use_snr
    if knows_weights and weights.shape[1] <= tracking.MAX_RELAYS:
        believed = weights * roll if settings.has_events and settings.roll.independent else weights
        tried, used, quality = believed[:probes], believed[probes], auto_step.MODELLED
        fit = tracking.track(tracker.filter, received, pilots, constellation, tried, used, use_snr)
    else:
        quality = auto_step.MEASURED
        fit = tracking.pool(received, pilots, constellation, probes, use_snr)
    arrays.channel[:] = fit.channel
    return _ProbeEstimates(fit.objectives[0], fit.objectives[-1], fit.current, quality, 0j, 0j)


@inlined
def _fit_probes(
    settings: Settings, arrays: FrameArrays, probes: int, stored: complex
) -> _ProbeEstimates:
    """Estimates as the estimators `winner` and `whole` do."""
    received, size = arrays.received, settings.pilots // probes
    first_channel, first = fit_pilots(received, 0, size, settings.use_snr)
    last_channel, last = fit_pilots(received, settings.pilots - size, size, settings.use_snr)
    use_stored = settings.estimator == WINNER and stored != 0
    arrays.channel[:] = stored if use_stored else (first_channel + last_channel) * 0.5
    return _ProbeEstimates(first, last, 0.0, auto_step.MEASURED, first_channel, last_channel)
