"""What each node is told of a scenario. Whatever a node must not know is withheld here."""

import copy
import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from relaynet.actors.destination.node import Destination
from relaynet.actors.links.link import NodeClass
from relaynet.actors.modulation import bits_per_symbol
from relaynet.actors.physics.cascade import power_of
from relaynet.actors.physics.channels import Channels
from relaynet.actors.physics.true_channel import mean_received_powers
from relaynet.actors.plugins import FAILURES, blamed, describe, involves_plugin
from relaynet.actors.programs.control import STATION_MARGIN_S
from relaynet.actors.programs.node import ProgramRelays
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.relay.node import Relays
from relaynet.actors.schemes import AnyScheme, load_scheme
from relaynet.actors.source import Source
from relaynet.actors.streams import Purpose, stream
from relaynet.errors import RunError
from relaynet.messages.base import Complexes, Reals, pack
from relaynet.messages.setups import (
    ChannelSetup,
    DestinationSetup,
    MediumSetup,
    PhysicsSetup,
    RadioSetup,
    RelaySetup,
    SourceSetup,
)
from relaynet.messages.wire import Role
from relaynet.scenarios.geometry import geometry_setup
from relaynet.scenarios.keys import SHARED_STATE_SCHEMES, Scenario
from relaynet.scenarios.powers import powers_of, total_power
from relaynet.scenarios.programs import programs_by_relay
from relaynet.scenarios.schemes import public_settings


@contextmanager
def reporting_plugins(
    who: str = "", frame: Callable[[], int | None] = lambda: None
) -> Iterator[None]:
    """Turns the failure of a user's plug-in that runs outside any node into a RunError.

    The message names `who`, or else whoever was blamed for the error. It also has the number that
    `frame` gives at the time of the failure.
    """
    try:
        yield
    except FAILURES as error:
        if involves_plugin(error) or (blamed(error) and not who):
            raise RunError(describe(error, who or blamed(error) or "a plug-in", frame())) from None
        raise


class NodeSetups:
    """Makes each node's *setup* for one trial: the message with all that the node may know."""

    def __init__(self, scenario: Scenario, trial: int = 0) -> None:
        self.scenario = scenario
        self.trial = trial
        self.protocol = public_settings(scenario)
        """The public settings, which every node may know."""
        self.powers = powers_of(scenario)
        self._programs = programs_by_relay(scenario)
        self._scheme: AnyScheme | None = None
        self._mean_received: Reals | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leaves the scheme out of a pickle, since each process loads a user's classes itself."""
        return vars(self) | {"_scheme": None}

    def for_trial(self, trial: int) -> "NodeSetups":
        """Returns the setups of another trial, which share the scheme if it is already loaded."""
        twin = copy.copy(self)
        twin.trial, twin._scheme, twin._mean_received = trial, self._scheme, None
        return twin

    def scheme(self) -> AnyScheme:
        """Returns an instance of the scheme that no node has. The first call runs plug-ins."""
        if self._scheme is None:
            with reporting_plugins("loading the plug-ins"):
                self._scheme = load_scheme(self.protocol)
        return self._scheme

    def node_class(self, role: Role) -> NodeClass:
        """Returns the class of the nodes with this role. A subclass may put in other nodes."""
        classes: dict[Role, NodeClass] = {
            "source": Source,
            "relay": ProgramRelays if self._programs else Relays,
            "destination": Destination,
        }
        return classes[role]

    def relay(self, index: int, founder: bool) -> RelaySetup:
        """Returns a relay's setup. A `founder` runs from frame 0, and need not ask to join."""
        has_fixed_gain = self.scenario.has_fixed_gain
        return RelaySetup(
            index=index,
            protocol=self.protocol,
            founder=founder,
            private_seed=self.private_seed(index),
            mean_received_power=self.mean_received()[index] if has_fixed_gain else None,
            program=self._programs.get(index),
        )

    def mean_received(self) -> Reals:
        """Returns the power that each relay's gain is set for in this trial, if it is fixed."""
        if self._mean_received is None:
            only = range(self.trial, self.trial + 1)
            self._mean_received = mean_received_powers(self.physics(), only)[0]
        return self._mean_received

    def private_seed(self, index: int) -> int | None:
        """Returns the seed of a relay's own random numbers, or None if the scheme has none.

        Every `PerRelayScheme` gets one. So does a user's `Scheme`, since only its code could tell
        whether it needs one.
        """
        seed = self.scenario.seed
        if self.protocol.perturbations == "private":
            secret = stream(seed, Purpose.PRIVATE_SEED, index, self.trial).bytes(32)
        elif self.scenario.beamformer.scheme not in SHARED_STATE_SCHEMES:
            secret = f"{seed},{Purpose.RELAY_SEED:d},{index},{self.trial}".encode()
        else:
            return None
        # Hashed, so that the relay cannot work back to the seed that yields the channels.
        return int.from_bytes(hashlib.sha256(secret).digest()[:7])

    def destination(self, founder: bool) -> DestinationSetup:
        """Returns the destination's setup. `founder` is false for one that is restarted."""
        scenario = self.scenario
        return DestinationSetup(
            protocol=self.protocol,
            founder=founder,
            objective=scenario.beamformer.objective,
            forgetting=scenario.beamformer.forgetting,
            modulation=scenario.frame.modulation,
            estimator=scenario.or_plugin(scenario.frame.channel_estimate),
            birth=scenario.membership.birth,
        )

    def source(self) -> SourceSetup:
        frame = self.scenario.frame
        return SourceSetup(
            seed=self.scenario.seed,
            trial=self.trial,
            pilots=frame.pilots,
            data=frame.data,
            modulation=frame.modulation,
        )

    def medium(self, relays_per_station: int) -> MediumSetup:
        """Returns the medium's setup, for a run with so many relays in each process."""
        scenario, scheme = self.scenario, self.scheme()
        return MediumSetup(
            **vars(self.physics()),
            trial=self.trial,
            intervals=scheme.intervals,
            feedback_bits=scheme.feedback_bits,
            own_state=isinstance(scheme, PerRelayScheme),
            reads_power=isinstance(scheme, PerRelayScheme) and bool(scheme.reads_power),
            objective=scenario.beamformer.objective,
            has_limited_optimum=scenario.has_limited_optimum,
            idealised=scenario.frame.estimation == "ideal",
            bits_per_frame=scenario.frame.data * bits_per_symbol(scenario.frame.modulation),
            relays_per_station=relays_per_station,
            timeout_s=scenario.cluster.timeout_s + (STATION_MARGIN_S if self._programs else 0),
            record_air=scenario.record.audit,
            record_every=scenario.record.every,
        )

    def physics(self) -> PhysicsSetup:
        """Returns what the medium knows of channels and radios.

        Unlike `medium`, this runs no plug-in.
        """
        scenario = self.scenario
        return PhysicsSetup(
            seed=scenario.seed,
            protocol=self.protocol,
            powers=self.powers,
            channel=self.channel(),
            radio=self.radio(),
        )

    def radio(self) -> RadioSetup:
        """Returns the faults of the radios, in the units that the medium uses."""
        radio, shares = self.scenario.radio, total_power(self.scenario) / self.protocol.relay_power
        return RadioSetup(
            phase_noise_turns=radio.phase_noise_deg / 360,
            frequency_offset=radio.frequency_offset,
            common_phase_noise_turns=radio.common_phase_noise_deg / 360,
            common_frequency_offset=radio.common_frequency_offset,
            phase_settings=2**radio.phase_bits if radio.phase_bits else 0,
            peak_weight=math.sqrt(radio.peak_power * shares) if radio.peak_power else math.inf,
            drifts=bool(radio.phase_noise_deg or radio.common_phase_noise_deg or radio.has_offset),
            has_offset=radio.has_offset,
            limits=bool(radio.phase_bits or radio.peak_power),
        )

    def channels(self) -> Channels:
        """Returns a copy of the trial's fading, without drift. This runs a user's model."""
        return Channels(self.physics(), self.trial)

    def channel(self) -> ChannelSetup:
        """Returns the channel model's settings, with any fixed or traced coefficients."""
        channel, table = self.scenario.channel, np.empty(0, dtype=complex)
        if self.scenario.trace is not None:
            table = self.scenario.trace.values
        elif channel.h and channel.g:
            table = np.array([[[complex(text) for text in hop] for hop in (channel.h, channel.g)]])
        return ChannelSetup(
            model=self.scenario.or_plugin(channel.model),
            distances=self.scenario.distances,
            doppler=self.scenario.doppler or 0.0,
            k_factor=channel.k_factor or 0.0,
            parameters=channel.parameters,
            table=pack(table),
            table_frames=len(table),
            mean_h_powers=self._mean_h_powers(table) if self.scenario.has_fixed_gain else (),
            geometry=geometry_setup(self.scenario),
        )

    def _mean_h_powers(self, table: Complexes) -> tuple[float, ...]:
        """Returns each relay's E|h|²: a model's 1/d², or the mean over the given `table`."""
        trace = self.scenario.trace
        if trace is not None and trace.mean_h_powers is not None:
            return tuple(trace.mean_h_powers)
        if table.size:
            return tuple(power_of(np.atleast_3d(table[:, 0])[..., -1]).mean(axis=0))
        return tuple(distance**-2 for distance in self.scenario.distances)
