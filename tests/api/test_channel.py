"""The true h and g that a script can ask a run or an emulation for."""

import pickle

import numpy as np
import pytest

import relaynet
from tests.support.helpers import DISC, STORED, events
from tests.support.in_process import invoke

MOVING = {
    "frames": 30,
    "network": {"relays": 3, "max_relays": 4},
    "channel": {"model": "jakes", "doppler": 0.02},
    "geometry": DISC,
    "radio": {"phase_noise_deg": 5, "frequency_offset": 0.02, "common_frequency_offset": 0.01},
}
WALKING_MODEL = """
import numpy as np
class Walk:
    def __init__(self, layout):
        self.random, self.now = layout.random(0), np.ones((2, 3), complex)
    def coefficients(self, frame):
        self.now = self.now + 0.1 * self.random.normal(size=(2, 3))
        return self.now
"""


def snr_db_of(weights, h, g):
    """The paper's SNR at the default 18 dB, written out anew."""
    power = 10**1.8
    through_relay = weights.conj() * g * np.sqrt(power / (power * abs(h) ** 2 + 1))
    signal = power * abs((through_relay * h).sum()) ** 2
    return 10 * np.log10(signal / (1 + (abs(through_relay) ** 2).sum()))


def test_a_runs_channel_explains_its_snr_and_is_what_export_writes(tmp_path):
    run = relaynet.run(MOVING | {"events": events((10, "join", 3))}, engine="local")
    assert invoke("export", run.folder, "--out", tmp_path / "trace.npz").exit_code == 0
    exported = np.load(tmp_path / "trace.npz")
    for frame in (29, 0, 9, np.int64(20), -1):
        h, g = run.channel(frame)
        assert snr_db_of(run.weights[frame], h, g) == pytest.approx(run.snr_db[frame])
        assert h == pytest.approx(exported["h"][frame])
        assert g == pytest.approx(exported["g"][frame])


@pytest.mark.parametrize("engine", ["local", pytest.param("ray", marks=pytest.mark.processes)])
def test_an_emulation_gives_the_channel_of_its_last_frame_after_an_injected_join(engine):
    with relaynet.start(MOVING, engine=engine) as network:
        first = network.channel()
        network.step(5)
        network.inject("join", 3)
        network.step()
        at_join = network.channel()
        network.step(20)
        assert network.weights[3] != 0
        assert snr_db_of(network.weights, *network.channel()) == pytest.approx(network.snr_db)
        with pytest.raises(relaynet.InputError, match="frame = 26: must be a whole number from 0"):
            network.channel(26)
    np.testing.assert_allclose(first, network.result.channel(0))
    np.testing.assert_allclose(at_join, network.channel(5))


def test_changing_the_arrays_changes_no_later_answer():
    run = relaynet.load(STORED / "run")
    h, _ = run.channel(0)
    h[:] = 0
    assert run.channel(1)[0].all()


@pytest.mark.parametrize("frame", [30, -31, 1.5, "0", None])
def test_a_frame_that_the_run_lacks_is_refused(frame):
    with pytest.raises(relaynet.InputError, match="must be a whole number from 0 to 29"):
        relaynet.run({"frames": 30}, engine="local").channel(frame)


def test_a_users_model_runs_only_if_trusted_and_does_not_stop_pickling(tmp_path):
    (tmp_path / "walk.py").write_text(WALKING_MODEL)
    run = relaynet.run({"frames": 9, "channel.model": f"{tmp_path}/walk.py:Walk"}, engine="local")
    for frame in (8, 3):
        snr_db = snr_db_of(run.weights[frame], *run.channel(frame, trust_plugins=True))
        assert snr_db == pytest.approx(run.snr_db[frame])
    with pytest.raises(relaynet.InputError, match="trust"):
        run.channel(0)
    assert pickle.loads(pickle.dumps(run)).channel(3, trust_plugins=True)[0].shape == (3,)
