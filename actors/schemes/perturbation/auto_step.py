"""The step rule `"auto"`: a schedule that only shrinks the step, and reviews that raise it again.

The rule works on the *reach*, which is μ·√R under the sum constraint and μ under the per-relay one.
The reach is the size of a perturbation against the error that one pass through the perturbation set
Q has to remove. The destination commands a *level*. Level 0 anneals the reach from a cold start,
and levels 1 to 7 hold it at 1, 1/2, ... 1/64.

The destination picks the level from the *progress* Σ(best - current) ÷ Σ|first - second|/2, the
share of the probes' slope that curvature does not eat. The progress is near 1 when the step is far
too small, and 0 when the weights only jitter about the optimum. Repeated feedback bits cannot tell
these two apart: a large step also repeats them, by turning the common phase.

The study kernels compile these functions as they are, so they keep to what Numba supports.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NO_COMMAND = -1
RESTART = 0

# The quality of the objectives: idealised, from the tracking filter, or from one frame alone.
EXACT, MODELLED, MEASURED = 0, 1, 2
# These three are indexed by quality. The last two are the progress at which the step changes.
FINEST_LEVELS = (7, 3, 2)  # Under noise a probe must be large enough to be heard.
LOWER_BELOW = (0.15, 0.05)  # A model sees only part of the progress to be had.
RAISE_ABOVE = (0.6, 0.4)

START_REACH = 1.6
LEAST_REACH = 1 / 64
ANNEAL_PASSES = 2.65
ANNEAL_GROWTH = 0.05  # The more relays, the worse the conditioning, so the slower the schedule.
ANNEAL_POWER = 3
SETTLED_LEVEL = 4  # Until the schedule gets here, high progress is just the cold start's climb.

REVIEW_FRAMES = 40  # The budget allows a command every 30 frames, so this saves some for a jump.
CHANGE_FRAMES = 2  # The review after the set of relays changes comes this soon.
LEAST_EATEN = 0.01  # Far from the optimum the curvature may have either sign.
STALE_SHARE = 0.02
JUMP_PER_REACH = 0.25
JUMP_PER_USUAL = 8.0
USUAL_RATE = 0.1
JUMP_LEAVES = 3  # On a new channel the old weights rarely reach this many R-ths of the optimum.
TINY = 1e-300


class Search(NamedTuple):
    """What the rule needs to know of the public settings."""

    relays: int
    per_relay: bool
    one_sided: bool
    """True if one probe is set against the present weights, False for two mirrored probes."""
    delay: int = 0


class Comparison(NamedTuple):
    """What the destination learned in one frame."""

    first: float
    """The objective of the first probe, or of the only one."""
    second: float
    """The objective of the second probe, or else γ, the value that the one probe has to beat."""
    current: float
    """The objective of this frame's data weights, on the same channel as `first` and `second`."""
    quality: int
    """How the objectives were found: EXACT, MODELLED or MEASURED."""
    relays_changed: bool
    may_send: bool
    """Whether the budget of bits allows a command in this frame."""


class Review(NamedTuple):
    """The evidence since the last review. Each field is a one-element array, updated in place."""

    wait_frames: NDArray[np.int64]
    """The frames until the next review."""
    gain: NDArray[np.float64]
    """The numerator of the progress, summed over the frames."""
    swing: NDArray[np.float64]
    """The denominator of the progress, summed over the frames."""
    previous: NDArray[np.float64]
    """The objective of the data weights in the frame before."""
    usual_shift: NDArray[np.float64]
    """The running mean of that objective's relative change from frame to frame."""
    jumped: NDArray[np.bool_]
    """Whether the channel seems to have jumped, which calls for a restart."""


def step_size(search: Search, age: int, level: int) -> float:
    """Returns the step μ, `age` frames after the command `level` (or a cold start, level 0)."""
    reach = _reach(search, age, level)
    return reach if search.per_relay else reach / math.sqrt(search.relays)


def new_review() -> Review:
    """The evidence at a cold start."""
    gain, swing, previous, shift = np.zeros((4, 1))
    review = Review(np.zeros(1, np.int64), gain, swing, previous, shift, np.zeros(1, bool))
    forget(review)
    return review


def forget(review: Review) -> None:
    """Sets the evidence back to that of a cold start."""
    _clear(review, REVIEW_FRAMES)
    review.previous[0], review.usual_shift[0], review.jumped[0] = 0.0, 1.0, False


def advise(review: Review, search: Search, age: int, level: int, seen: Comparison) -> int:
    """Adds one frame to `review`, and returns the level to broadcast or `NO_COMMAND`."""
    first, second, current, quality, changed, may_send = seen
    reach = _reach(search, age, level)
    nearest = 1 - round(math.log2(reach))
    finest = FINEST_LEVELS[quality]
    if nearest > finest or quality == MEASURED:
        # No review is made here. With one frame's estimates, noise swamps the progress, and can
        # leave γ too high by luck. A command refreshes γ.
        due = nearest > finest or (search.one_sided and level != RESTART)
        return finest if due and may_send else NO_COMMAND

    if age == 0 and level == RESTART:
        review.jumped[0], review.usual_shift[0] = False, 1.0
    review_frames = max(REVIEW_FRAMES, _pass_frames(search))
    if changed:
        _clear(review, CHANGE_FRAMES)
    elif level == RESTART and nearest < SETTLED_LEVEL:
        _clear(review, review_frames)
    rival = current if search.one_sided else second
    total = first + rival + current + TINY  # In relative terms a fade counts as much as a peak.
    review.gain[0] += (max(first, rival) - current) / total
    review.swing[0] += abs(first - rival) / 2 / total
    review.wait_frames[0] -= 1
    _look_for_jump(review, current, reach, search.relays, changed)
    if not may_send or (review.wait_frames[0] > 0 and not review.jumped[0]):
        return NO_COMMAND

    climb = _climb(review.gain[0] / (review.swing[0] + TINY), quality, search.delay)
    wanted = min(max(nearest - climb, 1), finest)
    _clear(review, review_frames)
    # Weights that need a coarse step right after the finest are as good as lost. A restart is then
    # best, since the schedule shrinks the step faster than commands can.
    lost = nearest == FINEST_LEVELS[EXACT] and wanted <= 2
    # At the coarsest level late bits can circle far from the optimum, always seeming to progress.
    circling = search.delay > 0 and level == wanted == 1
    if review.jumped[0] or lost or circling:
        review.jumped[0], review.usual_shift[0] = False, 1.0
        return RESTART
    stale = search.one_sided and second > (1 + STALE_SHARE) * current  # Any command refreshes γ.
    content = wanted == level or (level == RESTART and climb <= 0)
    return NO_COMMAND if content and not stale else wanted


def _pass_frames(search: Search) -> int:
    """Returns the number of frames that one pass through the perturbation set takes."""
    return (4 if search.one_sided else 2) * search.relays


def _reach(search: Search, age: int, level: int) -> float:
    """Returns the reach of a level, `age` frames after its command.

    Level 0 follows a power law: steep at first, then leaving time for the flat directions.
    """
    if level != RESTART:
        return 0.5 ** (level - 1)
    time = age / _pass_frames(search) / math.pow(search.relays, ANNEAL_GROWTH)
    return max(START_REACH / (1 + time / ANNEAL_PASSES) ** ANNEAL_POWER, LEAST_REACH)


def _clear(review: Review, wait_frames: int) -> None:
    """Starts to gather evidence for a review that is due in `wait_frames`."""
    review.wait_frames[0] = wait_frames
    review.gain[0] = review.swing[0] = 0.0


def _look_for_jump(
    review: Review, current: float, reach: float, relays: int, changed: bool
) -> None:
    """Sets `review.jumped` if the objective collapses in a way that no step or fade explains.

    Among many relays, one that dies in silence takes only a part of the objective with it. That is
    no reason to throw away what the others have learnt.
    """
    collapsed = relays <= JUMP_LEAVES or current * relays < JUMP_LEAVES * review.previous[0]
    shift = abs(current - review.previous[0]) / (current + review.previous[0] + TINY)
    review.previous[0] = current
    if not changed:  # A departure shifts the objective, but the others' best weights stay the same.
        unusual = shift > JUMP_PER_REACH * reach + JUMP_PER_USUAL * review.usual_shift[0]
        review.jumped[0] |= unusual and collapsed
        review.usual_shift[0] += USUAL_RATE * (shift - review.usual_shift[0])


def _climb(progress: float, quality: int, delay: int) -> int:
    """Returns how many times to double the step, or -1 to halve it.

    This rests on 1 - progress being proportional to the step.
    """
    # Late bits overshoot, which looks like progress left to make however large the step is.
    eaten = max((1 - progress) * math.sqrt(1 + delay), LEAST_EATEN)
    if 1 - eaten < LOWER_BELOW[quality]:
        return -1
    return max(math.ceil(math.log2((1 - RAISE_ABOVE[quality]) / eaten)), 0)
