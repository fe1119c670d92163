"""The local engine."""

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.helpers import frames_of


def test_the_threads_of_blas_do_not_change_the_bits_of_long_frames():
    def weights_and_snr(threads):
        with threadpool_limits(threads, user_api="blas"):
            frames = frames_of(frames=6, frame__pilots=30_000)
        return np.append(frames["weights"], frames["snr_db"])

    assert np.array_equal(weights_and_snr(1), weights_and_snr(2))
