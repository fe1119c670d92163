"""How `relaynet inject` reaches a live run: files in a folder that only its owner can enter."""

import os
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from messages.records import Event
from relaynet.errors import InputError, RunError
from relaynet.records.folders import is_live, read_json, read_manifest, write_json
from relaynet.scenarios.keys import PlannedEvent
from relaynet.scenarios.validation import parse_table

_PATIENCE_S = 60.0


class Inbox:
    """The run's side."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "inbox"
        self._folder.mkdir(mode=0o700)

    def serve(self, inject: Callable[[PlannedEvent], list[Event]]) -> None:
        """`inject` raises InputError if it refuses."""
        for path in sorted(self._folder.glob("[0-9]*.request")):
            taken = path.with_suffix(".taken")
            try:
                path.rename(taken)  # From here on the sender can no longer withdraw it.
                if taken.stat().st_uid != os.geteuid():
                    raise InputError("only the run's owner may inject")
                events = inject(parse_table(PlannedEvent, read_json(taken), "the event"))
                reply: dict[str, Any] = {"events": [event.model_dump() for event in events]}
            except FileNotFoundError:
                continue
            except InputError as error:
                reply = {"refusal": str(error)}
            write_json(path.with_suffix(".reply"), reply)
            taken.unlink()

    def close(self) -> None:
        """Leaves a moment for a sender to fetch its reply."""
        deadline = time.monotonic() + 0.5
        while any(self._folder.glob("*.reply")) and time.monotonic() < deadline:
            time.sleep(0.01)
        shutil.rmtree(self._folder, ignore_errors=True)


def send(folder: Path, action: str, relay: object, share: object) -> list[Event]:
    """Returns what happened: an event for each relay."""
    given = {"frame": 0, "action": action, "relay": relay, "share": share}
    event = parse_table(PlannedEvent, given, "the event")
    read_manifest(folder, "run")
    if not is_live(folder):
        raise InputError(f"{folder}: that run has ended, so nothing can be injected")
    request = folder / "inbox" / f"{time.time_ns()}-{uuid.uuid4().hex}.request"
    reply = request.with_suffix(".reply")
    ended = RunError(f"{folder}: the run ended before it took the event")
    try:
        write_json(request, event.model_dump())
    except PermissionError:
        raise InputError(f"{folder}: only the user who started the run may inject") from None
    except FileNotFoundError:
        raise ended from None
    try:
        deadline = time.monotonic() + _PATIENCE_S
        while not reply.exists():
            if not is_live(folder):
                raise ended
            if time.monotonic() > deadline:
                raise RunError(f"{folder}: the run did not answer within {_PATIENCE_S:.0f} s")
            time.sleep(0.01)
        answer = read_json(reply)
    finally:
        request.unlink(missing_ok=True)
        reply.unlink(missing_ok=True)
    if "refusal" in answer:
        raise InputError(answer["refusal"])
    return [Event(**entry) for entry in answer["events"]]
