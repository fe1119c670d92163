"""The frame loop of compiled studies: one trial after another.

The loop plays the part of the medium. It is given a module that runs one scheme's nodes, by calling
that scheme's own functions: `perturbation.py` or `steer.py`. Such a module keeps all that the nodes
remember in a `state`, which its function `new_state` makes. The loop calls four more functions.

- `start` sets the state for a new trial.
- `probe` has the nodes take the broadcast that arrives. It then fills `state.intended` with the
  relays' weights: a row for each pilot interval, and a last one for the data.
- `restart` puts a new destination in the place of one that has crashed.
- `feed_back` estimates, decides and broadcasts as the destination does. It leaves the ξ for
  detection in the frame's arrays.
"""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

from relaynet.messages.base import Complexes
from relaynet.studies.engines.kernels.compiler import kernel
from relaynet.studies.engines.kernels.fading import (
    Draws,
    Fading,
    next_cascade,
    start_fading,
)
from relaynet.studies.engines.kernels.network import NO_NEWS, NetworkState, next_roll, put_on_air
from relaynet.studies.engines.kernels.settings import IDEAL, Settings
from relaynet.studies.engines.kernels.statistics import count_frame, expected_errors, note_frame
from relaynet.studies.engines.kernels.symbols import FrameArrays, count_errors, transmit
from relaynet.studies.engines.kernels.vectors import evaluate, ssp_snr_of
from relaynet.studies.outcomes import Outcomes


@functools.cache
def frame_loop(scheme: ModuleType) -> Callable[..., None]:
    """The kernel that runs trials of that scheme."""

    def run_trials(
        settings: Settings,
        state: Any,
        tracker: Any,
        arrays: FrameArrays,
        fading: Fading,
        draws: Draws,
        outcomes: Outcomes,
        network: NetworkState,
        trials: tuple[int, int],
        frames: tuple[int, int],
        table: Complexes,
    ) -> None:
        """Runs some frames of some trials, each from the first of two numbers up to the second.

        `table` has these frames' given coefficients. A lone trial can go on from where the last
        call left it. `tracker` is for the tracking estimator. Where that is not used it is None,
        which spares its compiling.
        """
        on_air, cascade, has_events = arrays.weights, arrays.cascade, settings.has_events
        for trial in range(*trials):
            if frames[0] == 0:
                start_fading(settings, fading, draws, trial)
                scheme.start(settings, state, tracker)
            noise_key, drift_key = draws.noise_keys[trial], draws.drift_keys[trial]
            sums, optimum, ssp_snr, product = outcomes.sums[trial], 0.0, 0.0, 1.0

            for frame in range(*frames):
                given = table[0, min(frame - frames[0], table.shape[1] - 1)]
                news = next_roll(settings, network, fading, frame, sums) if has_events else NO_NEWS
                scheme.probe(settings, state, network, draws.feedback_keys[trial], frame)
                if settings.alters_weights:
                    put_on_air(settings, network, frame, state.intended, on_air)
                if news.new_destination:
                    scheme.restart(settings, state, tracker, frame)

                if frame == 0 or settings.moves or news.other_paths:
                    optimum = next_cascade(
                        settings,
                        fading,
                        given,
                        drift_key,
                        frame,
                        network.sending,
                        network.born_in,
                        cascade,
                    )
                    ssp_snr = ssp_snr_of(settings, cascade)
                objective, snr = evaluate(settings, on_air, len(on_air) - 1, cascade)
                note_frame(settings, network, outcomes, trial, frame, objective, snr, optimum)
                product = count_frame(settings, sums, frame, on_air, cascade, snr, ssp_snr, product)

                # Where the SNR tells the errors to expect, no symbol need be sent.
                counted = frame >= settings.warmup and settings.counts_errors
                sampled = settings.estimator != IDEAL or (counted and settings.moves_in_frame)
                if sampled:
                    transmit(settings, arrays, fading, given, noise_key, frame)
                scheme.feed_back(
                    settings, state, tracker, arrays, objective, network, news, frame, sums
                )
                if counted:
                    outcomes.errors[trial] += (
                        count_errors(settings, arrays)
                        if sampled
                        else expected_errors(settings, snr)
                    )
            sums["capacity"] += math.log2(product)

    # The cache and the linker tell kernels apart by their names.
    name = f"run_{scheme.__name__.rpartition('.')[2]}"
    run_trials.__name__ = run_trials.__qualname__ = name
    return kernel(run_trials, may_make_arrays=False)
