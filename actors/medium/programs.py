"""Turns the stations' reports on the relays' programs into crashes and hangs of single relays."""

from collections.abc import Callable, Collection, Iterator

from relaynet.actors.links.link import NodeFaultError
from relaynet.actors.physics.states import ABSENT, HUNG, RelayStates
from relaynet.messages.frames import ProgramReport
from relaynet.messages.records import Action, Event


class ProgramStates:
    """What the centre knows of the programs.

    The methods yield observed events, each of which the caller must apply to `states` at once.
    """

    def __init__(self, states: RelayStates) -> None:
        self._states = states
        self._started: set[int] = set()
        """The relays that have a program, which their station has not been told to end."""
        self.silent: dict[int, ProgramReport] = {}
        """The latest report on each program whose silence has made its relay hang."""
        self.reports: list[ProgramReport] = []
        """The reports for the launcher, who removes them."""

    def add(self, relay: int) -> None:
        """Notes that a relay gets a new program."""
        self._started.add(relay)
        self.silent.pop(relay, None)

    def take_gone(self, is_served: Callable[[int], bool]) -> tuple[int, ...]:
        """Returns a cell's relays that are absent but still have a program, each only once."""
        gone = [i for i in self._started if self._states.conditions(i) & ABSENT and is_served(i)]
        self._started.difference_update(gone)
        return tuple(gone)

    def take(self, report: ProgramReport, frame: int, is_awaited: bool) -> Iterator[Event]:
        """Yields the event that a report leads to, if any.

        `is_awaited` says that the medium wants an answer of the relay. Otherwise a new failure is
        one that a replay has already taken from the stored events.

        Raises:
            NodeFaultError: The program has broken the protocol.
        """
        relay, conditions = report.relay, self._states.conditions(report.relay)
        if report.state == "invalid":
            raise NodeFaultError(f"relay {relay} failed in frame {frame}: {report.reason}")
        if conditions & ABSENT or not (is_awaited or relay in self.silent):
            return
        if report.state == "ended":
            yield _observed(frame, "kill", report, mid_frame=True)
        elif report.state == "silent" or relay in self.silent:
            self.silent[relay] = report
            if not conditions & HUNG:
                yield _observed(frame, "hang", report, mid_frame=True)

    def review(self, frame: int, late: Collection[int]) -> Iterator[Event]:
        """Before a frame, resumes the relays whose programs have answered, and keeps others hung.

        The relays in `late` stay as they are, since their whole station does not answer.
        """
        for relay, report in sorted(self.silent.items()):
            conditions = self._states.conditions(relay)
            if conditions & ABSENT:
                del self.silent[relay]
            elif report.state == "silent":
                if not conditions & HUNG:  # An event has resumed the relay.
                    yield _observed(frame, "hang", report, mid_frame=False)
            elif relay not in late:
                del self.silent[relay]
                if conditions & HUNG:
                    awake = report._replace(reason="its program answered again")
                    yield _observed(frame, "resume", awake, mid_frame=False)


def _observed(frame: int, action: Action, report: ProgramReport, mid_frame: bool) -> Event:
    return Event(
        frame=frame,
        action=action,
        relay=report.relay,
        cause="observed",
        mid_frame=mid_frame,
        reason=report.reason,
    )
