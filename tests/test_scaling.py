"""`relaynet scale`, which measures convergence against the number of relays."""

import json
import shutil

import numpy as np
import pytest

import relaynet
from relaynet.records.spreadsheets import read_csv
from tests.support.helpers import STORED, sets, tally_of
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


def scale(folder, *arguments, **keys):
    with studies_in_process():
        return invoke("scale", *arguments, "--out", folder, "--engine", "local", *sets(**keys))


def test_cases_are_compared_on_real_pilots_with_what_their_failures_cost(tmp_path):
    cases = {
        "P/M": {},
        "p m": {"beamformer.scheme": "delta"},
        "best": {"beamformer.scheme": "optimal"},
    }
    keys = {"frames": 200, "study": {"trials": 60}, "cases": cases}
    keys["events"] = [{"frame": 160, "action": "kill", "share": 0.5}]
    (tmp_path / "cases.json").write_text(json.dumps(keys))
    done = scale(tmp_path / "out", tmp_path / "cases.json", "--relays", "4,8")
    table = read_csv(tmp_path / "out/scale.csv")
    assert table["case"].tolist() == np.repeat(list(cases), 2).tolist()
    assert table["idealised"].tolist() == [0, 0, 0, 0, 1, 1]
    assert table["mean_active"].tolist() == [2, 4] * 3
    assert table["power"][2:] == pytest.approx([0.5, 0.5, 1, 1])
    # The SNR of S-SP is a sum over the relays, so half of them give half of it.
    assert table["failure_cost_db"][4:] == pytest.approx(3, abs=0.4)
    assert table["settled_frame"][4:].tolist() == [160, 160]
    assert np.isnan(table["frames_per_second"]).tolist() == [False] * 4 + [True] * 2
    link, cost = done.stdout.split("The emulator's own cost")
    assert all(words in link for words in ("failures cost", "best, idealised", "loss in dB"))
    assert ("frames/s" in cost, "frames/s" in link, "gap" in done.stdout) == (True, False, False)
    assert "drawing them failed" not in done.stdout


def test_the_default_compares_the_schemes_that_scale(tmp_path, monkeypatch):
    monkeypatch.setattr("relaynet.scaling.DEFAULT_COUNTS", (4,))
    rows = json.loads(scale(tmp_path, "--json").stdout)["results"]
    assert [(row["case"], row["idealised"]) for row in rows] == [
        ("steer", 0),
        ("delta", 0),
        ("trim", 0),
    ]
    curve = relaynet.load(tmp_path / "relays-4/case-steer/study").convergence["mean_snr_db"]
    distances, settled = abs(curve - rows[0]["mean_snr_db"]), rows[0]["settled_frame"]
    assert distances[settled - 1] > 1 >= distances[settled:].max()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep.seed": [1, 2]}, "Use [cases] in place of [sweep]"),
        ({"cases.few.network.relays": 2}, "cases.few sets network.relays"),
        ({"study.measure": ["ber"]}, 'needs "convergence"'),
    ],
)
def test_what_scale_cannot_do_is_refused(tmp_path, keys, words):
    done = scale(tmp_path / "out", "--relays", "4", **keys)
    assert (done.exit_code, words in done.stderr, (tmp_path / "out").exists()) == (2, True, False)


@pytest.mark.parametrize("resumes", [False, True])
def test_the_command_of_a_stored_scaling_study_gives_its_numbers_again(tmp_path, resumes):
    if resumes:
        shutil.copytree(STORED / "scale", tmp_path, dirs_exist_ok=True)
        assert invoke("report", tmp_path).exit_code == 0
    keys = {"frames": 20, "study": {"trials": 40, "every": 20}, "record__audit": False}
    done = scale(tmp_path, "--relays", "4,8", **keys)
    found, stored = (read_csv(folder / "scale.csv") for folder in (tmp_path, STORED / "scale"))
    assert list(found)[: len(stored)] == list(stored)
    for name in stored.keys() - {"frames_per_second", "startup_seconds", "engine"}:
        assert found[name] == pytest.approx(stored[name], nan_ok=True), name
    assert np.isnan(found["loss_db"]).all() == ("An earlier release" in done.stdout) == resumes
    assert "plus-minus, idealised" in done.stdout


def test_a_link_that_is_still_learning_is_not_passed_off_as_steady(tmp_path):
    keys = {"geometry": {"radius": 0.8, "exponent": 3, "shadowing_db": 8}, "frames": 20}
    done = scale(tmp_path, "--relays", "4,64", beamformer__scheme="steer", study__trials=30, **keys)
    assert "still rising at the end, with 64 relays, steer. Those" in done.stdout
