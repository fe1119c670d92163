"""Delta modulation of each relay's phase, on one broadcast bit a frame whatever fails.

Each relay marks its pilots with a *tone* of its own, and the tones are orthogonal. So by
correlating, the destination measures the phase with which each relay really arrives, relative to
the sum of all. The relays take turns, one in each frame. In a relay's turn the bit says whether it
leads that sum, and the relay turns its phase the other way. A *pass* gives every relay one turn.

The loop is closed over the air, and nobody keeps a copy of another node's state. A wrong bit, a
newcomer or a new destination is therefore just an error of phase, which the next turns correct.
docs/results/delta.md has the equations and the results.

A copy of this file works as a plug-in. All that it takes from relaynet is public, and a copy should
import those names from `relaynet.plugins`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaynet.actors.protocol.per_relay import ArrayDecider, PerRelayScheme, ReceivedFrame, Relay
from relaynet.messages.setups import PublicSettings

LARGEST_STEP, LEAST_STEP = np.pi / 2, 0.05
"""The limits of a relay's step, in radians. Its first step is the largest."""
BISECTIONS = 4
"""A relay's first so many steps halve whatever the bits are, which finds any phase within ± 11°."""
GROWTH = 1.4
"""The factor on a later step whose bit repeats the last. Any other bit halves the step."""
_TIE = 1e-9
"""A lead of less than this many radians is none, so that rounding does not decide an exact tie."""


class PhaseState(NamedTuple):
    """All that a relay keeps."""

    phase: np.ndarray
    """The angle of the relay's weight α, in radians."""
    step: np.ndarray
    """The last change of `phase`, with its sign."""
    turns: np.ndarray
    """How many bits the relay has taken."""
    first_frame: np.ndarray
    """The frame in which the relay started or joined."""
    phasor: np.ndarray
    """exp(j·phase), which is kept because every frame needs it and only a turn changes it."""


def next_step(
    last: np.ndarray, feedback: np.ndarray, may_grow: ArrayLike, least: float, largest: float
) -> np.ndarray:
    """Returns the step, with its sign, that follows the `last` one. Before the first that is 0."""
    sign = 2 * feedback - 1
    size = np.abs(last) * np.where((sign * last > 0) & may_grow, GROWTH, 0.5)
    step: np.ndarray = sign * np.where(last == 0, largest, size.clip(least, largest))
    return step


def leads(arrival: np.ndarray) -> np.ndarray:
    """Returns whether a relay, whose correlator holds `arrival`, is ahead of the sum of all."""
    is_ahead: np.ndarray = arrival.imag > _TIE * np.abs(arrival)
    return is_ahead


class Correlators(ArrayDecider):
    """Keeps a correlator for each turn of a pass, which sums up one relay's tone."""

    scheme: "Delta"

    def start(self) -> None:
        self.turns = np.arange(self.scheme.turn_in(self.scheme.pass_frames - 1) + 1)
        self.sums = np.zeros((self.trials, len(self.turns)), dtype=complex)

    def decide(self, seen: ReceivedFrame) -> ArrayLike:
        """Returns whether the relay whose turn it is arrives ahead of the sum of all relays."""
        scheme, probed = self.scheme, list(seen.channels)
        del probed[scheme.middle]
        self.correlate(self.sums, probed, seen)
        bits = leads(self.sums[:, scheme.turn_in(seen.frame)])
        # A correlator starts again just as its relay's new phase comes on the air.
        self.sums[:, scheme.turn_in(seen.frame - scheme.settings.delay)] = 0
        return bits

    def correlate(self, sums: np.ndarray, probed: Sequence[Any], seen: ReceivedFrame) -> None:
        """Adds to the correlators `sums` the ξ that was `probed` in each tone interval."""
        # Phases count from this frame's own ξ, which cancels any drift that all relays share.
        back = np.exp(-1j * np.angle(seen.channels[self.scheme.middle]))
        for channel, tone in zip(probed, self.scheme.tones(self.turns, seen.frame), strict=True):
            sums += (channel * back)[:, None] * tone

    def channel(self, seen: ReceivedFrame) -> ArrayLike:
        """Detects the data with the ξ of the middle pilots, and fits ξ to the detected symbols."""
        assert seen.samples is not None
        data = seen.samples[:, self.setup.protocol.pilots :]
        rough, pilots = seen.channels[self.scheme.middle], self.scheme.intervals[self.scheme.middle]
        distances = np.abs(data[..., None] - rough[:, None, None] * self.constellation)
        symbols = self.constellation[distances.argmin(axis=2)]
        matched = pilots * rough + (data * symbols.conj()).sum(axis=1)
        fitted: np.ndarray = matched / (pilots + (np.abs(symbols) ** 2).sum(axis=1))
        return fitted


class Delta(PerRelayScheme):
    """The scheme `delta`. The middle pilot interval has the data weights, and the others tones."""

    decider = Correlators
    pilot_intervals = 3
    """There are five if each can have two pilots. More tones in a frame make the start faster."""

    def __init__(self, settings: PublicSettings) -> None:
        super().__init__(settings)
        if settings.pilots >= 10:
            self.pilot_intervals = 5
        self.middle = self.pilot_intervals // 2
        """The number of the pilot interval that has the data weights."""
        self.pass_frames = settings.max_relays + settings.delay
        """The delay is added so that a relay's new phase is always measured for R frames."""
        self.tone_intervals = self.pilot_intervals - 1
        """By how many intervals the tones move on in a frame."""
        self._roots = np.exp(1j * np.pi / settings.max_relays * np.arange(2 * settings.max_relays))

    def tones(self, index: np.ndarray, frame: int) -> list[np.ndarray]:
        """Returns exp(jπ(2i + 1)t ÷ R) of each relay i, for the frame's tone intervals t.

        Over any R intervals in a row, these tones are orthogonal to each other. Over 2R they are
        orthogonal to a constant too, so a stuck relay disturbs no measurement.
        """
        times = np.arange(frame * self.tone_intervals, (frame + 1) * self.tone_intervals)
        places, period = np.multiply.outer(times, 2 * index + 1), len(self._roots)
        places -= places // period * period  # NumPy's % takes several times as long.
        return list(self._roots.take(places))

    def turn_in(self, frame: int) -> int:
        """Returns the index of the relay whose turn a frame is. From R on, it is nobody's."""
        return frame % self.pass_frames

    def is_turn(self, state: PhaseState, relay: Relay, frame: int) -> np.ndarray:
        """Returns whether each relay is to obey the feedback on a frame."""
        # A bit says little about a newcomer that has sent its tone in under R ÷ 2 intervals.
        least_frames = self.settings.max_relays / (2 * self.tone_intervals)
        is_measured = state.first_frame <= frame + 1 - least_frames
        obeys: np.ndarray = (relay.index == self.turn_in(frame)) & is_measured
        return obeys

    def start(self, relay: Relay, frame: int) -> PhaseState:
        zeros = np.zeros(len(relay))
        return PhaseState(zeros, zeros, zeros, first_frame=zeros + frame, phasor=zeros + (1 + 0j))

    def weights(self, state: PhaseState, relay: Relay, frame: int) -> np.ndarray:
        return state.phasor

    def probes(self, state: PhaseState, relay: Relay, frame: int) -> list[np.ndarray]:
        weight = self.weights(state, relay, frame)
        probes = [weight * tone for tone in self.tones(relay.index, frame)]
        probes.insert(self.middle, weight)
        return probes

    def update(
        self, state: PhaseState, feedback: np.ndarray, relay: Relay, frame: int
    ) -> PhaseState:
        if not (is_turn := self.is_turn(state, relay, frame)).any():
            return state  # This only saves time: the lines below would change no row.
        # The relay multiplies by the conjugate of α, so a larger phase makes it arrive later.
        step = next_step(state.step, feedback, state.turns >= BISECTIONS, LEAST_STEP, LARGEST_STEP)
        phase = state.phase + is_turn * step
        return state._replace(
            phase=phase,
            step=np.where(is_turn, step, state.step),
            turns=state.turns + is_turn,
            phasor=np.exp(1j * phase, where=is_turn, out=state.phasor.copy()),
        )
