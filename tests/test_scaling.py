"""`relaynet scale`, which measures convergence against the number of relays."""

import json

import numpy as np
import pytest

from tests.support.helpers import (
    sets,
    tally_of,
)
from tests.support.in_process import invoke, studies_in_process


def test_scale_shows_convergence_slowing(tmp_path):
    flags = ["--relays", "4,16", "--out", tmp_path, "--engine", "local", "--json"]
    with studies_in_process():
        done = invoke("scale", *flags, *sets(frames=20))
    few, many = json.loads(done.stdout)["results"]
    assert (
        few["frames_to_threshold_low"]
        <= few["frames_to_threshold"]
        < many["frames_to_threshold"] / 3
    )
    equal = tally_of(many["trials"], frames=1, network__relays=16, beamformer__scheme="none")
    (equal_gap,) = equal.convergence()["mean_gap"]
    assert many["snr_gain_db"] == pytest.approx(-10 * np.log10(1 - equal_gap), abs=0.1)
    assert invoke("report", tmp_path).exit_code == 0
    assert all((tmp_path / name).exists() for name in ("scale.csv", "scale.png", "report.html"))
