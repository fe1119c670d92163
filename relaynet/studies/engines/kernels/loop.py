"""The frame loop of compiled studies: one trial after another, with perfect feedback.

The loop plays the part of the medium. It is given a module that runs one scheme's nodes, by calling
that scheme's own functions: `perturbation.py` or `steer.py`. Such a module has four functions.

- `start` returns the `state` and the `memory` at the start of a trial. The state holds arrays, and
  the memory holds the numbers that the destination carries from frame to frame.
- `probe` fills `state.intended` with the relays' weights: a row for each pilot interval, and a last
  one for the data.
- `restart` returns the state and the memory after a crash of the destination.
- `feed_back` estimates and decides as the destination does, and has the relays take the broadcast.
  It leaves ξ for the detection in the samples, and returns the new memory.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from relaynet.actors.physics.cascade import Cascade
from relaynet.actors.streams import Keys
from relaynet.messages.base import Complexes, Reals
from relaynet.studies.engines.kernels.compiler import kernel
from relaynet.studies.engines.kernels.fading import new_fading, next_cascade
from relaynet.studies.engines.kernels.network import NO_NEWS, NetworkState, next_roll, put_on_air
from relaynet.studies.engines.kernels.settings import IDEAL, Settings
from relaynet.studies.engines.kernels.statistics import expected_errors, note_frame
from relaynet.studies.engines.kernels.symbols import Arrival, count_errors, new_samples, transmit
from relaynet.studies.engines.kernels.vectors import evaluate
from relaynet.studies.outcomes import Outcomes


class Draws(NamedTuple):
    """All that is random in some trials, other than their events. The first axis is the trial."""

    amplitudes: Complexes
    frequencies: Reals
    """The channels as sums of sinusoids, with the axes (trial, link, path): see `fading.py`."""
    drift_keys: Keys
    noise_keys: Keys


@functools.cache
def frame_loop(scheme: ModuleType) -> Callable[..., None]:
    """The kernel that runs trials of that scheme."""

    def run_trials(
        settings: Settings,
        directions: Any,
        tracker: Any,
        constellation: Complexes,
        draws: Draws,
        outcomes: Outcomes,
        network: NetworkState,
        trials: tuple[int, int],
    ) -> None:
        """Runs the trials from the first of the two numbers up to the second.

        `directions` and `tracker` are passed on to the scheme. Either is None if it is not needed,
        which spares the compiling of all that uses it.
        """
        relays = network.roll.size
        samples = new_samples(settings, relays)
        cascade = Cascade(np.zeros(relays, dtype=np.complex128), np.zeros(relays))
        for trial in range(*trials):
            fading = new_fading(
                settings, draws.amplitudes[trial], draws.frequencies[trial], draws.drift_keys[trial]
            )
            state, memory = scheme.start(settings, tracker, relays)
            on_air = np.zeros_like(state.intended) if settings.alters_weights else state.intended
            key, sums, optimum = draws.noise_keys[trial], outcomes.sums[trial], 0.0

            for frame in range(settings.frames):
                news = next_roll(settings, network, frame, sums) if settings.has_events else NO_NEWS
                scheme.probe(settings, directions, state, memory, network, frame)
                if settings.alters_weights:
                    put_on_air(settings, network, frame, state.intended, on_air)
                if news.new_destination:
                    state, memory = scheme.restart(settings, directions, tracker, state, frame)

                if frame == 0 or settings.moves or news.other_senders:
                    optimum = next_cascade(settings, fading, frame, network, cascade)
                objective, snr = evaluate(settings, on_air, len(on_air) - 1, cascade)
                note_frame(settings, network, outcomes, trial, frame, objective, snr, optimum)

                # Where the SNR tells the errors to expect, no symbol need be sent.
                counted = frame >= settings.warmup and settings.counts_errors
                sampled = settings.estimator != IDEAL or (counted and settings.moves_in_frame)
                if sampled:
                    transmit(settings, samples, key, frame, constellation, fading, on_air)
                arrival = Arrival(samples, constellation, on_air, cascade, objective)
                memory = scheme.feed_back(
                    settings, tracker, state, memory, arrival, network.roll, news, frame, sums
                )
                if counted and sampled:
                    outcomes.errors[trial] += count_errors(settings, samples)
                elif counted:
                    outcomes.errors[trial] += expected_errors(settings, snr)

    # The cache and the linker tell kernels apart by their names.
    name = f"run_{scheme.__name__.rpartition('.')[2]}"
    run_trials.__name__ = run_trials.__qualname__ = name
    return kernel(run_trials)
