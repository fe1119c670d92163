"""What a relay decides: its weights, and what it tells the destination.

A relay follows the *beam*, the public state that every node derives from the broadcasts. The beam
holds the weights and the *roll*, which is the set of relays that the destination believes active.

No samples come in here. That is why the audit can repeat these decisions from the broadcasts, and
why relays that have heard the same can share one `Control`. A lone relay is a group of one.
"""

import copy
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np

from relaynet.actors.protocol import membership
from relaynet.actors.protocol.beam import Beam
from relaynet.actors.protocol.rules import Rules
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.relay.decoders import decoder_for
from relaynet.actors.schemes import load_scheme
from relaynet.messages.base import Complexes, Flags, Indices, Integers, Reals
from relaynet.messages.frames import Broadcast, Notice
from relaynet.messages.setups import RelaySetup


class Decision(NamedTuple):
    """What a group of relays does in one frame."""

    control: "Control"
    """The control of the relays that this decision is for."""
    weights: Complexes | None
    """The weights with the axes (relay, interval), the data last. None means to stay silent."""
    notice: Notice | None
    """The uplink notice that each of the relays sends, if any."""


class Conduct(NamedTuple):
    """What all the relays that got one input do in that frame."""

    weights: Complexes
    """The weights α with the axes (relay, interval). A silent relay's are zeros."""
    silent: tuple[int, ...]
    beacons: Indices
    notices: dict[int, Notice]
    """The uplink notices other than beacons, by relay."""


class Control:
    """The decision logic of a group of relays that are in the same state.

    A founder is on the roll in frame 0, and so knows the first beam. Any other relay has to ask to
    join.
    """

    def __init__(self, relays: Integers, founder: bool, rules: Rules) -> None:
        self._rules = rules
        self._stand_for(relays)
        self._decoder = decoder_for(rules)
        self._member = membership.Member(next_frame=0, ask_from=0, newborn=not founder)
        if founder:
            self._decoder.begin(rules.first_beam())

    def copy_for(self, relays: Integers) -> "Control":
        """Returns a control in the same state for `relays`, which can then go its own way."""
        twin = copy.copy(self)
        twin._decoder = copy.copy(self._decoder)
        twin._stand_for(relays)
        return twin

    def _stand_for(self, relays: Integers) -> None:
        self.relays = relays
        self._entries = relays - (self._rules.scheme.entries.start or 0)
        """The places of the relays in a beam, which may hold only some relays' weights."""
        self._sending_on: Flags | None = None
        """A roll that has all these relays. Beams share one array for as long as a roll holds."""

    def state(self) -> Hashable:
        """Returns a key. Controls with equal keys decide alike for as long as they hear alike."""
        return self._rules, self._member, self._decoder.state()

    def step(self, frame: int, heard: Broadcast | None, switch_off: bool) -> list[Decision]:
        """Decides one frame, given the broadcast that was heard and whether to leave.

        Returns:
            One decision, or two if only some of the relays are on the roll.
        """
        if switch_off:
            return [Decision(self, None, "leave")]
        settings = self._rules.roll
        if membership.loses_beam(settings, self._member, frame):
            self._decoder.forget()
        if (decided := frame - 1 - settings.delay) >= 0:
            self._decoder.hear(heard, decided)
        if membership.begins_alone(settings, self._member):
            self._decoder.begin(self._rules.first_beam(frame))

        match self._decoder.beams():
            case [beam] if beam.active is self._sending_on:
                return [self._speak(frame, self._weights_in(beam, frame))]
            case []:
                return [self._speak(frame, None, knows_beam=False)]
            case beams:
                return self._by_roll(beams, frame)

    def _by_roll(self, beams: list[Beam], frame: int) -> list[Decision]:
        """Returns the decisions of the relays on the roll, which send, and of those off it.

        Each relay goes by the likely beam that gives it the weakest weight. A relay that is in
        doubt about a broadcast so keeps the network within its power.
        """
        first, *others = beams
        weights, on_roll = self._weights_in(first, frame), first.active[self._entries]
        if on_roll.all():
            self._sending_on = first.active
        for beam in others:
            other = self._weights_in(beam, frame)
            weaker = _magnitude(other[:, -1]) < _magnitude(weights[:, -1])
            weights[weaker], on_roll[weaker] = other[weaker], beam.active[self._entries[weaker]]
        if on_roll.all():
            return [self._speak(frame, weights)]
        if not on_roll.any():
            return [self._speak(frame, None)]
        sending, asking = self.copy_for(self.relays[on_roll]), self.copy_for(self.relays[~on_roll])
        return [sending._speak(frame, weights[on_roll]), asking._speak(frame, None)]

    def _weights_in(self, beam: Beam, frame: int) -> Complexes:
        """Returns the relays' weights under one beam, with the axes (relay, interval)."""
        vectors = np.array([*self._rules.scheme.probes(beam, frame), beam.weights])
        weights: Complexes = vectors.take(self._entries, axis=1).T
        return weights

    def _speak(self, frame: int, weights: Complexes | None, knows_beam: bool = True) -> Decision:
        """Returns the decision to send with `weights`, together with the notice that is due."""
        self._member, notice = membership.speak(
            self._rules.roll, self._member, frame, knows_beam, weights is not None
        )
        return Decision(self, weights, membership.NOTICES[notice])


def _magnitude(weights: Complexes) -> Reals:
    """Returns |w|. The rounding of `np.abs` depends on the processor, and would decide ties."""
    size: Reals = np.hypot(weights.real, weights.imag)
    return size


def with_births(
    controls: list[Control], births: Iterable[RelaySetup], rules: Rules
) -> list[Control]:
    """Returns the controls once the relays in `births` have been created.

    New relays that start alike share one control. A new relay replaces any old one of its index.
    """
    born = {setup.index: setup for setup in births}
    settings = rules.scheme.settings
    stays = np.ones(settings.max_relays, dtype=bool)
    stays[list(born)] = False
    kept = (old.copy_for(old.relays[stays[old.relays]]) for old in controls)
    result = [control for control in kept if len(control.relays)]
    is_private = settings.perturbations == "private"
    would_part_for_good = rules.scheme.independent and settings.faulty_feedback
    alike: dict[bool, list[int]] = {True: [], False: []}
    for index, setup in sorted(born.items()):
        if is_private or would_part_for_good:
            # A relay that cannot share a control follows only its own weight, which is cheaper.
            own = load_scheme(settings)
            assert isinstance(own, Scheme)
            own.run_in(setup)
            result.append(Control(np.array([index]), setup.founder, Rules(own)))
        else:
            alike[setup.founder].append(index)
    result += [Control(np.array(some), founder, rules) for founder, some in alike.items() if some]
    return result
