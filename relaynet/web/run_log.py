"""A run's frames and events for the live page, read from its folder while they are written."""

import bisect
import itertools
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.actors.physics.states import RelayStates
from relaynet.display.thinning import envelope
from relaynet.messages.records import Event
from relaynet.records import reader
from relaynet.records.writer import COLUMNS
from relaynet.scenarios.keys import Scenario

_SHOWN = ("active", "bit", "snr_db", "optimum_snr_db", "gap")
_CURVE_POINTS = 1200
_MOST_MARKS = 200


class RunLog:
    """The frames and events of a run that have been read so far. Its length counts the frames.

    A *mark* is the label that the page shows for consecutive events with the same frame and action.
    """

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._folder = folder
        self._sizes = (scenario.network.relays, scenario.max_relays)
        self._frames_read, self._events_read = reader.Mark(), reader.Mark()
        self._columns = {name: array("d") for name in _SHOWN}
        self.events: list[Event] = []
        self._marks: list[dict[str, Any]] = []
        """The frame, text and cause of each mark, in the order of the frames."""
        self._rewind()

    def _rewind(self) -> None:
        """Puts the relays' states back to the start, before any event."""
        self._states, self._applied = RelayStates(*self._sizes), 0
        self._unstarted = set(range(*self._sizes))

    def __len__(self) -> int:
        return len(self._columns["gap"])

    def read_on(self) -> None:
        """Reads the frames and events that have been written since the last call."""
        places = [(list(COLUMNS).index(name), column) for name, column in self._columns.items()]
        for row in reader.frame_rows(self._folder, self._frames_read):
            for place, column in places:
                column.append(row[place])
        events = reader.read_events(self._folder, self._sizes[1], self._events_read)
        self.events += events
        for (frame, action), group in itertools.groupby(events, lambda e: (e.frame, e.action)):
            first, *others = group
            whom = f"{1 + len(others):,} relays" if others else first.relay
            text = action if whom is None else f"{action} {whom}"
            self._marks.append({"frame": frame, "text": text, "cause": first.cause})

    def values(self, frame: int) -> dict[str, float]:
        """Returns the values that the page shows of one frame, by their names in frames.csv."""
        return {name: column[frame] for name, column in self._columns.items()}

    def feedback(self, frame: int, count: int) -> list[int]:
        """Returns the feedback of the last `count` frames, up to and including `frame`."""
        return list(map(int, self._columns["bit"][max(0, frame + 1 - count) : frame + 1]))

    def curves(self, frames: range) -> list[list[float | None]]:
        """Returns three lists: enough of `frames` to draw, their SNR, and the optimum's SNR.

        The SNRs are in dB, and None where no relay transmitted.
        """
        snr, optimum = (
            np.frombuffer(self._columns[name][frames.start : frames.stop])
            for name in ("snr_db", "optimum_snr_db")
        )
        kept = envelope(snr, _CURVE_POINTS)
        levels = np.stack([snr[kept], optimum[kept]]).round(3)
        finite = np.where(np.isfinite(levels), levels.astype(object), np.array(None))
        return [(frames.start + kept).tolist(), *finite.tolist()]

    def marks(self, frames: range) -> list[dict[str, Any]]:
        """Returns the marks within `frames`, evenly thinned if there are many."""
        first, end = (self._marks_before(frame) for frame in (frames.start, frames.stop))
        return self._marks[first : end : 1 + (end - first) // _MOST_MARKS]

    def last_marks(self, frame: int, count: int) -> list[dict[str, Any]]:
        """Returns the last `count` marks, up to and including those of `frame`."""
        end = self._marks_before(frame + 1)
        return self._marks[max(0, end - count) : end]

    def states(self, frame: int) -> dict[int, str]:
        """Returns the state in `frame` of each relay that is not simply running.

        A relay that has never run is "not started".
        """
        count = bisect.bisect_right(self.events, frame, key=lambda event: event.frame)
        if count < self._applied:
            self._rewind()
        for event in self.events[self._applied : count]:
            self._states.apply(event)
            self._unstarted -= {event.relay}
        self._applied = count
        return self._states.not_running() | dict.fromkeys(self._unstarted, "not started")

    def _marks_before(self, frame: int) -> int:
        """Returns the number of marks in the frames before `frame`."""
        return bisect.bisect_left(self._marks, frame, key=lambda mark: mark["frame"])
