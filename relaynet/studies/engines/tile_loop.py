"""The tile loop, which is the engine for studies of `delta` and of a user's scheme.

A *tile* is the trials that are computed at once. In each frame, the relays' own code gives the
weights of all trials, one compiled step of the medium carries them to the destinations, and the
destinations' own code decides. So a new scheme needs no kernel, and nothing is compiled for it.
"""

import numpy as np

from relaynet.actors.modulation import CONSTELLATIONS
from relaynet.actors.physics.cascade import gap
from relaynet.actors.physics.channels import ManyChannels
from relaynet.actors.protocol.scheme import Scheme
from relaynet.auditing.deciders import MixedTrialsError
from relaynet.auditing.isolation import IsolationError
from relaynet.emulation.recovery import lag_of
from relaynet.errors import RunError
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import is_exact
from relaynet.studies.engines.compiled import draws_of, medium_settings
from relaynet.studies.engines.kernels import tile_medium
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
    nodes = (
        SharedStateNodes(setups, trials, relays)
        if isinstance(scheme, Scheme)
        else OwnStateNodes(setups, trials, relays, thorough)
    )
    results = TileResults(point, outcomes, relays.happened)

    settings, draws = medium_settings(point, setups), draws_of(setups, trials)
    one_frame = np.zeros((len(scheme.intervals), scenario.max_relays), dtype=complex)
    constellation = CONSTELLATIONS[scenario.frame.modulation]
    arrays = new_arrays(settings, one_frame, constellation, scheme.intervals)
    fadings = tile_medium.new_fadings(settings, draws)
    arrived = tile_medium.new_tile_frame(settings, len(trials), len(scheme.intervals))
    trace = None if scenario.trace is None else ManyChannels(setups.physics(), trials)
    exact = is_exact(point)

    for frame in range(scenario.frames):
        intended, sending = nodes.send(frame, relays.advance(frame))
        on_air = relays.on_air(frame, intended.transpose(2, 0, 1), sending).transpose(1, 2, 0)
        weights = np.ascontiguousarray(on_air)
        if trace is not None:
            tile_medium.set_coefficients(fadings, draws, trace.at(frame))

        counts_errors = point.counts_errors and frame in point.counted_frames
        with_samples = nodes.need_samples or (counts_errors and not exact)
        state = settings, arrays, fadings, draws, relays.born_in
        tile_medium.carry_frame(*state, sending, weights, frame, with_samples, arrived)
        gaps = gap(arrived.objectives[:, -1], arrived.optimum)
        active = np.count_nonzero(sending, axis=1)
        present = FrameResults(gaps, arrived.snr, arrived.ssp_snr, arrived.sent_power, active)
        results.add(range(frame, frame + 1), present)

        broadcast_bits, uplink_bits = nodes.respond(frame, arrived)
        if frame in point.control_frames:
            add_control_bits(outcomes.sums, broadcast_bits, uplink_bits)
        if counts_errors:
            tile_medium.add_errors(settings, arrays, draws, frame, exact, arrived, outcomes.errors)
    results.report(on_history, nodes.noticed(), lag_of(scheme))
