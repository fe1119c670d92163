"""How trials are cut into blocks and tiles changes no result, on any engine and for any scheme."""

import dataclasses
import itertools
from typing import get_args

import numpy as np
import pytest

from relaynet.scenarios.keys import BASELINES, PAPER_SCHEMES, SCHEMES
from relaynet.studies.engines import blocks, sizes
from relaynet.studies.engines.choice import engine_for
from relaynet.studies.grid import StudyEngine
from relaynet.studies.tally import Tally
from tests.support.helpers import (
    BEST_OF_FOUR,
    DISC,
    RADIO,
    TAKING_TURNS,
    events,
    outcomes_of,
    point_of,
    tally_of,
)

CHURN = {"birth": 0.2, "crash": 0.03, "departure": 0.02}
FAULTS = [
    *events((3, "stick", "strongest"), (5, "stick", 0), (9, "restart-destination", None)),
    {"frame": 6, "action": "garble", "share": 0.3},
]
COUNTING_MODEL = """
import itertools, numpy as np
BUILT = itertools.count(1)
class Model:
    def __init__(self, layout):
        self.values = layout.random(0).normal(size=(2, 4)) * next(BUILT) + 1j
    def coefficients(self, frame): return self.values * 1j ** (frame / 50)
"""
NETWORKS = {
    "calm": {"frame__estimation": "ideal"},
    "churn": {"churn": CHURN, "network__max_relays": 5},
    "everything": {
        "churn": CHURN,
        "events": FAULTS,
        "channel": {"model": "jakes", "doppler": 0.01},
        "geometry": DISC,
        "radio": RADIO,
    },
    "bad feedback": {"feedback": {"flip": 0.05, "loss": 0.05, "delay": 1, "resync": False}},
    "protected feedback": {"feedback__flip": 0.05},
    "own channel": {"channel__model": "model.py:Model", "events": FAULTS},
}
CASES = list(
    itertools.product([*SCHEMES, BEST_OF_FOUR, *BASELINES, TAKING_TURNS["scheme"]], NETWORKS)
)
OTHER_KEYS = {TAKING_TURNS["scheme"]: TAKING_TURNS} | {
    name: {"step": 0.3} for name in PAPER_SCHEMES
}
TRIALS = range(3, 10)


@pytest.fixture(scope="module")
def points(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("model")).joinpath("model.py").write_text(COUNTING_MODEL)
    common = {"frames": 24, "network__relays": 4, "network__snr_db": 6, "study__warmup": 4}
    common |= {"study__outage_snr_db": 3, "study__gap_threshold": 0.3}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return {
            (scheme, network): point_of(
                **common,
                **NETWORKS[network],
                beamformer={"scheme": scheme} | OTHER_KEYS.get(scheme, {}),
            )
            for scheme, network in CASES
        }


def outcomes_in(point, parts):
    """The gaps, errors, sums and events of each trial, when the parts are run one by one."""
    histories = []
    found = [outcomes_of(point, part, lambda h, _: histories.append(h)) for part in parts]
    gaps, errors, sums, _ = zip(*found, strict=True)
    rows = np.column_stack(
        [np.hstack(gaps).T, np.concatenate(errors), np.concatenate(sums).tolist()]
    )
    return rows, [(history.events, history.noticed.tolist()) for history in histories]


@pytest.mark.parametrize(("scheme", "network"), CASES, ids=lambda name: name.rpartition(":")[2])
def test_a_trial_is_the_same_in_any_tile_and_merged_blocks_equal_one(
    points, monkeypatch, scheme, network
):
    point, random = points[scheme, network], np.random.default_rng(CASES.index((scheme, network)))
    edges = [0, *sorted(random.choice(range(1, len(TRIALS)), 3, replace=False)), len(TRIALS)]
    parts = [TRIALS[start:end] for start, end in itertools.pairwise(edges)]

    (rows, happened), (rows_apart, happened_apart) = (
        outcomes_in(point, cut) for cut in ([TRIALS], parts)
    )
    assert rows_apart == pytest.approx(rows, rel=1e-9, abs=1e-12, nan_ok=True)
    assert happened_apart == happened
    assert len(np.unique(np.nan_to_num(rows), axis=0)) == len(TRIALS)

    whole, merged = blocks.run_block(point, TRIALS), Tally.empty(len(point.recorded_frames))
    monkeypatch.setattr(sizes, "_TILE_ENTRIES", 2 * 32 * point.scenario.max_relays)
    monkeypatch.setattr(sizes, "_tile_trials", lambda point: 2)
    for part in parts:
        merged.merge(blocks.run_block(point, part))
    for name, wanted in whole.arrays().items():
        found = merged.arrays()[name]
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12, err_msg=name)


def test_those_cases_reach_every_engine_and_fill_every_field_of_a_tally(points):
    assert set(map(engine_for, points.values())) == set(get_args(StudyEngine))
    tallies = [blocks.run_block(points["optimal-limited", n], TRIALS) for n in NETWORKS]
    names = [field.name for field in dataclasses.fields(Tally)]
    empty = [name for name in names if not any(np.any(t.arrays()[name]) for t in tallies)]
    # No block reads the scheduler's clock, and test_programs.py merges the failures of programs.
    assert empty == ["seconds", "program_failures"]


def test_random_phase_under_churn_has_one_mean_gap_at_any_count_of_trials():
    keys = {"frames": 600, "network__relays": 6, "beamformer__scheme": "random-phase"}
    keys |= {"channel__model": "jakes", "churn": {"birth": 0.05, "crash": 0.0003}}
    for trials, margin in ((64, 0.1), (500, 0.04)):
        gap = tally_of(trials, study__every=600, **keys).convergence()["mean_gap"][-1]
        assert gap == pytest.approx(0.58, abs=margin)
