"""Has users' programs decide the weights of some relays, with exactly one call for each frame.

A station and the audit both use `Programs`. Whatever a program does wrong becomes a report, and
never an exception, because the other relays of the station must go on.
"""

import socket
from collections import deque
from collections.abc import Iterable, Iterator

from relaynet.actors.plugins import BadResultError
from relaynet.actors.programs.lines import InputLines, quoted, read_answer
from relaynet.actors.programs.process import EXIT_S, ProgramProcess, await_output
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.relay.own_state import Rows
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.messages.frames import ProgramReport, ProgramState
from relaynet.messages.setups import Program, RelaySetup

STATION_MARGIN_S = 2 * EXIT_S
"""The medium waits so much longer for a station than the station waits for its programs."""
_OVERDUE_S = 60.0
"""The least wait for a program that is given a frame while it still owes an earlier answer.

Only a replay and the audit do that. They know that the answer came in the end, but they may get to
that frame sooner than the run did.
"""


class Conversation(ProgramProcess):
    """One program's process, with the answers that it has given and those that it owes."""

    def __init__(self, program: Program, first_frame: int, intervals: int) -> None:
        super().__init__(program)
        self.program, self._first_frame, self._intervals = program, first_frame, intervals
        self._longest_line = 4096 + 128 * intervals
        self._owed = 0
        self.answers: deque[bytes] = deque(maxlen=2)
        """The latest lines, for a caller to remove: the answer to a frame, and any overdue one."""
        self.weights: list[complex] = []
        """The weights of the latest answer."""
        self._failure: tuple[ProgramState, str] | None = None
        self._reported: ProgramState | None = None

    def ask(self, text: bytes) -> float:
        """Sends the lines of one frame, and returns the seconds to wait for the answer."""
        self._owed += 1
        if not self._failure and not self.write(text):
            self._failure = "invalid", "its program answers, but does not read its standard input"
        if self._owed > 1:
            return max(self.program.timeout_s, _OVERDUE_S)
        return self.program.timeout_s * (1 if self._reported else 2)

    def is_done(self) -> bool:
        """Takes the answers out of the output. Returns whether there is no more to wait for."""
        if not self._failure:
            try:
                self._take_answers()
            except BadResultError as error:
                self._failure = "invalid", str(error)
        if not self._failure and self._owed and self.has_ended:
            self._failure = "ended", f"its program {self.exit_reason()}"
        return bool(self._failure or not self._owed)

    def has_finished(self) -> bool:
        """Whether there is no more to wait for, once the program's input has been closed."""
        return self.has_ended or len(self.output) > self._longest_line

    def _take_answers(self) -> None:
        while self._owed and b"\n" in self.output:
            line, _, self.output = self.output.partition(b"\n")
            self.weights = read_answer(line, self._intervals)
            self.answers.append(line)
            self._owed -= 1
        if self.output and not self._owed:
            raise BadResultError(
                f"its program wrote {quoted(self.output)} after its answer. It must write one line "
                "for each line `frame`, and none for `start`. Write all else to standard error."
            )
        if len(self.output) > self._longest_line:
            raise BadResultError(
                f"its program wrote a line of over {self._longest_line:,} bytes, which is too long "
                f"for an answer: {quoted(self.output)}"
            )

    def report(self, relay: int) -> ProgramReport | None:
        """Returns the news after a wait, or None if the program just goes on running."""
        state, reason = self._failure or (self._silence() if self._owed else ("running", ""))
        log, before, self._reported = self.take_log(), self._reported, state
        if state == before == "running" and not log:
            return None
        return ProgramReport(relay, state, reason, self.pid, log)

    def _silence(self) -> tuple[ProgramState, str]:
        reason = f"its program did not answer within cluster.timeout_s = {self.program.timeout_s:g}"
        if self.weights:
            return "silent", reason
        reason += ", and has never answered. Does it flush its output after each line?"
        # In frame 0 nothing is lost by stopping, and the cause is most likely a mistake.
        return "silent" if self._first_frame else "invalid", reason


class Programs:
    """The programs among the relays of one `Rows`, whose weights take the place of the scheme's."""

    def __init__(self, scheme: PerRelayScheme) -> None:
        self._intervals = len(scheme.intervals)
        self._lines = InputLines(scheme)
        self.running: dict[int, Conversation] = {}
        """The programs that have been started, by relay."""
        self._silent: set[int] = set()

    def add(self, setups: Iterable[RelaySetup]) -> None:
        """Takes on those new relays that are programs. Each is started with its first frame."""
        self._lines.add(setup for setup in setups if setup.program)

    def end(self, relays: Iterable[int]) -> None:
        """Kills the programs of these relays, where there are any."""
        for relay in self.running.keys() & relays:
            self.running.pop(relay).close()
            self._silent.discard(relay)

    def close(self) -> None:
        self.end(self.running)

    def step(
        self, rows: Rows, frame: int, reached: Flags, feedback: Integers, weights: Complexes
    ) -> list[ProgramReport]:
        """Follows the same `step` of the `rows`, and writes the answers into its `weights`.

        Returns:
            The news. A program that is not reported to be running has not answered.
        """
        if not self._lines.relays:
            return []
        row_of: dict[int, int] = {}
        patience_s = 0.0
        for given in self._lines.step(rows, frame, reached, feedback):
            if given.birth and given.birth.program:
                try:
                    self._start(given.relay, given.birth.program, frame)
                except OSError as error:
                    reason = f"its program cannot be started on {socket.gethostname()}: {error}"
                    return [ProgramReport(given.relay, "invalid", reason, 0, b"")]
            row_of[given.relay] = given.row
            patience_s = max(patience_s, self.running[given.relay].ask(given.text))
        asked = [self.running[relay] for relay in row_of]
        await_output(asked, Conversation.is_done, patience_s)
        for relay, row in row_of.items():
            weights[row] = self.running[relay].weights or 0
        if ending := [p for p in asked if p.program.last_frame == frame and p.is_done()]:
            for program in ending:
                program.close_input()
            await_output(ending, Conversation.has_finished, EXIT_S)
        return [*self.look_at_silent(but=row_of), *self._reports(row_of)]

    def look_at_silent(self, but: Iterable[int] = ()) -> list[ProgramReport]:
        """Returns the news of the programs that owe an answer, without waiting for them."""
        if relays := sorted(self._silent.difference(but)):
            await_output([self.running[relay] for relay in relays], Conversation.is_done, 0)
        return list(self._reports(relays))

    def _start(self, relay: int, program: Program, frame: int) -> None:
        self.end([relay])
        self.running[relay] = Conversation(program, frame, self._intervals)

    def _reports(self, relays: Iterable[int]) -> Iterator[ProgramReport]:
        for relay in relays:
            if report := self.running[relay].report(relay):
                self._silent.discard(relay)
                if report.state == "silent":
                    self._silent.add(relay)
                yield report
