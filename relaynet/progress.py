"""How long work reports its progress to whoever is watching, and how the work is asked to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from relaynet.messages.records import Event, FrameRecord


class Stage(NamedTuple):
    """A step of the work in words, with how much of it is done. `total` is None if unknown."""

    text: str
    done: float = 0
    total: float | None = None


class Status(NamedTuple):
    """The state of a run after a batch of frames."""

    last: FrameRecord
    """The record of the last frame done."""
    total_frames: int
    snrs_db: Sequence[tuple[int, float, float]]
    """The frame's number, its SNR and its optimal SNR, for some of the batch's frames."""
    bits: str
    """The feedback of the latest frames as zeros and ones, oldest first."""
    unwell: dict[int, str]
    """The state of each relay that is not simply running, by the relay's index."""
    events: Sequence[Event]
    """The latest few events."""
    idealised: bool
    """Whether the destination is given exact values in place of estimates."""
    target_snr_db: float


Report = Callable[[Stage | Status], None]
"""A function that long work calls with each update of its progress."""


def prefixed(report: Report, prefix: str) -> Report:
    """Returns a report for one of several pieces of work, which puts `prefix` before each text.

    A run's `Status` is passed on as a `Stage` that has only the count of frames.
    """

    def tell(update: Stage | Status) -> None:
        if isinstance(update, Status):
            update = Stage("Emulating", update.last.frame + 1, update.total_frames)
        report(update._replace(text=f"{prefix}: {update.text}"))

    return tell


class Stop:
    """A request to stop at the next safe point. A plain flag, so a signal handler may set it."""

    requested = False

    def check(self) -> None:
        """Raises KeyboardInterrupt if a stop has been requested."""
        if self.requested:
            raise KeyboardInterrupt

    def sleep(self, seconds: float) -> None:
        """Waits for so many seconds, or until a stop is requested."""
        deadline = time.monotonic() + seconds
        while not self.requested and (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.05))


@contextmanager
def stop_on_signals(given: Stop | None = None) -> Iterator[Stop]:
    """Within the block, turns Ctrl-C and SIGTERM into a request on `given`, or on a new `Stop`.

    A second signal interrupts at once. Outside the main thread, signals are left as they are.
    """
    stop = given or Stop()

    def handle(number: int, frame: object) -> None:
        stop.check()
        stop.requested = True

    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            previous[number] = signal.signal(number, handle)
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
