"""`relaynet reproduce`, which draws the paper's figures and judges its claims."""

import json

import pytest

from tests.support.helpers import (
    cli,
)


@pytest.mark.slow
def test_reproduce_draws_the_figures_and_judges_the_claims(tmp_path):
    done = cli("reproduce", "--quick", "--out", tmp_path, "--json")
    verdicts = {claim["claim"]: claim["verdict"] for claim in json.loads(done.stdout)["claims"]}
    assert verdicts["P/M is within 4.3% in 91% of cases after 40 frames"] == "holds"
    assert len(list(tmp_path.glob("figure-*.png"))) == 4
