"""The largest broadcast of a study. `test_kernels.py` holds each kernel's value to the nodes'."""

import math

import pytest

from relaynet.studies.tally import Tally
from tests.support.helpers import events, ideal, tally_of

LARGEST = "largest_broadcast_bits"
KEYS = ideal(frames=12, membership__birth="catch-up")
KEYS |= {"events": events((2, "leave", 0), (4, "join", 0), (8, "leave", 1))}


@pytest.mark.parametrize("engine", ["auto", "nodes"])
@pytest.mark.parametrize(("warmup", "bits"), [(0, 1 + 17 * 3 + 23), (6, 1 + 2), (10, 1)])
def test_the_largest_broadcast_is_that_of_the_frames_from_the_warmup(engine, warmup, bits):
    assert tally_of(2, study__engine=engine, study__warmup=warmup, **KEYS).link()[LARGEST] == bits


def test_a_baseline_has_no_largest_broadcast():
    assert tally_of(2, frames=2, beamformer__scheme="optimal").link()[LARGEST] is None


def test_nor_has_a_point_whose_warmup_leaves_no_frame():
    keys = ideal(frames=2, study__warmup=2, study__measure=["convergence"])
    assert tally_of(2, **keys).link()[LARGEST] is None


@pytest.mark.parametrize(
    ("sizes", "merged"), [((3, 75, 4), 75), ((math.nan, 75), None), ((75, math.nan), None)]
)
def test_tallies_merge_to_the_maximum_and_an_unknown_size_stays_unknown(tmp_path, sizes, merged):
    tally, part = Tally.empty(2), tally_of(1, **ideal(frames=2))
    for size in sizes:
        part.largest_broadcast_bits = size
        tally.merge(part)
        tally.save(tmp_path / "tally.npz")
        tally = Tally.load(tmp_path / "tally.npz")
    assert tally.link()[LARGEST] == merged
