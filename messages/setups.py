"""What each node is told when it starts."""

import math
from typing import Literal

from relaynet.messages.base import Message, Packed

Objective = Literal["snr", "power"]
Constraint = Literal["sum", "per-relay"]
Modulation = Literal["bpsk", "qpsk", "16qam"]
Birth = Literal["restart", "catch-up"]


class Plugin(Message):
    """A user's class, sent as source text so that hosts need no copy of the file."""

    name: str
    filename: str
    source: str


class PublicSettings(Message):
    """The public settings: the same for every node, and independent of the run's seed."""

    relays: int
    max_relays: int
    relay_power: float
    scheme: str | Plugin
    constraint: Constraint
    step: float | Literal["auto"] | Plugin
    perturbations: str | Plugin
    perturbation_seed: int
    pilots: int
    data: int
    flip: float
    loss: float
    delay: int
    resync: bool
    timeout_frames: int

    @property
    def symbols(self) -> int:
        return self.pilots + self.data

    @property
    def index_bits(self) -> int:
        return max(1, (self.max_relays - 1).bit_length())

    @property
    def faulty_feedback(self) -> bool:
        return self.flip > 0 or self.loss > 0


class RelaySetup(Message):
    index: int
    protocol: PublicSettings
    founder: bool
    """Whether the relay is on the roll in frame 0. Any other has to ask to join."""
    private_seed: int | None = None


class DestinationSetup(Message):
    protocol: PublicSettings
    founder: bool
    """False after a crash: the destination then knows nothing of the relays."""
    objective: Objective
    forgetting: float
    modulation: Modulation
    estimator: str | Plugin | None
    """None leaves the choice to the scheme."""
    birth: Birth


class SourceSetup(Message):
    seed: int
    trial: int
    pilots: int
    data: int
    modulation: Modulation


class GeometrySetup(Message):
    source: tuple[float, float]
    destination: tuple[float, float]
    relays: Packed
    """x + jy. If empty, they are drawn from the disc."""
    centre: tuple[float, float] = (0.0, 0.0)
    radius: float = 0.0
    reference_distance: float = 1.0
    exponent: float
    shadowing_db: float


class ChannelSetup(Message):
    model: str | Plugin
    distances: tuple[float, ...]
    doppler: float = 0.0
    k_factor: float = 0.0
    table: Packed = b""
    """Given coefficients, with the axes (frame, hop, relay, instant)."""
    table_frames: int = 0
    geometry: GeometrySetup | None = None
    """It scales the model's coefficients, whose `distances` are then all 1."""


class RadioSetup(Message):
    phase_noise_turns: float
    frequency_offset: float
    phase_settings: int
    """0 if the phase is exact."""
    peak_weight: float
    """The largest |α|, which may be infinite."""

    @property
    def drifts(self) -> bool:
        return bool(self.phase_noise_turns or self.frequency_offset)

    @property
    def limits(self) -> bool:
        return bool(self.phase_settings) or self.peak_weight < math.inf


class MediumSetup(Message):
    seed: int
    trial: int
    protocol: PublicSettings
    intervals: tuple[int, ...]
    """The lengths of the parts of a frame that have a weight of their own. The data come last."""
    feedback_bits: int
    source_power: float
    objective: Objective
    channel: ChannelSetup
    radio: RadioSetup
    idealised: bool
    bits_per_frame: int
    relays_per_station: int
    timeout_s: float
    record_air: bool
    record_every: int

    def relays_of(self, station: int) -> range:
        first = station * self.relays_per_station
        return range(first, min(first + self.relays_per_station, self.protocol.max_relays))
