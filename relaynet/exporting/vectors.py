"""Writes test vectors: the lines of the programs' protocol that one relay reads and writes.

A relay that runs a Python scheme has no lines of its own. It gets those that a program in its place
would have read, and its weights as the answers.
"""

import functools
from pathlib import Path
from typing import IO

from relaynet.actors.links.link import NodeClass
from relaynet.actors.programs.lines import InputLines, answer_line
from relaynet.actors.programs.node import ProgramRelays, RowsWithPrograms
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.errors import InputError
from relaynet.exporting.frames import StoredFrames
from relaynet.messages.base import Complexes, Flags, Integers
from relaynet.messages.setups import RelaySetup
from relaynet.messages.wire import Role
from relaynet.progress import Report
from relaynet.records import folders
from relaynet.scenarios.node_setups import NodeSetups


class _Transcript:
    """The file with one relay's lines: those of one `side`, or with None of both in turn."""

    def __init__(self, file: IO[bytes], relay: int, side: str | None, wanted: range) -> None:
        self.relay, self._file, self._side, self._wanted = relay, file, side, wanted
        self.starts: list[int] = []
        """The frames of the lines `start` that belong to the file."""
        self.has_wanted_frame = False

    def add_input(self, frame: int, text: bytes, is_start: bool) -> None:
        """A program needs every line since its start, so lines before the wanted ones are kept."""
        if is_start and not self.has_wanted_frame:
            self._file.seek(0)
            self._file.truncate()
            self.starts.clear()
        self.starts += [frame] * is_start
        self.has_wanted_frame = frame in self._wanted
        if self._side != "out":
            self._file.write(text)

    def add_answer(self, line: bytes) -> None:
        if self._side != "in":
            self._file.write(line + b"\n")


class _TranscribedRows(RowsWithPrograms):
    """Rows that give the lines of one of their relays to a transcript."""

    def __init__(self, transcript: _Transcript, scheme: PerRelayScheme) -> None:
        super().__init__(scheme)
        self._transcript, self._lines = transcript, InputLines(scheme)

    def add(self, setups: list[RelaySetup]) -> None:
        super().add(setups)
        self._lines.add(setup for setup in setups if setup.index == self._transcript.relay)

    def step(self, frame: int, reached: Flags, feedback: Integers) -> Complexes:
        weights, transcript = super().step(frame, reached, feedback), self._transcript
        program = self.programs.running.get(transcript.relay)
        for given in self._lines.step(self, frame, reached, feedback):
            transcript.add_input(frame, given.text, given.birth is not None)
            if program is None:
                transcript.add_answer(answer_line(weights[given.row]))
        while program is not None and program.answers:
            transcript.add_answer(program.answers.popleft())
        return weights


def write_vectors(
    stored: StoredFrames, relay: int, side: str | None, target: Path, report: Report
) -> list[str]:
    """Writes a relay's lines to `target`, and returns notes on where they begin."""

    class Transcribed(NodeSetups):
        def node_class(self, role: Role) -> NodeClass:
            if role != "relay":
                return super().node_class(role)
            rows = functools.partial(_TranscribedRows, transcript)
            return functools.partial(ProgramRelays, rows_class=rows)

    setups, wanted = Transcribed(stored.scenario), stored.wanted
    if not isinstance(setups.scheme(), PerRelayScheme):
        raise InputError(
            f"{stored.folder}: the scheme {stored.scenario.beamformer.scheme} has shared state. "
            'A program has lines only under a scheme with own state, such as "delta" or "trim".'
        )
    with folders.replacing(target) as partial, partial.open("wb") as file:
        transcript = _Transcript(file, relay, side, wanted)
        for _ in stored.regenerate(setups, report):
            pass
        if not transcript.has_wanted_frame:
            raise InputError(f"none of the frames {wanted[0]}-{wanted[-1]} reached relay {relay}")
    notes, (first, *later) = [], transcript.starts
    if first < wanted.start:
        notes.append(f"The lines begin with frame {first:,}, since a program must get them all.")
    if later:
        notes.append(
            f"Relay {relay} joined anew in frame {later[0]:,}, so the file has the lines of "
            f"{len(transcript.starts):,} processes. For the first alone, use "
            f"--frames {first}-{later[0] - 1}."
        )
    return notes
