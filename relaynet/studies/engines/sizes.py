"""How many of a point's trials are run: in a tile, in a block, and in all.

A *point* is one scenario of a study. A *block* is the trials that a worker is given at a time, and
a *tile* is the part of a block that is computed at once. A point's *tally* holds the sums over its
trials so far.
"""

import math

from relaynet.studies.engines.choice import caution, engine_for, has_copy_per_relay, is_exact
from relaynet.studies.grid import Point
from relaynet.studies.tally import Tally

_TILE_ENTRIES = 2**18
"""About how many recorded gaps a tile has, so that its arrays stay in the processor's cache."""
_MOST_TILE_LOOP_ENTRIES = 2**22
"""The most numbers that an array of the tile loop may have, over frames or over symbols."""
_BLOCK_S = 0.2
"""The time that a block should take, in seconds."""
_FEWEST_BLOCKS = 16
_LONGEST_BLOCK_S = 5.0
"""The time that a block may take in order to fill a tile of the tile loop."""
_TILE_ROWS = 4096
"""About how many relays, over all trials, the tile loop should give a scheme in one call."""
_SHARED_STATE_TRIALS = 32
"""The most trials in a tile for a `Scheme`, whose code takes one trial at a time anyway."""
_FEWEST_TRIALS_TO_STOP = 100
_FEWEST_BAD_TRIALS_TO_STOP = 20
"""How many trials must have bit errors before the BER's precision may stop a point."""
_CAUTION_TO_STOP = 8
"""The further `caution` with which the mean gap's precision may stop a point.

The rule is tried after every block, and so has many chances to meet skewed gaps that look even.
"""


def _nominal_trial_s(point: Point) -> float:
    """Returns the seconds that a trial is taken to need when the size of a block is chosen.

    Stored numbers depend on that size, so this rule must not change, although `duration.py` has a
    better estimate.
    """
    scenario, engine = point.scenario, engine_for(point)
    relays, symbols = scenario.max_relays, scenario.frame.pilots + scenario.frame.data
    match engine:
        case "lane kernel":
            frame_s = 2e-9 * relays
        case "trial kernel" if is_exact(point):
            frame_s = 5e-8 + 8e-9 * relays
        case "trial kernel":
            frame_s = 8e-9 * symbols * (relays + 1)
            if scenario.frame.channel_estimate == "tracking":
                frame_s += 7e-6
        case "baseline":
            frame_s = 2e-7 * relays if scenario.channel.model == "jakes" else 1e-8 * relays
        case "tile loop":
            samples_s = 0 if is_exact(point) and point.own_state else 4e-9 * symbols * (relays + 1)
            frame_s = samples_s + (5e-7 + 1e-7 * relays if point.own_state else 2e-4)
        case "nodes":
            frame_s = 2e-4 + relays * (5e-5 + 5e-8 * symbols)
    frame_s += 1e-7 * relays * scenario.has_radio_faults
    frame_s += 1e-8 * relays**2 * has_copy_per_relay(point)
    if engine in ("trial kernel", "tile loop") and scenario.has_own_channel:
        frame_s += 1e-6 * relays
    trial_s = frame_s * scenario.frames + 3e-7 * relays
    if engine in ("trial kernel", "tile loop") and scenario.has_events:
        churn = scenario.churn
        turnover = min(churn.birth, churn.crash + churn.departure)
        events = len(scenario.events) + 2 * relays * scenario.frames * turnover
        trial_s += 5e-4 + 3e-5 * relays + 2e-5 * events + 1e-6 * scenario.frames
    return trial_s


def block_size(point: Point) -> int:
    """Returns the number of trials in each of a point's blocks.

    The size is the same for any number of workers, so that sums are always taken in the same order.
    """
    trial_s, fewest_blocks = _nominal_trial_s(point), _FEWEST_BLOCKS
    by_cost = int(_BLOCK_S / trial_s)
    if engine_for(point) == "tile loop":
        by_cost = max(by_cost, min(_tile_trials(point), int(_LONGEST_BLOCK_S / trial_s)))
        if point.own_state:  # Its speed comes from many trials in one call.
            fewest_blocks = 2
    return max(1, min(by_cost, math.ceil(point.settings.trials / fewest_blocks)))


def block_patience_s(point: Point, trials: int, slack_s: float) -> float:
    """Returns the seconds after which a block of so many trials counts as stuck.

    A user's `Scheme` or channel model takes one trial at a time, and nothing bounds that time. So
    each of its trials gets the whole `slack_s`. So does a trial with programs, each of which may
    also hang.
    """
    if point.scenario.programs:
        hangs_s = point.scenario.max_relays * point.scenario.cluster.timeout_s
        return (slack_s + hangs_s + 50 * (point.timed_s or _nominal_trial_s(point))) * trials
    is_one_by_one = engine_for(point) == "tile loop" and not point.own_state
    is_one_by_one |= point.scenario.has_own_channel
    return slack_s * (trials if is_one_by_one else 1) + 50 * _nominal_trial_s(point) * trials


def _tile_trials(point: Point) -> int:
    """Returns how many trials the tile loop needs at once to spread its fixed cost of a frame."""
    trials = math.ceil(_TILE_ROWS / (point.scenario.max_relays + 4))
    return trials if point.own_state else min(trials, _SHARED_STATE_TRIALS)


def tile_size(point: Point) -> int:
    """Returns how many trials to compute at once. No result depends on it."""
    scenario = point.scenario
    if engine_for(point) == "tile loop":
        longest = max(scenario.frames, 4 * (scenario.frame.pilots + scenario.frame.data))
        return max(1, min(_tile_trials(point), _MOST_TILE_LOOP_ENTRIES // longest))
    return max(1, _TILE_ENTRIES // max(len(point.recorded_frames), 32 * scenario.max_relays))


def is_complete(point: Point, tally: Tally) -> bool:
    """Returns whether a point has all its trials, or has the study's precision at a block's end.

    Only the tally of an extended study can lie between the ends of two blocks.
    """
    if tally.trials >= point.settings.trials:
        return True
    return is_precise(point, tally) and tally.trials % block_size(point) == 0


def is_precise(point: Point, tally: Tally) -> bool:
    """Returns whether the study has a precision, and a point's tally has reached it."""
    precision = point.settings.precision
    if precision is None or tally.trials < _FEWEST_TRIALS_TO_STOP:
        return False
    if point.bits_per_trial:
        value, low, high, reliable = tally.ber(point.bits_per_trial, caution(point))
        reliable &= tally.trials_with_errors >= _FEWEST_BAD_TRIALS_TO_STOP
    else:
        last_row = slice(-1, None)
        value, low, high, reliable = tally.mean_gap(_CAUTION_TO_STOP * caution(point), last_row)
    return bool(reliable and (high - low) / 2 <= precision * abs(value))
