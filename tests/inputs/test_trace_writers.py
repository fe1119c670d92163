"""Whatever program wrote a trace, it gives back the array that went in, or says why not."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import relaynet
from tests.support.helpers import scenario_for
from tests.support.small_traces import in_a_scratch_folder  # noqa: F401
from tests.support.trace_writers import WRITERS, pandas_csv

pytestmark = pytest.mark.filterwarnings("ignore::relaynet.InputWarning")

CASES = settings(
    max_examples=20,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
# pandas has many more ways to write a table than the others.
each_writer = pytest.mark.parametrize(
    ("writer", "repeats"), [(writer, 8 if writer is pandas_csv else 1) for writer in WRITERS]
)


def random_trace(random, scale=1.0, decimals=4):
    shape = (random.integers(4, 9), 4 * random.integers(1, 4))
    return np.round(scale * random.standard_normal(shape), decimals).view(complex)


def write_and_read(writer, both, random):
    file, keys = writer(both, lambda *options: options[random.integers(len(options))])
    frames, relays = len(both), both.shape[1] // 2
    channel = {"model": "trace", "file": file, **keys}
    values = scenario_for(frames=frames, network__relays=relays, channel=channel).trace.values
    return values.reshape(frames, -1)


@each_writer
@CASES
@given(seed=st.integers(0, 2**32), size=st.sampled_from([(1, 4), (1e-6, 12), (500, 0)]))
def test_an_ordinary_file_gives_the_array_that_went_in(writer, repeats, seed, size):
    random = np.random.default_rng(seed)
    for _ in range(repeats):
        both = random_trace(random, *size)
        np.testing.assert_allclose(write_and_read(writer, both, random), both, rtol=1e-8)


@each_writer
@CASES
@given(seed=st.integers(0, 2**32), is_whole_row=st.booleans())
def test_a_missing_value_is_refused_and_never_shifts_the_frames(
    writer, repeats, seed, is_whole_row
):
    random = np.random.default_rng(seed)
    for _ in range(repeats):
        both = random_trace(random)
        columns = slice(None) if is_whole_row else random.integers(both.shape[1])
        both[random.integers(len(both) - 1), columns] = complex(np.nan, np.nan)
        causes = r"line \d+.*(missing|not a number|values where)|nan.* in row \d"
        with pytest.raises(relaynet.InputError, match=causes):
            write_and_read(writer, both, random)


@each_writer
@CASES
@given(seed=st.integers(0, 2**32), start=st.sampled_from([0, 1, 1j, 1 + 1j, 1 + 2j]))
def test_a_first_frame_of_round_numbers_is_kept_or_named_as_the_doubt(writer, repeats, seed, start):
    random = np.random.default_rng(seed)
    both = random_trace(random)
    both[0] = start
    try:
        outcome = write_and_read(writer, both, random)
    except relaynet.InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert "could be a header or a frame" in outcome
    else:
        np.testing.assert_allclose(outcome, both, rtol=1e-8)
