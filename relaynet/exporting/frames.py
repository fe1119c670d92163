"""Makes a stored run's frames again in this process, and holds them to the stored ones."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from relaynet.actors.medium.air import Tap
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.replay import first_difference, why_different
from relaynet.emulation.supervisor import Frames, Supervisor
from relaynet.errors import InputError, RunError
from relaynet.messages.records import Event, FrameRecord
from relaynet.progress import Report, Stage
from relaynet.records import folders, reader
from relaynet.records.writer import cells_of
from relaynet.scenarios.keys import MAX_FRAMES, Record, Scenario
from relaynet.scenarios.loading import load_run, require_trust
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.programs import check_programs

_BATCH_S = 0.1


class StoredFrames:
    """A range of the frames of a stored run, which may still be going on."""

    def __init__(self, folder: Path, frames: str | None, trust_plugins: bool) -> None:
        """`frames` is a range as the user wrote it, or None for all frames."""
        folders.read_manifest(folder, "run")
        self.folder = folder
        scenario = load_run(reader.stored_raw(folder))
        self.wanted = _range_of(frames, sum(1 for _ in reader.frame_rows(folder)))
        require_trust(scenario, folder, trust_plugins)
        check_programs(scenario, by_starting=True)
        lean = Record(audit=False, every=MAX_FRAMES)
        self.scenario: Scenario = scenario.model_copy(update={"record": lean})

    def regenerate(
        self, setups: NodeSetups, report: Report, tap: Tap | None = None
    ) -> Iterator[Event | FrameRecord]:
        """Runs from frame 0, and yields the wanted frames, each after its events.

        Raises:
            RunError: A frame differs from the stored one, or a node fails.
        """
        log, stop = reader.read_events(self.folder, self.scenario.max_relays), self.wanted.stop
        stored = reader.frame_rows(self.folder)
        with LocalEngine(setups, tap=tap) as engine:
            supervisor = Supervisor(setups, engine, log)
            supervisor.start()
            while supervisor.frame < stop:
                report(Stage("Making the frames again", supervisor.frame, stop))
                due = list(supervisor.apply_due())
                for happening in itertools.chain(due, supervisor.advance(stop, _BATCH_S)):
                    if isinstance(happening, Event) and happening.frame in self.wanted:
                        yield happening
                    elif isinstance(happening, Frames):
                        records = happening.records
                        rows = itertools.islice(stored, len(records))
                        if difference := first_difference(rows, map(cells_of, records)):
                            raise RunError(
                                f"nothing was written, since the frames now differ from those of "
                                f"{self.folder}, {difference}. "
                                f"{why_different(self.folder, self.scenario)}"
                            )
                        yield from (record for record in records if record.frame in self.wanted)


def _range_of(text: str | None, count: int) -> range:
    """Returns the frames that a text names, in a run that has `count` frames.

    >>> _range_of("100-199", 200), _range_of("7", 200), _range_of(None, 200)
    (range(100, 200), range(7, 8), range(0, 200))
    """
    if not count:
        raise InputError("the run has no frames")
    if text is None:
        return range(count)
    found = re.fullmatch(r"\s*([0-9]{1,12})\s*(?:[-–]\s*([0-9]{1,12})\s*)?", text)
    if not found or not int(found[1]) <= (last := int(found[2] or found[1])) < count:
        raise InputError(
            f"--frames {text}: must be one frame, or FIRST-LAST with both included. This run has "
            f"the frames 0-{count - 1}."
        )
    return range(int(found[1]), last + 1)
