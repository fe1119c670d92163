"""A run's frames and events for the live page, read from its folder while they are written."""

import bisect
from array import array
from pathlib import Path

import numpy as np

from relaynet.display.thinning import envelope
from relaynet.messages.records import Event
from relaynet.quality import HOLD_FRAMES
from relaynet.records import reader
from relaynet.records.writer import COLUMNS
from relaynet.scenarios.keys import Scenario
from relaynet.web.marks import Marks

_SHOWN = ("active", "bit", "snr_db", "optimum_snr_db", "gap")
_CURVE_POINTS = 1200


class RunLog:
    """The frames and events of a run that have been read so far. Its length counts the frames."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._folder = folder
        self._scenario = scenario
        self._frames_read, self._events_read = reader.Mark(), reader.Mark()
        self._columns = {name: array("d") for name in _SHOWN}
        self.events: list[Event] = []
        self.marks = Marks()

    def __len__(self) -> int:
        return len(self._columns["gap"])

    def read_on(self) -> None:
        """Reads the frames and events that have been written since the last call."""
        places = [(list(COLUMNS).index(name), column) for name, column in self._columns.items()]
        for row in reader.frame_rows(self._folder, self._frames_read):
            for place, column in places:
                column.append(row[place])
        events = reader.read_events(self._folder, self._scenario.max_relays, self._events_read)
        self.events += events
        self.marks.add(events)

    def events_before(self, frame: int) -> int:
        """Returns the number of events in the frames before `frame`."""
        return bisect.bisect_left(self.events, frame, key=lambda event: event.frame)

    def values(self, frame: int) -> dict[str, float]:
        """Returns the values that the page shows of one frame, by their names in frames.csv."""
        return {name: column[frame] for name, column in self._columns.items()}

    def feedback(self, frame: int, count: int) -> list[int]:
        """Returns the feedback of the last `count` frames, up to and including `frame`."""
        return list(map(int, self._columns["bit"][max(0, frame + 1 - count) : frame + 1]))

    def outage(self, frame: int, count: int) -> dict[str, int]:
        """Returns how many of the last `count` frames up to `frame` were under the target SNR.

        The link `is_steady` if it has held the target for as long as a recovery needs.
        """
        levels = self._columns["snr_db"][max(0, frame + 1 - count) : frame + 1]
        under = [level < self._scenario.target_snr_db for level in levels]
        is_steady = not any(under[-HOLD_FRAMES:])
        return {"frames": len(under), "under": sum(under), "is_steady": is_steady}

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
