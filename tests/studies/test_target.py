"""`target_snr_db`, and its other name `study.outage_snr_db`."""

import pytest

import relaynet
from relaynet.scenarios.raw import RawScenario
from relaynet.studies.grid import Grid
from tests.support.helpers import SMALL_STUDY
from tests.support.in_process import study_in_process

NAMES = ("target_snr_db", "study.outage_snr_db")


def grid_of(definition, overrides=None):
    return Grid.of(RawScenario.read(definition).override(overrides))


def test_both_names_give_the_same_study():
    first, second = (grid_of({name: 6}) for name in NAMES)
    assert first.fingerprint() == second.fingerprint() != grid_of({}).fingerprint()
    assert second.points[0].scenario.target_snr_db == 6


@pytest.mark.parametrize(("in_file", "on_top"), [NAMES, NAMES[::-1]])
def test_a_name_that_is_set_on_top_replaces_the_other_also_in_the_stored_file(in_file, on_top):
    study = study_in_process(SMALL_STUDY | {in_file: 6}, overrides={on_top: 20})
    (point,) = grid_of(study.folder / "study.toml").points
    assert point.scenario.target_snr_db == study.summary["outage_snr_db"] == 20


def test_a_file_with_two_targets_is_refused():
    with pytest.raises(relaynet.InputError, match="two names of one key"):
        grid_of(dict(zip(NAMES, (6, 7), strict=True)))


@pytest.mark.parametrize("name", NAMES)
def test_a_study_extends_to_a_sweep_of_the_target(name, tmp_path):
    first = study_in_process(SMALL_STUDY | {NAMES[1]: 20}, out=tmp_path).results["outage"]
    swept = study_in_process(SMALL_STUDY | {f"sweep.{name}": [-50, 20, 60]}, out=tmp_path)
    assert swept.results["outage"].tolist() == [0, *first, 1]
    with pytest.raises(relaynet.InputError, match=r"20\.0 in sweep\.target_snr_db"):
        study_in_process(SMALL_STUDY | {f"sweep.{name}": [-50, 60]}, out=tmp_path)
