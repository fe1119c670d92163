"""The general kernel: the paper's schemes, one trial after another, with perfect feedback.

The automatic step, the tracking estimator and the roll are the nodes' own functions, compiled.
"""

from typing import NamedTuple

import numpy as np

from relaynet.actors.destination import tracking
from relaynet.actors.protocol import fields, membership
from relaynet.actors.protocol.scheme import beats
from relaynet.actors.schemes.perturbation import auto_step
from relaynet.actors.streams import Keys
from relaynet.messages.base import Complexes, Flags, Reals
from relaynet.studies.engines.kernels import beams
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    compiled_in_caller,
    inlined,
    kernel,
    makes_arrays,
)
from relaynet.studies.engines.kernels.fading import Fading, new_fading
from relaynet.studies.engines.kernels.network import (
    NO_NEWS,
    Network,
    News,
    next_roll,
    put_on_air,
)
from relaynet.studies.engines.kernels.settings import AUTO, IDEAL, WINNER, Settings
from relaynet.studies.engines.kernels.statistics import expected_errors, note_frame
from relaynet.studies.engines.kernels.symbols import (
    Frame,
    count_errors,
    fit_pilots,
    new_frame,
    transmit,
)
from relaynet.studies.engines.kernels.vectors import evaluate, next_cascade
from relaynet.studies.outcomes import Outcomes

allow_in_kernels(tracking, fields.may_command, beats)


class Tracker(NamedTuple):
    """What the tracking estimator works with. Beyond its size the filter is left unused."""

    pilots: Complexes
    constellation: Complexes
    model: tracking.Filter


class _Estimate(NamedTuple):
    first: float
    last: float
    """The objectives of the first and the last probe, which may be the same."""
    current: float
    quality: int
    first_channel: complex
    last_channel: complex


class _Memory(NamedTuple):
    """What the destination carries from frame to frame."""

    started: int
    commands: int
    best: float
    """γ."""
    stored: complex
    """ξ from the pilots that tried the present weights, or 0."""
    knows_weights: bool
    disturbed: bool
    """Whether the last broadcast changed the roll."""


@kernel
def run_trials(
    settings: Settings,
    table: Complexes,
    tracker: Tracker | None,
    constellation: Complexes,
    paths: tuple[Complexes, Reals, Keys],
    keys: Keys,
    outcomes: Outcomes,
    network: Network,
    trials: tuple[int, int],
) -> None:
    """`paths` has amplitudes and frequencies, with the axes (trial, link, path), and drift keys.

    `tracker` is None unless that estimator is used, which spares everyone else its compiling.
    """
    for trial in range(*trials):
        fading = new_fading(settings, paths[0][trial], paths[1][trial], paths[2][trial])
        _run_trial(settings, table, tracker, constellation, fading, keys, outcomes, network, trial)


@compiled_in_caller
def _run_trial(
    settings: Settings,
    table: Complexes,
    tracker: Tracker | None,
    constellation: Complexes,
    fading: Fading,
    keys: Keys,
    outcomes: Outcomes,
    network: Network,
    trial: int,
) -> None:
    relays, sums = len(fading.series) // 2, outcomes.sums[trial]
    frame = new_frame(settings, relays)
    signal, noise_gain = np.zeros(relays, dtype=np.complex128), np.zeros(relays)
    # The destination believes in `beam`, the relays hold `held`, and `weights` are on the air.
    beam = held = beams.first_beams(settings, relays)
    weights = (
        beams.first_beams(settings, relays).weights if settings.alters_weights else beam.weights
    )
    if settings.alters_weights and settings.roll.independent:
        held = beams.first_beams(settings, relays)
    review, memory = _new_destination(tracker, 0)
    heard, optimum = (beams.NOT_ADOPTED, auto_step.NO_COMMAND), 0.0

    for number in range(settings.frames):
        news = next_roll(settings, network, number, sums) if settings.has_events else NO_NEWS
        if settings.alters_weights:
            beams.probe_as_relays(settings, table, held, network, heard, number)
            put_on_air(settings, network, number, held.weights, weights)
        if news.new_destination:
            beam, (review, memory) = (
                beams.first_beams(settings, relays),
                _new_destination(tracker, number),
            )
            held = held if settings.roll.independent else beam
        beams.probe(settings, table, beam, number)
        if number == 0 or settings.moves or news.other_senders:
            optimum = next_cascade(settings, fading, number, network, signal, noise_gain)
        current, snr = evaluate(settings, weights, len(weights) - 1, signal, noise_gain)
        note_frame(settings, network, outcomes, trial, number, (current, snr), optimum)

        memory = _after_news(settings, memory, news)
        counted = number >= settings.warmup and settings.counts_errors
        sampled = settings.estimator != IDEAL or (counted and settings.moves_in_frame)
        if sampled:
            transmit(settings, frame, keys[trial], number, constellation, fading, weights)
        if settings.estimator == IDEAL:
            first, _ = evaluate(settings, weights, 0, signal, noise_gain)
            last, _ = evaluate(settings, weights, len(weights) - 2, signal, noise_gain)
            seen = _Estimate(first, last, current, auto_step.EXACT, 0j, 0j)
        elif tracker is not None:
            seen = _track(settings, frame, beam.weights, network.roll, memory, tracker)
        else:
            seen = _fit_probes(settings, frame, len(weights) - 1, memory.stored)
        if counted:
            outcomes.errors[trial] += (
                count_errors(settings, frame) if sampled else expected_errors(settings, snr)
            )

        best = memory.best if tracker is None else seen.current
        heard, memory = _decide(settings, beam, review, memory, news, seen, best, number)
        _broadcast(settings, beam, network.roll, news.answer, heard, number, sums)


@makes_arrays
def _new_destination(tracker: Tracker | None, frame: int) -> tuple[auto_step.Review, _Memory]:
    if tracker is not None:
        tracking.forget(tracker.model)
    return auto_step.new_review(), _Memory(frame, 0, 0.0, 0j, True, False)


@inlined
def _after_news(settings: Settings, memory: _Memory, news: News) -> _Memory:
    """Independent relays come and go at once, and a newcomer's weight follows its own course."""
    if not (settings.roll.independent and news.roll_changed):
        return memory
    knows_weights = memory.knows_weights and not news.anyone_born
    return _Memory(memory.started, memory.commands, 0.0, 0j, knows_weights, True)


@inlined
def _decide(
    settings: Settings,
    beam: beams.Beams,
    review: auto_step.Review,
    memory: _Memory,
    news: News,
    seen: _Estimate,
    best: float,
    frame: int,
) -> tuple[tuple[int, int], _Memory]:
    """The probe to adopt and the command, and what the destination then remembers."""
    rival, adopted = seen.last, int(beats(seen.last, seen.first))
    if settings.one_sided:
        rival, adopted = best, 0 if beats(seen.first, best) else beams.NOT_ADOPTED
    stored, command = memory.stored, auto_step.NO_COMMAND
    if adopted != beams.NOT_ADOPTED:
        stored, best = seen.last_channel if adopted else seen.first_channel, seen.first
    if settings.step == AUTO:
        changed = memory.disturbed or news.roll_changed
        may_send = fields.may_command(memory.commands, frame + 1 - memory.started)
        compared = auto_step.Comparison(
            seen.first, rival, seen.current, seen.quality, changed, may_send
        )
        search, age = beams.search_of(settings, beam.steps.size), fields.age(frame, beam.since[0])
        command = auto_step.advise(review, search, age, beam.levels[0], compared)
    commanded, answered = command != auto_step.NO_COMMAND, news.answer != membership.NO_ANSWER
    best *= 0.0 if commanded or answered else settings.forgetting
    stored, commands = 0j if answered else stored, memory.commands + commanded
    memory = _Memory(memory.started, commands, best, stored, memory.knows_weights, answered)
    return (adopted, command), memory


@inlined
def _broadcast(
    settings: Settings,
    beam: beams.Beams,
    roll: Flags,
    answer: int,
    heard: tuple[int, int],
    frame: int,
    sums: np.void,
) -> None:
    adopted, command = heard
    for relay in range(roll.size):
        beams.hear(beam, relay, adopted, command, frame + 1)
    if answer != membership.NO_ANSWER:
        beams.hear_answer(settings, beam, answer, roll, frame + 1)
    if command != auto_step.NO_COMMAND and answer != membership.RESTART:
        sums["broadcast_bits"] += fields.LEVEL_BITS * (frame >= settings.warmup)


@compiled_in_caller
def _track(
    settings: Settings,
    frame: Frame,
    weights: Complexes,
    roll: Flags,
    memory: _Memory,
    tracker: Tracker,
) -> _Estimate:
    (pilots, constellation, model), probes = tracker, len(weights) - 1
    if memory.knows_weights and weights.shape[1] <= tracking.MAX_RELAYS:
        believed = weights * roll if settings.has_events and settings.roll.independent else weights
        tried, used, quality = believed[:probes], believed[probes], auto_step.MODELLED
        fit = tracking.track(
            model, frame.received, pilots, constellation, tried, used, settings.use_snr
        )
    else:
        quality = auto_step.MEASURED
        fit = tracking.pool(frame.received, pilots, constellation, probes, settings.use_snr)
    frame.channel[:] = fit.channel
    return _Estimate(fit.objectives[0], fit.objectives[-1], fit.current, quality, 0j, 0j)


@inlined
def _fit_probes(settings: Settings, frame: Frame, probes: int, stored: complex) -> _Estimate:
    size = settings.pilots // probes
    first_channel, first = fit_pilots(frame.received, 0, size, settings.use_snr)
    last_channel, last = fit_pilots(frame.received, settings.pilots - size, size, settings.use_snr)
    use_stored = settings.estimator == WINNER and stored != 0
    frame.channel[:] = stored if use_stored else (first_channel + last_channel) * 0.5
    return _Estimate(first, last, 0.0, auto_step.MEASURED, first_channel, last_channel)
