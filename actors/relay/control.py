"""What a relay decides: its weights, and what it tells the destination.

No samples come in here. That is why the audit can repeat these decisions from the broadcasts.
"""

from actors.protocol.rules import Rules
from actors.relay.decoders import decoder_for
from actors.schemes import load_scheme
from messages.frames import Broadcast, Notice
from messages.setups import RelaySetup

Weights = list[complex]
"""One for each interval of the frame: the pilots' first and the data's last."""


class Control:
    def __init__(self, setup: RelaySetup, rules: Rules | None = None) -> None:
        self._protocol = setup.protocol
        self._rules = rules or Rules(load_scheme(setup.protocol))
        self.scheme = self._rules.scheme
        self.scheme.run_in(setup)
        self._independent = self.scheme.independent
        self._entry = 0 if self._independent else setup.index
        self._decoder = decoder_for(self._rules)
        self._beacon_every = max(1, setup.protocol.timeout_frames // 2)
        self._next_frame = 0
        self._ask_from = 0
        self._newborn = not setup.founder
        if setup.founder:
            self._decoder.begin(self._rules.first_beam())

    def step(
        self, frame: int, heard: Broadcast | None, switch_off: bool
    ) -> tuple[Weights | None, Notice | None]:
        """The weights for this frame, or None to stay silent, and the uplink notice."""
        if switch_off:
            return None, "leave"
        was_away = self._newborn or frame != self._next_frame
        self._next_frame = frame + 1
        if was_away and not self._independent:
            self._decoder.forget()
        if (decided := frame - 1 - self._protocol.delay) >= 0:
            self._decoder.hear(heard, decided)
        if self._newborn and self._independent:
            self._decoder.begin(self._rules.first_beam(frame))

        weights = self._weights(frame)
        if weights is None:
            return None, self._ask(frame)
        self._newborn = False
        self._ask_from = 0
        return weights, "join" if was_away and self._independent else self._beacon(frame)

    def _weights(self, frame: int) -> Weights | None:
        beams = self._decoder.beams()
        if not beams:
            return None
        # In doubt, the weakest of the likely weights keeps the network within its power.
        beam = min(beams, key=lambda beam: abs(beam.weights.item(self._entry)))
        if not beam.active.item(self._entry):
            return None
        return self.scheme.weights_of(self._entry, beam, frame)

    def _ask(self, frame: int) -> Notice | None:
        """Asks to be let in, and again only once the answer is overdue."""
        if frame < self._ask_from:
            return self._beacon(frame)
        self._ask_from = self._rules.effect(frame)
        lost_track = not self._newborn and not self._decoder.beams()
        return "repair" if lost_track and self._protocol.resync else "join"

    def _beacon(self, frame: int) -> Notice | None:
        return "beacon" if frame % self._beacon_every == 0 else None
