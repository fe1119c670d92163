"""Which code runs a point's trials, in blocks of what size, and until when."""

import math
from typing import Literal

from relaynet.scenarios.keys import Radio
from relaynet.studies.engines.kernel_keys import LANE_KERNEL, TRIAL_KERNEL, can_run
from relaynet.studies.grid import Point
from relaynet.studies.tally import Tally

Method = Literal["lane kernel", "trial kernel", "nodes", "baseline"]

_MAX_TABLE_ENTRIES = 2**22
_BLOCK_S = 0.2
_FEWEST_BLOCKS = 16
_FEWEST_TRIALS_TO_STOP = 100
_FEWEST_BAD_TRIALS_TO_STOP = 20
_CAUTION_TO_STOP = 8
"""A rule that is tried after every block gets many chances to meet gaps that only look even."""


def method_for(point: Point) -> Method:
    scenario = point.scenario
    if scenario.is_baseline:
        return "baseline"
    if point.settings.engine == "nodes":
        return "nodes"
    # The kernels take the perturbations of all frames as one table. The trial kernel can do
    # without it for the DFT.
    table_fits = scenario.frames * scenario.max_relays <= _MAX_TABLE_ENTRIES
    if can_run(LANE_KERNEL, scenario) and table_fits and not scenario.has_events:
        return "lane kernel"
    needs_table = scenario.beamformer.perturbations != "dft"
    if can_run(TRIAL_KERNEL, scenario) and (table_fits or not needs_table):
        return "trial kernel"
    return "nodes"


def _is_perfect(radio: Radio) -> bool:
    return not any(value for _, value in radio)


def is_exact(point: Point) -> bool:
    scenario = point.scenario
    moves_in_frame = scenario.channel.model == "jakes" or scenario.radio.frequency_offset
    return scenario.frame.estimation == "ideal" and not moves_in_frame


def ber_method(point: Point) -> str:
    """`exact` sums the error probability given the channel. It has the mean of a count."""
    method = method_for(point)
    return "exact" if method == "baseline" or (method != "nodes" and is_exact(point)) else "counted"


def _has_random_faults(point: Point) -> bool:
    scenario = point.scenario
    mishears = not scenario.is_baseline and bool(scenario.feedback.flip or scenario.feedback.loss)
    return mishears or scenario.has_churn


def caution(point: Point) -> float:
    """For `intervals`. A random fault can ruin a trial with no warning from the others."""
    return math.inf if _has_random_faults(point) else 1


def may_beat_yardstick(point: Point) -> bool:
    """By sending less than the per-relay limit, or by mishearing and so sending too much."""
    beamformer = point.scenario.beamformer
    overshoots = beamformer.constraint == "sum" and _has_random_faults(point)
    return overshoots or beamformer.scheme == "optimal-limited"


def trial_seconds(point: Point) -> float:
    """A rough cost. It comes from the study alone, never from a clock, since it sets the blocks."""
    scenario = point.scenario
    relays, symbols = scenario.max_relays, scenario.frame.pilots + scenario.frame.data
    match method_for(point):
        case "lane kernel":
            frame_s = 2e-9 * relays
        case "trial kernel" if is_exact(point):
            frame_s = 5e-8 + 8e-9 * relays
        case "trial kernel":
            tracks = scenario.frame.channel_estimate == "tracking"
            frame_s = 8e-9 * symbols * (relays + 1) + tracks * 7e-6
        case "baseline":
            frame_s = 2e-7 * relays if scenario.channel.model == "jakes" else 1e-8 * relays
        case "nodes":
            frame_s = 2e-4 + relays * (5e-5 + 5e-8 * symbols)
    frame_s += 1e-7 * relays * (not _is_perfect(scenario.radio))
    trial_s = frame_s * scenario.frames + 3e-7 * relays
    if method_for(point) == "trial kernel" and scenario.has_events:
        churn = scenario.churn
        events = len(scenario.events) + 2 * relays * scenario.frames * min(
            churn.birth, churn.crash + churn.departure
        )
        trial_s += 5e-4 + 3e-5 * relays + 2e-5 * events + 1e-6 * scenario.frames
    return trial_s


def block_size(point: Point) -> int:
    """The same for any number of workers, so that sums are always taken in the same order."""
    by_cost = int(_BLOCK_S / trial_seconds(point))
    return max(1, min(by_cost, math.ceil(point.settings.trials / _FEWEST_BLOCKS)))


def is_complete(point: Point, tally: Tally) -> bool:
    precision = point.settings.precision
    if tally.trials >= point.settings.trials:
        return True
    if precision is None or tally.trials < _FEWEST_TRIALS_TO_STOP:
        return False
    if point.bits_per_trial:
        value, low, high, reliable = tally.ber(point.bits_per_trial, caution(point))
        reliable &= tally.trials_with_errors >= _FEWEST_BAD_TRIALS_TO_STOP
    else:
        value, low, high, reliable = tally.mean_gap(
            _CAUTION_TO_STOP * caution(point), slice(-1, None)
        )
    return bool(reliable and (high - low) / 2 <= precision * abs(value))
