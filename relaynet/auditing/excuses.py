"""The relays that the audit does not hold to their weights: those made to stick or garble."""

from collections import Counter, deque
from collections.abc import Iterable

from relaynet.actors.physics.states import RelayStates
from relaynet.messages.records import AirRecord, Event
from relaynet.messages.setups import PublicSettings

_MOST_NAMED = 5


class Excuses:
    """They follow from the event log, and the medium's own account has to agree."""

    def __init__(self, protocol: PublicSettings, log: Iterable[Event]) -> None:
        self._states = RelayStates(protocol.relays, protocol.max_relays)
        self._log = deque(log)
        self._counts: Counter[int] = Counter()
        self._first: dict[int, int] = {}
        self._last: dict[int, int] = {}

    def take(self, air: AirRecord) -> set[int]:
        """Those of this frame."""
        while self._log and self._log[0].frame <= air.frame:
            self._states.apply(self._log.popleft())
        if excused := self._states.impaired:
            excused.difference_update(air.unreached, air.unanswered)
        self._states.end_frame()
        for relay in excused:
            self._counts[relay] += 1
            self._first.setdefault(relay, air.frame)
            self._last[relay] = air.frame
        return excused

    def rows(self) -> list[dict[str, int]]:
        return [
            {"relay": i, "frames": count, "first": self._first[i], "last": self._last[i]}
            for i, count in sorted(self._counts.items())
        ]

    def __str__(self) -> str:
        named = [
            "relay {relay} in {frames:,} of the frames {first:,} to {last:,}".format(**row)
            for row in self.rows()
        ]
        if len(named) > _MOST_NAMED:
            named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED:,} more relays"]
        return f"Excused, since they were made to stick or garble: {'; '.join(named)}" * bool(named)
