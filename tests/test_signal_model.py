"""Two guards for every key that acts on the signals. A new key needs a row in `CHANGES`."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pytest

from relaynet.actors.destination.node import Destination
from relaynet.actors.source import Source
from relaynet.messages.base import unpack
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.validation import dotted_keys
from relaynet.studies.engines.blocks import run_block
from relaynet.studies.engines.choice import engines_for
from tests.support import vectors
from tests.support.helpers import DISC, NAKAGAMI, WITH_LINK, events, frames_of, point_of


class Change(NamedTuple):
    value: object
    beside: Mapping = MappingProxyType({})
    """The keys that the changed key needs, which both of the compared scenarios have."""


IN_DISC = {"geometry": DISC}
TRACE = {"channel": {"model": "trace", "file": "walk.npz"}}
CHANGES = {
    "seed": Change(2),
    "frames": Change(20),
    "events": Change(events((2, "kill", 0))),
    "network.relays": Change(2, {"network.max_relays": 3}),
    "network.snr_db": Change(11),
    "network.source_snr_db": Change(7),
    "network.distances": Change([1, 2, 0.5]),
    "beamformer.constraint": Change("per-relay", {"churn.crash": 0.2}),
    "channel.model": Change("rician"),
    "channel.doppler": Change(0.002, {"channel.model": "jakes"}),
    "channel.k_factor": Change(1, {"channel.model": "rician"}),
    "channel.h": Change(["1", "1j", "2"], {"channel": vectors.CHANNEL}),
    "channel.g": Change(["1", "1j", "2"], {"channel": vectors.CHANNEL}),
    "channel.file": Change("other.npz", TRACE),
    "channel.normalise": Change("unit", TRACE),
    "channel.parameters": Change({"m": 6}, {"channel.model": NAKAGAMI}),
    "geometry.source": Change([-0.5, 0], IN_DISC),
    "geometry.destination": Change([3, 0], IN_DISC),
    "geometry.relays": Change([[1, 0]] * 3, {"geometry.relays": [[1, 1]] * 3}),
    "geometry.centre": Change([1, 0.5], IN_DISC),
    "geometry.radius": Change(0.3, IN_DISC),
    "geometry.reference_distance": Change(2, IN_DISC),
    "geometry.exponent": Change(2, IN_DISC),
    "geometry.shadowing_db": Change(6, IN_DISC),
    "link.carrier_hz": Change(2.4e9, WITH_LINK),
    "link.symbol_rate_hz": Change(1e5, WITH_LINK),
    "link.source_dbm": Change(27, WITH_LINK),
    "link.relay_dbm": Change(20, WITH_LINK),
    "link.relay_noise_figure_db": Change(12, WITH_LINK),
    "link.destination_noise_figure_db": Change(0, WITH_LINK),
    "link.speed_m_s": Change(0.005, WITH_LINK | {"channel.model": "jakes"}),
    "radio.gain": Change("fixed", IN_DISC),
    "radio.phase_noise_deg": Change(10),
    "radio.frequency_offset": Change(0.002),
    "radio.common_phase_noise_deg": Change(30, {"network.snr_db": 3}),
    "radio.common_frequency_offset": Change(0.03, {"network.snr_db": 3}),
    "radio.phase_bits": Change(2),
    "radio.peak_power": Change(0.1),
    "frame.pilots": Change(20),
    "frame.data": Change(80),
    "frame.modulation": Change("16qam"),
    "frame.estimation": Change("ideal", {"frame.estimation": "pilots"}),
    "feedback.flip": Change(0.3, {"feedback.resync": False}),
    "feedback.loss": Change(0.3),
    "feedback.delay": Change(2),
    "churn.birth": Change(0.5, {"network.max_relays": 5}),
    "churn.departure": Change(0.2),
    "churn.crash": Change(0.2),
}
NOT_ON_SIGNALS = {
    *("format_version", "pace", "target_snr_db", "record.audit", "record.every"),
    *("cluster.relays_per_actor", "cluster.link", "cluster.timeout_s"),
    # These only say how a trace's file is read, which happens before any engine is chosen.
    *("channel.g_file", "channel.h_variable", "channel.g_variable", "channel.h_columns"),
    *("channel.g_columns", "channel.time_axis", "channel.real_columns"),
    # These set the nodes' rules, for which the tests of each kernel compare it with the nodes.
    *("beamformer.scheme", "beamformer.objective", "beamformer.step", "beamformer.forgetting"),
    *("beamformer.perturbations", "beamformer.perturbation_seed", "beamformer.parameters"),
    *("frame.channel_estimate", "feedback.resync", "membership.birth", "membership.timeout"),
    *("network.max_relays", "programs"),
}
ENGINES = {
    "lane kernel": {"beamformer.step": 0.1, "frame.estimation": "ideal"},
    "trial kernel": {"beamformer.step": 0.1},
    "tile loop": {"beamformer.scheme": "delta"},
    "baseline": {"beamformer.scheme": "random-phase"},
    "nodes": {"beamformer.step": 0.1},
}
"""For each engine, the keys of a scenario that it can run."""
WITHOUT_EFFECT = {
    "tile loop": ("beamformer.constraint",),  # `delta` has only one.
    # A baseline is given the exact channel, and a common phase changes no SNR.
    "baseline": ("feedback.", "frame.estimation", "radio.common_", "beamformer.constraint"),
}


@pytest.fixture(autouse=True)
def traces(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("walk", "other")):
        steps = np.random.default_rng(seed).normal(size=(2, 12, 6)).view(complex)
        h, g = 1 + steps.cumsum(axis=1) / 8
        np.savez(name, h=h, g=g)


def test_every_key_is_changed_here_or_is_known_not_to_act_on_the_signals():
    assert sorted([*CHANGES, *NOT_ON_SIGNALS]) == sorted(dotted_keys(Scenario))


@pytest.mark.filterwarnings("ignore:.*has no effect with the scheme delta")
@pytest.mark.parametrize("key", CHANGES)
def test_every_engine_that_accepts_a_key_gives_another_result(key):
    value, beside = CHANGES[key]
    ignoring, accepting = [], []
    for engine, own in ENGINES.items():
        keys = {"frames": 12, "network": {"relays": 3}} | own | beside
        points = point_of(**keys), point_of(**keys | {key: value})
        is_accepted = all(engine in engines_for(point) for point in points)
        if is_accepted and not key.startswith(WITHOUT_EFFECT.get(engine, ())):
            accepting.append(engine)
            before, after = (run_block(replace(p, stored_engine=engine), range(4)) for p in points)
            if np.allclose(before.kept, after.kept, rtol=1e-6, atol=0, equal_nan=True):
                ignoring.append(engine)
    assert "nodes" in accepting
    assert ignoring == []


def record_calls(monkeypatch, node):
    """Returns a dictionary that gets the input and the output of each frame of a class of node."""
    calls, step = {}, node.step

    def recording(self, message):
        calls[message.frame] = message, (output := step(self, message))
        return output

    monkeypatch.setattr(node, "step", recording)
    return calls


@pytest.mark.parametrize("key", CHANGES)
def test_the_reported_snr_is_the_one_in_the_destinations_samples(monkeypatch, key):
    """With 8,000 symbols, the measured SNR has a standard deviation of under 0.1 dB."""
    value, beside = CHANGES[key]
    sent, received = (record_calls(monkeypatch, node) for node in (Source, Destination))
    run = frames_of(**beside | {key: value, "frames": 4, "frame.data": 8000, "frame.pilots": 10})
    measured = []
    for frame in range(4):
        s, y = unpack(sent[frame][1].symbols)[10:], unpack(received[frame][0].samples)[10:]
        channel = np.vdot(s, y) / np.vdot(s, s)
        measured.append(abs(channel) ** 2 / np.mean(np.abs(y - channel * s) ** 2))
    assert measured == pytest.approx(10 ** (run["snr_db"] / 10), rel=0.07, abs=0.01)
