"""Makes this process ready to start the programs of a scenario's relays."""

from relaynet.actors.programs.process import OPEN_FILES
from relaynet.cluster import open_files
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.programs import check_programs

_OWN_FILES = 64
"""The files that this process may have open, besides those for the programs."""


def prepare_for_programs(scenario: Scenario, by_starting: bool) -> None:
    """Does what `check_programs` does, and raises the limit on open files.

    The limit must allow for all programs, since the audit starts them all from one process.

    Raises:
        InputError: A program cannot be started, or the hard limit on open files is too low.
    """
    check_programs(scenario, by_starting)
    if count := scenario.program_count:
        needed, advice = _OWN_FILES + OPEN_FILES * count, "let fewer relays be programs"
        open_files.require(needed, f"starting {count:,} programs", advice)
