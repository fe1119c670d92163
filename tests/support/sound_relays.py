"""The conditions that `delta` must come through, and a gap that leaves faulty transmitters out.

A *sound* relay is on the air, and neither stuck nor garbling. A *pass* is R frames.
"""

from unittest import mock

import numpy as np

from relaynet.actors.physics.true_channel import TrueChannel
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.tiles import TileRelays
from tests.support.helpers import outcomes_of, point_of

PASSES = 24
LASTING_FROM = 18
"""The lasting gap is the mean from this pass on."""
PER_PASS = 16
"""How often in a pass the gap is taken."""


def conditions(relays):
    """The keys of each condition, with rates that are the same in a pass for any size."""

    def fault(action, from_pass):
        return {"frame": from_pass * relays, "action": action, "share": 0.05}

    def fading(doppler_in_pass):
        return {"channel": {"model": "jakes", "doppler": doppler_in_pass / relays}}

    churn = {"churn": {"crash": 1 / (50 * relays), "birth": 1 / (5 * relays)}}
    offset = {"radio": {"common_frequency_offset": 0.01}}
    restart = {"frame": 20 * relays + relays // 3, "action": "restart-destination"}
    faults = [fault("stick", 10), fault("garble", 10)]
    errors = {"feedback": {"flip": 0.01, "loss": 0.01}}
    return {
        "calm": {},
        "errors": {"feedback": {"flip": 0.1, "loss": 0.1}},
        "churn": churn,
        "stuck": {"events": [fault("stick", 0)]},
        "garbling": {"events": [fault("garble", 0)]},
        "restart": {"events": [restart]},
        "offset": offset,
        "doppler": fading(0.005),
        "together": churn | errors | {"events": faults} | fading(0.0016) | offset,
    }


def sound_gaps(relays, trials, keys, seed, passes=PASSES):
    """The gap of the sound relays to their own EGC, with the axes (trial, instant).

    It is worked out from the weights on the air and the true channel, apart from the study's gap.
    """
    study = {"measure": ["convergence"], "every": relays}
    size = {"frames": passes * relays, "network.relays": relays, "seed": seed, "study": study}
    point = point_of({"beamformer": {"scheme": "delta"}}, **size, **keys)
    physics = NodeSetups(point.scenario).physics()
    channels = [TrueChannel(physics, trial, mid_data_only=True) for trial in range(trials)]
    gaps, on_air = [], TileRelays.on_air

    def watched(tile, frame, intended, sending):
        weights = on_air(tile, frame, intended, sending)
        if frame * PER_PASS % relays < PER_PASS:
            signals = np.array([channel.at(frame).cascade.signal for channel in channels])
            adds = weights[-1].conj() * signals * (tile.conditions == 0)
            gaps.append(1 - np.abs(adds.sum(axis=1)) ** 2 / np.abs(adds).sum(axis=1) ** 2)
        return weights

    with mock.patch.object(TileRelays, "on_air", watched):
        outcomes_of(point, range(trials))
    return np.array(gaps).T
