"""The user's text comes back from a study's tables as it went in."""

import csv

import pytest

from tests.support.helpers import ROOT, SMALL_STUDY
from tests.support.in_process import study_in_process

CODE = "beamformer.parameters.code"


@pytest.mark.parametrize("texts", [["0011", "11"], ["1e3", "nan", "-1", "1_0", "1.10"]])
def test_a_text_that_looks_like_a_number_stays_text(texts, tmp_path):
    source = (ROOT / "examples/random_phase.py").read_text()
    (tmp_path / "coded.py").write_text(
        f"{source}\nclass Coded(RandomPhase):\n    code = Parameter('0101')"
    )
    beamformer = {"scheme": f"{tmp_path}/coded.py:Coded", "constraint": "per-relay"}
    study = study_in_process(SMALL_STUDY | {"beamformer": beamformer, "sweep": {CODE: texts}})
    assert study.results[CODE].tolist() == texts
    assert list(dict.fromkeys(study.convergence[CODE])) == texts


def test_a_line_end_in_a_cases_name_starts_no_row(tmp_path):
    names = ["a\r=1+1", "b\n=2", 'c\r\n"d"', "e"]
    definition = SMALL_STUDY | {"cases": {name: {} for name in names}}
    study = study_in_process(definition, out=tmp_path)
    assert study.results["case"].tolist() == names
    with (tmp_path / "results.csv").open(newline="") as file:
        assert [row["case"] for row in csv.DictReader(file)] == names
    assert not (tmp_path / "results.csv").read_bytes().endswith(b"\r\n")
    assert study_in_process(tmp_path / "study.toml", out=tmp_path).results["case"].tolist() == names
