"""How `relaynet inject` reaches a live run: files in a folder that only its owner can enter."""

import json
import os
import shutil
import time
import uuid
from collections.abc import Callable
from pathlib import Path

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

    def serve(self, frame: int, apply: Callable[[Event], str | None]) -> None:
        """`apply` returns the reason if it refuses."""
        for path in sorted(self._folder.glob("[0-9]*.request")):
            taken = path.with_suffix(".taken")
            try:
                path.rename(taken)  # From here on the sender can no longer withdraw it.
                if taken.stat().st_uid != os.geteuid():
                    raise ValueError("only the run's owner may inject")
                refusal = apply(
                    Event(**json.loads(taken.read_bytes()), frame=frame, cause="injected")
                )
            except FileNotFoundError:
                continue
            except (ValueError, TypeError) as error:
                refusal = str(error)
            write_json(path.with_suffix(".reply"), {"frame": frame, "refusal": refusal})
            taken.unlink()

    def close(self) -> None:
        """Leaves a moment for a sender to fetch its reply."""
        deadline = time.monotonic() + 0.5
        while any(self._folder.glob("*.reply")) and time.monotonic() < deadline:
            time.sleep(0.01)
        shutil.rmtree(self._folder, ignore_errors=True)


def send(folder: Path, action: str, relay: int | str | None) -> int:
    """Returns the frame from which the event holds."""
    event = parse_table(PlannedEvent, {"frame": 0, "action": action, "relay": relay}, "the event")
    read_manifest(folder, "run")
    if not is_live(folder):
        raise InputError(f"{folder}: that run has ended, so nothing can be injected")
    request = folder / "inbox" / f"{time.time_ns()}-{uuid.uuid4().hex}.request"
    reply = request.with_suffix(".reply")
    ended = RunError(f"{folder}: the run ended before it took the event")
    try:
        write_json(request, event.model_dump(exclude={"frame"}))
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
    if answer["refusal"]:
        raise InputError(
            f"{event.action} was refused in frame {answer['frame']}: {answer['refusal']}"
        )
    return int(answer["frame"])
