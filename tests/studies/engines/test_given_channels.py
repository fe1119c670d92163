"""Traces and users' channel models on the fast engines, against the nodes' own code."""

import numpy as np
import pytest
from scipy import stats

import relaynet
from relaynet.actors.physics import many_channels
from relaynet.errors import RunError
from relaynet.studies.engines.choice import ber_method
from relaynet.studies.engines.sizes import block_patience_s
from tests.studies.engines.test_kernels import JAKES, compare, eventful
from tests.support.helpers import (
    DISC,
    MOVING_RICIAN,
    NAKAGAMI,
    RADIO,
    SELECTION,
    TAKING_TURNS,
    outcomes_of,
    point_of,
    tally_of,
)
from tests.support.in_process import invoke

ENGINES = {
    "default": ("trial kernel", {}),
    "steer": ("trial kernel", {"scheme": "steer"}),
    "trim": ("tile loop", {"scheme": "trim"}),
    "turns": ("tile loop", TAKING_TURNS),
    "selection": ("tile loop", {"scheme": SELECTION}),
}
STILL = {"model": NAKAGAMI, "parameters": {"m": 3.0}}
MOVING = {"model": MOVING_RICIAN, "doppler": 0.02}
ODD = """
import numpy as np

class Odd:
    "Fills one array again and again, moves within some frames only, and counts its calls."
    def __init__(self, layout):
        self.random, self.instants, self.calls = layout.random(0), layout.instants, 0
        self.hops = np.ones((2, len(layout.distances)), dtype=complex)

    def coefficients(self, frame):
        assert frame == self.calls < 40
        self.calls += 1
        self.hops += 0.1 * self.random.normal(size=self.hops.shape)
        moves = self.random.random() < 0.2
        return self.hops[..., None] * np.exp(1j * self.instants) if moves else self.hops

class Failing:
    def __init__(self, layout):
        self.trial = layout.trial

    def coefficients(self, frame):
        return {} if (self.trial, frame) == (2, 17) else np.ones((2, 3))
"""
BOTH = """
class Both:
    def __init__(self, *given): pass
    def column(self, count): return [1, 1j ** count, -0.5]
    def coefficients(self, frame): return [[1, 1j, -2], [1, 1, 1.01 ** frame]]
"""


@pytest.fixture(autouse=True)
def short_tables(monkeypatch):
    """Makes a trial take several tables."""
    monkeypatch.setattr(many_channels, "_MOST_ENTRIES", 5000)


@pytest.fixture(scope="module")
def channels(tmp_path_factory):
    folder = tmp_path_factory.mktemp("channels")
    h, g = np.random.default_rng(1).normal(size=(2, 40, 6)).cumsum(axis=1).view(complex) / 4
    np.savez(folder / "walk.npz", h=h, g=g)
    run = relaynet.run({"frames": 40, "channel": JAKES | {"doppler": 0.1}}, engine="local")
    invoke("export", run.folder, "--out", folder / "moving.npz")
    (folder / "odd.py").write_text(ODD)
    return {
        "trace": {"model": "trace", "file": folder / "walk.npz"},
        "moving trace": {"model": "trace", "file": folder / "moving.npz"},
        "nakagami": STILL,
        "odd": {"model": f"{folder}/odd.py:Odd"},
    }


@pytest.mark.parametrize("estimation", ["pilots", "ideal"])
@pytest.mark.parametrize("channel", ["trace", "moving trace", "nakagami", "odd"])
@pytest.mark.parametrize("scheme", ENGINES)
def test_a_given_channel_matches_the_nodes(monkeypatch, channels, scheme, channel, estimation):
    engine, beamformer = ENGINES[scheme]
    keys = {"frames": 40, "channel": channels[channel], "beamformer": beamformer}
    keys |= {"frame__estimation": estimation, "radio__phase_noise_deg": 5, "network__snr_db": 2}
    errors, run = compare(monkeypatch, engine, **keys)
    is_exact = (channel, estimation) == ("trace", "ideal")
    assert ber_method(point_of(**keys)) == ("exact" if is_exact else "counted")
    exact = 40 * stats.norm.sf(np.sqrt(2 * 10 ** (run["snr_db"] / 10))).sum()
    assert errors == (pytest.approx(exact, rel=1e-4) if is_exact else run["bit_errors"].sum())
    assert errors > 0


@pytest.mark.parametrize("seed", range(500, 512))
def test_a_users_channel_matches_the_nodes_with_all_else_at_once(monkeypatch, seed):
    keys = eventful(seed) | {"channel": (STILL, MOVING)[seed % 2], "geometry": DISC}
    keys["radio"] = RADIO | {"phase_bits": None, "gain": ("measured", "fixed")[seed // 2 % 2]}
    keys["feedback"]["delay"], engine = seed % 4, "trial kernel"
    if seed % 3 == 0:
        keys["beamformer"], keys["frame"], engine = {"scheme": "trim"}, {}, "tile loop"
        keys["feedback"]["flip"] = 0.05
    errors, run = compare(monkeypatch, engine, **keys)
    assert errors == run["bit_errors"].sum()


def test_a_class_that_is_the_channel_and_the_perturbation_set_serves_as_both(monkeypatch, tmp_path):
    (tmp_path / "both.py").write_text(BOTH)
    both = f"{tmp_path}/both.py:Both"
    compare(monkeypatch, "trial kernel", channel__model=both, beamformer__perturbations=both)


@pytest.mark.parametrize("channel", ["trace", "moving trace", "nakagami", "odd"])
def test_a_baseline_has_the_channels_of_the_nodes(channels, channel):
    keys = {"frames": 40, "channel": channels[channel]}
    baseline, nodes = (
        outcomes_of(point_of(**keys, **more), range(3)).sums["ssp_snr"]
        for more in ({"beamformer__scheme": "optimal"}, {"study__engine": "nodes"})
    )
    assert baseline == pytest.approx(nodes)


@pytest.mark.parametrize("scheme", ["plus-minus", "delta", "optimal"])
@pytest.mark.parametrize(
    ("result", "message"),
    [
        ("1 / 0", "(?s).*line 22.*ZeroDivisionError"),
        ("[[1, 2, 3], [4]]", "inhomogeneous shape"),
        ("np.ones(3)", r" a channel model must return finite numbers of shape \(2, 3\)"),
        ("np.full((2, 3), np.nan)", " a channel model must return finite numbers.*nan"),
    ],
)
def test_a_models_error_names_its_trial_and_frame(tmp_path, scheme, result, message):
    (tmp_path / "odd.py").write_text(ODD.format(result))
    keys = {"channel__model": f"{tmp_path}/odd.py:Failing", "beamformer__scheme": scheme}
    with pytest.raises(RunError) as caught:
        tally_of(4, frames=40, **keys)
    assert str(caught.value).startswith("in trial 2, the medium failed in frame 17:")
    caught.match(message)


@pytest.mark.parametrize("scheme", ["plus-minus", "delta", "optimal"])
def test_a_slow_model_has_as_long_for_each_trial_of_a_block_as_for_a_lone_one(scheme):
    point = point_of(channel=STILL, beamformer__scheme=scheme)
    assert block_patience_s(point, 100, 30) == pytest.approx(100 * block_patience_s(point, 1, 30))
