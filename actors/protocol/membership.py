"""The rules of the roll: what a relay says, what the destination makes of it, and how it answers.

The *roll* is the set of relays that the destination believes active. The *beam* is the public
state, weights included, that every node derives from the broadcasts.

The study kernels compile these functions as they are, so they keep to what Numba supports.
"""

from typing import Any, NamedTuple

from relaynet.messages.frames import Notice

# A relay's uplink notices, as numbers for the kernels. A beacon only says that the relay is alive.
NOTHING, BEACON, JOIN, REPAIR, LEAVE = range(5)
NOTICES: tuple[Notice | None, ...] = (None, "beacon", "join", "repair", "leave")
"""The name of each notice, indexed by its number above."""

# What the destination adds to a broadcast when the roll changes: nothing, the relays to drop, a
# snapshot of the whole beam, or the order to start adapting again.
NO_ANSWER, DEPARTURES, SNAPSHOT, RESTART = range(4)


class RollSettings(NamedTuple):
    """The public settings that the rules of the roll depend on."""

    timeout: int
    """The frames of silence after which the destination drops a relay."""
    delay: int
    """The frames by which a broadcast is late, beyond the one that it always takes."""
    independent: bool
    """Whether no relay's weight depends on another's, so that there is no common beam."""
    resync: bool
    """Whether a relay that has lost track of the beam asks for repair."""


class Member(NamedTuple):
    """What a relay remembers of its standing on the roll."""

    next_frame: int
    """The frame after the last one that reached the relay."""
    ask_from: int
    """The first frame in which the relay may repeat its request to be let in."""
    newborn: bool
    """Whether the relay was created during the run, and has not been on the roll yet."""


def beacon_interval(settings: RollSettings) -> int:
    """Returns the frames from one beacon to the next, such that two fit in the timeout."""
    return max(1, settings.timeout // 2)


def beacon_frames(settings: RollSettings, frames: range) -> range:
    """Those of `frames` in which beacons are due."""
    every = beacon_interval(settings)
    return frames[-frames.start % every :: every]


def loses_beam(settings: RollSettings, member: Member, frame: int) -> bool:
    """Returns whether the relay has missed a frame, and so can no longer follow a common beam."""
    return not settings.independent and _was_away(member, frame)


def begins_alone(settings: RollSettings, member: Member) -> bool:
    """Returns whether a new relay starts from the first beam now, without waiting for an answer."""
    return settings.independent and member.newborn


def speak(
    settings: RollSettings, member: Member, frame: int, knows_beam: bool, on_roll: bool
) -> tuple[Member, int]:
    """Returns the relay's new standing, and the number of the notice that it sends in this frame.

    A relay that is off the roll asks to be let in, and asks again once the answer is overdue.
    """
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
    """Returns whether the relay is new, or did not get the frame before this one."""
    return member.newborn or frame != member.next_frame


class Finding(NamedTuple):
    """What the destination concludes about a relay in one frame. At most one flag holds.

    Each field is a flag for one relay, or an array with a flag for each relay.
    """

    left: Any
    """The relay was on the roll, and said that it is leaving."""
    timed_out: Any
    """The relay was on the roll, and has been silent for the whole timeout."""
    born: Any
    """The relay asked to join, or was heard although it is off the roll."""
    confused: Any
    """The relay is on the roll, but is no longer sure of the weights."""


def judge(settings: RollSettings, on_roll: Any, notice: Any, frames_unheard: Any) -> Finding:
    """Returns what the destination concludes from a relay's notice, which may be `NOTHING`.

    The last three arguments are values for one relay, or arrays for all relays.
    """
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
    """Returns what the broadcast has to add: NO_ANSWER, DEPARTURES, SNAPSHOT or RESTART.

    Args:
        settings: The public settings.
        found: Whether there is any relay of each kind in this frame.
        is_new: Whether the destination has just been restarted. It then cannot know the weights,
            since no relay ever reports one.
        catch_up: Whether a newcomer is to get a snapshot of the beam, in place of a restart.
        anyone_stays: Whether any relay of the old roll is still on the new one.
    """
    if settings.independent:
        return NO_ANSWER
    if is_new or (found.born and not (catch_up and anyone_stays)):
        return RESTART
    if found.born or found.confused:
        return SNAPSHOT
    return DEPARTURES if found.left or found.timed_out else NO_ANSWER
