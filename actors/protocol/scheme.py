"""What a feedback scheme is: a public half that every node runs, and a decider at the destination.

The public half is a pure function of the public settings, the frame number and the beam. This
purity lets relays agree without contact, and lets the audit repeat what they did. The protocol
takes care of the roll (the relays believed active), error protection, delay and snapshots, for
every scheme alike.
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
"""An objective counts as better than another only if it is larger by more than this factor."""

Quality = Literal["exact", "modelled", "measured"]
"""Where objectives come from: idealised estimation, a model of many frames, or one frame alone."""


def beats(challenger: Any, holder: Any) -> Any:
    """Whether the objective `challenger` exceeds `holder` by more than rounding.

    Exact ties do occur, and rounding should not decide them. Both may be numbers or arrays.
    """
    return challenger > holder * TIE_FACTOR


class Observation(NamedTuple):
    """What the destination knows of one frame, as a `Decider` is given it.

    Example:
        >>> import numpy as np
        >>> from relaynet.plugins import Beam, Observation
        >>> beam = Beam(np.ones(1, dtype=complex), np.array([True]), 1, origin=0, since=0)
        >>> seen = Observation(
        ...     frame=7, objectives=(10.0, 100.0), channels=None, current=None, quality="measured",
        ...     samples=np.ones(50, dtype=complex), beam=beam, latest=beam,
        ...     relays_changed=False, may_command=False,
        ... )
        >>> 10 * np.log10(seen.objectives)  # The two probes' SNRs in dB.
        array([10., 20.])
    """

    frame: int
    """The frame's number, from 0."""
    objectives: tuple[float, ...]
    """The SNR (as a ratio, not in dB) or the received power of each pilot interval.

    Empty for a scheme without an estimator, unless estimation is idealised.
    """
    channels: Complexes | None
    """The exact compound channel ξ of each pilot interval if estimation is idealised, else None."""
    current: float | None
    """The objective of the data weights, if estimation is idealised or the estimator gives one."""
    quality: Quality
    """Where the objectives come from.

    "exact" under idealised estimation, "modelled" if earlier frames went into them too, and
    "measured" if they rest on this frame alone.
    """
    samples: Complexes
    """The received samples y: the pilots, which are sent as ones, and then the data."""
    beam: Beam
    """The beam that was on the air in this frame."""
    latest: Beam
    """The beam that this frame's feedback will update. It differs from `beam` under a delay."""
    relays_changed: bool
    """Whether a change of the roll, a restart or a snapshot disturbed this frame."""
    may_command: bool
    """Whether one more command would keep all commands within a tenth of a bit per frame."""


class Decider:
    """The destination's half of a scheme, which turns each frame's observation into feedback.

    A subclass writes `decide`. A decider may keep state, which is lost if the destination restarts.
    An exception in a method, or a result outside its range, ends the run with a RunError.

    Attributes:
        scheme: The destination's instance of the scheme that this decider belongs to.
        setup: What the destination was told at its start, such as the objective.

    Example:
        >>> from types import SimpleNamespace
        >>> from relaynet.plugins import Decider
        >>> class Better(Decider):
        ...     def decide(self, seen):
        ...         left, right = seen.objectives
        ...         return int(right > left)
        >>> seen = SimpleNamespace(objectives=(2.0, 3.5))  # Stands in for an Observation.
        >>> Better(scheme=None, setup=None).decide(seen)
        1
    """

    def __init__(self, scheme: Any, setup: DestinationSetup) -> None:
        self.scheme = scheme
        self.setup = setup

    def decide(self, seen: Observation) -> int:
        """Returns this frame's feedback, a whole number from 0 to `2**feedback_bits - 1`.

        Args:
            seen: What the destination knows of this frame.
        """
        raise NotImplementedError

    def channel(self, seen: Observation) -> complex:
        """Returns the compound channel ξ to detect this frame's data with.

        Only a scheme whose `estimator` is None needs this method.

        Args:
            seen: What the destination knows of this frame.
        """
        raise NotImplementedError

    def command(self, seen: Observation, feedback: int) -> int | None:
        """Optional: returns a new `level` for the beam, from 0 to 7, or None to send no command.

        A command costs 3 bits, and is sent only if `seen.may_command`.

        Args:
            seen: What the destination knows of this frame.
            feedback: What `decide` returned for this frame.
        """
        return None

    def forget(self, from_frame: int) -> None:
        """Optional: is called when the roll, a snapshot or a command changes the beam.

        Args:
            from_frame: The first frame with the changed beam. Objectives that were remembered from
                earlier frames no longer describe the weights.
        """

    def adopted(self, seen: Observation, feedback: int) -> int | None:
        """Returns the pilot interval whose channel ξ will suit the updated weights.

        The "winner" estimator detects later data with that ξ. By default this is the interval whose
        probe is nearest to the updated weights, or None if the old weights are nearer still. Only
        built-in schemes can replace this method: a plug-in always gets the default.

        Args:
            seen: What the destination knows of this frame.
            feedback: What `decide` returned for this frame.

        Returns:
            The index of the interval, or None to keep the old ξ.
        """
        updated = self.scheme.update(seen.latest, feedback, seen.frame).weights
        *probes, old = (
            np.linalg.norm(weights - updated)
            for weights in (*self.scheme.probes(seen.beam, seen.frame), seen.latest.weights)
        )
        return int(np.argmin(probes)) if min(probes) <= old else None


class SchemeBase:
    """What the two forms of scheme have in common: `Scheme`, and `PerRelayScheme`."""

    pilot_intervals: int = 1
    """The pilots are cut into this many parts, each sent with one probe."""
    feedback_bits: int = 1
    """The bits of feedback in each frame, up to 32.

    A `Scheme` may have 4 at most if broadcasts are flipped or lost and `resync` is on.
    """
    keys: Sequence[str] = ()
    """Which keys of `[beamformer]` the scheme reads. Setting another of them draws a warning.

    The choices are "step", "perturbations", "perturbation_seed" and "forgetting".
    """

    def __init__(self, settings: PublicSettings) -> None:
        self.settings = settings

    @classmethod
    def refusal(cls, settings: PublicSettings) -> str | None:
        """Optional: returns why the scheme cannot work with these settings, or None if it can.

        A reason refuses the run or study before its start, with an InputError.

        Args:
            settings: The public settings of the scenario.
        """
        return None

    @property
    def intervals(self) -> tuple[int, ...]:
        """The lengths in symbols of the pilot intervals, and then the length of the data."""
        count = self.pilot_intervals
        edges = (index * self.settings.pilots // count for index in range(count + 1))
        return *(end - start for start, end in itertools.pairwise(edges)), self.settings.data


class Scheme(SchemeBase):
    """The public half of a feedback scheme: which weights to try, and how feedback moves them.

    A subclass names its `decider`, and writes `probes` and `update`. Each process of relays, the
    destination and the audit construct their own instance, and all must get the same results. So
    the methods may depend only on `settings` and their arguments, and state belongs in
    `beam.memory`. An exception, a wrong shape, NaN or too much power ends the run with a RunError.
    docs/reference/shared-state.md shows how to run a scheme of your own.

    Attributes:
        settings: The public settings, which are the same at every node.

    Example:
        This scheme turns one relay's phase in each frame, by 0.3 radians to either side.

        >>> import numpy as np
        >>> from relaynet.plugins import Beam, Decider, PublicSettings, Scheme
        >>> class Better(Decider):
        ...     def decide(self, seen):
        ...         return int(np.argmax(seen.objectives))
        >>> class Turning(Scheme):
        ...     decider = Better
        ...     pilot_intervals = 2
        ...     def probes(self, beam, frame):
        ...         relay = np.arange(self.settings.max_relays) == frame % self.settings.max_relays
        ...         turned = (beam.weights * np.exp(turn * relay) for turn in (-0.3j, 0.3j))
        ...         return [self.normalise(weights, beam) for weights in turned]
        ...     def update(self, beam, feedback, frame):
        ...         return beam.updated(self.probes(beam, frame)[feedback])
        >>> scheme = Turning(
        ...     PublicSettings.model_construct(max_relays=2, constraint="sum", pilots=10, data=40)
        ... )
        >>> scheme.intervals
        (5, 5, 40)
        >>> active = np.array([True, True])
        >>> beam = Beam(scheme.first_weights(active), active, 2, origin=0, since=0)
        >>> np.angle(scheme.update(beam, feedback=1, frame=0).weights).round(1)
        array([0.3, 0. ])
    """

    decider: type[Decider] = Decider
    """The class of the destination's half of the scheme."""
    memory_bits: int = 0
    """The length of the text that `write_memory` returns."""
    estimator: str | None = "tracking"
    """The estimator for a scenario that names none: "tracking", "winner" or "whole".

    With None there is no estimator, and the decider works from the samples alone.
    """

    independent = False
    """For built-in schemes: whether no relay's weight depends on another's.

    The relays then need no roll, no snapshots and no tree code to protect the feedback.
    """
    entries = slice(None)
    """For built-in schemes: the slice of the relays whose weights this node follows."""

    def probes(self, beam: Beam, frame: int) -> Sequence[Complexes]:
        """Returns a vector of complex weights for each pilot interval of a frame.

        Each vector has an entry for every possible relay, and must keep to the power constraint.

        Args:
            beam: The beam on the air in that frame.
            frame: The frame's number.
        """
        raise NotImplementedError

    def update(self, beam: Beam, feedback: int, frame: int) -> Beam:
        """Returns the beam after one frame's feedback, made with `beam.updated`.

        Args:
            beam: The beam to update. Under a delay it is later than the beam that was probed.
            feedback: The decider's number, as this node heard it. Noise can make it any value of
                `feedback_bits` bits.
            frame: The number of the frame whose probes the feedback is about.
        """
        raise NotImplementedError

    def first_weights(self, active: Flags) -> Complexes:
        """Optional: returns the weights to begin with. By default they are equal and real.

        They hold at the start, after a restart, and when every relay that had power has gone.

        Args:
            active: The roll, as a flag for each possible relay.
        """
        ones = active.astype(complex)
        return normalise(ones, self.settings.constraint, ones)

    def write_memory(self, memory: Any) -> str:
        """Optional: returns the memory as a text of `memory_bits` zeros and ones, for a snapshot.

        Without this method, a snapshot sets the memory back to None.

        Args:
            memory: A beam's memory, which may still be None.
        """
        return ""

    def read_memory(self, bits: str) -> Any:
        """Optional: returns the memory that `write_memory` turned into these bits.

        Args:
            bits: A text of `memory_bits` zeros and ones. Noise can make it any text of that kind.
        """
        return None

    def normalise(self, weights: ArrayLike, beam: Beam) -> Complexes:
        """Returns the weights with 0 off the roll, at the full power that the constraint allows.

        Full power is `Σ|α|² = 1`, or `|α| = 1` for each relay under the per-relay constraint.

        Args:
            weights: A complex weight for each possible relay.
            beam: The beam that gives the roll. Its weights stand in for a vector or weight of
                length zero, which has no direction.
        """
        on_roll = np.asarray(weights, dtype=complex) * beam.active
        return normalise(on_roll, self.settings.constraint, beam.weights)

    def run_in(self, relay: RelaySetup) -> None:
        """For built-in schemes: sets `entries` in a relay that follows only its own weight.

        Such a relay calls this method before any other.

        Args:
            relay: What that relay was told at its start.
        """
