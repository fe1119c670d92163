"""The tile loop, which is the engine for studies of `delta`, of `trim` and of a user's scheme.

A *tile* is the trials that are computed at once. In each frame, the relays' own code gives the
weights of all trials, one compiled step of the medium carries them to the destinations, and the
destinations' own code decides. So a new scheme needs no kernel, and nothing is compiled for it.
"""

import numpy as np

from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.physics.cascade import gap, limited_snr
from relaynet.actors.physics.many_channels import ChannelTables
from relaynet.actors.protocol.scheme import Scheme
from relaynet.auditing.deciders import MixedTrialsError
from relaynet.auditing.isolation import IsolationError
from relaynet.emulation.recovery import lag_of
from relaynet.errors import RunError
from relaynet.messages.base import Complexes, Flags, Integers, Reals
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import is_exact
from relaynet.studies.engines.compiled import draws_of, medium_settings
from relaynet.studies.engines.kernels import tile_medium
from relaynet.studies.engines.kernels.fading import Draws, Fading
from relaynet.studies.engines.kernels.symbols import new_arrays
from relaynet.studies.engines.tile_nodes import OwnStateNodes, SharedStateNodes
from relaynet.studies.engines.tiles import FrameResults, TileRelays, TileResults
from relaynet.studies.grid import Point
from relaynet.studies.outcomes import OnHistory, Outcomes, add_control_bits


def run_tile(point: Point, trials: range, outcomes: Outcomes, on_history: OnHistory) -> None:
    """Runs these trials of a point side by side, and fills in their outcomes."""
    try:
        _run(point, trials, outcomes, on_history, thorough=False)
    except RunError as error:
        if not isinstance(error.__cause__, IsolationError | MixedTrialsError):
            raise
        # The quick tests also fail on a harmless cache, or if rounding has decided a tie.
        outcomes.errors[:] = outcomes.sums[:] = 0
        _run(point, trials, outcomes, on_history, thorough=True)


def _run(
    point: Point, trials: range, outcomes: Outcomes, on_history: OnHistory, thorough: bool
) -> None:
    scenario, setups = point.scenario, NodeSetups(point.scenario)
    scheme, relays = setups.scheme(), TileRelays(setups, trials)
    medium = _TileMedium(point, setups, trials, relays)
    nodes = (
        SharedStateNodes(setups, trials, relays)
        if isinstance(scheme, Scheme)
        else OwnStateNodes(setups, trials, relays, medium.received_powers, thorough)
    )
    results = TileResults(point, outcomes, relays.happened)
    arrived, exact = medium.arrived, is_exact(point)

    for frame in range(scenario.frames):
        changes = relays.advance(frame)
        if changes and (ratios := relays.hop_ratios(changes)) is not None:
            medium.scale(ratios)
        intended, sending = nodes.send(frame, changes)
        on_air = relays.on_air(frame, intended.transpose(2, 0, 1), sending).transpose(1, 2, 0)
        counts_errors = point.counts_errors and frame in point.counted_frames
        with_samples = nodes.need_samples or (counts_errors and not exact)
        medium.carry(frame, sending, np.ascontiguousarray(on_air), with_samples)
        if scenario.has_limited_optimum:
            arrived.optimum[:] = limited_snr(np.abs(arrived.signal), arrived.noise_gain)
        gaps = gap(arrived.objectives[:, -1], arrived.optimum)
        active = np.count_nonzero(sending, axis=1)
        present = FrameResults(gaps, arrived.snr, arrived.ssp_snr, arrived.sent_power, active)
        results.add(range(frame, frame + 1), present)

        broadcast_bits, uplink_bits = nodes.respond(frame, arrived)
        if frame in point.control_frames:
            add_control_bits(outcomes.sums, broadcast_bits, uplink_bits)
        if counts_errors:
            medium.add_errors(frame, exact, outcomes.errors)
    results.report(on_history, nodes.noticed(), lag_of(scheme))


class _TileMedium:
    """The compiled medium of a tile, with its arrays."""

    def __init__(self, point: Point, setups: NodeSetups, trials: range, relays: TileRelays) -> None:
        scenario, intervals = point.scenario, setups.scheme().intervals
        self._relays = relays
        self._settings = settings = medium_settings(point, setups)
        self._draws = draws_of(setups, trials)
        self._fadings = tile_medium.new_fadings(settings, self._draws)
        self._shape = scenario.max_relays, len(intervals)
        """The shape of one trial's weights."""
        one_frame = np.zeros(self._shape[::-1], dtype=complex)
        constellation = CONSTELLATIONS[scenario.frame.modulation]
        self._arrays = new_arrays(settings, one_frame, constellation, intervals)
        self._tables = ChannelTables(setups.physics(), trials, scenario.frames)
        self.arrived = tile_medium.new_tile_frame(settings, len(trials), *self._shape)
        """What `carry` made of the last frame."""

    def scale(self, ratios: Reals) -> None:
        """Multiplies h and g from the next frame on. `ratios` has the axes (hop, trial, relay)."""
        by_link = np.concatenate(ratios, axis=1)[..., None]
        self._fadings.paths[:] *= by_link[:, None]
        self._fadings.series[:] *= by_link
        # Frame 0 takes its channels from the draws.
        self._draws = self._draws._replace(amplitudes=self._draws.amplitudes * by_link)

    def carry(self, frame: int, sending: Flags, weights: Complexes, with_samples: bool) -> None:
        state = self._settings, self._arrays, self._fadings, self._draws, self._relays.born_in
        given = self._tables.at(frame)
        tile_medium.carry_frame(*state, sending, weights, *given, frame, with_samples, self.arrived)

    def received_powers(self, frame: int, rows: Integers) -> Reals:
        """Returns the powers that the relays of some trials will receive in the next frame.

        That takes as long as to carry the frame, which is done here on a copy of the channels.
        """
        fadings = Fading._make(array[rows] for array in self._fadings)
        draws = Draws._make(array[rows] for array in self._draws)
        state = self._settings, self._arrays, fadings, draws, self._relays.born_in[rows]
        weights = np.zeros((len(rows), *self._shape), dtype=complex)
        result = tile_medium.new_tile_frame(self._settings, *weights.shape)
        sending, (table, row) = self._relays.active[rows], self._tables.at(frame)
        table = table[rows.clip(max=len(table) - 1), row : row + 1]
        tile_medium.carry_frame(*state, sending, weights, table, 0, frame, True, result)
        return result.received_power

    def add_errors(self, frame: int, exact: bool, errors: Reals) -> None:
        state = self._settings, self._arrays, self._draws
        tile_medium.add_errors(*state, frame, exact, self.arrived, errors)
