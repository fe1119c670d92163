"""Power control and phase alignment together, on one broadcast bit a frame whatever fails.

Let u be the amplitude that a relay adds at the destination, n the noise power that it forwards, and
N all the noise there. If each relay has a limit on its power, the best weights (Jing and
Jafarkhani) turn a relay down until n = κu, where κ = N ÷ |ξ|, or else leave it at its limit.

The destination measures κ, and u from the tones of `delta`. It cannot see n. But n = u² ÷ ρ, where
ρ is the SNR of the relay's first hop, which the relay knows. So the relay sends a second tone, the
*noise tone*, scaled so that it arrives in proportion to √n. A relay's turn has two frames. The
first bit corrects its phase as in `delta`, and the second says whether n is under κu.

docs/results/trim.md has the equations and the results. A copy of this file works as a plug-in.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaynet.actors.protocol.per_relay import ReceivedFrame, Relay
from relaynet.actors.schemes.delta import Correlators, Delta, leads, next_step
from relaynet.messages.setups import PublicSettings

NOISE_TONE = 2.0
"""The noise tone arrives with this many times the amplitude √n."""
LARGEST_STEP_DB, LEAST_STEP_DB = 16.0, 1.0
"""The limits of a step of the level. The first step is the largest."""
LEAST_LEVEL_DB = -60.0
POOR_SNR = 0.5
"""Under this ρ, a relay's tones drown in its own noise. It then limits its weight to ρ ÷ this."""
NEWCOMER = np.array([0.1, 0.5, 1.0])
"""The factor on a newcomer's data weight after 0, 1, and 2 or more turns. Tones are not scaled."""
MEMORY = 16
"""The destination averages N and |ξ| over about so many frames."""


class TrimState(NamedTuple):
    """All that a relay keeps. The first five fields are those of `delta`."""

    phase: np.ndarray
    step: np.ndarray
    turns: np.ndarray
    first_frame: np.ndarray
    phasor: np.ndarray
    level_db: np.ndarray
    """How far the relay has turned itself down: 0 or less."""
    level_step_db: np.ndarray


class _TwoTones(Correlators):
    """Keeps two correlators for each turn: one for the signal tone, and one for the noise tone."""

    scheme: "Trim"

    def start(self) -> None:
        super().start()
        self._noise_sums = np.zeros_like(self.sums)
        self._noise, self._amplitude = np.zeros((2, self.trials))
        self._frames = 0
        self._level_bits = np.ones(self.trials, dtype=bool)

    def decide(self, seen: ReceivedFrame) -> ArrayLike:
        """Decides both bits of a turn in its first frame, and returns the one that is due."""
        scheme, bits = self.scheme, self._level_bits
        self.correlate(self.sums, seen.channels[: scheme.middle], seen)
        self.correlate(self._noise_sums, seen.channels[scheme.middle + 1 :], seen)
        self._average(seen)
        if scheme.is_for_phase(seen.frame):
            turn = scheme.turn_in(seen.frame)
            terms = min(self._frames, 2 * scheme.settings.max_relays) * scheme.tone_intervals
            signal, noise = self.sums[:, turn] / terms, self._noise_sums[:, turn] / terms
            added, forwarded = np.abs(signal), np.abs(noise / NOISE_TONE) ** 2
            self._level_bits = forwarded * self._amplitude < self._noise * added
            bits = leads(signal + noise)
        if scheme.is_for_phase(heard := seen.frame - scheme.settings.delay):
            self.sums[:, scheme.turn_in(heard)] = self._noise_sums[:, scheme.turn_in(heard)] = 0
        return bits

    def _average(self, seen: ReceivedFrame) -> None:
        """Updates N and |ξ|. The intervals up to the middle one have about the data's noise."""
        middle, noise = self.scheme.middle, np.zeros(self.trials)
        for part, pilots in enumerate(self.scheme.intervals[: middle + 1]):
            unbiased = 1 if seen.samples is None else pilots / (pilots - 1)
            snr = np.maximum(seen.objectives[part], 1e-300)
            noise += unbiased * np.abs(seen.channels[part]) ** 2 / snr / (middle + 1)
        self._frames += 1
        share = 1 / min(self._frames, MEMORY)
        self._noise += share * (noise - self._noise)
        self._amplitude += share * (np.abs(seen.channels[middle]) - self._amplitude)


class Trim(Delta):
    """The scheme `trim`. The signal tone comes before the middle pilots, the noise tone after."""

    decider = _TwoTones
    reads_power = True

    def __init__(self, settings: PublicSettings) -> None:
        super().__init__(settings)
        self.pass_frames += settings.max_relays
        self.tone_intervals = self.middle

    def turn_in(self, frame: int) -> int:
        return frame % self.pass_frames // 2

    def is_for_phase(self, frame: int) -> bool:
        """Returns whether a frame is the first of a turn."""
        return frame % self.pass_frames % 2 == 0

    def start(self, relay: Relay, frame: int) -> Any:
        zeros = np.zeros(len(relay))
        return TrimState(*super().start(relay, frame), level_db=zeros, level_step_db=zeros)

    def weights(self, state: Any, relay: Relay, frame: int) -> np.ndarray:
        # A newcomer at full power could drown a network that has settled.
        stage = np.where(state.first_frame > 0, np.minimum(state.turns, 2), 2).astype(int)
        weight: np.ndarray = NEWCOMER[stage] * _size(state, relay) * state.phasor
        return weight

    def probes(self, state: Any, relay: Relay, frame: int) -> list[np.ndarray]:
        size = _size(state, relay)
        noise = size * NOISE_TONE / np.sqrt(relay.snr)
        # Scaling the noise tone by c and the signal tone by c² leaves the level's bit as it is.
        within_limit = 1 / np.maximum(noise, 1)
        signal, noise = size * within_limit**2, noise * within_limit
        tones = [state.phasor * tone for tone in self.tones(relay.index, frame)]
        weight = self.weights(state, relay, frame)
        return [*(signal * tone for tone in tones), weight, *(noise * tone for tone in tones)]

    def update(self, state: Any, feedback: np.ndarray, relay: Relay, frame: int) -> Any:
        if self.is_for_phase(frame):
            return super().update(state, feedback, relay, frame)
        is_turn = self.is_turn(state, relay, frame - 1)
        # At the limit the step shrinks, so that one wrong bit costs little there.
        last, may_grow = state.level_step_db, state.level_db < 0
        step = next_step(last, feedback, may_grow, LEAST_STEP_DB, LARGEST_STEP_DB)
        return state._replace(
            level_db=(state.level_db + is_turn * step).clip(LEAST_LEVEL_DB, 0),
            level_step_db=np.where(is_turn, step, last),
        )


def _size(state: TrimState, relay: Relay) -> np.ndarray:
    """Returns |α| of a relay that is no newcomer."""
    size: np.ndarray = 10 ** (state.level_db / 20) * np.minimum(1, relay.snr / POOR_SNR)
    return size
