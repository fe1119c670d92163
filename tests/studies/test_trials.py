"""A study's results on the link, its single trials, and the comparison of two cases by pairs."""

import numpy as np
import pytest
from scipy import integrate

import relaynet
from relaynet.quality import LINK_RESULTS
from relaynet.studies import tally
from tests.studies.test_outage import hasna_alouini
from tests.support.helpers import DISC, events, ideal, kept_in, tally_of
from tests.support.in_process import study_in_process

CASES = {
    "lanes": {"beamformer.step": 0.2, "frame.estimation": "ideal"},
    "kernel": {"beamformer.scheme": "steer"},
    "tiles": {"beamformer.scheme": "delta"},
    "nodes": {"feedback.flip": 0.001},
    "S-SP": {"beamformer.scheme": "optimal"},
    "EGC": {"beamformer.scheme": "optimal", "beamformer.constraint": "per-relay"},
}
STUDY = {"frames": 12, "geometry": DISC, "study": {"trials": 10, "warmup": 9}, "cases": CASES}
STUDY |= {"sweep": {"network.snr_db": [6, 12]}}


@pytest.fixture(scope="module")
def study():
    return study_in_process(STUDY)


def column(study, name, case):
    """With the axes (swept SNR, trial)."""
    return study.trials[name][study.trials["case"] == case].reshape(2, -1)


def test_a_points_results_are_the_means_of_its_trials_on_every_engine(study):
    assert len(study.summary["engines"]) == 5
    trials = {name: values.reshape(12, 10) for name, values in study.trials.items()}
    assert list(trials) == ["network.snr_db", "case", "trial", *LINK_RESULTS, "ber", "gap"]
    assert (trials["trial"] == np.arange(10)).all()
    for name in ("outage", "rate", "loss_db", "power", "ber"):
        assert study.results[name] == pytest.approx(trials[name].mean(axis=1), abs=1e-12), name
    assert study.results["mean_gap"] == pytest.approx(trials["gap"].mean(axis=1), abs=1e-12)
    snr = 10 ** (study.results["mean_snr_db"] / 10)
    assert snr == pytest.approx((10 ** (trials["mean_snr_db"] / 10)).mean(axis=1))
    curves = 10 ** (study.convergence["mean_snr_db"].reshape(12, -1) / 10)
    assert snr == pytest.approx(curves[:, 9:].mean(axis=1))
    assert study.results["power"] == pytest.approx(1)


@pytest.mark.parametrize("case", CASES)
def test_every_scheme_has_the_same_reference_for_its_loss(study, case):
    reference = column(study, "mean_snr_db", case) + column(study, "loss_db", case)
    assert reference == pytest.approx(column(study, "mean_snr_db", "S-SP"))


@pytest.mark.parametrize("scheme", ["plus-minus", "steer", "delta"])
def test_the_first_trial_has_the_results_of_the_run(scheme):
    keys = {"frames": 40, "beamformer.scheme": scheme, "frame.estimation": "ideal"}
    keys |= {"events": events((33, "kill", 0)), "channel.model": "jakes", "target_snr_db": 16}
    summary = relaynet.run(keys, engine="local").summary
    trials = study_in_process(keys | {"study": {"trials": 1, "warmup": 30}}).trials
    for name in LINK_RESULTS:
        assert trials[name].item() == pytest.approx(summary[name], rel=1e-6), name


def test_one_relay_has_the_rate_that_follows_from_hasna_and_alouini():
    def above(snr):
        return (1 - hasna_alouini(snr, 10**1.8, 10**1.8)) / (1 + snr) / np.log(2)

    capacity, _ = integrate.quad(above, 1e-9, 2000)
    found = tally_of(50_000, **ideal(network__relays=1, frames=2)).quality()
    assert (
        found["rate_low"] < capacity / 2 * 40 / 50 < found["rate_high"] < found["rate_low"] + 0.02
    )


@pytest.mark.parametrize("constraint", ["sum", "per-relay"])
def test_the_kernels_rate_stays_finite_over_many_frames_at_the_highest_snr(constraint):
    keys = ideal(network={"relays": 1, "snr_db": 100}, frames=3000, study__warmup=7)
    kept = kept_in(tally_of(5, beamformer__constraint=constraint, **keys))
    assert kept["rate"] == pytest.approx(0.4 * np.log2(1 + 10 ** (kept["mean_snr_db"] / 10)))


def test_a_trial_without_relays_has_no_loss_and_is_left_out_of_the_mean():
    found = tally_of(200, **ideal(frames=20, study__warmup=15, churn__crash=0.1))
    assert 0 < np.isnan(kept_in(found)["loss_db"]).mean() < 1
    assert found.quality()["loss_db"] == pytest.approx(np.nanmean(kept_in(found)["loss_db"]))


def test_an_extended_study_has_the_trials_of_a_new_one_up_to_the_limit(
    study, tmp_path, monkeypatch
):
    monkeypatch.setattr(tally, "MOST_KEPT_TRIALS", 7)
    study_in_process(
        STUDY | {"sweep": {"network.snr_db": [12]}}, overrides={"study.trials": 3}, out=tmp_path
    )
    extended = study_in_process(STUDY, out=tmp_path)
    for name in ("network.snr_db", "trial", "rate", "ber"):
        assert extended.trials[name] == pytest.approx(study.trials[name][study.trials["trial"] < 7])
    assert extended.results["loss_db_high"] == pytest.approx(study.results["loss_db_high"])


def test_a_difference_is_taken_pair_by_pair(study):
    found = study.difference("S-SP", "EGC", "rate")
    pairs = column(study, "rate", "S-SP") - column(study, "rate", "EGC")
    assert found["network.snr_db"].tolist() == [6, 12]
    assert found["difference"] == pytest.approx(pairs.mean(axis=1))
    assert (found["difference_low"] > 0).all()
    assert found["difference_reliable"].tolist() == [0, 0]
    assert study.difference("EGC", "S-SP", "rate")["difference_high"] == pytest.approx(
        -found["difference_low"]
    )
    own = {
        end: study.results[f"rate_{end}"][study.results["case"] == "EGC"] for end in ("low", "high")
    }
    assert (found["difference_high"] - found["difference_low"] < own["high"] - own["low"]).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("S-SP", "egc"), 'no case "egc". The cases'),
        (("S-SP", "EGC", "snr"), "one of 'mean_snr_db'"),
    ],
)
def test_a_wrong_case_or_column_is_refused(study, arguments, words):
    with pytest.raises(relaynet.InputError, match=words):
        study.difference(*arguments)


def test_damaged_trials_are_refused_by_name(tmp_path):
    study_in_process({"frames": 2, "study.trials": 3}, out=tmp_path)
    (tmp_path / "tallies/point-0.npz").write_bytes(b"PK")
    with pytest.raises(relaynet.InputError, match=r"point-0\.npz: the file is missing or damaged"):
        _ = relaynet.load(tmp_path).trials
