"""The loop of a run: frames in batches, at the run's pace, and requests between the batches."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager

from relaynet.actors.protocol.scheme import Scheme
from relaynet.auditing.program_digests import program_digests
from relaynet.emulation.engine import Engine
from relaynet.emulation.inbox import Inbox, Waiting
from relaynet.emulation.recording import Recorder, RunOptions
from relaynet.errors import InputError
from relaynet.messages.records import Event
from relaynet.progress import Report, Stop
from relaynet.records import folders
from relaynet.records.writer import RunWriter
from relaynet.scenarios.keys import PlannedEvent
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.writing import store_scenario

_BATCH_S = 0.1
_POLL_S = 0.05


@contextmanager
def stepping(
    setups: NodeSetups, options: RunOptions, engine: Engine, report: Report, stop: Stop
) -> Iterator["Stepper"]:
    """Opens a run's folder, yields the run's `Stepper`, and writes the summary after the block.

    A failure or an interruption ends the block, and is noted in the summary.
    """
    details: dict[str, object] = {"engine": engine.name, "id": uuid.uuid4().hex}
    if setups.scenario.programs:
        details["programs"] = program_digests(setups.scenario)
    with (
        folders.claim(options.folder, "run", details, options.overwrite),
        closing(Inbox(options.folder)) as inbox,
        RunWriter(options.folder, setups.scenario, isinstance(setups.scheme(), Scheme)) as writer,
    ):
        store_scenario(setups.scenario, options.folder)
        recorder = Recorder(setups, options, engine, writer, report)
        pace = setups.scenario.pace if options.log is None else 0
        batch_s = _batch_seconds(setups.scenario.max_relays, engine.relays_per_station)
        with (
            folders.noting_status() as summary,
            closing(Stepper(recorder, inbox, pace, batch_s, stop)) as stepper,
        ):
            yield stepper
            stepper.finish()
        writer.drop_coming_events()
        folders.write_summary(options.folder, summary | recorder.summary())


def _batch_seconds(relays: int, relays_per_station: int) -> float:
    """Returns the time for one batch of frames.

    It grows with the relays and with their processes, since the frames then stand still for longer
    between two batches.
    """
    return min(max(_BATCH_S, relays / 5000, relays / relays_per_station / 100), 0.5)


class Stepper:
    """An open run, which its caller moves on by some frames at a time.

    Between the caller's steps a thread attends to the inbox, so that other processes can still
    inject events.
    """

    def __init__(
        self, recorder: Recorder, inbox: Inbox, pace: float, batch_s: float, stop: Stop
    ) -> None:
        self._recorder = recorder
        self._supervisor = recorder.supervisor
        self._inbox = inbox
        self._pace = pace
        self._stop = stop
        self._batch_s = batch_s
        self._due_at = 0.0
        """When the pace lets the next batch begin, on `time.monotonic`."""
        self._paused_in: int | None = None
        """The frame before which a paused run stops, or None if the run is not paused."""
        self._published: tuple[Waiting, int] | None = None
        self._published_at = 0.0
        self._idle_since: float | None = None
        """When the caller's last call ended, or None until the nodes have been started."""
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._failure: BaseException | None = None
        """An exception of the inbox's thread, which is raised in the caller's next call."""

    def step(self, frames: int | None = None) -> None:
        """Runs `frames` more frames, or by default the rest. The first call starts the nodes."""
        with self._working():
            last = self._recorder.frames if frames is None else self._supervisor.frame + frames
            while self._supervisor.frame < last:
                self._stop.check()
                began = time.monotonic()
                self._serve(is_idle=False)
                if self._paused_in == self._supervisor.frame:
                    self._recorder.tell("Paused from a browser")
                    self._stop.sleep(_POLL_S)
                    self._recorder.idle_s += time.monotonic() - began
                elif (wait_s := self._due_at - time.monotonic()) > 0:
                    self._stop.sleep(min(wait_s, _POLL_S))
                else:
                    self._run_batch(min(last, self._paused_in or last))

    def inject(self, wanted: PlannedEvent) -> list[Event]:
        """Carries out an event before the next frame, and returns what happened to each relay."""
        with self._working():
            return self._inject(wanted)

    def interrupt(self) -> None:
        """Ends the run as Ctrl-C would."""
        raise KeyboardInterrupt

    def finish(self) -> None:
        """Takes the audit's last look at the relays' connections."""
        with self._working():
            if self._supervisor.frame:
                self._recorder.scan(only_if_due=False)

    def close(self) -> None:
        """Stops the thread that attends to the inbox."""
        self._closed.set()
        with self._lock:  # Waits for the thread, which may be serving a request.
            pass

    @contextmanager
    def _working(self) -> Iterator[None]:
        """Holds the lock for one of the caller's calls, and starts the nodes before the first."""
        with self._lock:
            if self._failure:
                raise self._failure
            if self._idle_since is None:
                self._recorder.start()
                threading.Thread(target=self._attend, daemon=True).start()
            else:
                self._recorder.idle_s += time.monotonic() - self._idle_since
            try:
                yield
            finally:
                self._idle_since = time.monotonic()
            self._stop.check()

    def _attend(self) -> None:
        """Serves the inbox from a thread, whenever the caller is not in a call."""
        while not self._closed.wait(_POLL_S):
            with self._lock:
                try:
                    if not self._closed.is_set():
                        self._serve(is_idle=True)
                except BaseException as error:
                    self._failure = error
                    return

    def _serve(self, is_idle: bool) -> None:
        """Follows pauses, answers the inbox's requests, and publishes the run's state.

        `is_idle` says that the run is between two of its caller's steps.
        """
        frame = self._supervisor.frame
        if not self._inbox.is_paused():
            self._paused_in = None
        elif self._paused_in is None:
            self._paused_in = frame

        def allow(frames: int) -> None:
            if is_idle:
                raise InputError("the run is waiting for its script, which alone can step it")
            if not self._inbox.is_paused():
                raise InputError("only a paused run can be stepped")
            self._paused_in = (self._paused_in or frame) + frames

        self._inbox.serve(self._inject, allow)
        if self._paused_in is not None:
            self._publish("paused")
        else:
            self._publish("waiting" if is_idle else None)

    def _publish(self, waiting: Waiting) -> None:
        """Writes the run's state for viewers if it has changed, at most once in `_POLL_S`."""
        state, now = (waiting, self._recorder.newest.frame), time.monotonic()
        if state != self._published and now > self._published_at + _POLL_S:
            self._inbox.publish(waiting, self._recorder.newest)
            self._published, self._published_at = state, now

    def _inject(self, wanted: PlannedEvent) -> list[Event]:
        if self._supervisor.frame >= self._recorder.frames:
            raise InputError(f"{wanted.action} was refused: the run has made its last frame")
        self._recorder.take(self._supervisor.apply_due())
        events = self._supervisor.inject(wanted)
        self._recorder.take(events)
        return events

    def _run_batch(self, last: int) -> None:
        """Applies the events that are due, and runs one batch of frames before frame `last`."""
        supervisor, first, began = self._supervisor, self._supervisor.frame, time.monotonic()
        if not first:  # Frame 0 goes alone: it creates the nodes, which counts as start-up.
            last, self._due_at = 1, began
        elif self._pace:
            last = min(last, first + max(1, int(self._pace * _BATCH_S / 2)))
        self._recorder.take(supervisor.apply_due())
        self._recorder.take(supervisor.advance(last, self._batch_s))
        if self._pace:
            caught_up = max(self._due_at, time.monotonic() - _BATCH_S)
            self._due_at = caught_up + (supervisor.frame - first) / self._pace
        self._recorder.scan(only_if_due=True)
