"""How other processes reach a live run: files in a folder that only the run's owner can enter.

A request is a file, which the run answers between batches of frames. A pause is a locked file, so
it cannot outlast the process that asked for it. The run also keeps its newest weights in the
folder, since its record may skip frames.

`Inbox` is the run's side. The functions `send`, `step`, `pausing`, `resume` and `peek` are the
other side, and take the run's folder.
"""

import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

import msgpack

from relaynet.actors.links import clock
from relaynet.errors import InputError, RunError
from relaynet.messages.records import Event
from relaynet.records import locks
from relaynet.records.folders import is_live, read_json, read_manifest, replacing, write_json
from relaynet.scenarios.domains import whole
from relaynet.scenarios.keys import MAX_FRAMES, PlannedEvent
from relaynet.scenarios.validation import parse_table

_PATIENCE_S = 60.0

Waiting = Literal["paused", "waiting"] | None
"""Why a run stands still: "paused" by a viewer, or "waiting" for its script's next step."""


class Newest(NamedTuple):
    """The last frame that has weights, with the fields of its `FrameRecord`. Frame -1 is none."""

    frame: int = -1
    weights: bytes = b""
    belief: bytes = b""


class Inbox:
    """The run's side of the folder `inbox`, where it answers requests and publishes its state."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "inbox"
        self._folder.mkdir(mode=0o700)

    def serve(
        self, inject: Callable[[PlannedEvent], list[Event]], allow: Callable[[int], None]
    ) -> None:
        """Answers every request that is waiting, oldest first.

        Args:
            inject: Carries out an event, and returns what happened to each relay.
            allow: Lets a paused run do a number of frames.

        Either function refuses by raising InputError, whose text goes to the sender.
        """
        for path in sorted(self._folder.glob("[0-9]*.request")):
            taken = path.with_suffix(".taken")
            reply: dict[str, Any] = {}
            try:
                path.rename(taken)  # From here on the sender can no longer withdraw it.
                if taken.stat().st_uid != os.geteuid():
                    raise InputError("only the run's owner may inject")
                if "frames" in (request := read_json(taken)):
                    allow(count_of_frames(request["frames"]))
                else:
                    events = inject(parse_table(PlannedEvent, request, "the event"))
                    reply["events"] = [event.model_dump() for event in events]
            except FileNotFoundError:
                continue
            except InputError as error:
                reply["refusal"] = str(error)
            write_json(path.with_suffix(".reply"), reply)
            taken.unlink()

    def is_paused(self) -> bool:
        """Returns whether any process holds a pause."""
        return any(map(locks.is_held, self._folder.glob("*.pause")))

    def publish(self, waiting: Waiting, newest: Newest) -> None:
        """Writes the state that `peek` reads. A failure to write it is ignored."""
        with suppress(OSError), replacing(self._folder / "state") as partial:
            partial.write_bytes(msgpack.packb([waiting, *newest]))

    def close(self) -> None:
        """Removes the inbox, after leaving a moment for senders to fetch their replies."""
        deadline = time.monotonic() + 0.5
        while any(self._folder.glob("*.reply")) and time.monotonic() < deadline:
            time.sleep(0.01)
        shutil.rmtree(self._folder, ignore_errors=True)


def wanted_event(
    action: object, relay: object, share: object, db: object = None, hop: object = None
) -> PlannedEvent:
    """Returns the event that a user asks to inject, or raises InputError if it is malformed.

    The event's frame is a placeholder, which the run replaces.
    """
    given = {"frame": 0, "action": action, "relay": relay, "share": share, "db": db, "hop": hop}
    return parse_table(PlannedEvent, given, "the event")


def count_of_frames(given: object) -> int:
    """Returns a user's number of frames to step, or raises InputError if it is not valid."""
    try:
        return int(whole(0, MAX_FRAMES).check(given))
    except ValueError as reason:
        raise InputError(f"a step of {given!r} frames: that {reason}") from None


def send(
    folder: Path,
    action: object,
    relay: object,
    share: object,
    db: object = None,
    hop: object = None,
) -> list[Event]:
    """Injects an event into a live run, and returns what happened: an event for each relay."""
    answer = _ask(folder, wanted_event(action, relay, share, db, hop).model_dump(), "injected")
    return [Event(**entry) for entry in answer["events"]]


def step(folder: Path, frames: object) -> None:
    """Lets a paused run do `frames` more frames."""
    _ask(folder, {"frames": count_of_frames(frames)}, "stepped")


@contextmanager
def pausing(folder: Path) -> Iterator[None]:
    """Keeps a live run paused until the block ends, or until `resume` is called."""
    with _entering(folder, "paused") as inbox, locks.hold(inbox / f"{uuid.uuid4().hex}.pause"):
        yield


def resume(folder: Path) -> None:
    """Ends every pause of a live run, whoever asked for it."""
    with _entering(folder, "resumed") as inbox:
        for path in inbox.glob("*.pause"):
            path.unlink(missing_ok=True)


def peek(folder: Path) -> tuple[Waiting, Newest]:
    """Returns the state that a run last published, or an empty state if there is none to read."""
    try:
        waiting, *newest = msgpack.unpackb((folder / "inbox/state").read_bytes())
        return waiting, Newest(*newest)
    except (OSError, ValueError, TypeError):
        return None, Newest()


@contextmanager
def _entering(folder: Path, done: str) -> Iterator[Path]:
    """Yields the inbox of a live run, and turns failures to use it into messages for a user.

    `done` is the verb for those messages, such as "paused".
    """
    read_manifest(folder, "run")
    if not is_live(folder):
        raise InputError(f"{folder}: that run has ended, so nothing can be {done}")
    try:
        yield folder / "inbox"
    except PermissionError:
        raise InputError(f"{folder}: only the user who started the run may control it") from None
    except FileNotFoundError:
        raise RunError(f"{folder}: the run ended before it answered") from None


def _ask(folder: Path, content: dict[str, Any], done: str) -> dict[str, Any]:
    """Sends a request to a live run, and returns its reply. A refusal raises InputError."""
    with _entering(folder, done) as inbox:
        request = inbox / f"{time.time_ns()}-{uuid.uuid4().hex}.request"
        reply, deadline = request.with_suffix(".reply"), clock.now() + _PATIENCE_S
        write_json(request, content)
        try:
            while not reply.exists():
                if not is_live(folder):
                    raise FileNotFoundError
                if clock.now() > deadline:
                    raise RunError(f"{folder}: the run did not answer within {_PATIENCE_S:.0f} s")
                time.sleep(0.01)
            answer: dict[str, Any] = read_json(reply)
        finally:
            request.unlink(missing_ok=True)
            reply.unlink(missing_ok=True)
    if "refusal" in answer:
        raise InputError(answer["refusal"])
    return answer
