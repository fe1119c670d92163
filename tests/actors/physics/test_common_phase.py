"""The oscillators of source and destination, against theory and on every engine."""

import numpy as np
import pytest
from scipy import stats

import relaynet
from relaynet.actors.physics.true_channel import Join, TrueChannel
from relaynet.emulation.run_channel import export_channels
from relaynet.scenarios.advice import warn_of_stalling
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.studies.engines.choice import engine_for
from tests.studies.engines.test_kernels import compare
from tests.support.helpers import (
    TAKING_TURNS,
    events,
    ideal,
    outcomes_of,
    point_of,
    same_frames,
    scenario_for,
)

OWN = {"phase_noise_deg": 3, "frequency_offset": 0.01}
OFFSET, NOISE = {"common_frequency_offset": -0.03}, {"common_phase_noise_deg": 8}
REJOIN = events((5, "kill", 1), (11, "join", 1))


def channel_with(radio, trials=0):
    channel = TrueChannel(NodeSetups(scenario_for(radio=radio)).physics(), trials)
    channel.add_joins([Join(11, 1)])
    return channel


@pytest.mark.parametrize("own", [{}, OWN])
@pytest.mark.parametrize("offset", [0.013, -0.4])
def test_the_offset_turns_every_relay_and_a_newcomer_alike_from_symbol_to_symbol(own, offset):
    without, turned = channel_with(own), channel_with(own | {"common_frequency_offset": offset})
    from_mid_data = np.append(np.arange(50) + 0.5 - 30, 0) / 50
    for frame in (0, 1, 11, 150, 7):
        expected = np.exp(2j * np.pi * offset * (frame + from_mid_data))
        assert turned.at(frame).g == pytest.approx(without.at(frame).g * expected, rel=1e-9)


@pytest.mark.parametrize("own", [{}, OWN])
def test_the_phase_noise_is_one_gaussian_walk_for_all_relays_and_new_in_each_trial(own):
    without, turned = (channel_with(radio, range(200)) for radio in (own, own | NOISE))
    common = np.array([(turned.at(k).g / without.at(k).g)[..., -1] for k in range(20)])
    assert np.allclose(common, common[..., :1])
    assert np.allclose(common[0], 1)
    steps = np.angle(common[1:, :, 0] / common[:-1, :, 0], deg=True)
    assert stats.kstest(steps.ravel(), "norm", (0, 8)).pvalue > 0.01
    assert steps.sum(axis=0).std() == pytest.approx(8 * np.sqrt(19), rel=0.15)

    without, turned = (channel_with(radio, 3) for radio in (own, own | NOISE))
    for frame in (19, 4, 12):
        assert np.allclose(turned.at(frame).g / without.at(frame).g, common[frame, 3, 0])


@pytest.mark.parametrize("scheme", ["none", "random-phase", "plus-minus"])
def test_a_scheme_that_is_told_the_exact_snr_does_not_feel_a_common_phase(scheme):
    keys = {"frames": 20, "events": REJOIN, "beamformer__scheme": scheme}
    keys |= ideal() if scheme == "plus-minus" else {}
    calm, turned = (
        outcomes_of(point_of(radio=radio, **keys), range(3)).gaps
        for radio in (OWN, OWN | OFFSET | NOISE)
    )
    assert turned == pytest.approx(calm, abs=1e-6)


@pytest.mark.parametrize("radio", [OFFSET, NOISE, OWN | OFFSET | NOISE])
@pytest.mark.parametrize(
    ("engine", "beamformer"), [("trial kernel", {"scheme": "steer"}), ("tile loop", TAKING_TURNS)]
)
def test_the_kernels_match_the_nodes_error_for_error(monkeypatch, engine, beamformer, radio):
    keys = {"frames": 24, "network__snr_db": 6, "events": REJOIN, "radio": radio}
    errors, run = compare(monkeypatch, engine, beamformer=beamformer, **keys)
    assert errors == run["bit_errors"].sum() > 0


@pytest.mark.parametrize("radio", [OFFSET, NOISE])
def test_the_lanes_decline_a_common_phase(radio):
    assert engine_for(point_of("paper", radio=radio)) == "trial kernel"


def test_an_export_holds_the_common_phase_and_gives_the_same_run(tmp_path):
    keys = {"frames": 15, "events": REJOIN, "record": {"audit": False}}
    run = relaynet.run(keys | {"radio": OFFSET | NOISE}, engine="local")
    export_channels(run.folder, path := tmp_path / "channels.npz", False)
    again = relaynet.run(keys | {"channel": {"model": "trace", "file": path}}, engine="local")
    assert same_frames(run.folder, again.folder)


STEER = {"beamformer__scheme": "steer", "network__relays": 16}


@pytest.mark.parametrize(
    ("key", "value"), [("common_frequency_offset", -0.0005), ("common_phase_noise_deg", 2.5)]
)
def test_steer_is_warned_once_from_where_its_gap_has_doubled(recwarn, key, value):
    keys = STEER | {"frames": 640, "study__every": 16}
    calm, turned = (
        outcomes_of(point_of(radio=radio, **keys), range(8)).gaps[-10:].mean()
        for radio in ({}, {key: value})
    )
    assert 2 * calm < turned < 0.05

    warn_of_stalling([scenario_for(radio={key: 0.9 * value}, **STEER)])
    warn_of_stalling([scenario_for(radio={key: 99 * value}, **STEER | {"network__relays": 1})])
    assert not recwarn
    warn_of_stalling([scenario_for(radio={key: n * value}, **STEER) for n in (0, 1, 2)])
    (warning,) = recwarn
    assert f"radio.{key} = {value} turns" in str(warning.message)
    assert 'beamformer.scheme = "delta"' in str(warning.message)
