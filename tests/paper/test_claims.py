"""How a claim of the paper is judged."""

import numpy as np
import pytest

from relaynet.paper.claims import Claim, Measured


@pytest.mark.parametrize(
    ("measured", "verdict"),
    [
        ((2, 1.5, 3), "holds"),
        ((2, 0.5, 3), "undecided"),
        ((0.5, 0.4, 0.9), "does not hold"),
        ((2, 1.5, 3, False), "undecided"),
    ],
)
def test_a_verdict_follows_from_the_interval(measured, verdict):
    assert Claim("", "", Measured(*measured), (1, np.inf)).verdict == verdict
