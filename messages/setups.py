"""What each node is told when it starts."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import BeforeValidator, Field, PlainSerializer

from relaynet.messages.base import Message, Packed, optional

Objective = Literal["snr", "power"]
Constraint = Literal["sum", "per-relay"]
Modulation = Literal["bpsk", "qpsk", "16qam"]
Birth = Literal["restart", "catch-up"]
ParameterValue = bool | int | float | str

T = TypeVar("T")


def _as_pairs(given: Any) -> Any:
    return tuple(given.items()) if isinstance(given, Mapping) else given


Named = Annotated[
    tuple[tuple[str, T], ...],
    BeforeValidator(_as_pairs),
    PlainSerializer(dict, return_type=dict),
    Field(exclude_if=lambda pairs: not pairs),
]
"""Values by name, held as pairs so that a message stays hashable.

A dump has a dictionary, which JSON gives back unchanged. A dump leaves out a field with no pairs,
as the stored runs of earlier releases do.
"""


class Plugin(Message):
    """A user's class, sent as source text so that hosts need no copy of the file."""

    name: str
    """The name of the class in the file."""
    filename: str
    source: str
    helpers: Named[str] = ()
    """The text of each file that the plug-in imports from its folder, by its path from there."""

    @property
    def texts(self) -> tuple[str, ...]:
        """The source text of the plug-in's own file, and of each of its helpers."""
        return (self.source, *(text for _, text in self.helpers))


class PublicSettings(Message):
    """The settings that every node knows. They are independent of the run's seed.

    relaynet makes them from the scenario, and a scheme has them as `self.settings`. They are
    immutable.

    Example:
        >>> from relaynet.plugins import PublicSettings
        >>> settings = PublicSettings(
        ...     relays=3, max_relays=5, relay_power=63.1, scheme="plus-minus", constraint="sum",
        ...     step=0.1, perturbations="dft", perturbation_seed=0, pilots=10, data=40,
        ...     flip=0.01, loss=0.0, delay=0, resync=True, timeout_frames=8,
        ... )
        >>> settings.symbols, settings.index_bits, settings.faulty_feedback
        (50, 3, True)
    """

    relays: int
    """How many relays are active in frame 0: those with the indices 0 to `relays` − 1."""
    max_relays: int
    """How many relays can ever be active, and so the length of a vector of weights."""
    relay_power: float
    """A relay's transmit power at weight 1, as a ratio to the noise power N0."""
    scheme: str | Plugin
    """The name of a built-in feedback scheme, or a user's class."""
    constraint: Constraint
    """The power constraint: "sum" for `Σ|α|² ≤ 1`, or "per-relay" for each `|α|² ≤ 1`."""
    step: float | Literal["auto"] | Plugin
    """The size μ of a perturbation, "auto" for the automatic rule, or a user's step rule."""
    perturbations: str | Plugin
    """The name of a built-in set of directions to try, or a user's class."""
    perturbation_seed: int
    """The public seed of the "random" set of perturbations."""
    pilots: int
    """The pilot symbols in a frame."""
    data: int
    """The data symbols in a frame."""
    flip: float
    """The probability that one relay hears one broadcast bit wrongly."""
    loss: float
    """The probability that one relay misses one broadcast."""
    delay: int
    """The frames by which every broadcast is late."""
    resync: bool
    """Whether broadcasts are protected against errors, and relays that lose track are repaired."""
    timeout_frames: int
    """The frames of silence after which the destination drops a relay."""
    parameters: Named[ParameterValue] = ()
    """The scheme's parameters as pairs of name and value. A scheme reads them by `Parameter`."""

    @property
    def symbols(self) -> int:
        """The symbols in a frame: pilots and data together."""
        return self.pilots + self.data

    @property
    def index_bits(self) -> int:
        """The bits that a relay's index takes in a message."""
        return max(1, (self.max_relays - 1).bit_length())

    @property
    def faulty_feedback(self) -> bool:
        """Whether a relay can mishear or miss a broadcast."""
        return self.flip > 0 or self.loss > 0


class Program(Message):
    """How a station starts a user's program, which then decides the weights of one relay."""

    command: tuple[str, ...]
    folder: str
    """The full path of the program's working folder."""
    timeout_s: float
    """The seconds that the program may take for an answer."""
    last_frame: int
    """The frame after which the program's standard input is closed."""


class RelaySetup(Message):
    """What a relay is told at its start: no coefficient, no seed of the run, no other node."""

    index: int
    protocol: PublicSettings
    founder: bool
    """Whether the relay counts as active from frame 0. Any other relay has to ask to join."""
    private_seed: int | None = None
    """The seed of the relay's own random numbers, which no other node has.

    It is given under "private" perturbations, a `PerRelayScheme`, and any user's scheme.
    """
    mean_received_power: float | None = optional()
    """The power that a fixed gain is set for, or None if the relay measures its gain.

    A real relay has this from a long measurement when it is installed. No scheme can read it.
    """
    program: Program | None = Field(None, exclude=True)
    """The program that is this relay, if any. Only the station uses it, so dumps leave it out."""


class DestinationSetup(Message):
    """What the destination is told at its start. A decider has it as `self.setup`.

    Example:
        >>> from relaynet.plugins import DestinationSetup, PublicSettings
        >>> setup = DestinationSetup(
        ...     protocol=PublicSettings.model_construct(delay=2),  # The other fields are left out.
        ...     founder=True, objective="snr", forgetting=0.9, modulation="bpsk", estimator=None,
        ...     birth="restart",
        ... )
        >>> setup.forgetting, setup.protocol.delay
        (0.9, 2)
    """

    protocol: PublicSettings
    """The settings that every node knows."""
    founder: bool
    """Whether this is the run's first destination. One that replaces it knows of no relay."""
    objective: Objective
    """What the destination maximises: the "snr" or the received "power"."""
    forgetting: float
    """The factor, from 0 to 1, by which take/reject multiplies its best objective in each frame."""
    modulation: Modulation
    """The constellation of the data: "bpsk", "qpsk" or "16qam"."""
    estimator: str | Plugin | None
    """The name of a built-in estimator, or a user's class. None leaves the choice to the scheme."""
    birth: Birth
    """Whether a relay that joins causes a "restart" of the weights, or is told them: "catch-up"."""


class SourceSetup(Message):
    """What the source is told at its start: the shape of a frame, and the seed of its data."""

    seed: int
    trial: int
    pilots: int
    data: int
    modulation: Modulation


class GeometrySetup(Message):
    """The places of the nodes and the law of path loss, with all lengths in the scenario's unit."""

    source: tuple[float, float]
    destination: tuple[float, float]
    relays: Packed
    """Each relay's place as x + jy. If empty, places are drawn from the disc around `centre`."""
    centre: tuple[float, float] = (0.0, 0.0)
    radius: float = 0.0
    reference_distance: float = 1.0
    exponent: float
    """A hop of length d has the mean power (d ÷ `reference_distance`)^−exponent."""
    shadowing_db: float
    """The standard deviation of each hop's log-normal shadowing."""


class ChannelSetup(Message):
    """The model of the channels h and g, or their given values. No radio node is told these."""

    model: str | Plugin
    distances: tuple[float, ...]
    doppler: float = 0.0
    """For Jakes fading: the Doppler frequency in hertz times the frame's length in seconds."""
    k_factor: float = 0.0
    """For Rician fading: line-of-sight power over scattered power, as a ratio."""
    parameters: Named[ParameterValue] = ()
    """The values of the parameters that a user's model declares."""
    table: Packed = b""
    """Given coefficients, with the axes (frame, hop, relay, instant)."""
    table_frames: int = 0
    mean_h_powers: tuple[float, ...] = ()
    """For a fixed gain: E|h|² of each relay, before the geometry's path loss and shadowing."""
    geometry: GeometrySetup | None = None
    """The places whose path loss scales the model's coefficients. `distances` are then all 1."""


class RadioSetup(NamedTuple):
    """The faults of the radios. It is a plain tuple, so that the kernels can take it."""

    phase_noise_turns: float
    """The rms step of a relay's random phase walk in each frame, in turns of 360°."""
    frequency_offset: float
    """The rms of a relay's frequency offset, in cycles per frame."""
    common_phase_noise_turns: float
    """The rms step of the phase walk between source and destination, in turns of 360°."""
    common_frequency_offset: float
    """The frequency offset between source and destination, in cycles per frame."""
    phase_settings: int
    """How many phases a relay's phase shifter can set, or 0 if the phase is exact."""
    peak_weight: float
    """The largest |α| that a relay can send, which may be infinite."""
    drifts: bool
    """Whether any oscillator has phase noise or a frequency offset."""
    has_offset: bool
    """Whether any oscillator has a frequency offset, which also turns the phase within a frame."""
    limits: bool
    """Whether the transmitters round a weight's phase or cap its size."""


class Amplifier(NamedTuple):
    """What a relay's gain λ follows from, besides what the relay receives: see `actors/gain.py`."""

    power: float
    """P, the power that a relay sends at weight 1."""
    fixed_gain: bool
    """Whether the gain is set once, for the mean received power, and not anew in each frame."""


class Powers(NamedTuple):
    """The transmit powers, as ratios to the noise power N0 of the node that receives them.

    It is a plain tuple, so that the kernels can take it.
    """

    source: float
    """Ps, the source's power."""
    amplifier: Amplifier
    shares: float
    """The relays' total power P̄ is this many times the amplifier's power P."""


class PhysicsSetup(Message):
    """All that fixes the true channel of every trial. No relay and no destination is told it."""

    seed: int
    protocol: PublicSettings
    powers: Powers
    channel: ChannelSetup
    radio: RadioSetup


class MediumSetup(PhysicsSetup):
    """What the medium is told: the physics of one trial, and how to drive and record its frames."""

    trial: int
    intervals: tuple[int, ...]
    """The lengths of the parts of a frame that have a weight of their own. The data come last."""
    feedback_bits: int
    own_state: bool
    """Whether the scheme is a `PerRelayScheme`, whose broadcasts hold nothing but the feedback."""
    reads_power: bool
    """Whether the relays read their received power, so that the audit needs those readings."""
    objective: Objective
    has_limited_optimum: bool
    """Whether the gap is to the best weights within each relay's limit, in place of EGC."""
    idealised: bool
    """Whether relays are told their mean received power, and the destination exact values."""
    bits_per_frame: int
    """The data bits in a frame."""
    relays_per_station: int
    """How many relays share one link to the medium. On Ray they share a process too."""
    timeout_s: float
    record_air: bool
    """Whether to keep the evidence that the audit needs."""
    record_every: int
    """The weights are recorded in one of this many frames."""

    def relays_of(self, station: int) -> range:
        """Returns the indices of the relays that share the link numbered `station`."""
        first = station * self.relays_per_station
        return range(first, min(first + self.relays_per_station, self.protocol.max_relays))
