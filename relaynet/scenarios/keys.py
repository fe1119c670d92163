"""Every key of a scenario.

Users see the docstrings of the tables and of their keys: they become the comments in written
scenario files, and the descriptions in the JSON Schema.
"""

import shlex
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import PlainSerializer

from relaynet.messages.base import Complexes, Reals, optional
from relaynet.messages.records import Action, Hop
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
    COMMAND,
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
from relaynet.scenarios.targets import (
    ALL,
    BY_MERIT,
    EVENT_FORMS,
    Target,
    named_relays,
    region_of,
    share_of,
    target,
)

FORMAT_VERSION = 1
MAX_RELAYS = 10_000
MAX_FRAMES = 10**9
SPEED_OF_LIGHT_M_S = 299_792_458

PAPER_SCHEMES = ("plus-minus", "take-reject")
SHARED_STATE_SCHEMES = (*PAPER_SCHEMES, "steer")
OWN_STATE_SCHEMES = ("delta", "trim")
"""The built-in schemes that are a `PerRelayScheme`."""
SCHEMES = (*SHARED_STATE_SCHEMES, *OWN_STATE_SCHEMES)
LARGE_SCHEMES = ("steer", *OWN_STATE_SCHEMES)
"""The built-in schemes that converge with thousands of relays."""
BASELINES = ("optimal", "none", "optimal-limited", "random-phase", "best-relay")
PARAMETER_TABLES = {"beamformer.parameters": "scheme", "channel.parameters": "model"}
"""The tables whose keys a class declares, each with the key beside it that names the class."""
PLUGIN_KEYS = (
    ("beamformer", "scheme"),
    ("beamformer", "step"),
    ("beamformer", "perturbations"),
    ("frame", "channel_estimate"),
    ("channel", "model"),
)
"""The table and the name of each key whose value may be a plug-in, "file.py:Class"."""

TARGET_SNR_DB = number(-100, 200)
_SEED = whole(0, 2**63 - 1)
_NOMINAL_SNR_DB = number(-60, 200)
_POWER_DBM, _NOISE_FIGURE_DB = number(-100, 100), number(0, 100)
_CHANCE = number(0, 1)
_INDEX = whole(0, MAX_RELAYS - 1)
_COLUMNS = list_of(whole(0, 10**6) | TEXT)
_Parameters = Annotated[Named[ParameterValue], NAMED_VALUES, PlainSerializer(dict)]


class Network(KeyTable):
    relays: Annotated[int, whole(1, MAX_RELAYS)] = 3
    """The number of relays that are active in frame 0. Their indices count from 0."""
    max_relays: Annotated[int | None, whole(1, MAX_RELAYS)] = None
    """The number of possible relays, including any that join later. Default: `relays`."""
    snr_db: Annotated[float | None, _NOMINAL_SNR_DB] = 18.0
    """The relays' total power over the noise power, in dB. Leave it out with `[link]`."""
    source_snr_db: Annotated[float | None, _NOMINAL_SNR_DB] = None
    """The source's power over the noise power, in dB. Default: `snr_db`."""
    distances: Annotated[tuple[float, ...] | None, list_of(number(1e-3, 1e6))] = None
    """A distance d for each possible relay. Its two hops have mean power 1/d². Default: all 1."""


class Beamformer(KeyTable):
    scheme: Annotated[str, choice(*SCHEMES, *BASELINES) | PLUGIN_CLASS] = "plus-minus"
    """The learning algorithm. The names from `optimal` on are baselines, for studies only."""
    objective: Annotated[Objective, choice(*get_args(Objective))] = "snr"
    """What the destination tries to maximise: the SNR or the received power."""
    constraint: Annotated[Constraint, choice(*get_args(Constraint))] = "sum"
    """Whether the relays share one total power, or each relay has a power limit of its own."""
    step: Annotated[float | str, number(1e-9, 100) | choice("auto") | PLUGIN_CLASS] = "auto"
    """The size of a perturbation (the paper's μ), or a rule that adapts the size."""
    perturbations: Annotated[
        str, choice("dft", "hadamard", "identity", "random", "private") | PLUGIN_CLASS
    ] = "dft"
    """The set of directions that the relays try. `private` needs the per-relay constraint."""
    perturbation_seed: Annotated[int, _SEED] = 0
    """The seed from which all nodes draw the same directions if `perturbations` is `random`."""
    forgetting: Annotated[float, number(0, 1)] = 1.0
    """Take/reject multiplies its best objective so far by this factor in every frame."""
    parameters: _Parameters = ()
    """Values for the parameters that the scheme declares. Default: the scheme's own values."""


class Channel(KeyTable):
    model: Annotated[
        str, choice("rayleigh", "rician", "jakes", "fixed", "trace") | PLUGIN_CLASS
    ] = "rayleigh"
    """The channel model. `rayleigh` and `rician` stay constant, and `jakes` changes over time."""
    doppler: Annotated[float | None, number(0, 1)] = None
    """For `jakes`: the Doppler frequency in Hz times the frame length in s. Default: 0.001."""
    k_factor: Annotated[float | None, number(0, 1e9)] = None
    """For `rician`: the ratio of line-of-sight to scattered power, not in dB. Default: 4."""
    h: Annotated[tuple[str, ...] | None, list_of(COEFFICIENT)] = None
    """For `fixed`: the channel coefficient from the source to each possible relay."""
    g: Annotated[tuple[str, ...] | None, list_of(COEFFICIENT)] = None
    """For `fixed`: the channel coefficient from each possible relay to the destination."""
    file: Annotated[str | None, TEXT] = None
    """For `trace`: the NumPy, MATLAB, Octave, HDF5 or CSV file that holds the coefficients."""
    g_file: Annotated[str | None, TEXT] = None
    """For `trace`: a second file that holds g, if `file` holds only h."""
    h_variable: Annotated[str | None, TEXT] = None
    """For `trace`: the name of the array that holds h. Default: `h`, or the file's only array."""
    g_variable: Annotated[str | None, TEXT] = None
    """For `trace`: the name of the array that holds g. Default: `g`, or the file's only array."""
    h_columns: Annotated[tuple[int | str, ...] | None, _COLUMNS] = None
    """For `trace`: the column that holds each relay's h, as a name or a number from 0."""
    g_columns: Annotated[tuple[int | str, ...] | None, _COLUMNS] = None
    """For `trace`: the column that holds each relay's g, as a name or a number from 0."""
    time_axis: Annotated[int | None, whole(0, 1)] = None
    """For `trace`: 0 if rows are frames, 1 if columns are. Default: inferred from the shape."""
    real_columns: Annotated[str | None, choice("pairs", "blocks", "real")] = None
    """For `trace`: how real columns without names are combined into complex numbers."""
    normalise: Annotated[str | None, choice("none", "unit", "distances")] = None
    """For `trace`: how the coefficients are scaled to a given mean power. Default: `none`."""
    parameters: _Parameters = ()
    """Values for the parameters that your own model declares. Default: the model's own values."""


class Geometry(KeyTable):
    source: Annotated[Place | None, PLACE] = None
    """The place of the source, in any unit, or in metres with `[link]`. Default: [0, 0]."""
    destination: Annotated[Place | None, PLACE] = None
    """The place of the destination. Default: [2, 0] times `reference_distance`."""
    relays: Annotated[tuple[Place, ...] | None, PLACES] = None
    """A place for each possible relay. By default, `network.relays` is the number of places."""
    centre: Annotated[Place | None, PLACE] = None
    """The centre of the disc of relays. Default: halfway between source and destination."""
    radius: Annotated[float | None, number(0, 1e6)] = None
    """In place of `relays`: the radius of a disc over which each trial scatters the relays."""
    reference_distance: Annotated[float | None, number(1e-6, 1e7)] = None
    """The length of a hop at the nominal SNR, or with `[link]` of free-space loss. Default: 1."""
    exponent: Annotated[float | None, number(0, 8)] = None
    """The path-loss exponent: a hop's mean power falls as length^−exponent. Default: 2."""
    shadowing_db: Annotated[float | None, number(0, 30)] = None
    """The standard deviation of each hop's log-normal shadowing, in dB. Default: 0."""

    @property
    def reference(self) -> float:
        """The value of `reference_distance`, or its default."""
        return self.reference_distance or 1.0


class LinkBudget(KeyTable):
    carrier_hz: Annotated[float | None, number(1e5, 1e13)] = None
    """The carrier frequency, in hertz."""
    symbol_rate_hz: Annotated[float | None, number(1, 1e11)] = None
    """The symbols per second on each hop. It is also the bandwidth of the receivers' noise."""
    source_dbm: Annotated[float | None, _POWER_DBM] = None
    """The source's power in dBm, plus the first hop's antenna gains."""
    relay_dbm: Annotated[float | None, _POWER_DBM] = None
    """Each relay's power in dBm, plus the second hop's antenna gains. More relays add power."""
    relay_noise_figure_db: Annotated[float | None, _NOISE_FIGURE_DB] = None
    """The noise figure of a relay's receiver, in dB. Default: 0."""
    destination_noise_figure_db: Annotated[float | None, _NOISE_FIGURE_DB] = None
    """The noise figure of the destination's receiver, in dB. Default: 0."""
    speed_m_s: Annotated[float | None, number(0, 1e5)] = None
    """For `jakes`, in place of `channel.doppler`: the speed of the motion, in metres a second."""


class Radio(KeyTable):
    gain: Annotated[str, choice("measured", "fixed")] = "measured"
    """Whether a relay sets its gain for each frame's received power, or once for the mean power."""
    phase_noise_deg: Annotated[float, number(0, 360)] = 0.0
    """Each relay's phase noise: the rms of its random phase step per frame, in degrees."""
    frequency_offset: Annotated[float, number(0, 1)] = 0.0
    """The rms of each relay's random frequency offset, in cycles per frame."""
    common_phase_noise_deg: Annotated[float, number(0, 360)] = 0.0
    """The phase noise between source and destination: the rms step per frame, in degrees."""
    common_frequency_offset: Annotated[float, number(-1, 1)] = 0.0
    """The frequency offset between source and destination, in cycles per frame."""
    phase_bits: Annotated[int | None, whole(1, 16)] = None
    """The bits of a relay's phase shifter, which has 2^bits settings. Default: exact phases."""
    peak_power: Annotated[float | None, number(1e-9, 1)] = None
    """The largest share of the total power that one relay can send. Default: no limit."""

    @property
    def has_offset(self) -> bool:
        """Whether any oscillator turns the phase from symbol to symbol."""
        return bool(self.frequency_offset or self.common_frequency_offset)


class Frame(KeyTable):
    pilots: Annotated[int, whole(1, 100_000)] = 10
    """Pilot symbols in a frame. The scheme divides them among the weights that it tries out."""
    data: Annotated[int, whole(1, 100_000)] = 40
    """Data symbols in a frame."""
    modulation: Annotated[Modulation, choice(*get_args(Modulation))] = "bpsk"
    """The modulation of the data. It is Gray-coded, and detected by maximum likelihood."""
    estimation: Annotated[Literal["pilots", "ideal"], choice("pilots", "ideal")] = "pilots"
    """Whether the destination estimates from the pilots, or is told exact values (`ideal`)."""
    channel_estimate: Annotated[
        str | None, choice("winner", "whole", "tracking") | PLUGIN_CLASS
    ] = None
    """The destination's estimator, if `estimation` is `pilots`. Default: set by the scheme."""


class Feedback(KeyTable):
    flip: Annotated[float, _CHANCE] = 0.0
    """The probability that a given relay receives a given bit of a broadcast wrongly."""
    loss: Annotated[float, _CHANCE] = 0.0
    """The probability that a given relay misses a whole broadcast."""
    delay: Annotated[int, whole(0, 1000)] = 0
    """The number of frames by which every broadcast arrives late."""
    resync: Annotated[bool, FLAG] = True
    """Whether to protect broadcasts from errors, and to repair relays that have lost track."""

    @property
    def is_faulty(self) -> bool:
        """Whether a relay can mishear or miss a broadcast."""
        return bool(self.flip or self.loss)


class Membership(KeyTable):
    birth: Annotated[Birth, choice(*get_args(Birth))] = "restart"
    """Whether a relay that joins makes all relays learn anew, or is told the present weights."""
    timeout: Annotated[int, whole(1, 100_000)] = 8
    """The number of frames without a sign of life after which the destination drops a relay."""


class Churn(KeyTable):
    birth: Annotated[float, _CHANCE] = 0.0
    """The probability, in each frame, that a given absent relay joins."""
    departure: Annotated[float, _CHANCE] = 0.0
    """The probability, in each frame, that a given relay leaves and tells the destination."""
    crash: Annotated[float, _CHANCE] = 0.0
    """The probability, in each frame, that a given relay crashes without warning."""


class Cluster(KeyTable):
    relays_per_actor: Annotated[int, whole(1, MAX_RELAYS)] = 1
    """The number of relays that share one process on Ray. The results do not depend on it."""
    link: Annotated[str, choice("auto", "direct", "ray")] = "auto"
    """Whether frames travel by direct connections or Ray calls. `auto` is direct if possible."""
    timeout_s: Annotated[float, number(0.1, 3600)] = 5.0
    """The seconds after which a process or a program that does not answer counts as hung."""


class Record(KeyTable):
    audit: Annotated[bool, FLAG] = True
    """Whether to record what the audit needs to show that no relay was told a channel."""
    every: Annotated[int, whole(1, MAX_FRAMES)] = 1
    """The weights are stored once in this many frames. A larger value saves disk space."""


class PlannedEvent(KeyTable):
    frame: Annotated[int, whole(0, MAX_FRAMES)]
    """The frame at whose start the event happens."""
    action: Annotated[Action, choice(*get_args(Action))]
    """What happens to the relay, the source or the destination."""
    relay: Annotated[Target | None, target(_INDEX, (*BY_MERIT, ALL), EVENT_FORMS)] = None
    """The relays that the event happens to. Leave it out for the two `restart-` actions."""
    # These are left out while unset, so that stored studies keep their labels and fingerprint.
    share: Annotated[float | None, _CHANCE] = optional()
    """In place of `relay`: the event happens to this share of the relays, chosen at random."""
    db: Annotated[float | None, number(0, 200)] = optional()
    """For `block`: by how much the hop is weaker, in dB. Default: 20."""
    hop: Annotated[Hop | None, choice(*get_args(Hop))] = optional()
    """The hop's other end. Default: "destination" for `block`, and both hops for `unblock`."""

    @property
    def chooses(self) -> bool:
        """Whether the event's relays are chosen only when it is due, and not named by index."""
        is_text = isinstance(self.relay, str)
        return self.share is not None or (is_text and not named_relays(self.relay))

    @property
    def random_share(self) -> float | None:
        """The share of the relays that is chosen at random, if given as `share` or in per cent."""
        return share_of(self.relay) if self.share is None else self.share

    def describe(self) -> str:
        """Returns the action and its target in a few words, such as "kill relay 3"."""
        whom = f" relay {self.relay}" if self.relay is not None else ""
        if self.share is not None:
            whom = f" a share of {self.share:g}"
        elif self.chooses:
            whom = f" the {self.relay}" if self.relay in BY_MERIT else f" {self.relay}"
        elif isinstance(self.relay, tuple):
            noun = "relays" if len(self.relay) > 1 else "relay"
            whom = f" {len(self.relay):,} listed {noun}"
        return self.action + whom


class ProgramTable(KeyTable):
    relays: Annotated[Target, target(_INDEX, [ALL])] = ALL
    """The relays whose weights the program decides. Each of them gets a process of its own."""
    command: Annotated[tuple[str, ...], COMMAND]
    """The program and its arguments. A relative path starts from `folder`."""
    folder: Annotated[str | None, TEXT] = None
    """The folder in which the program is started. Default: that of the scenario's file."""

    def indices(self, max_relays: int) -> Sequence[int]:
        """Returns the indices of the program's relays."""
        return range(max_relays) if self.relays == ALL else named_relays(self.relays)

    def describe(self) -> str:
        """Returns the command as one would type it."""
        return shlex.join(self.command)


class Trace(NamedTuple):
    """The channel coefficients that a scenario reads from a user's files."""

    values: Complexes
    """The coefficients, with the axes (frame, hop, relay, instant).

    The array is contiguous, and it is read-only because scenarios share it.
    """
    note: str
    """Sentences for a run's notes on which columns were read as which hop, and on the scaling."""
    mean_h_powers: Reals | None = None
    """Each relay's E|h|², if the file states it, as the export of a run with a fixed gain does."""


class Scenario(KeyTable):
    """A relaynet scenario. Every key is optional."""

    format_version: Annotated[int, whole(1, FORMAT_VERSION)] = FORMAT_VERSION
    """The version of the scenario format. A file without this key has version 1."""
    seed: Annotated[int, _SEED] = 1
    """The seed of the random channels, noise, data, feedback errors and failures."""
    frames: Annotated[int, whole(1, MAX_FRAMES)] = 200
    """The length of the run, in frames."""
    pace: Annotated[float, number(0, 1e6)] = 0.0
    """Slows the run to at most this many frames a second, for watching. 0 means no limit."""
    target_snr_db: Annotated[float, TARGET_SNR_DB] = 10.0
    """The SNR that the link needs, in dB. A frame with a lower SNR counts toward the outage."""
    network: Network = Network()
    beamformer: Beamformer = Beamformer()
    channel: Channel = Channel()
    geometry: Geometry = Geometry()
    link: LinkBudget = LinkBudget()
    radio: Radio = Radio()
    frame: Frame = Frame()
    feedback: Feedback = Feedback()
    membership: Membership = Membership()
    churn: Churn = Churn()
    cluster: Cluster = Cluster()
    record: Record = Record()
    events: tuple[PlannedEvent, ...] = ()
    """A list of planned events, or the name of a CSV file that has a row for each event."""
    programs: tuple[ProgramTable, ...] = ()
    """A list of your own programs, each of which acts as some of the relays."""

    _plugins: Mapping[str, Plugin] = {}
    _trace: Trace | None = None

    def with_files(
        self, plugins: Mapping[str, Plugin] | None = None, trace: Trace | None = None
    ) -> "Scenario":
        """Returns a copy that holds the plug-ins or the trace read from the files that it names."""
        copy = self.model_copy()
        copy._plugins, copy._trace = plugins or self._plugins, trace or self._trace
        return copy

    def unrecorded(self) -> "Scenario":
        """Returns a copy with the same frames, which spends no time on weights or evidence."""
        return self.model_copy(update={"record": Record(audit=False, every=MAX_FRAMES)})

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
    def program_count(self) -> int:
        """How many of the possible relays are programs."""
        return sum(len(table.indices(self.max_relays)) for table in self.programs)

    @property
    def has_geometry(self) -> bool:
        return any(value is not None for _, value in self.geometry)

    @property
    def has_link_budget(self) -> bool:
        return any(value is not None for _, value in self.link)

    @property
    def frame_ms(self) -> float | None:
        """The length of a frame in milliseconds, which only a link budget gives.

        A relay cannot receive and send at once, so each symbol takes two symbol times.
        """
        rate_hz = self.link.symbol_rate_hz
        return rate_hz and 2000 * (self.frame.pilots + self.frame.data) / rate_hz

    @property
    def doppler(self) -> float | None:
        """The Doppler frequency in cycles a frame, from `channel.doppler` or `link.speed_m_s`."""
        link = self.link
        if link.speed_m_s is None or not (link.carrier_hz and self.frame_ms):
            return self.channel.doppler
        return link.speed_m_s * link.carrier_hz / SPEED_OF_LIGHT_M_S * self.frame_ms / 1000

    @property
    def has_fixed_gain(self) -> bool:
        return self.radio.gain == "fixed"

    @property
    def power_shares(self) -> int:
        """A weight of 1 sends the relays' total power P̄ divided by this number."""
        return self.network.relays if self.beamformer.constraint == "per-relay" else 1

    @property
    def has_limited_optimum(self) -> bool:
        """Whether the gap is to `optimal-limited`, since the scheme does better than EGC."""
        return self.beamformer.scheme == "trim"

    @property
    def optimum_name(self) -> str:
        """The name of the batch design that a gap is to. All but the first are the paper's."""
        if self.has_limited_optimum:
            return "optimal-limited"
        if self.beamformer.constraint == "per-relay":
            return "EGC"
        return "S-SP" if self.beamformer.objective == "snr" else "P-SP"

    @property
    def target_snr(self) -> float:
        """The SNR that the link needs, as a ratio."""
        return 10 ** (self.target_snr_db / 10)

    @property
    def has_churn(self) -> bool:
        return any(rate for _, rate in self.churn)

    @property
    def has_faults(self) -> bool:
        """Whether the scenario has planned events, churn, or flipped or lost feedback."""
        return bool(self.events) or self.has_churn or self.feedback.is_faulty

    @property
    def deafens(self) -> bool:
        """Whether a planned event keeps some relay from hearing the broadcasts."""
        return any(event.action == "deafen" for event in self.events)

    @property
    def has_own_channel(self) -> bool:
        """Whether the channel model is a plug-in."""
        return self.channel.model in self.plugins

    @property
    def has_radio_faults(self) -> bool:
        return any(fault for key, fault in self.radio if key != "gain")

    @property
    def has_random_events(self) -> bool:
        """Whether the events can differ from trial to trial."""
        is_scattered = self.geometry.radius is not None
        return self.has_churn or any(
            is_scattered if region_of(event.relay) else event.chooses and event.relay != ALL
            for event in self.events
        )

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
