"""Tries out a user's `PerRelayScheme` on made-up input, before a run or a study starts."""

import numpy as np

from relaynet.actors.destination.own_state import exact_frame
from relaynet.actors.protocol.per_relay import PerRelayScheme, Relay
from relaynet.actors.schemes import AnyScheme
from relaynet.auditing.deciders import IsolatedDecisions
from relaynet.auditing.isolation import IsolatedRows, IsolationError
from relaynet.errors import warn
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.schemes import loading_plugin

# The size of the made-up network.
_RELAYS, _TRIALS = 4, 2
_FIRST_FRAMES, _LATER_FRAMES = 24, 8
_DECIDER_TRIALS, _DECIDER_FRAMES = 5, 40


def check_isolation(scheme: AnyScheme | None, scenario: Scenario, is_audited: bool = False) -> None:
    """Tries out the scheme that `check_own_scheme` gave, if that is a `PerRelayScheme`.

    Both halves of the scheme get made-up input, for several trials at once as in a study. For a run
    that `is_audited`, relays that read each other's rows only draw a warning: the audit then gives
    the evidence.

    Raises:
        InputError: The scheme mixes relays, its decider mixes trials, or a result is wrong.
        RunError: The scheme's code raised an exception.
    """
    if not isinstance(scheme, PerRelayScheme):
        return
    with loading_plugin(scenario.beamformer.scheme):
        try:
            _try_relays(scheme, scenario.frames)
        except IsolationError as error:
            if not is_audited:
                raise
            warn(f"{scenario.beamformer.scheme}: {error}")
        _try_decider(scheme, NodeSetups(scenario))


def _try_relays(scheme: PerRelayScheme, frames: int) -> None:
    """Gives a few relays random feedback, in the first frames and in some spread over the rest."""
    random = np.random.default_rng(0)
    index = np.tile(np.arange(min(scheme.settings.max_relays, _RELAYS)), _TRIALS)
    rows = IsolatedRows(
        scheme, Relay(index, random.integers(2**56, size=len(index))), test_all=True
    )
    everyone, first_frames = np.ones(len(index), dtype=bool), range(min(frames, _FIRST_FRAMES))
    if scheme.reads_power:
        rows.set_readings(random.integers(20, 100, size=len(index), dtype=np.uint8))  # −10 to 30 dB
    rows.start(everyone, 0)
    for frame in sorted({*first_frames, *np.linspace(0, frames - 1, _LATER_FRAMES, dtype=int)}):
        rows.weights(int(frame))
        feedback = random.integers(2**scheme.feedback_bits, size=len(index))
        try:
            rows.update(everyone, feedback, int(frame))
        except IndexError as error:
            error.add_note("`update` must take any value of the feedback's bits, as flips give it.")
            raise


def _try_decider(scheme: PerRelayScheme, setups: NodeSetups) -> None:
    """Gives a decider random frames of several trials."""
    random, lengths = np.random.default_rng(0), scheme.intervals
    decisions = IsolatedDecisions(setups.destination(founder=True), scheme, _DECIDER_TRIALS)
    for frame in range(min(setups.scenario.frames, _DECIDER_FRAMES)):
        channels = random.normal(0, 5, (len(lengths), 2 * _DECIDER_TRIALS)).view(complex)
        if setups.scenario.idealised:
            seen = exact_frame(frame, np.abs(channels) ** 2, channels)
        else:
            noise = random.normal(0, 1, (_DECIDER_TRIALS, 2 * sum(lengths))).view(complex)
            seen = decisions.measured_frame(frame, noise + channels.T.repeat(lengths, axis=1))
            decisions.channel(seen)
        decisions.feedback(seen)
