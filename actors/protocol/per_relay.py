"""The form of scheme in which each relay keeps a state of its own, and knows no other relay's.

A relay's state changes only by its index, the frame number, the public settings, its own random
numbers, the feedback that it heard itself, and its received power if the scheme reads that. Relays
need not agree on anything. So this form has no roll of active relays, no beacons, no snapshots and
no error code.

A scheme is written for one relay, but with NumPy arrays in place of numbers. The first axis of each
array counts relays, and is called its *rows*. The same lines then serve a relay alone in its
process, the relays that are packed into one process, the audit, and all relays of many trials.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.plugins import BadResultError
from relaynet.actors.protocol.scheme import SchemeBase
from relaynet.actors.splitmix import normal_at, uniform_at
from relaynet.messages.base import Complexes, Integers, Reals
from relaynet.messages.setups import DestinationSetup

_DRAWS = 2**30
"""How many uniform numbers a relay has in each frame, and how many normal ones."""
_FRAMES = 2**31
"""Frame numbers count modulo this, so that a negative one has random numbers too."""


class Relay:
    """What a relay knows of itself, such as its index and random numbers, with a row for each.

    A random number is a function of the frame, so asking again gives the same number. A method can
    therefore look up what the relay drew in an earlier frame, and need not keep it in the state.
    The numbers differ between relays, between trials and between seeds.

    Args:
        index: The relays' indices.
        seeds: Their private seeds, which no other node has.
        snr: Their estimates of the first hop's SNR, if the scheme reads them.

    Example:
        >>> from relaynet.plugins import Relay
        >>> relay = Relay(index=[0, 1], seeds=[31, 41])
        >>> relay.uniform(frame=7).shape
        (2,)
        >>> relay.uniform(7) == relay.uniform(7)
        array([ True,  True])
        >>> relay.uniform(7) == relay.uniform(8)
        array([False, False])
    """

    __slots__ = ("_snr", "index", "seeds")

    def __init__(self, index: ArrayLike, seeds: ArrayLike, snr: ArrayLike | None = None) -> None:
        self.index: Integers = np.array(index, dtype=np.int64)
        """The index of each relay, from 0 to `max_relays` − 1."""
        self.seeds = np.array(seeds, dtype=np.uint64)
        """The private seed of each relay, from which its random numbers follow."""
        self.index.setflags(write=False)
        self.seeds.setflags(write=False)
        self._snr = None if snr is None else np.array(snr, dtype=float)
        if self._snr is not None:
            self._snr.setflags(write=False)

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: Integers) -> "Relay":
        snr = None if self._snr is None else self._snr[rows]
        return Relay(self.index[rows], self.seeds[rows], snr)

    @property
    def snr(self) -> Reals:
        """Each relay's own estimate of the SNR of its first hop, as a ratio.

        Only a scheme that sets `reads_power` may read this. It follows from the relay's received
        power alone, in steps of half a dB from −20 dB up. It is renewed once in 16 frames, from
        their mean power. A new relay starts with the power of its first frame.
        """
        if self._snr is None:
            raise BadResultError(
                "relay.snr is only for a scheme that declares that it reads its received power. "
                "Add `reads_power = True` to the scheme's class."
            )
        return self._snr

    def uniform(self, frame: ArrayLike, *, draw: int = 0) -> Reals:
        """Returns each relay's random number for a frame, uniform from 0 up to but not including 1.

        Args:
            frame: The frame's number, or an array with one for each relay.
            draw: Which number of that frame: 0, 1, 2 and so on give independent numbers.
        """
        values: Reals = uniform_at(self.seeds, *_place(frame, draw))
        return values

    def normal(self, frame: ArrayLike, *, draw: int = 0) -> Reals:
        """Returns each relay's Gaussian number for a frame, with mean 0 and variance 1.

        The numbers are independent of those from `uniform`.

        Args:
            frame: The frame's number, or an array with one for each relay.
            draw: Which number of that frame: 0, 1, 2 and so on give independent numbers.
        """
        draws, frames = _place(frame, draw)
        values: Reals = normal_at(self.seeds, draws + _DRAWS, frames)
        return values


def _place(frame: Any, draw: int) -> tuple[Integers, Any]:
    """Returns where a random number lies in a relay's stream, as `splitmix.py` counts places."""
    if not 0 <= draw < _DRAWS:
        raise ValueError(f"draw must be from 0 to {_DRAWS - 1:,}, not {draw!r}")
    return np.array([draw]), np.int64(frame) % _FRAMES


class ReceivedFrame(NamedTuple):
    """What the destination knows of one frame, as an `ArrayDecider` is given it.

    Every array has a row for each trial that is computed at once. In a run it has one row.

    Example:
        >>> import numpy as np
        >>> from relaynet.plugins import ReceivedFrame
        >>> seen = ReceivedFrame(
        ...     frame=7, objectives=(np.array([10.0]), np.array([100.0])),
        ...     channels=(np.array([3j]), np.array([10j])), samples=np.ones((1, 50), dtype=complex),
        ... )
        >>> left, right = seen.objectives
        >>> right > left
        array([ True])
    """

    frame: int
    """The frame's number, from 0."""
    objectives: tuple[Reals, ...]
    """For each pilot interval, its SNR (as a ratio, not in dB) or its received power.

    This is the paper's estimate from that interval alone, or the exact value if idealised.
    """
    channels: tuple[Complexes, ...]
    """For each pilot interval, its compound channel ξ: the mean sample, or exact if idealised."""
    samples: Complexes | None
    """The received samples y, with the axes (trial, symbol), or None if estimation is idealised.

    The pilots come first, and are sent as ones. The data follow.
    """
    current: Reals | None = None
    """The exact objective of the data weights if estimation is idealised, else None."""
    data_channel: Complexes | None = None
    """The exact ξ in the middle of the data if estimation is idealised, else None."""


class ArrayDecider:
    """The destination's half of a `PerRelayScheme`, which turns each received frame into feedback.

    A subclass writes `decide`, and may keep any state on `self`. A study gives one decider many
    trials at once, with a row for each. So write `np.where` in place of `if`, and never combine
    different rows. A destination that restarts gets a new decider.

    Attributes:
        scheme: The destination's instance of the scheme, which has the parameters.
        setup: What the destination was told at its start, such as the objective.
        trials: The number of rows that every array has. It is 1 in a run.
        constellation: The points that a data symbol can take, with a mean energy of 1.

    Example:
        >>> import numpy as np
        >>> from types import SimpleNamespace
        >>> from relaynet.plugins import ArrayDecider
        >>> class Better(ArrayDecider):
        ...     def decide(self, seen):
        ...         left, right = seen.objectives
        ...         return right > left
        >>> setup = SimpleNamespace(modulation="bpsk")  # Stands in for a DestinationSetup.
        >>> seen = SimpleNamespace(objectives=(np.array([2.0, 2.0]), np.array([3.5, 1.0])))
        >>> Better(scheme=None, setup=setup, trials=2).decide(seen)
        array([ True, False])
    """

    def __init__(self, scheme: Any, setup: DestinationSetup, trials: int) -> None:
        self.scheme = scheme
        self.setup = setup
        self.trials = trials
        self.constellation = CONSTELLATIONS[setup.modulation].copy()
        self.start()

    def start(self) -> None:
        """Optional: sets up the decider's state, before its first frame."""

    def decide(self, seen: ReceivedFrame) -> ArrayLike:
        """Returns each trial's feedback: a flag, or a whole number up to `2**feedback_bits - 1`.

        Args:
            seen: What the destination knows of this frame.
        """
        raise NotImplementedError

    def channel(self, seen: ReceivedFrame) -> ArrayLike:
        """Optional: returns each trial's compound channel ξ, to detect this frame's data with.

        The default is the mean of all received pilots, which suits probes that are close to the
        data weights. It is called before `decide`, and not at all if estimation is idealised.

        Args:
            seen: What the destination knows of this frame.
        """
        *sizes, _ = self.scheme.intervals
        shares = (size / sum(sizes) for size in sizes)
        return sum(share * channel for share, channel in zip(shares, seen.channels, strict=True))


class PerRelayScheme(SchemeBase):
    """A feedback scheme in which each relay keeps its own state.

    A subclass names its `decider`, and writes `start`, `probes`, `weights` and `update`. The state
    is an array with a row for each relay, or a tuple, named tuple or dictionary of such arrays.
    Wherever a method returns an array, one number stands for the same value in every row.

    A row of a result may depend only on that row of the arguments, on the frame and on `settings`.
    The audit, a study and `check_scheme` all test this. A weight α is a complex number with
    `|α| ≤ 1`, and the relay multiplies what it receives by the conjugate of α.

    Attributes:
        settings: The public settings, which are the same at every node.

    Example:
        Each relay in its turn tries two phases, and moves to the better one.

        >>> import numpy as np
        >>> from relaynet.plugins import ArrayDecider, PerRelayScheme, PublicSettings, Relay
        >>> class Better(ArrayDecider):
        ...     def decide(self, seen):
        ...         return seen.objectives[1] > seen.objectives[0]
        >>> class TakingTurns(PerRelayScheme):
        ...     decider = Better
        ...     pilot_intervals = 2
        ...     def start(self, relay, frame):
        ...         return 0.0  # The state is the relay's phase.
        ...     def weights(self, phase, relay, frame):
        ...         return np.exp(1j * phase)
        ...     def probes(self, phase, relay, frame):
        ...         return [np.exp(1j * self.update(phase, bit, relay, frame)) for bit in (0, 1)]
        ...     def update(self, phase, feedback, relay, frame):
        ...         is_my_turn = relay.index == frame % self.settings.max_relays
        ...         return phase + is_my_turn * np.where(feedback, 0.3, -0.3)
        >>> scheme = TakingTurns(PublicSettings.model_construct(max_relays=2))
        >>> scheme.update(np.zeros(2), np.array([1, 1]), Relay([0, 1], seeds=[31, 41]), frame=0)
        array([0.3, 0. ])
    """

    decider: type[ArrayDecider] = ArrayDecider
    """The class of the destination's half of the scheme."""
    constraints: Sequence[str] = ("per-relay",)
    """The values of `beamformer.constraint` that the scheme is for: "per-relay", "sum" or both.

    Under "sum", `|α|²` is the relay's share of the total power. The scheme itself must make the
    shares add up to 1, as docs/guides/schemes.md shows. Results say if the relays sent more.
    """
    reads_power: bool = False
    """Whether the methods may read `relay.snr`. The audit's verdict then says that they may."""
    estimator: None = None
    """Always None: the decider has the estimates of `ReceivedFrame`, and the samples."""
    _is_frozen = False

    def start(self, relay: Relay, frame: int) -> Any:
        """Returns the state with which a relay begins, in frame 0 or when it joins.

        Args:
            relay: The relay's index and random numbers.
            frame: The relay's first frame.
        """
        raise NotImplementedError

    def probes(self, state: Any, relay: Relay, frame: int) -> Sequence[ArrayLike]:
        """Returns a list with the relay's weight for each pilot interval of a frame.

        Args:
            state: The relay's state, which is read-only.
            relay: The relay's index and random numbers.
            frame: The frame's number.
        """
        raise NotImplementedError

    def weights(self, state: Any, relay: Relay, frame: int) -> ArrayLike:
        """Returns the relay's weight for the data of a frame.

        Args:
            state: The relay's state, which is read-only.
            relay: The relay's index and random numbers.
            frame: The frame's number.
        """
        raise NotImplementedError

    def update(self, state: Any, feedback: Integers, relay: Relay, frame: int) -> Any:
        """Returns the relay's state after the feedback on one frame.

        A relay keeps its old state if it lost the broadcast, or if it has been absent, hung or cut
        off since that frame began.

        Args:
            state: The relay's state, whose arrays are read-only. Under a delay it is later than the
                state that made the probes.
            feedback: The decider's number, as this relay heard it. Flips can make it any value of
                `feedback_bits` bits.
            relay: The relay's index and random numbers.
            frame: The number of the frame whose probes the feedback is about.
        """
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuses a change once the scheme is loaded, since one instance serves many relays."""
        if self._is_frozen:
            raise BadResultError(
                f"the scheme's attribute `{name}` may be set only in __init__, because many relays "
                "share one instance. Keep what changes in the state that `update` returns, or on "
                "the decider."
            )
        super().__setattr__(name, value)


def freeze(scheme: PerRelayScheme) -> None:
    """Makes any later assignment to an attribute of the scheme raise BadResultError."""
    scheme._is_frozen = True
