"""The notes of a run or a study that a program gets as warnings, since it prints no notes."""

from collections.abc import Mapping
from typing import Any

from relaynet.emulation.control_bits import CONTROL_NOTE_OPENING
from relaynet.emulation.excess_power import POWER_NOTE_OPENING
from relaynet.emulation.program_logs import PROGRAM_NOTE_OPENING
from relaynet.errors import warn


def warn_of_notes(summary: Mapping[str, Any]) -> None:
    """Repeats a summary's notes on programs, the power limit and control bits as warnings."""
    for opening in (PROGRAM_NOTE_OPENING, POWER_NOTE_OPENING, CONTROL_NOTE_OPENING):
        for note in summary.get("notes", []):
            if note.startswith(opening):
                warn(note)
