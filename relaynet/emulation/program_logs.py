"""What a run keeps of its relays' programs: their logs, process ids, and notes on failures."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from relaynet.messages.frames import ProgramReport
from relaynet.messages.records import Event
from relaynet.records import folders

MOST_BYTES = 2**20
"""The size limit of one relay's log. A log that reaches it loses its older half."""
PROGRAM_NOTE_OPENING = "A program failed"
_CUT = b"[relaynet has removed the start of this log]\n"
_MOST_NOTES = 5


class ProgramLogs:
    """Writes each relay's standard error to a file in the run's folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.pids: dict[int, int] = {}
        """The process id of each relay's latest program, on the relay's host."""
        self._failures: list[str] = []
        self._unnoted = 0

    def take(self, reports: Iterable[ProgramReport]) -> bool:
        """Appends to the logs. Returns whether any of the `pids` has changed."""
        before, logs = dict(self.pids), defaultdict(list)
        for relay, _, _, pid, log in reports:
            self.pids[relay] = pid
            if log:
                logs[relay].append(log)
        for relay, parts in logs.items():
            self._append(self._folder / _name(relay), b"".join(parts))
        return self.pids != before

    def _append(self, path: Path, text: bytes) -> None:
        path.parent.mkdir(exist_ok=True)
        with path.open("ab") as file:
            if file.tell() + len(text) <= MOST_BYTES:
                file.write(text)
                return
        with folders.replacing(path) as partial:
            partial.write_bytes(_CUT + (path.read_bytes() + text)[-MOST_BYTES // 2 :])

    def event(self, event: Event) -> None:
        """Makes a note of an event, if that is the failure of a program."""
        if not event.is_program_failure or event.relay is None:
            return
        if len(self._failures) >= _MOST_NOTES:
            self._unnoted += 1
            return
        what = str(event.reason).replace("its program", "it", 1)
        note = f"{PROGRAM_NOTE_OPENING} in frame {event.frame:,}, as relay {event.relay}: {what}"
        note += "" if note.endswith("?") else "."
        if (self._folder / _name(event.relay)).exists():
            note += f" Its log is {_name(event.relay)} in the run's folder."
        self._failures.append(note)

    def notes(self) -> list[str]:
        """Returns the summary's notes on the first few failures."""
        more = f"Programs failed {self._unnoted:,} more times. events.jsonl has each reason."
        return self._failures + [more] * bool(self._unnoted)


def _name(relay: int) -> str:
    return f"{folders.PROGRAM_LOGS}/relay-{relay}.log"
