"""A study's numbers against an independent model, its tables, and resuming it."""

import signal

import numpy as np
import psutil
import pytest
import scipy.io
from matplotlib.figure import Figure

import relaynet
from relaynet.studies.engines.blocks import run_block
from relaynet.studies.tally import Tally
from tests.support.helpers import (
    ROOT,
    cli,
    dotted,
    events,
    outcomes_of,
    point_of,
    sets,
    started,
    tally_of,
    wait_for,
)
from tests.support.in_process import invoke, studies_in_process, study_in_process

SWEEP = {
    "frames": 60,
    "study": {"trials": 3000, "warmup": 40},
    "sweep": {"network.snr_db": [6, 10], "beamformer.scheme": ["plus-minus", "none"]},
}
SLOW = sets(
    frames=40,
    channel={"model": f"{ROOT}/tests/support/slow_channel.py:SlowChannel"},
    study={"trials": 32, "engine": "nodes"},
)
"""A study that is still under way when it first saves its trials, after one second."""


def tables(folder):
    return [(folder / name).read_bytes() for name in ("results.csv", "convergence.csv")]


@pytest.fixture(scope="module")
def swept():
    return relaynet.study("paper", overrides=SWEEP, workers=2)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    assert cli("study", "paper", "--out", folder, *SLOW).returncode == 0
    return tables(folder)


@pytest.mark.parametrize(
    ("scheme", "shares", "gaps"),
    [
        ("plus-minus", [0.199, 0.910, 0.966, 0.966], [0.158, 0.0217, 0.0139, 0.0137]),
        ("take-reject", [0.032, 0.280, 0.911, 0.990], [0.343, 0.135, 0.0173, 0.0039]),
    ],
)
def test_convergence_matches_the_independent_model(scheme, shares, gaps):
    keys = {"frames": 201, "beamformer__scheme": scheme, "study__measure": ["convergence"]}
    curves, rows = tally_of(100_000, "paper", **keys).convergence(), [20, 40, 70, 200]
    assert curves["share_within"][rows] == pytest.approx(shares, abs=0.005)
    assert curves["mean_gap"][rows] == pytest.approx(gaps, rel=0.04)


@pytest.mark.parametrize(
    ("beamformer", "ber"),
    [
        ({"scheme": "none"}, 5.47e-2),
        ({"scheme": "optimal", "constraint": "per-relay"}, 1.41e-2),
        ({"scheme": "optimal", "objective": "power"}, 1.18e-2),
        ({"scheme": "optimal"}, 8.20e-3),
    ],
)
def test_the_batch_designs_match_the_independent_model(beamformer, ber):
    tally = tally_of(200_000, "paper", frames=1, network__snr_db=14, beamformer=beamformer)
    assert tally.ber(40).value == pytest.approx(ber, rel=0.025)


@pytest.mark.parametrize(("step", "ber"), [(0.1, 8.1e-3), (0.5, 3.2e-3)])
def test_the_realistic_scenario_matches_the_independent_model(step, ber):
    keys = {"channel__doppler": 0.01, "beamformer__step": step, "study__warmup": 100}
    assert tally_of(1500, "realistic", **keys).ber(8000).value == pytest.approx(ber, rel=0.12)


def test_the_other_baselines_take_their_places():
    def tally(scheme, **keys):
        beamformer = {"scheme": scheme, "constraint": "per-relay", "step": 0.3}
        return tally_of(500, "paper", frames=400, beamformer=beamformer, study__warmup=390, **keys)

    limited, egc, random, none = map(tally, ("optimal-limited", "optimal", "random-phase", "none"))
    assert limited.errors < egc.errors < random.errors < none.errors
    assert random.convergence()["mean_gap"][-1] < 0.01
    assert tally("optimal", events=events((5, "kill", 0))).errors > 3 * egc.errors
    assert tally("optimal", channel__model="jakes").convergence()["mean_gap"] == pytest.approx(0)


def test_the_ber_interval_covers_where_a_binomial_one_does_not():
    point = point_of("paper", frames=200, network__snr_db=14, beamformer__scheme="optimal")
    truth, bits, covered, binomial = 8.20e-3, point.bits_per_trial, [], []
    for first in range(0, 400 * 200, 200):
        ber, low, high, _ = run_block(point, range(first, first + 200)).ber(bits)
        covered.append(low <= truth <= high)
        binomial.append(abs(ber - truth) <= 1.96 * np.sqrt(ber / (200 * bits)))
    assert 0.93 <= np.mean(covered) < 0.995
    assert np.mean(binomial) < 0.3


def test_no_errors_give_an_upper_bound():
    tally = Tally.empty(1)
    tally.add_errors(np.zeros(1000))
    assert tally.ber(100) == pytest.approx((0, 0, 0.5 * -np.log(0.025) / 1000, True))


def test_quantiles_match_the_trials_own():
    gaps = outcomes_of(point_of("paper", frames=30), range(5000)).gaps
    curves = tally_of(5000, "paper", frames=30).convergence()
    assert curves["gap_q50"] == pytest.approx(np.median(gaps, axis=1), rel=0.02)
    assert curves["gap_q90"] == pytest.approx(np.quantile(gaps, 0.9, axis=1), rel=0.02)


def test_a_study_writes_tidy_tables_and_its_plot(swept):
    assert list(swept.results)[:6] == [
        "network.snr_db",
        "beamformer.scheme",
        "trials",
        "ber",
        "ber_low",
        "ber_high",
    ]
    assert swept.results["engine"].tolist() == ["lane kernel", "baseline"] * 2
    assert swept.results["bits"].tolist() == [3000 * 20 * 40] * 4
    assert swept.convergence["frame"].tolist() == list(range(60)) * 4
    assert scipy.io.loadmat(swept.folder / "results.mat", simplify_cells=True)["results"][
        "ber"
    ] == pytest.approx(swept.results["ber"])
    assert all((swept.folder / name).stat().st_size > 5000 for name in ("plot.png", "plot.pdf"))


def test_the_points_share_their_channel_draws(swept):
    first_frame = swept.convergence["mean_gap"][swept.convergence["frame"] == 0]
    assert first_frame[0] == pytest.approx(first_frame[1], rel=1e-12)


def test_the_number_of_workers_changes_nothing_and_the_stored_file_repeats_it(swept):
    again = relaynet.study(swept.folder / "study.toml", workers=1)
    assert tables(again.folder) == tables(swept.folder)


def test_a_changed_study_is_refused_in_the_same_folder(swept):
    with pytest.raises(relaynet.InputError, match="different study"):
        relaynet.study("paper", overrides=SWEEP | {"seed": 2}, out=swept.folder)


def test_a_point_stops_at_its_precision():
    keys = {
        "beamformer__scheme": "none",
        "study": {"trials": 200_000, "precision": 0.05},
        "frames": 1,
    }
    results = study_in_process("paper", overrides=dotted(keys)).results
    assert results["trials"] < 50_000
    assert (results["ber_high"] - results["ber_low"]) / 2 <= 0.05 * results["ber"]


def test_names_of_cases_stay_text():
    names = ["1.1", "1.10", "2_4"]
    tables = {"frames": 2, "study": {"trials": 2, "engine": "nodes"}}
    study = study_in_process(tables | {"cases": {name: {} for name in names}})
    saved = scipy.io.loadmat(study.folder / "results.mat", simplify_cells=True)
    assert study.results["case"].tolist() == saved["results"]["case"].tolist() == names
    assert study.convergence["case"].tolist() == saved["convergence"]["case"].tolist()
    assert [
        label.get_text() for label in study.plot(Figure().gca(), "ber").get_xticklabels()
    ] == names


def test_cases_of_the_same_name_are_refused():
    with pytest.raises(relaynet.InputError, match='two cases are named "a"'):
        relaynet.study({"cases": {"a": {}, " a": {}}})


def test_only_faulty_feedback_is_studied_on_the_nodes_and_labels_are_no_formulas():
    cases = {"=1+1": {"feedback.flip": 0.01}, "churn": {"churn": {"crash": 0.01}}}
    study = study_in_process({"frames": 20, "study": {"trials": 4}, "cases": cases})
    assert study.results["engine"].tolist() == ["nodes", "trial kernel"]
    assert study.results["case"].tolist() == list(cases)
    assert "\n'=1+1," in (study.folder / "results.csv").read_text()


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_study_resumes_to_the_same_numbers(tmp_path, undisturbed, number):
    with started("study", "paper", "--out", tmp_path, "--workers", 1, *SLOW) as launcher:
        wait_for((tmp_path / "tallies/point-0.npz").exists)
        family = psutil.Process(launcher.pid).children(recursive=True)
        launcher.send_signal(number)
        assert launcher.wait(60) in (130, -signal.SIGKILL)
    assert 0 < Tally.load(tmp_path / "tallies/point-0.npz").trials < 32
    wait_for(lambda: all(not p.is_running() or p.status() == "zombie" for p in family), 15)
    with studies_in_process():
        assert invoke("study", "paper", "--out", tmp_path, *SLOW).exit_code == 0
    assert tables(tmp_path) == undisturbed


def test_a_lost_workers_share_is_redone(tmp_path, undisturbed):
    with started("study", "paper", "--out", tmp_path, "--workers", 1, *SLOW) as launcher:
        wait_for((tmp_path / "tallies/point-0.npz").exists)
        children = psutil.Process(launcher.pid).children()
        max(children, key=lambda child: child.cpu_times().user).kill()
        assert launcher.wait(120) == 0
    assert tables(tmp_path) == undisturbed
