"""The relays and the destinations of all trials in the tile loop, for each form of scheme.

Both classes run the nodes' own control code, and have the same members:

- `send` gives the weights that the relays intend, with the axes (trial, relay, interval), and says
  which relays transmit.
- `respond` has each destination estimate and decide, and returns each trial's broadcast bits and
  uplink bits. On real pilots it also fills in the ξ for detection.
- `noticed` gives each trial's `History.noticed`.
- `need_samples` says whether the destinations are given the received samples.

As on the nodes, the relays and the destination each load the user's file for themselves.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from relaynet.actors.destination import estimators
from relaynet.actors.destination.own_state import TrialDecisions, exact_frame
from relaynet.actors.destination.shared_state import BeamControl
from relaynet.actors.medium.feedback import Downlink, FeedbackErrors, uplink_bits
from relaynet.actors.physics.states import DEAF, LEAVING
from relaynet.actors.plugins import FAILURES, PluginModules, describe
from relaynet.actors.power_meter import PowerMeter
from relaynet.actors.protocol.fields import NOT_HEARD
from relaynet.actors.protocol.membership import beacon_interval
from relaynet.actors.protocol.per_relay import Relay
from relaynet.actors.protocol.rules import Rules, SharedRules
from relaynet.actors.relay.control import Conduct
from relaynet.actors.relay.sharing import Controls
from relaynet.actors.schemes import load_scheme
from relaynet.auditing.deciders import IsolatedDecisions
from relaynet.auditing.isolation import IsolatedRows
from relaynet.emulation.recovery import HistoryWriter
from relaynet.errors import RunError
from relaynet.messages.base import (
    Complexes,
    Flags,
    Integers,
    Reals,
    pack,
    pack_indices,
    unpack_indices,
)
from relaynet.messages.frames import Broadcast, DestinationInput, ExactAid, RelayInput
from relaynet.quality import NEVER
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.events import DESTINATION
from relaynet.studies.engines.kernels import tracker
from relaynet.studies.engines.kernels.tile_medium import TileFrame
from relaynet.studies.engines.tiles import Change, TileRelays


class _NodeCode:
    """One node's own copy of the user's scheme, which the node loads in its first frame.

    The node's work belongs in a block `with code.at(frame)`, which reports the node's errors.
    """

    def __init__(self, setups: NodeSetups, trials: range, node: str, frame: int = 0) -> None:
        self._modules = PluginModules()
        self._node = node
        self._trials = trials
        with self.at(frame):
            self.scheme: Any = load_scheme(setups.protocol)

    def at(self, frame: int) -> "_NodeCode":
        self._frame = frame
        return self

    def __enter__(self) -> None:
        self._modules.__enter__()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._modules.__exit__()
        if isinstance(error, FAILURES):
            first, last = self._trials[0], self._trials[-1]
            trials = f"trial {first}" if first == last else f"one of the trials {first} to {last}"
            raise RunError(f"in {trials}, {describe(error, self._node, self._frame)}") from error


class OwnStateNodes:
    """The nodes under a `PerRelayScheme`. Each relay of each trial is a row of one array.

    `coming_powers` takes a frame and some trials' rows, and returns the powers that their relays
    will receive in it. `thorough` chooses the slower form of the tests that relays and trials are
    kept apart.
    """

    def __init__(
        self,
        setups: NodeSetups,
        trials: range,
        relays: TileRelays,
        coming_powers: Callable[[int, Integers], Reals],
        thorough: bool,
    ) -> None:
        self._coming_powers = coming_powers
        self._thorough = thorough
        protocol, self._shape = setups.protocol, relays.active.shape
        self.need_samples = not setups.scenario.idealised
        self._setups, self._trials, self._relays = setups, trials, relays
        indices = range(protocol.max_relays)
        seeds = [each.private_seed(i) for each in map(setups.for_trial, trials) for i in indices]
        self._relay_code = _NodeCode(setups, trials, "a relay")
        scheme = self._relay_code.scheme
        everyone = Relay(np.tile(indices, len(trials)), np.array(seeds))
        with self._relay_code.at(0):
            self._rows = IsolatedRows(scheme, everyone, thorough=thorough)
        self._meter = PowerMeter(len(everyone)) if scheme.reads_power else None
        self._start_destination(frame=0, founder=True)
        self._feedback_bits: int = scheme.feedback_bits
        self._errors = FeedbackErrors(setups.scenario.seed, protocol, self._feedback_bits, trials)
        self._on_the_way: deque[Integers | None] = deque([None] * (1 + protocol.delay))

    def _start_destination(self, frame: int, founder: bool) -> None:
        self._destination_code = code = _NodeCode(
            self._setups, self._trials, "the destination", frame
        )
        with code.at(frame):
            setup = self._setups.destination(founder)
            trials, is_built_in = len(self._trials), isinstance(setup.protocol.scheme, str)
            self._decisions = (
                TrialDecisions(setup, code.scheme, trials)
                if is_built_in or trials == 1
                else IsolatedDecisions(setup, code.scheme, trials, self._thorough)
            )

    def send(self, frame: int, changes: list[Change]) -> tuple[Complexes, Flags]:
        # Only a planned event restarts the destination, so it does so in all trials at once.
        if any(change.relay == DESTINATION for change in changes):
            self._start_destination(frame, founder=False)
        born = [c.row * self._shape[1] + c.relay for c in changes if c.is_new and c.relay >= 0]
        if born:
            self._rows.renew(np.array(born))
        if self._meter:
            self._meter.is_new[born] = True
            self._read_powers(frame, self._meter)
        due, active = self._on_the_way.popleft(), self._relays.active
        heard = np.full(self._shape, NOT_HEARD) if due is None else self._errors.heard(frame, due)
        if self._relays.deaf is not None:
            heard[self._relays.deaf] = NOT_HEARD
        with self._relay_code.at(frame):
            weights = self._rows.step(frame, active.ravel(), heard.ravel())
        return weights.reshape(*self._shape, -1), active

    def _read_powers(self, frame: int, meter: PowerMeter) -> None:
        """Gives the relays their readings. Only a new relay's rests on the coming frame."""
        starting = meter.is_new.reshape(self._shape) & self._relays.active
        if (rows := np.flatnonzero(starting.any(axis=1))).size:
            meter.start(np.flatnonzero(starting), self._coming_powers(frame, rows)[starting[rows]])
        self._rows.set_readings(meter.readings)

    def respond(self, frame: int, arrived: TileFrame) -> tuple[Any, Any]:
        if self._meter:
            active = self._relays.active
            self._meter.add(frame, np.flatnonzero(active), arrived.received_power[active])
        # A decider may keep what it is given, and the next frame overwrites the medium's arrays.
        with self._destination_code.at(frame):
            if self.need_samples:
                seen = self._decisions.measured_frame(frame, arrived.received.copy())
                arrived.detection[:] = self._decisions.channel(seen)[:, None]
            else:
                seen = exact_frame(frame, arrived.objectives.T.copy(), arrived.channels.T.copy())
            self._on_the_way.append(self._decisions.feedback(seen))
        return self._feedback_bits, 0

    def noticed(self) -> Iterator[Integers]:
        return (np.full(len(trial.events), NEVER) for trial in self._relays.happened)


class SharedStateNodes:
    """The nodes under a `Scheme`, whose code takes one trial at a time."""

    need_samples = True

    def __init__(self, setups: NodeSetups, trials: range, relays: TileRelays) -> None:
        self._trials = [_SharedStateTrial(setups.for_trial(trial)) for trial in trials]
        self._relays = relays
        self._weights = np.zeros((*relays.active.shape, len(setups.scheme().intervals)), complex)

    def send(self, frame: int, changes: list[Change]) -> tuple[Complexes, Flags]:
        for change in changes:
            self._trials[change.row].apply(frame, change)
        sending = self._relays.active.copy()
        for trial, weights, flags in zip(self._trials, self._weights, sending, strict=True):
            trial.send(frame, weights, flags)
        return self._weights, sending

    def respond(self, frame: int, arrived: TileFrame) -> tuple[Any, Any]:
        bits = [trial.respond(frame, arrived, row) for row, trial in enumerate(self._trials)]
        broadcast_bits, uplink = np.array(bits).T
        return broadcast_bits, uplink

    def noticed(self) -> Iterator[Integers]:
        return (trial.history.history().noticed for trial in self._trials)


class _CompiledTracking(estimators.Tracking):
    """The tracking estimator, with the same functions compiled."""

    track = staticmethod(tracker.track)
    pool = staticmethod(tracker.pool)


_ESTIMATORS = estimators.BUILT_IN | {"tracking": _CompiledTracking}


class _SharedStateTrial:
    """The relays' controls, the downlink and the destination's control of one trial.

    In a *calm* network nothing happens to any node, and every broadcast is heard rightly. All
    relays then hold one beam, which spares their controls, and the destination has that beam too.
    """

    def __init__(self, setups: NodeSetups) -> None:
        scenario, protocol = setups.scenario, setups.protocol
        self.history = HistoryWriter(setups.scheme())
        self._setups = setups
        self._trial = range(setups.trial, setups.trial + 1)
        self._downlink = Downlink(setups.medium(protocol.max_relays))
        self._is_calm = not (scenario.has_events or protocol.faulty_feedback)
        self._idealised, self._index_bits = scenario.idealised, protocol.index_bits
        self._everyone = pack_indices(range(protocol.max_relays))
        self._leaving: set[int] = set()
        self._deaf: set[int] = set()
        self._relay_code = code = _NodeCode(setups, self._trial, "a relay")
        if self._is_calm:
            self._rules = Rules(code.scheme)
            with code.at(0):
                self._beam = self._rules.first_beam()
        else:
            self._controls = Controls(SharedRules(code.scheme))
            self._controls.births += [setups.relay(i, founder=True) for i in range(protocol.relays)]
        self._start_destination(frame=0, founder=True)

    def _start_destination(self, frame: int, founder: bool) -> None:
        self._destination_code = code = _NodeCode(
            self._setups, self._trial, "the destination", frame
        )
        with code.at(frame):
            setup = self._setups.destination(founder)
            self._destination = BeamControl(setup, code.scheme, _ESTIMATORS)

    def apply(self, frame: int, change: Change) -> None:
        """Takes note of an event, and creates the node that it brings, if any."""
        self.history.event(change.event)
        self._leaving.discard(change.relay)
        if change.conditions & LEAVING:
            self._leaving.add(change.relay)
        self._deaf.discard(change.relay)
        if change.conditions & DEAF:
            self._deaf.add(change.relay)
        if change.relay == DESTINATION:
            self._start_destination(frame, founder=False)
        elif change.is_new and change.relay >= 0:
            self._controls.births.append(self._setups.relay(change.relay, founder=False))

    def send(self, frame: int, weights: Complexes, sending: Flags) -> None:
        """Fills in the relays' weights, and takes the silent ones out of the active `sending`."""
        due, mishearings = self._downlink.arrive(frame, self._deaf)
        if self._is_calm:
            with self._relay_code.at(frame):
                self._conduct = self._follow_beam(frame, due)
            weights[:] = self._conduct.weights
            return
        reached, leaving, self._leaving = sending.copy(), sorted(self._leaving), set()
        reached[leaving] = True
        message = RelayInput(
            frame=frame,
            relays=pack_indices(reached.nonzero()[0]),
            samples=b"",
            broadcast=due,
            mishearings=mishearings,
            aid=None,
            switch_off=tuple(leaving),
        )
        with self._relay_code.at(frame):
            self._conduct = self._controls.step(message)
        weights[reached] = self._conduct.weights
        sending[list(self._conduct.silent)] = False

    def _follow_beam(self, frame: int, due: Broadcast | None) -> Conduct:
        """Returns what the relays of a calm network do."""
        rules, beam = self._rules, self._beam
        if due is not None:
            beam = self._beam = rules.advance(beam, due, frame - 1 - rules.roll.delay)
        weights = np.array([*rules.scheme.probes(beam, frame), beam.weights]).T
        beacons = b"" if frame % beacon_interval(rules.roll) else self._everyone
        return Conduct(weights, (), beacons, {})

    def respond(self, frame: int, arrived: TileFrame, row: int) -> tuple[int, int]:
        """Gives the destination the trial's `row` of a frame. Returns the control bits."""
        (weights, _, beacons, notices), aid = self._conduct, None
        if self._idealised:
            aid = ExactAid(
                objectives=tuple(arrived.objectives[row].tolist()),
                interval_channels=pack(arrived.channels[row]),
                channel=pack(arrived.detection[row]),
            )
        samples = arrived.received[row].tobytes()
        message = DestinationInput(
            frame=frame, samples=samples, beacons=beacons, notices=notices, aid=aid
        )
        with self._destination_code.at(frame):
            response = self._destination.respond(message, weights.T if self._is_calm else None)
        arrived.detection[row] = response.channel
        self._downlink.send(response.broadcast)
        if response.noticed:
            self.history.notice(frame, response.noticed)
        beacon_count = len(unpack_indices(beacons)) if beacons else 0
        return response.broadcast.size_bits, uplink_bits(
            beacon_count, len(notices), self._index_bits
        )
