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


class _PerturbationState(NamedTuple):
    """The arrays of all nodes."""

    directions: Directions
    believed: _Beams
    """The destination's beam."""
    held: _Beams
    """The relays' beams. They are `believed` itself, unless relays can miss frames and go on."""
    intended: Complexes
    review: auto_step.Review


class _PerturbationMemory(NamedTuple):
    """The numbers that the destination carries from frame to frame."""

    started: int
    """The frame in which this destination began."""
    commands: int
    """The count of commands that it has sent."""
    best: take_reject.Best
    stored: complex
    """ξ from the pilots that tried the present weights, or 0 if there is none."""
    knows_weights: bool
    disturbed: bool
    """Whether the last broadcast changed the roll."""
    adopted: int
    command: int
    """The probe that the last broadcast adopted, and its command."""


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
    def new_beams() -> _Beams:
        weights = np.zeros((2 if settings.one_sided else 3, relays), dtype=complex)
        since, levels = np.zeros((2, relays), dtype=int)
        on_roll, origin = np.zeros(relays, dtype=bool), np.zeros(1, dtype=int)
        return _Beams(weights, on_roll, since, levels, np.zeros(relays), origin)

    believed = new_beams()
    held = new_beams() if settings.has_events and settings.roll.independent else believed
    return _PerturbationState(directions, believed, held, held.weights, auto_step.new_review())


@compiled_in_caller
def start(
    settings: Settings, state: _PerturbationState, tracker: Tracker | None
) -> _PerturbationMemory:
    _begin(settings, state.held)
    return restart(settings, state, tracker, FIRST_FRAME)


@not_inlined
def restart(
    settings: Settings, state: _PerturbationState, tracker: Tracker | None, frame: int
) -> _PerturbationMemory:
    if tracker is not None:
        tracking.forget(tracker.filter)
    auto_step.forget(state.review)
    _begin(settings, state.believed)
    _fill_probes(settings, state.directions, state.believed, frame)
    return _PerturbationMemory(frame, 0, take_reject.NO_BEST, 0j, True, False, NO_PROBE, NO_COMMAND)


@not_inlined
def _begin(settings: Settings, beams: _Beams) -> None:
    """Sets the beams to the first one, which is that of a restart in frame 0."""
    fill_first_roll(settings, beams.on_roll)
    _hear_answer(settings, beams, RESTART, beams.on_roll, FIRST_FRAME)


@compiled_in_caller
def probe(
    settings: Settings,
    state: _PerturbationState,
    memory: _PerturbationMemory,
    network: NetworkState,
    frame: int,
) -> None:
    _fill_probes(settings, state.directions, state.believed, frame)
    if settings.has_events and settings.roll.independent:
        _hear_if_present(state.held, memory, network, frame)
        _fill_probes(settings, state.directions, state.held, frame)


@not_inlined
def _hear_if_present(
    held: _Beams, memory: _PerturbationMemory, network: NetworkState, frame: int
) -> None:
    """Independent relays get the last broadcast only if they are there to hear it."""
    for relay, sends in enumerate(network.sending):
        if sends and network.begins_alone[relay]:
            held.weights[-1, relay], held.levels[relay], held.since[relay] = 1, 0, frame
        elif sends:
            _hear(held, relay, memory.adopted, memory.command, frame)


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
    return auto_step.Search(relays, settings.per_relay, settings.one_sided, 0)


@compiled_in_caller
def feed_back(
    settings: Settings,
    state: _PerturbationState,
    tracker: Tracker | None,
    memory: _PerturbationMemory,
    arrays: FrameArrays,
    objective: float,
    network: NetworkState,
    news: News,
    frame: int,
    sums: np.void,
) -> _PerturbationMemory:
    """Follows `Destination.step`. `objective` is the true one of the data weights."""
    started, commands, best, stored, knows_weights, disturbed = memory[:6]
    beams, probes, roll = state.believed, len(state.intended) - 1, network.roll
    if settings.roll.independent and news.roll_changed:
        # These relays come and go at once, and a newcomer's weight follows its own course.
        best, stored = take_reject.forget(best, frame), 0j
        knows_weights = knows_weights and not news.anyone_born

    if settings.estimator == IDEAL:
        first, _ = evaluate(settings, arrays.weights, 0, arrays.cascade)
        last, _ = evaluate(settings, arrays.weights, probes - 1, arrays.cascade)
        seen = _ProbeEstimates(first, last, objective, auto_step.EXACT, 0j, 0j)
    elif tracker is not None:
        seen = _track(settings, tracker, arrays, beams.weights, roll, knows_weights)
        best = take_reject.refreshed(best, seen.current)
    else:
        seen = _fit_probes(settings, arrays, probes, stored)

    choice, adopted, best = _choose(settings, seen, best, frame)
    if adopted != NO_PROBE:
        stored = seen.last_channel if adopted else seen.first_channel

    command = NO_COMMAND
    if settings.step == AUTO:
        may_send = fields.may_command(commands, frame + 1 - started)
        command = _advise(
            settings, state, choice, seen, disturbed or news.roll_changed, may_send, frame
        )
    commanded, answered = command != NO_COMMAND, news.answer != membership.NO_ANSWER
    if commanded or answered:
        best = take_reject.forget(best, frame + 1)
    if commanded and news.answer != RESTART and frame >= settings.control_warmup:
        lengthen_broadcast(sums, news.answer_bits, fields.LEVEL_BITS)

    for relay in range(roll.size):
        _hear(beams, relay, adopted, command, frame + 1)
    if answered:
        _hear_answer(settings, beams, news.answer, roll, frame + 1)
        stored = 0j
    return _PerturbationMemory(
        started, commands + commanded, best, stored, knows_weights, answered, adopted, command
    )


@inlined
def _choose(
    settings: Settings, seen: _ProbeEstimates, best: take_reject.Best, frame: int
) -> tuple[Choice, int, take_reject.Best]:
    """The scheme's choice, the probe that it adopts, and what take/reject then remembers."""
    if settings.one_sided:
        choice, best = take_reject.decide(best, seen.first, frame, 0, settings.forgetting)
        return choice, take_reject.adopted(choice.bit), best
    choice = plus_minus.decide(seen.first, seen.last)
    return choice, plus_minus.adopted(choice.bit), best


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
