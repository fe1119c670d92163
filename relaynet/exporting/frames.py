"""Makes a stored run's frames again in this process, and holds them to the stored ones."""

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from relaynet.actors.medium.air import Tap
from relaynet.cluster.programs import prepare_for_programs
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.replay import first_difference, why_different
from relaynet.emulation.supervisor import Frames, Happening, Supervisor
from relaynet.errors import InputError, RunError
from relaynet.messages.records import Event, FrameRecord
from relaynet.progress import Report, Stage
from relaynet.records import folders, reader
from relaynet.records.writer import cells_of
from relaynet.scenarios.loading import load_run, require_trust
from relaynet.scenarios.node_setups import NodeSetups

_BATCH_S = 0.1


class StoredFrames:
    """A range of the frames of a stored run, which may still be going on."""

    def __init__(
        self, folder: Path, frames: str | None, trust_plugins: bool, with_failed: bool
    ) -> None:
        """`frames` is a range as the user wrote it, or None for all frames.

        `with_failed` adds the frame in which a run of programs failed, which has no record.
        """
        folders.read_manifest(folder, "run")
        self.folder = folder
        scenario = load_run(reader.stored_raw(folder))
        self._count = sum(1 for _ in reader.frame_rows(folder))
        has_failed = folders.read_summary(folder)["status"] == "failed"
        has_more = bool(with_failed and has_failed and scenario.programs)
        self.wanted = _range_of(frames, min(self._count + has_more, scenario.frames))
        require_trust(scenario, folder, trust_plugins)
        prepare_for_programs(scenario, by_starting=True)
        self.scenario = scenario.unrecorded()

    def regenerate(
        self, setups: NodeSetups, report: Report, tap: Tap | None = None
    ) -> Iterator[Event | FrameRecord]:
        """Runs from frame 0, and yields the wanted frames, each after its events.

        Raises:
            RunError: A frame differs from the stored one, or a node fails.
        """
        log = reader.read_events(self.folder, self.scenario.max_relays)
        stored, stop = reader.frame_rows(self.folder), min(self.wanted.stop, self._count)
        with LocalEngine(setups, tap=tap) as engine:
            supervisor = Supervisor(setups, engine, log)
            supervisor.start()
            while supervisor.frame < stop:
                report(Stage("Making the frames again", supervisor.frame, stop))
                for happening in _next_batch(supervisor, stop):
                    if isinstance(happening, Event) and happening.frame in self.wanted:
                        yield happening
                    elif isinstance(happening, Frames):
                        self._compare(stored, happening.records)
                        yield from (r for r in happening.records if r.frame in self.wanted)
            if stop < self.wanted.stop:
                with suppress(RunError):  # This is the frame in which the run failed.
                    list(_next_batch(supervisor, stop + 1))

    def _compare(self, stored: Iterator[Sequence[object]], records: Sequence[FrameRecord]) -> None:
        rows = itertools.islice(stored, len(records))
        if difference := first_difference(rows, map(cells_of, records)):
            raise RunError(
                f"nothing was written, since the frames now differ from those of {self.folder}, "
                f"{difference}. {why_different(self.folder, self.scenario)}"
            )


def _next_batch(supervisor: Supervisor, stop: int) -> Iterator[Happening]:
    yield from supervisor.apply_due()
    yield from supervisor.advance(stop, _BATCH_S)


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
