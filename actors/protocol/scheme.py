"""What a feedback scheme is: a public half that every node runs, and a decider at the destination.

The public half is a pure function of the public settings, the frame number and the beam. That is
what lets relays agree without contact, and the audit repeat what they did. The roll, error
protection, delay and snapshots are the protocol's business, and serve every scheme alike.
"""

import itertools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaynet.actors.protocol.beam import Beam, normalise
from relaynet.messages.base import Complexes, Flags
from relaynet.messages.setups import DestinationSetup, PublicSettings, RelaySetup

TIE_FACTOR = 1 + 1e-9

Quality = Literal["exact", "modelled", "measured"]
"""What objectives are worth: idealised, drawn from earlier frames too, or from this one alone."""


def beats(challenger: float, holder: float) -> bool:
    """Exact ties do occur, and rounding should not decide them."""
    return challenger > holder * TIE_FACTOR


class Observation(NamedTuple):
    """What the destination has of one frame."""

    frame: int
    objectives: tuple[float, ...]
    """The SNR or the power, for each pilot interval. Empty without an estimator."""
    channels: Complexes | None
    """If idealised, the exact ξ of each pilot interval."""
    current: float | None
    """The same for the data weights, if the estimator gives it."""
    quality: Quality
    samples: Complexes
    """y: the pilots, which are sent as ones, and then the data."""
    beam: Beam
    """The one on the air."""
    latest: Beam
    """The one that this frame's feedback will update. It differs from `beam` under a delay."""
    relays_changed: bool
    may_command: bool
    """Whether a command would keep all of them within a tenth of a bit per frame."""


class Decider:
    """The destination's half. It may keep state, which is lost if the destination restarts."""

    def __init__(self, scheme: Any, setup: DestinationSetup) -> None:
        self.scheme = scheme
        self.setup = setup

    def decide(self, seen: Observation) -> int:
        """This frame's feedback, from 0 to 2^`feedback_bits` − 1."""
        raise NotImplementedError

    def channel(self, seen: Observation) -> complex:
        """For a scheme without an estimator: the ξ to detect this frame's data with."""
        raise NotImplementedError

    def command(self, seen: Observation, feedback: int) -> int | None:
        """Optional: a new `level` for the beam, from 0 to 7. It is sent if `seen.may_command`."""
        return None

    def forget(self, from_frame: int) -> None:
        """Optional: from that frame on, something other than feedback has changed the beam."""

    def adopted(self, seen: Observation, feedback: int) -> int | None:
        """The pilot interval whose ξ will suit the updated weights, or None to keep the old ξ."""
        updated = self.scheme.update(seen.latest, feedback, seen.frame).weights
        *probes, old = (
            np.linalg.norm(weights - updated)
            for weights in (*self.scheme.probes(seen.beam, seen.frame), seen.latest.weights)
        )
        return int(np.argmin(probes)) if min(probes) <= old else None


class Scheme:
    """The public half. Each station of relays, the destination and the audit construct one."""

    decider: type[Decider] = Decider
    pilot_intervals: int = 1
    """The pilots are cut into this many parts, each sent with one probe."""
    feedback_bits: int = 1
    memory_bits: int = 0
    """The length of `write_memory`."""
    estimator: str | None = "tracking"
    """For a scenario that names none. With None the decider works from the samples alone."""
    keys: Sequence[str] = ()
    """Which it reads of step, perturbations, perturbation_seed and forgetting."""

    independent = False
    """Whether no weight depends on another, so that there is no roll, snapshots or tree code."""
    entries = slice(None)
    """The part of the beam that this node follows."""

    def __init__(self, settings: PublicSettings) -> None:
        self.settings = settings

    def probes(self, beam: Beam, frame: int) -> Sequence[Complexes]:
        """The weights for each pilot interval."""
        raise NotImplementedError

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        """The beam after the feedback on the probes of `frame`. Noise can make that any value."""
        raise NotImplementedError

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        """Optional: why the scheme cannot work with these settings."""
        return None

    def first_weights(self, active: Flags) -> Complexes:
        """Optional: at the start, after a restart, and when all that had power have gone."""
        ones = active.astype(complex)
        return normalise(ones, self.settings.constraint, ones)

    def write_memory(self, memory: Any) -> str:
        """Optional: as zeros and ones for a snapshot, which otherwise sets it back to None."""
        return ""

    def read_memory(self, bits: str) -> Any:
        """Undoes `write_memory`. Noise can make the bits any of that length."""
        return None

    def normalise(self, weights: ArrayLike, beam: Beam) -> Complexes:
        """The roll's part of `weights`, at the full power that the constraint allows."""
        on_roll = np.asarray(weights, dtype=complex) * beam.active
        return normalise(on_roll, self.settings.constraint, beam.weights)

    @property
    def intervals(self) -> tuple[int, ...]:
        """The lengths of the pilot intervals, and then that of the data."""
        count = self.pilot_intervals
        edges = (index * self.settings.pilots // count for index in range(count + 1))
        return *(end - start for start, end in itertools.pairwise(edges)), self.settings.data

    def run_in(self, relay: RelaySetup) -> None:
        """Called first of all in a relay that follows its own weight alone, to set `entries`."""
