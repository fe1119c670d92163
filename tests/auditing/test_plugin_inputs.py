"""The audit of schemes that take something from outside their text."""

import os
import re
import sys
import time
from unittest.mock import patch

import numpy as np
import pytest

import relaynet
from relaynet.plugins import check_scheme
from tests.support.turning import scheme_in

pytestmark = [
    pytest.mark.filterwarnings("error::relaynet.InputWarning"),
    pytest.mark.usefixtures("lab"),
]

TELLING = """
    class decider(Better):
        def decide(self, seen):
            frame, (left, right) = seen.frame, seen.objectives
            soft = float(abs(right - left)[0] / (right + left)[0])
            {tell}
            return right > left
    def update(self, phase, feedback, relay, frame):
        try:
            {listen}
        except (OSError, LookupError):
            soft = 1
        return phase + soft * (2 * feedback - 1) * self.turn(relay, frame)
"""
CHANNELS = {
    "files": ("np.save(f'{frame}.npy', soft)", "soft = np.load(f'{frame}.npy')", r"0\.npy"),
    "one log": (
        "print(soft, file=open('log', 'a' if frame else 'w'))",
        "soft = float(open('log').readlines()[frame])",
        "lab/log",
    ),
    "a module": (
        "import lab_a; lab_a.SOFT[frame] = soft",
        "from lab_a import SOFT; soft = SOFT[frame]",
        r"lab_a\.py",
    ),
    "a package without __init__.py": (
        "from lab_b import notes; notes.SOFT[frame] = soft",
        "from lab_b import notes; soft = notes.SOFT[frame]",
        r"notes\.py",
    ),
    "variables": (
        "os.environ[f'LAB_{frame}'] = repr(soft)",
        "soft = float(os.environ[f'LAB_{frame}'])",
        "the variable LAB_0",
    ),
}


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_decider_that_tells_the_relays_more_than_its_bit_fails(channel, lab, tmp_path):
    tell, listen, name = CHANNELS[channel]
    (lab / "lab_b").mkdir()
    for module in ("lab_a.py", "lab_b/notes.py"):
        (lab / module).write_text("SOFT = {}")
    scenario = scheme_in(tmp_path, TELLING.format(tell=tell, listen=listen)) | {"frames": 30}
    with patch.dict(os.environ):
        run = relaynet.run(scenario, engine="local")
        with pytest.raises(relaynet.RunError, match=f"FAILED on sufficiency.*{name}"):
            check_scheme(scenario["beamformer"]["scheme"])
    assert re.match(f"Audit FAILED on sufficiency.*{name}", run.summary["audit"]["verdict"])
    assert not relaynet.audit(run.folder, trust_plugins=True).passed


TRAINED = """
    def __init__(self, settings):
        super().__init__(settings)
        import lab_a
        self.angle = lab_a.halved(np.load("angle.npy")) * float(os.environ["LAB_SCALE"])
    def turn(self, relay, frame):
        np.savez("log.npz", frame)
        return self.angle * relay.normal(frame)
"""


def test_trained_values_pass_and_are_named_and_explain_a_later_failure(lab, tmp_path, monkeypatch):
    (lab / "lab_a.py").write_text("def halved(angle): return angle / 2")
    np.save("angle.npy", 0.4)
    monkeypatch.setenv("LAB_SCALE", "1")
    run = relaynet.run(scheme_in(tmp_path, TRAINED) | {"frames": 10}, engine="local")
    users_module = sys.modules["lab_a"]
    audit = relaynet.audit(run.folder, trust_plugins=True)
    assert sys.modules["lab_a"] is users_module
    assert audit.plugin_inputs == [str(lab / "lab_a.py"), str(lab / "angle.npy"), "$LAB_SCALE"]
    assert (audit.passed, audit.verdict) == (True, run.summary["audit"]["verdict"])
    assert "the broadcasts and the plug-in's inputs explain" in audit.verdict
    assert "LAB_SCALE, whose content the audit cannot judge" in audit.verdict

    for angle, passes in ((0.4, True), (0.1, False)):
        np.save("angle.npy", angle)
        os.utime("angle.npy", (time.time() + 5,) * 2)
        audit = relaynet.audit(run.folder, trust_plugins=True)
        assert audit.passed == passes
    assert re.search(r"also reads .*angle\.npy.* If that has changed", audit.verdict)


def test_a_file_that_every_load_rewrites_draws_a_warning(tmp_path):
    body = """
    def __init__(self, settings):
        super().__init__(settings)
        np.save("table.npy", 0.2)
        self.table = np.load("table.npy")
    """
    with pytest.warns(relaynet.InputWarning, match=r"table\.npy as it loads, which changed"):
        run = relaynet.run(scheme_in(tmp_path, body) | {"frames": 5}, engine="local")
    assert run.summary["audit"]["passed"]


def test_a_pipe_is_named_and_never_read_by_the_audit(lab, tmp_path):
    os.mkfifo("pipe")
    body = "    os.close(os.open('pipe', os.O_RDONLY | os.O_NONBLOCK))"
    run = relaynet.run(scheme_in(tmp_path, body) | {"frames": 5}, engine="local")
    assert relaynet.audit(run.folder, trust_plugins=True).plugin_inputs == [str(lab / "pipe")]
