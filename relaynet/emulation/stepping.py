"""The loop of a run: frames in batches, at its pace, and between them what it is asked to do."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager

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
    """Writes the folder. A failure or an interruption ends the block, and goes in the summary."""
    details = {"engine": engine.name, "id": uuid.uuid4().hex}
    with (
        folders.claim(options.folder, "run", details, options.overwrite),
        closing(Inbox(options.folder)) as inbox,
        RunWriter(options.folder, setups.scenario) as writer,
    ):
        store_scenario(setups.scenario, options.folder)
        recorder = Recorder(setups, options, engine, writer, report)
        pace = setups.scenario.pace if options.log is None else 0
        with (
            folders.noting_status() as summary,
            closing(Stepper(recorder, inbox, pace, setups.scenario.max_relays, stop)) as stepper,
        ):
            yield stepper
            stepper.finish()
        folders.write_summary(options.folder, summary | recorder.summary())


class Stepper:
    """Between its caller's steps a thread attends to the inbox, so that others can still inject."""

    def __init__(
        self, recorder: Recorder, inbox: Inbox, pace: float, relays: int, stop: Stop
    ) -> None:
        self._recorder = recorder
        self._supervisor = recorder.supervisor
        self._inbox = inbox
        self._pace = pace
        self._stop = stop
        # The frames stand still between batches, and for longer the more relays there are.
        self._batch_s = min(max(relays / 5000, _BATCH_S), 0.5)
        self._due_at = 0.0
        self._paused_in: int | None = None
        """The frame that a pause does not let begin."""
        self._published: tuple[Waiting, int] | None = None
        self._published_at = 0.0
        self._idle_since: float | None = None
        """None until the nodes have been started."""
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._failure: BaseException | None = None
        """Of the thread. It is raised in the next call."""

    def step(self, frames: int | None = None) -> None:
        """By default to the end. The first call starts the nodes."""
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
        with self._working():
            return self._inject(wanted)

    def interrupt(self) -> None:
        raise KeyboardInterrupt

    def finish(self) -> None:
        with self._working():
            if self._supervisor.frame:
                self._recorder.scan(only_if_due=False)

    def close(self) -> None:
        self._closed.set()
        with self._lock:  # The thread may be at work.
            pass

    @contextmanager
    def _working(self) -> Iterator[None]:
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
        while not self._closed.wait(_POLL_S):
            with self._lock:
                try:
                    if not self._closed.is_set():
                        self._serve(is_idle=True)
                except BaseException as error:
                    self._failure = error
                    return

    def _serve(self, is_idle: bool) -> None:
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
