"""Every key of a scenario.

Users see the docstrings of the tables and of their keys: they become the comments in written
scenario files, and the descriptions in the JSON Schema.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import Field, PlainSerializer

from relaynet.messages.base import Complexes
from relaynet.messages.records import Action
from relaynet.messages.setups import (
    Birth,
    Constraint,
    Modulation,
    Named,
    Objective,
    ParameterValue,
    Plugin,
)
from relaynet.scenarios.domains import (
    COEFFICIENT,
    FLAG,
    NAMED_VALUES,
    PLACE,
    PLACES,
    PLUGIN_CLASS,
    TEXT,
    KeyTable,
    Place,
    choice,
    list_of,
    number,
    whole,
)
from relaynet.scenarios.targets import BY_MERIT, Target, target

FORMAT_VERSION = 1
MAX_RELAYS = 10_000
MAX_FRAMES = 10**9

PAPER_SCHEMES = ("plus-minus", "take-reject")
SHARED_STATE_SCHEMES = (*PAPER_SCHEMES, "steer")
OWN_STATE_SCHEMES = ("delta",)
"""The built-in schemes that are a `PerRelayScheme`."""
SCHEMES = (*SHARED_STATE_SCHEMES, *OWN_STATE_SCHEMES)
BASELINES = ("optimal", "none", "optimal-limited", "random-phase", "best-relay")
PARAMETERS = "beamformer.parameters"
"""The key of the table whose own keys are the names that the scheme declares."""
PLUGIN_KEYS = (
    ("beamformer", "scheme"),
    ("beamformer", "step"),
    ("beamformer", "perturbations"),
    ("frame", "channel_estimate"),
    ("channel", "model"),
)
"""The table and the name of each key whose value may be a plug-in, "file.py:Class"."""

_SEED = whole(0, 2**63 - 1)
_CHANCE = number(0, 1)
_COLUMNS = list_of(whole(0, 10**6) | TEXT)


class Network(KeyTable):
    relays: Annotated[int, whole(1, MAX_RELAYS)] = 3
    """Relays 0 to relays − 1 are active in frame 0."""
    max_relays: Annotated[int | None, whole(1, MAX_RELAYS)] = None
    """Relays that can ever be active. Default: `relays`."""
    snr_db: Annotated[float, number(-60, 100)] = 18.0
    """Total relay power over noise power. The source sends with the same power."""
    distances: Annotated[tuple[float, ...] | None, list_of(number(1e-3, 1e6))] = None
    """One for each possible relay. Both of its hops have mean power 1/d². Default: all 1."""


class Beamformer(KeyTable):
    scheme: Annotated[str, choice(*SCHEMES, *BASELINES) | PLUGIN_CLASS] = "plus-minus"
    """How the weights adapt. The last five names are baselines, for studies only."""
    objective: Annotated[Objective, choice(*get_args(Objective))] = "snr"
    """What the destination maximises."""
    constraint: Annotated[Constraint, choice(*get_args(Constraint))] = "sum"
    """Whether the relays share their power, or each sends with the same, as `delta` implies."""
    step: Annotated[float | str, number(1e-9, 100) | choice("auto") | PLUGIN_CLASS] = "auto"
    """The size of a perturbation, or the rule that sets it."""
    perturbations: Annotated[
        str, choice("dft", "hadamard", "identity", "random", "private") | PLUGIN_CLASS
    ] = "dft"
    """The directions that are tried. `private` needs the per-relay constraint."""
    perturbation_seed: Annotated[int, _SEED] = 0
    """The public seed of the `random` set."""
    forgetting: Annotated[float, number(0, 1)] = 1.0
    """Take/reject multiplies its best value so far by this in every frame."""
    parameters: Annotated[Named[ParameterValue], NAMED_VALUES, PlainSerializer(dict)] = ()
    """The parameters that the scheme declares, by name. Default: the scheme's own values."""


class Channel(KeyTable):
    model: Annotated[
        str, choice("rayleigh", "rician", "jakes", "fixed", "trace") | PLUGIN_CLASS
    ] = "rayleigh"
    """`rayleigh` and `rician` are drawn once and stay. `jakes` moves."""
    doppler: Annotated[float | None, number(0, 1)] = None
    """For `jakes`: Doppler in hertz times the frame's length in seconds. Default: 0.001."""
    k_factor: Annotated[float | None, number(0, 1e9)] = None
    """For `rician`: line-of-sight over scattered power, not in dB. Default: 4."""
    h: Annotated[tuple[str, ...] | None, list_of(COEFFICIENT)] = None
    """For `fixed`: from the source to each possible relay."""
    g: Annotated[tuple[str, ...] | None, list_of(COEFFICIENT)] = None
    """For `fixed`: from each possible relay to the destination."""
    file: Annotated[str | None, TEXT] = None
    """For `trace`: a NumPy, MATLAB, Octave, HDF5 or CSV file, relative to the scenario file."""
    g_file: Annotated[str | None, TEXT] = None
    """For `trace`: a second file, if g is not in the first."""
    h_variable: Annotated[str | None, TEXT] = None
    """For `trace`: the array that holds h. Default: `h`, or the only one."""
    g_variable: Annotated[str | None, TEXT] = None
    """For `trace`: the array that holds g. Default: `g`, or the only one."""
    h_columns: Annotated[tuple[int | str, ...] | None, _COLUMNS] = None
    """For `trace`: the column of h for each relay, by name or counted from 0."""
    g_columns: Annotated[tuple[int | str, ...] | None, _COLUMNS] = None
    """For `trace`: the column of g for each relay, by name or counted from 0."""
    time_axis: Annotated[int | None, whole(0, 1)] = None
    """For `trace`: 0 if a row is a frame, 1 if a column is. Default: what the shape implies."""
    real_columns: Annotated[str | None, choice("pairs", "blocks", "real")] = None
    """For `trace`: where unlabelled real numbers have their imaginary parts."""
    normalise: Annotated[str | None, choice("none", "unit", "distances")] = None
    """For `trace`: scale each hop to mean power 1, or each column to 1/d². Default: `none`."""


class Geometry(KeyTable):
    source: Annotated[Place | None, PLACE] = None
    """Default: [0, 0]. All places and lengths are in one unit of your choice."""
    destination: Annotated[Place | None, PLACE] = None
    """Default: [2, 0] times `reference_distance`."""
    relays: Annotated[tuple[Place, ...] | None, PLACES] = None
    """A place for each possible relay. Their count is the default of `network.relays`."""
    centre: Annotated[Place | None, PLACE] = None
    """Of the disc. Default: halfway between source and destination."""
    radius: Annotated[float | None, number(0, 1e6)] = None
    """In place of `relays`: they are uniform in this disc, and new in each trial."""
    reference_distance: Annotated[float | None, number(1e-6, 1e7)] = None
    """The length of a hop whose mean SNR is `network.snr_db`, in the places' unit. Default: 1."""
    exponent: Annotated[float | None, number(0, 8)] = None
    """A hop of length d has the mean power (d ÷ `reference_distance`)^−exponent. Default: 2."""
    shadowing_db: Annotated[float | None, number(0, 30)] = None
    """The deviation of each hop's log-normal shadowing, whose median is 0 dB. Default: 0."""

    @property
    def reference(self) -> float:
        """The value of `reference_distance`, or its default."""
        return self.reference_distance or 1.0


class Radio(KeyTable):
    phase_noise_deg: Annotated[float, number(0, 360)] = 0.0
    """The rms step, in each frame, of a random walk in the net phase through each relay."""
    frequency_offset: Annotated[float, number(0, 1)] = 0.0
    """The rms of a relay's net offset in hertz, times the frame's length in seconds."""
    common_phase_noise_deg: Annotated[float, number(0, 360)] = 0.0
    """The rms step, in each frame, of a random walk in phase between source and destination."""
    common_frequency_offset: Annotated[float, number(-1, 1)] = 0.0
    """The offset between source and destination in hertz, times the frame's length in seconds."""
    phase_bits: Annotated[int | None, whole(1, 16)] = None
    """A relay's phase shifter has 2^bits settings. Default: exact."""
    peak_power: Annotated[float | None, number(1e-9, 1)] = None
    """No relay sends more than this share of the total power. Default: no limit."""

    @property
    def has_offset(self) -> bool:
        """Whether any oscillator turns the phase from symbol to symbol."""
        return bool(self.frequency_offset or self.common_frequency_offset)


class Frame(KeyTable):
    pilots: Annotated[int, whole(1, 100_000)] = 10
    """Pilot symbols in a frame. The scheme cuts them into one interval for each probe."""
    data: Annotated[int, whole(1, 100_000)] = 40
    """Data symbols in a frame."""
    modulation: Annotated[Modulation, choice(*get_args(Modulation))] = "bpsk"
    """Gray-coded, with maximum-likelihood detection."""
    estimation: Annotated[Literal["pilots", "ideal"], choice("pilots", "ideal")] = "pilots"
    """`ideal` tells each relay its mean received power, and the destination exact values."""
    channel_estimate: Annotated[
        str | None, choice("winner", "whole", "tracking") | PLUGIN_CLASS
    ] = None
    """Under `pilots`. The paper's schemes default to `tracking` with `auto`, or else `winner`."""


class Feedback(KeyTable):
    flip: Annotated[float, _CHANCE] = 0.0
    """The chance that one relay hears one broadcast bit wrongly."""
    loss: Annotated[float, _CHANCE] = 0.0
    """The chance that one relay misses one broadcast."""
    delay: Annotated[int, whole(0, 1000)] = 0
    """Frames by which every broadcast is late."""
    resync: Annotated[bool, FLAG] = True
    """Protect the broadcasts and repair wrong copies. `false` is the paper's bare protocol."""

    @property
    def is_faulty(self) -> bool:
        """Whether a relay can mishear or miss a broadcast."""
        return bool(self.flip or self.loss)


class Membership(KeyTable):
    birth: Annotated[Birth, choice(*get_args(Birth))] = "restart"
    """Whether a newcomer restarts adaptation, as in the paper, or is told the weights."""
    timeout: Annotated[int, whole(1, 100_000)] = 8
    """Frames of silence after which the destination drops a relay. Two beacons fit in them."""


class Churn(KeyTable):
    birth: Annotated[float, _CHANCE] = 0.0
    """The chance in each frame that an absent relay joins."""
    departure: Annotated[float, _CHANCE] = 0.0
    """The chance in each frame that a relay leaves."""
    crash: Annotated[float, _CHANCE] = 0.0
    """The chance in each frame that a relay is killed."""


class Cluster(KeyTable):
    relays_per_actor: Annotated[int, whole(1, MAX_RELAYS)] = 1
    """Relays in one process on Ray. The results do not depend on it."""
    link: Annotated[str, choice("auto", "direct", "ray")] = "auto"
    """Frames travel over direct connections or Ray calls. `auto` is direct where that connects."""
    timeout_s: Annotated[float, number(0.1, 3600)] = 5.0
    """Seconds after which a process that does not answer counts as hung."""


class Record(KeyTable):
    audit: Annotated[bool, FLAG] = True
    """Keep the evidence that the audit needs."""
    every: Annotated[int, whole(1, MAX_FRAMES)] = 1
    """Keep the weights of every so many frames only, to save disk."""


class PlannedEvent(KeyTable):
    frame: Annotated[int, whole(0, MAX_FRAMES)]
    """The first frame in which the change holds."""
    action: Annotated[Action, choice(*get_args(Action))]
    """What happens."""
    relay: Annotated[Target | None, target(whole(0, MAX_RELAYS - 1))] = None
    """To whom. The restarts take none."""
    # Left out while unset, so that stored studies keep their labels and their fingerprint.
    share: Annotated[float | None, _CHANCE] = Field(None, exclude_if=lambda share: share is None)
    """In place of `relay`: this share of those that it can happen to, drawn from the seed."""

    @property
    def chooses(self) -> bool:
        """Whether the event's relays are chosen only when it is due: as a share, or by merit."""
        return self.share is not None or self.relay in BY_MERIT

    def describe(self) -> str:
        """Returns the action and its target in a few words, such as "kill relay 3"."""
        whom = f" relay {self.relay}" if self.relay is not None else ""
        if self.chooses:
            whom = f" the {self.relay}" if self.share is None else f" a share of {self.share:g}"
        elif isinstance(self.relay, tuple):
            noun = "relays" if len(self.relay) > 1 else "relay"
            whom = f" {len(self.relay):,} listed {noun}"
        return self.action + whom


class Trace(NamedTuple):
    """The channel coefficients that a scenario reads from a user's files."""

    values: Complexes
    """The coefficients, with the axes (frame, hop, relay, instant).

    The array is contiguous, and it is read-only because scenarios share it.
    """
    note: str
    """Sentences for a run's notes on which columns were read as which hop, and on the scaling."""


class Scenario(KeyTable):
    """A relaynet scenario. Every key is optional."""

    format_version: Annotated[int, whole(1, FORMAT_VERSION)] = FORMAT_VERSION
    """The version of this format. A file without it has version 1."""
    seed: Annotated[int, _SEED] = 1
    """Fixes the channels, the noise, the data, the feedback errors and the churn."""
    frames: Annotated[int, whole(1, MAX_FRAMES)] = 200
    """The length of the run."""
    pace: Annotated[float, number(0, 1e6)] = 0.0
    """At most this many frames a second, so that a person can follow. 0 is as fast as possible."""
    network: Network = Network()
    beamformer: Beamformer = Beamformer()
    channel: Channel = Channel()
    geometry: Geometry = Geometry()
    radio: Radio = Radio()
    frame: Frame = Frame()
    feedback: Feedback = Feedback()
    membership: Membership = Membership()
    churn: Churn = Churn()
    cluster: Cluster = Cluster()
    record: Record = Record()
    events: tuple[PlannedEvent, ...] = ()
    """Planned events, or the name of a CSV file with a column for each of their keys."""

    _plugins: Mapping[str, Plugin] = {}
    _trace: Trace | None = None

    def with_files(
        self, plugins: Mapping[str, Plugin] | None = None, trace: Trace | None = None
    ) -> "Scenario":
        """Returns a copy that holds the plug-ins or the trace read from the files that it names."""
        copy = self.model_copy()
        copy._plugins, copy._trace = plugins or self._plugins, trace or self._trace
        return copy

    @property
    def plugins(self) -> Mapping[str, Plugin]:
        """The scenario's plug-ins, each under the text "file.py:Class" that names it."""
        return self._plugins

    @property
    def trace(self) -> Trace | None:
        return self._trace

    def or_plugin(self, value: Any) -> Any:
        """Returns the plug-in that a key's value names, or else the value itself."""
        return self._plugins.get(value, value)

    @property
    def max_relays(self) -> int:
        return self.network.max_relays or self.network.relays

    @property
    def distances(self) -> tuple[float, ...]:
        return self.network.distances or (1.0,) * self.max_relays

    @property
    def has_geometry(self) -> bool:
        return any(value is not None for _, value in self.geometry)

    @property
    def source_power(self) -> float:
        """The source's transmit power over the noise power, as a ratio."""
        return 10 ** (self.network.snr_db / 10)

    @property
    def has_churn(self) -> bool:
        return any(rate for _, rate in self.churn)

    @property
    def has_random_events(self) -> bool:
        """Whether the events can differ from trial to trial."""
        return self.has_churn or any(event.chooses for event in self.events)

    @property
    def has_events(self) -> bool:
        """Whether any relay is ever absent, or anything happens to a node."""
        return bool(self.events) or self.has_churn or self.max_relays > self.network.relays

    @property
    def perturbs(self) -> bool:
        """Whether the scheme is one of the paper's two, which try perturbations of the weights."""
        return self.beamformer.scheme in PAPER_SCHEMES

    @property
    def is_baseline(self) -> bool:
        return self.beamformer.scheme in BASELINES

    @property
    def idealised(self) -> bool:
        """Whether the results rest on exact values in place of estimates from pilots."""
        return self.frame.estimation == "ideal" or self.is_baseline
