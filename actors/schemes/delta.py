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

from typing import NamedTuple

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


class _Correlators(ArrayDecider):
    """Keeps a correlator for each turn of a pass, which sums up one relay's tone."""

    scheme: "Delta"

    def start(self) -> None:
        self._turns = np.arange(self.scheme.pass_frames)
        self._sums = np.zeros((self.trials, len(self._turns)), dtype=complex)

    def decide(self, seen: ReceivedFrame) -> ArrayLike:
        """Returns whether the relay whose turn it is arrives ahead of the sum of all relays."""
        scheme, probed = self.scheme, list(seen.channels)
        # Phases count from this frame's own ξ, which cancels any drift that all relays share.
        back = np.exp(-1j * np.angle(probed.pop(scheme.middle)))
        for channel, tone in zip(probed, scheme.tones(self._turns, seen.frame), strict=True):
            self._sums += (channel * back)[:, None] * tone
        arrival = self._sums[:, seen.frame % scheme.pass_frames]
        leads: np.ndarray = arrival.imag > _TIE * np.abs(arrival)
        # A correlator starts again just as its relay's new phase comes on the air.
        self._sums[:, (seen.frame - scheme.settings.delay) % scheme.pass_frames] = 0
        return leads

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

    decider = _Correlators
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
        self._tone_intervals = self.pilot_intervals - 1
        self._roots = np.exp(1j * np.pi / settings.max_relays * np.arange(2 * settings.max_relays))

    def tones(self, index: np.ndarray, frame: int) -> list[np.ndarray]:
        """Returns exp(jπ(2i + 1)t ÷ R) of each relay i, for the frame's tone intervals t.

        Over any R intervals in a row, these tones are orthogonal to each other. Over 2R they are
        orthogonal to a constant too, so a stuck relay disturbs no measurement.
        """
        times = range(frame * self._tone_intervals, (frame + 1) * self._tone_intervals)
        return [self._roots[(2 * index + 1) * time % len(self._roots)] for time in times]

    def start(self, relay: Relay, frame: int) -> PhaseState:
        zeros = np.zeros(len(relay))
        return PhaseState(phase=zeros, step=zeros, turns=zeros, first_frame=zeros + frame)

    def weights(self, state: PhaseState, relay: Relay, frame: int) -> np.ndarray:
        weight: np.ndarray = np.exp(1j * state.phase)
        return weight

    def probes(self, state: PhaseState, relay: Relay, frame: int) -> list[np.ndarray]:
        weight = self.weights(state, relay, frame)
        probes = [weight * tone for tone in self.tones(relay.index, frame)]
        probes.insert(self.middle, weight)
        return probes

    def update(
        self, state: PhaseState, feedback: np.ndarray, relay: Relay, frame: int
    ) -> PhaseState:
        # A bit says little about a newcomer that has sent its tone in under R ÷ 2 intervals.
        sent = (frame + 1 - state.first_frame) * self._tone_intervals
        is_turn = (relay.index == frame % self.pass_frames) & (2 * sent >= self.settings.max_relays)
        # The relay multiplies by the conjugate of α, so a larger phase makes it arrive later.
        sign = 2 * feedback - 1
        grows = (state.turns >= BISECTIONS) & (sign * state.step > 0)
        size = np.abs(state.step) * np.where(grows, GROWTH, 0.5)
        size = np.where(state.turns == 0, LARGEST_STEP, size.clip(LEAST_STEP, LARGEST_STEP))
        return state._replace(
            phase=state.phase + is_turn * sign * size,
            step=np.where(is_turn, sign * size, state.step),
            turns=state.turns + is_turn,
        )
