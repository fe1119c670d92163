"""How often an interval that is not marked as unreliable misses the truth."""

import functools

import numpy as np
import pytest
from scipy import stats

from relaynet.studies import intervals
from relaynet.studies.engines.kernels.statistics import add_gaps
from relaynet.studies.engines.sizes import is_precise
from relaynet.studies.histogram import count_negative
from relaynet.studies.moments import moments_of
from relaynet.studies.tally import Tally
from relaynet.studies.trials import paired_difference
from tests.support.helpers import dotted, kept_in, outcomes_of, point_of, tally_of
from tests.support.in_process import study_in_process

STUDIES = 300
GAP_ONLY = {"study__measure": ["convergence"], "study__every": 50}
CASES = {
    "paper": (200_000, {"study__every": 50, "frames": 101}),
    "auto": (60_000, {"beamformer__step": "auto", **GAP_ONLY}),
    "take-reject": (200_000, {"beamformer__scheme": "take-reject", **GAP_ONLY}),
    "limited": (200_000, {"beamformer__scheme": "optimal-limited", "frames": 1}),
    "26 dB": (10**6, {"beamformer__scheme": "optimal", "network__snr_db": 26, "frames": 1}),
    "14 dB": (200_000, {"beamformer__scheme": "optimal", "network__snr_db": 14, "frames": 1}),
}


@functools.cache
def population(case):
    """The gaps and errors of many trials. A study that draws from them has their mean as truth."""
    count, keys = CASES[case]
    point = point_of("paper", **keys)
    gaps, errors, *_ = outcomes_of(point, range(count))
    return point, gaps, errors


def draw(case, trials, random):
    _, gaps, errors = population(case)
    picks, tally = random.integers(len(errors), size=trials), Tally.empty(len(gaps))
    add_gaps(np.ascontiguousarray(gaps[:, picks]), 0.043, tally.gap_sums, tally.histogram)
    tally.add(negative=count_negative(gaps[:, picks]))
    tally.add_errors(errors[picks])
    return tally


def outcomes(case, measure, tallies):
    """Whether each study's interval missed, and whether it was called reliable."""
    point, gaps, errors = population(case)
    truth = gaps.mean(axis=1) if measure == "gap" else errors.mean() / point.bits_per_trial
    found = [t.mean_gap() if measure == "gap" else t.ber(point.bits_per_trial) for t in tallies]
    _, low, high, reliable = map(np.array, zip(*found, strict=True))
    return (truth < low) | (truth > high), reliable


@pytest.mark.parametrize(
    ("case", "measure"),
    [("auto", "gap"), ("take-reject", "gap"), ("limited", "gap"), ("26 dB", "ber")],
)
def test_a_skewed_point_is_covered_or_marked(case, measure):
    random, worst_unaided = np.random.default_rng(1), 0
    for trials in (10, 100, 1000, 10_000):
        tallies = (draw(case, trials, random) for _ in range(STUDIES))
        missed, reliable = outcomes(case, measure, tallies)
        assert np.max(np.mean(missed & reliable, axis=0)) <= 0.1, trials
        worst_unaided = max(worst_unaided, np.max(missed.mean(axis=0)))
    assert worst_unaided > 0.2


@pytest.mark.parametrize(
    ("case", "measure", "trials"),
    [("paper", "gap", 1000), ("paper", "ber", 1000), ("14 dB", "ber", 300)],
)
def test_a_well_behaved_point_is_covered_and_not_marked(case, measure, trials):
    random = np.random.default_rng(2)
    missed, reliable = outcomes(case, measure, (draw(case, trials, random) for _ in range(STUDIES)))
    assert np.min(reliable.mean(axis=0)) >= 0.98
    assert np.max(missed.mean(axis=0)) <= 0.1


@pytest.mark.parametrize(("case", "measure"), [("auto", "gap"), ("paper", "gap"), ("26 dB", "ber")])
def test_early_stopping_waits_for_an_interval_that_covers(case, measure):
    keys = {"study__measure": ["ber" if measure == "ber" else "convergence"]}
    keys |= {"study__trials": 10**6, "study__precision": 0.5 if measure == "ber" else 0.2}
    point, random = point_of("paper", **CASES[case][1] | keys), np.random.default_rng(3)

    def stop_early():
        tally = draw(case, 100, random)
        while not is_precise(point, tally):
            tally.merge(draw(case, max(100, tally.trials // 4), random))
        return tally

    missed, reliable = outcomes(case, measure, (stop_early() for _ in range(150)))
    assert reliable.reshape(150, -1)[:, -1].all()
    assert missed.reshape(150, -1)[:, -1].mean() <= 0.1


def test_an_exact_gap_is_reliable_unless_a_rare_fault_could_spoil_it():
    def result(**keys):
        keys = {"beamformer__scheme": "optimal", "frames": 2, "study__trials": 100, **keys}
        return study_in_process("paper", overrides=dotted(keys), workers=1).results

    results = result(sweep={"churn.crash": [0, 1e-6]})
    assert results["mean_gap"] == pytest.approx(0, abs=1e-12)
    assert results["mean_gap_reliable"].tolist() == [1, 0]


def test_an_interval_keeps_to_the_gaps_that_are_possible():
    tally = draw("take-reject", 30, np.random.default_rng(4))
    add_gaps(np.ones((5, 1)), 0.043, tally.gap_sums, tally.histogram)
    tally.add_errors(np.zeros(1))
    assert (tally.mean_gap().low[-1], tally.mean_gap().reliable[-1]) == (0, False)


@pytest.mark.parametrize("trials", [1, 2, 5, 16, 100, 1000])
def test_the_interval_of_a_share_covers_every_truth(trials):
    hits, truths = np.arange(trials + 1), np.geomspace(1e-5, 0.5, 1000)[:, None]
    low, high = intervals.share(trials, hits)
    chances = stats.binom.pmf(hits, trials, truths)
    assert (chances * ((low <= truths) & (truths <= high))).sum(axis=1).min() >= 0.9


def test_quantiles_can_be_negative():
    _, gaps, _ = population("limited")
    curves = tally_of(gaps.shape[1], "paper", **CASES["limited"][1]).convergence()
    for level in (10, 50, 90):
        expected = np.quantile(gaps, level / 100)
        assert curves[f"gap_q{level}"] == pytest.approx(expected, rel=0.02, abs=2e-6)
    assert curves["gap_q10"] < -0.3


SHADOWED = {"geometry": {"radius": 0.8, "exponent": 3, "shadowing_db": 8}, "network__relays": 4}
LAYOUTS = {
    "equal": {"network__snr_db": 10},
    "shadowed": SHADOWED,
    "churn": {"network__snr_db": 10, "churn__crash": 3e-4},
}


@functools.cache
def kept_trials(layout, scheme):
    keys = {"frames": 40, "study__warmup": 30, "study__every": 40, "beamformer__scheme": scheme}
    return kept_in(tally_of(3000 if layout == "churn" else 10_000, **LAYOUTS[layout], **keys))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["mean_snr_db", "rate", "loss_db"])
def test_the_links_results_are_covered_or_marked(layout, name):
    kept, random = kept_trials(layout, "plus-minus"), np.random.default_rng(5)
    columns = np.array(
        [10 ** (kept["mean_snr_db"] / 10), kept["rate"], kept["loss_db"], kept["power"]]
    )
    truths = np.nanmean(columns, axis=1)
    truth = {"mean_snr_db": 10 * np.log10(truths[0]), "rate": truths[1], "loss_db": truths[2]}[name]

    def study(trials):
        tally, picks = Tally.empty(1), random.integers(len(kept["gap"]), size=trials)
        moments = np.array([moments_of(values[picks]) for values in columns])
        tally.add(trials=trials, trials_with_link=trials, moments=moments)
        found = tally.quality(has_random_faults=layout == "churn")
        return not found[f"{name}_low"] <= truth <= found[f"{name}_high"], found[f"{name}_reliable"]

    for trials in (10, 60, 300, 5000):
        missed, reliable = np.transpose([study(trials) for _ in range(STUDIES)])
        assert np.mean(missed & reliable) <= 0.1, trials
    assert reliable.mean() > 0.3  # Marking every interval would be no answer.


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["mean_snr_db", "outage", "rate", "loss_db", "ber", "gap"])
def test_a_paired_difference_is_covered_or_marked(layout, name):
    first, second = (kept_trials(layout, scheme)[name] for scheme in ("plus-minus", "steer"))
    truth, random = np.nanmean(first - second), np.random.default_rng(6)
    for trials in (10, 60, 300, 3000):
        picks = random.integers(len(first), size=(STUDIES, trials))
        found = [paired_difference(first[p], second[p], name, layout == "churn") for p in picks]
        _, low, high, reliable = map(np.array, zip(*found, strict=True))
        assert np.mean(((truth < low) | (truth > high)) & reliable) <= 0.1, trials
    assert name == "ber" or reliable.mean() > 0.3  # Marking every interval would be no answer.


def test_a_difference_that_rests_on_rare_stuck_trials_is_covered_or_marked():
    first, second = (population(case)[1][-1, :60_000] for case in ("auto", "take-reject"))
    truth, random = np.mean(first - second), np.random.default_rng(7)
    for trials in (60, 100, 300):
        picks = random.integers(len(first), size=(STUDIES, trials))
        found = [paired_difference(first[p], second[p], "gap", False) for p in picks]
        _, low, high, reliable = map(np.array, zip(*found, strict=True))
        assert np.mean(((truth < low) | (truth > high)) & reliable) <= 0.1, trials


def test_the_snr_of_one_fixed_channel_is_covered_or_marked():
    channel = {"model": "fixed", "h": [1, 0.3, 1j], "g": [1, 1, -0.5]}
    kept = kept_in(tally_of(10_000, frames=40, study__warmup=30, channel=channel))
    snrs, random = 10 ** (kept["mean_snr_db"] / 10), np.random.default_rng(8)
    assert stats.skew(snrs) < -0.5
    for trials in (40, 100, 1000):
        samples = random.choice(snrs, (STUDIES, trials))
        found = [intervals.mean_of(moments_of(s), s.mean(), False, is_snr=True) for s in samples]
        _, low, high, reliable = map(np.array, zip(*found, strict=True))
        assert np.mean(((snrs.mean() < low) | (snrs.mean() > high)) & reliable) <= 0.1, trials
