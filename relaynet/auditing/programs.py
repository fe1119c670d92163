"""The audit's copies of the relays' programs.

A copy gets the lines that its original got, and nothing else should be the same. So it starts in an
empty folder, at a later second of the clock, and where the system allows it, with the run's folder
hidden from it.
"""

import functools
import math
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from relaynet.actors.programs.control import Programs
from relaynet.actors.programs.lines import quoted
from relaynet.actors.programs.process import executable_of
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.relay.own_state import Rows
from relaynet.auditing.checks import Evidence
from relaynet.auditing.plugin_inputs import modified_at
from relaynet.auditing.program_digests import changed_programs, stored_digests
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.messages.setups import RelaySetup
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.programs import named_paths

_HIDING = (
    "unshare",
    "--map-root-user",
    "--mount",
    "/bin/sh",
    "-c",
    'mount -t tmpfs none "$0" && exec "$@"',
)
"""Followed by a folder and a command, this runs the command with that folder empty, on Linux."""
_TRIAL_S = 10.0


class ProgramCopyError(Exception):
    """The copy of a relay's program did not answer a frame that its original answered."""

    def __init__(self, relay: int, reason: str) -> None:
        super().__init__(f"when it was started again, {reason}")
        self.relay = relay


class ProgramCopies(ExitStack):
    """The copies of one run's programs. They end with the `with` block of this object."""

    def __init__(self, folder: Path, scenario: Scenario, scheme: PerRelayScheme) -> None:
        super().__init__()
        self._folder, self._scenario = folder.resolve(), scenario
        self._scratch = self.enter_context(tempfile.TemporaryDirectory(prefix="relaynet-audit-"))
        self._programs = Programs(scheme)
        self.callback(self._programs.close)
        # A file that the run itself has made must not be handed to the copy by its full path.
        self._paths = {
            (table.folder, word): path
            for table, digests in stored_digests(folder, scenario)
            for word, path in named_paths(table).items()
            if word in digests
        }
        # A short run and its audit could otherwise share a second, and so a seed from `time(NULL)`.
        ended_at = modified_at(self._folder / "frames.csv")
        time.sleep(min(max(math.floor(ended_at) + 1.02 - time.time(), 0), 1.02))

    @functools.cached_property
    def _hiding(self) -> tuple[str, ...]:
        """What hides the run's folder if it comes before a command, or nothing if nothing can."""
        places = (Path(table.folder or "").resolve() for table in self._scenario.programs)
        if any(place.is_relative_to(self._folder) for place in places):
            return ()  # The user keeps the program with its run.
        prefix = (*_HIDING, str(self._folder))
        try:
            subprocess.run([*prefix, "true"], capture_output=True, timeout=_TRIAL_S, check=True)
        except (OSError, subprocess.SubprocessError):
            return ()
        return prefix

    @property
    def conditions(self) -> str:
        """Words on how the copies were started, to follow "in"."""
        if self._hiding:
            return "an empty folder, with the run's folder hidden"
        return "an empty folder, though the run's folder could not be hidden"

    def hint(self) -> str:
        """Returns sentences on why a copy may differ from its original."""
        return changed_programs(self._folder, self._scenario) or (
            f"The audit starts each program again in {self.conditions}. A program's answers must "
            "follow from its lines, and not from the clock or other random numbers than those of "
            "`seed`. Each file that it needs must be a word of its own in `command`."
        )

    def add(self, births: list[RelaySetup]) -> None:
        self._programs.add(map(self._isolated, births))

    def _isolated(self, setup: RelaySetup) -> RelaySetup:
        """Returns the setup with a program that works in a new, empty folder, if it has one."""
        if (program := setup.program) is None:
            return setup
        name, *arguments = program.command
        arguments = [self._paths.get((program.folder, word), word) for word in arguments]
        changes = {
            "command": (*self._hiding, executable_of(name, program.folder), *arguments),
            "folder": tempfile.mkdtemp(dir=self._scratch),
        }
        return setup.model_copy(update={"program": program.model_copy(update=changes)})

    def step(
        self, evidence: Evidence, rows: Rows, reached: Flags, feedback: Integers, weights: Complexes
    ) -> None:
        """Does what `Programs.step` does, or raises ProgramCopyError."""
        air = evidence.air
        for report in self._programs.step(rows, air.frame, reached, feedback, weights):
            has_answered = evidence.reached[report.relay] and report.relay not in air.unanswered
            if has_answered and report.state != "running":
                reason = report.reason.rstrip(".?")
                if report.log:
                    reason += f", and wrote {quoted(report.log.strip()[-200:])} to its log"
                raise ProgramCopyError(report.relay, reason)
