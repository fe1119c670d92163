"""The rules of the roll: what a relay says, what the destination makes of it, and how it answers.

The study kernels compile these functions as they are, so they keep to what Numba supports.
"""

from typing import Any, NamedTuple

from relaynet.messages.frames import Notice

NOTHING, BEACON, JOIN, REPAIR, LEAVE = range(5)
NOTICES: tuple[Notice | None, ...] = (None, "beacon", "join", "repair", "leave")

NO_ANSWER, DEPARTURES, SNAPSHOT, RESTART = range(4)


class RollSettings(NamedTuple):
    timeout: int
    delay: int
    independent: bool
    resync: bool


class Member(NamedTuple):
    """What a relay remembers of its standing."""

    next_frame: int
    """The one after the last that reached it."""
    ask_from: int
    newborn: bool


def beacon_interval(settings: RollSettings) -> int:
    """Two beacons fit in the timeout."""
    return max(1, settings.timeout // 2)


def loses_beam(settings: RollSettings, member: Member, frame: int) -> bool:
    """A common beam cannot be followed across a missed frame."""
    return not settings.independent and _was_away(member, frame)


def begins_alone(settings: RollSettings, member: Member) -> bool:
    """Whether it takes the first beam in this frame, and waits for no answer."""
    return settings.independent and member.newborn


def speak(
    settings: RollSettings, member: Member, frame: int, knows_beam: bool, on_roll: bool
) -> tuple[Member, int]:
    """Its notice in this frame. Off the roll it asks to be let in, again once that is overdue."""
    usual = NOTHING if frame % beacon_interval(settings) else BEACON
    if on_roll:
        joins = settings.independent and _was_away(member, frame)
        return Member(frame + 1, 0, False), JOIN if joins else usual
    if frame < member.ask_from:
        return Member(frame + 1, member.ask_from, member.newborn), usual
    lost_track = not (member.newborn or knows_beam)
    asked = Member(frame + 1, frame + 1 + settings.delay, member.newborn)
    return asked, REPAIR if lost_track and settings.resync else JOIN


def _was_away(member: Member, frame: int) -> bool:
    return member.newborn or frame != member.next_frame


class Finding(NamedTuple):
    """Flags, for one relay or in arrays. At most one holds."""

    left: Any
    timed_out: Any
    born: Any
    confused: Any
    """On the roll, but no longer sure of the weights."""


def judge(settings: RollSettings, on_roll: Any, notice: Any, frames_unheard: Any) -> Finding:
    """What the destination makes of a notice, or of none."""
    left, quiet = notice == LEAVE, notice == NOTHING
    return Finding(
        on_roll & left,
        on_roll & quiet & (frames_unheard >= settings.timeout),
        (notice == JOIN) | ~(on_roll | left | quiet),
        on_roll & (notice == REPAIR),
    )


def answer(
    settings: RollSettings, found: Finding, is_new: bool, catch_up: bool, anyone_stays: bool
) -> int:
    """What the broadcast has to add. `found` says whether there is any relay of each kind.

    A destination that `is_new` cannot know the weights, since no relay ever reports one.
    """
    if settings.independent:
        return NO_ANSWER
    if is_new or (found.born and not (catch_up and anyone_stays)):
        return RESTART
    if found.born or found.confused:
        return SNAPSHOT
    return DEPARTURES if found.left or found.timed_out else NO_ANSWER
