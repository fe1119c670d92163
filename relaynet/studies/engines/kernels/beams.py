"""The public state of the paper's schemes, in place. It mirrors `PerturbationScheme`."""

from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol import fields, membership
from relaynet.actors.schemes.perturbation import auto_step
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.studies.engines.kernels.compiler import (
    allow_in_kernels,
    inlined,
    makes_arrays,
    not_inlined,
)
from relaynet.studies.engines.kernels.network import Network, first_roll
from relaynet.studies.engines.kernels.settings import AUTO, Settings
from relaynet.studies.engines.kernels.vectors import fill_probes, take_roll

allow_in_kernels(auto_step, fields.age)

NOT_ADOPTED = -1


class Beams(NamedTuple):
    """Each relay has an entry of its own, since independent ones can differ in all of them."""

    weights: Complexes
    """A row for each probe, and then α."""
    on_roll: Flags
    since: Integers
    levels: Integers
    steps: Reals
    origin: Integers
    """One for all."""


@inlined
def search_of(settings: Settings, relays: int) -> auto_step.Search:
    return auto_step.Search(relays, settings.per_relay, settings.one_sided, 0)


@makes_arrays
def first_beams(settings: Settings, relays: int) -> Beams:
    weights = np.zeros((2 if settings.one_sided else 3, relays), dtype=np.complex128)
    on_roll = first_roll(settings, relays)
    take_roll(settings, membership.RESTART, on_roll, weights[-1])
    since, levels = np.zeros(relays, dtype=np.int64), np.zeros(relays, dtype=np.int64)
    return Beams(weights, on_roll, since, levels, np.zeros(relays), np.zeros(1, dtype=np.int64))


@inlined
def probe(settings: Settings, table: Complexes, beams: Beams, frame: int) -> None:
    weights, on_roll, since, levels, steps, origin = beams
    step, search = 0.0, search_of(settings, steps.size)
    for relay in range(steps.size):
        if not relay or since[relay] != since[relay - 1] or levels[relay] != levels[relay - 1]:
            age, step = fields.age(frame, since[relay]), settings.step
            if step == AUTO:
                step = auto_step.step_size(search, age, levels[relay])
            step *= age > 0 or not settings.one_sided
        steps[relay] = step * on_roll[relay]
    fill_probes(settings, table, frame - origin[0], steps, weights)


@inlined
def hear(beams: Beams, relay: int, adopted: int, command: int, frame: int) -> None:
    """The feedback and any command, from that frame on."""
    if adopted != NOT_ADOPTED:
        beams.weights[-1, relay] = beams.weights[adopted, relay]
    if command != auto_step.NO_COMMAND:
        beams.levels[relay], beams.since[relay] = command, frame


@not_inlined
def hear_answer(settings: Settings, beams: Beams, answer: int, roll: Flags, frame: int) -> None:
    take_roll(settings, answer, roll, beams.weights[-1])
    for relay in range(roll.size):
        beams.on_roll[relay] = roll[relay]
        if answer == membership.RESTART:
            beams.levels[relay], beams.since[relay] = 0, frame
    if answer != membership.DEPARTURES:
        beams.origin[0] = frame if answer == membership.RESTART else 0


@not_inlined
def probe_as_relays(
    settings: Settings,
    table: Complexes,
    beams: Beams,
    network: Network,
    heard: tuple[int, int],
    frame: int,
) -> None:
    """Independent relays hear the last frame's feedback and command only if they are there."""
    for relay in range(network.sending.size if settings.roll.independent else 0):
        if network.sending[relay] and network.begins_alone[relay]:
            beams.weights[-1, relay], beams.levels[relay], beams.since[relay] = 1, 0, frame
        elif network.sending[relay]:
            hear(beams, relay, heard[0], heard[1], frame)
    probe(settings, table, beams, frame)
