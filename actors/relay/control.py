"""What a relay decides: its weights, and what it tells the destination.

No samples come in here. That is why the audit can repeat these decisions from the broadcasts, and
why relays that have heard the same can share one `Control`. A lone relay is a group of one.
"""

import copy
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from actors.protocol.beam import Beam
from actors.protocol.rules import Rules
from actors.relay.decoders import decoder_for
from actors.schemes import load_scheme
from messages.base import Complexes, Flags, Integers, Reals
from messages.frames import Broadcast, Notice
from messages.setups import RelaySetup

_ONLY = np.array([0])
"""The entry of a relay whose beam holds no other."""


class Decision(NamedTuple):
    control: "Control"
    """Of the relays that it holds for."""
    weights: Complexes | None
    """Axes (relay, interval), with the data last. None to stay silent."""
    notice: Notice | None


class Control:
    def __init__(self, relays: Integers, founder: bool, rules: Rules) -> None:
        self.relays = relays
        self._rules = rules
        self._protocol = rules.scheme.settings
        self._independent = rules.scheme.independent
        self._decoder = decoder_for(rules)
        self._beacon_every = max(1, self._protocol.timeout_frames // 2)
        self._next_frame = 0
        self._ask_from = 0
        self._newborn = not founder
        if founder:
            self._decoder.begin(rules.first_beam())

    def copy_for(self, relays: Integers) -> "Control":
        twin = copy.copy(self)
        twin.relays, twin._decoder = relays, copy.copy(self._decoder)
        return twin

    def state(self) -> Hashable:
        """Two with the same state will decide alike for as long as they hear the same."""
        return self._rules, self._next_frame, self._ask_from, self._newborn, self._decoder.state()

    def step(self, frame: int, heard: Broadcast | None, switch_off: bool) -> list[Decision]:
        """There are two decisions if only some of the relays are on the roll."""
        if switch_off:
            return [Decision(self, None, "leave")]
        was_away = self._newborn or frame != self._next_frame
        self._next_frame = frame + 1
        if was_away and not self._independent:
            self._decoder.forget()
        if (decided := frame - 1 - self._protocol.delay) >= 0:
            self._decoder.hear(heard, decided)
        if self._newborn and self._independent:
            self._decoder.begin(self._rules.first_beam(frame))

        if not (beams := self._decoder.beams()):
            return [self._ask(frame)]
        weights, on_roll = self._weakest(beams, frame)
        if all(flags := on_roll.tolist()):
            return [self._send(frame, weights, was_away)]
        if not any(flags):
            return [self._ask(frame)]
        sending, asking = self.copy_for(self.relays[on_roll]), self.copy_for(self.relays[~on_roll])
        return [sending._send(frame, weights[on_roll], was_away), asking._ask(frame)]

    def _weakest(self, beams: list[Beam], frame: int) -> tuple[Complexes, Flags]:
        """In doubt, the weakest of its likely weights keeps the network within its power."""
        weights, on_roll = self._under(beams[0], frame)
        for other, on_other in (self._under(beam, frame) for beam in beams[1:]):
            weaker = _size(other[:, -1]) < _size(weights[:, -1])
            weights[weaker], on_roll[weaker] = other[weaker], on_other[weaker]
        return weights, on_roll

    def _under(self, beam: Beam, frame: int) -> tuple[Complexes, Flags]:
        vectors = (*self._rules.scheme.probes(beam, frame), beam.weights)
        entries = self.relays if len(beam.weights) > 1 else _ONLY
        return np.array(vectors).take(entries, axis=1).T, beam.active.take(entries)

    def _send(self, frame: int, weights: Complexes, was_away: bool) -> Decision:
        self._newborn = False
        self._ask_from = 0
        joins = was_away and self._independent
        return Decision(self, weights, "join" if joins else self._beacon(frame))

    def _ask(self, frame: int) -> Decision:
        """Asks to be let in, and again only once the answer is overdue."""
        if frame < self._ask_from:
            return Decision(self, None, self._beacon(frame))
        self._ask_from = self._rules.effect(frame)
        lost_track = not self._newborn and not self._decoder.beams()
        return Decision(self, None, "repair" if lost_track and self._protocol.resync else "join")

    def _beacon(self, frame: int) -> Notice | None:
        return "beacon" if frame % self._beacon_every == 0 else None


def _size(weights: Complexes) -> Reals:
    """Not `np.abs`, whose rounding depends on the processor, and would decide ties."""
    size: Reals = np.hypot(weights.real, weights.imag)
    return size


def with_births(
    controls: list[Control], births: Iterable[RelaySetup], rules: Rules
) -> list[Control]:
    """Relays that start alike get one control. A newborn replaces any old relay of its index."""
    born = {setup.index: setup for setup in births}
    stays = np.ones(rules.scheme.settings.max_relays, dtype=bool)
    stays[list(born)] = False
    kept = (old.copy_for(old.relays[stays[old.relays]]) for old in controls)
    result = [control for control in kept if len(control.relays)]
    settings = rules.scheme.settings
    would_part_for_good = rules.scheme.independent and settings.faulty_feedback
    alike: dict[bool, list[int]] = {True: [], False: []}
    for index, setup in sorted(born.items()):
        if setup.private_seed is not None or would_part_for_good:
            # It then follows its own weight alone, which is cheaper.
            own = Rules(load_scheme(settings))
            own.scheme.run_in(setup)
            result.append(Control(np.array([index]), setup.founder, own))
        else:
            alike[setup.founder].append(index)
    result += [Control(np.array(some), founder, rules) for founder, some in alike.items() if some]
    return result
