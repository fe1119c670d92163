"""What long work tells whoever is watching, and how it is asked to stop."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from relaynet.messages.records import Event, FrameRecord


class Stage(NamedTuple):
    text: str
    done: float = 0
    total: float | None = None


class Status(NamedTuple):
    """A run, after a batch of frames."""

    last: FrameRecord
    total_frames: int
    snrs_db: Sequence[tuple[int, float, float]]
    """Frame, SNR and optimum, for some of the batch's frames."""
    bits: str
    unwell: dict[int, str]
    """The state of each relay that is not simply running."""
    events: Sequence[Event]
    idealised: bool


Report = Callable[[Stage | Status], None]


def prefixed(report: Report, prefix: str) -> Report:
    """For one of several pieces of work. A run among them shows only its count of frames."""

    def tell(update: Stage | Status) -> None:
        if isinstance(update, Status):
            update = Stage("Emulating", update.last.frame + 1, update.total_frames)
        report(update._replace(text=f"{prefix}: {update.text}"))

    return tell


class Stop:
    """A request to stop at the next safe point. A plain flag, so a signal handler may set it."""

    requested = False

    def check(self) -> None:
        if self.requested:
            raise KeyboardInterrupt

    def sleep(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while not self.requested and (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.05))


@contextmanager
def stop_on_signals(given: Stop | None = None) -> Iterator[Stop]:
    """Turns Ctrl-C and SIGTERM into a request. A second one interrupts at once."""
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
