"""A scenario's `[[programs]]`: which relay is which program, and whether each can be started."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from relaynet.actors.programs.process import ProgramProcess, executable_of
from relaynet.errors import InputError
from relaynet.messages.setups import Program
from relaynet.scenarios.keys import ProgramTable, Scenario

_SCRIPT = r"[\w./][\w./ -]*\.(py|js|pl|rb|lua|jl|sh)"
"""A first argument like this is an interpreter's script, without which no relay would answer."""


def program_problems(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each program that names a relay that it cannot be."""
    count, taken = scenario.max_relays, Counter[int]()
    for position, table in enumerate(scenario.programs):
        relays = table.indices(count)
        taken.update(relays)
        if max(relays) >= count:
            yield (
                f"programs[{position}].relays: there is no relay {max(relays)}. "
                f"network.max_relays is {count}, so indices run from 0 to {count - 1}"
            )
        elif twice := [relay for relay in relays if taken[relay] > 1]:
            yield (
                f"programs[{position}].relays: relay {twice[0]} already belongs to an earlier "
                "program. Give each program its own `relays`"
            )


def with_program_folders(scenario: Scenario, base: Path) -> Scenario:
    """Returns the scenario with the full path of each program's folder, which starts at `base`."""
    tables = tuple(
        table.model_copy(update={"folder": str(base.joinpath(table.folder or "").absolute())})
        for table in scenario.programs
    )
    return scenario.model_copy(update={"programs": tables}) if tables else scenario


def program_of(table: ProgramTable, scenario: Scenario) -> Program:
    """Returns what a station needs in order to start one of a scenario's programs."""
    return Program(
        command=table.command,
        folder=table.folder or "",
        timeout_s=scenario.cluster.timeout_s,
        last_frame=scenario.frames - 1,
    )


def programs_by_relay(scenario: Scenario) -> dict[int, Program]:
    """Returns the program of each relay that has one."""
    programs: dict[int, Program] = {}
    for table in scenario.programs:
        programs |= dict.fromkeys(table.indices(scenario.max_relays), program_of(table, scenario))
    return programs


def named_paths(table: ProgramTable) -> dict[str, str]:
    """Returns the full path of a program's file, and of each argument that names a file, by word.

    A folder counts only if it is written as a path, since a word such as `run` may name one too.
    """
    folder, (name, *arguments) = table.folder or "", table.command
    paths = {name: executable_of(name, folder)}
    for word in arguments:
        path = os.path.join(folder, word)  # noqa: PTH118
        is_path = "/" in word or word in (".", "..")
        # Unlike pathlib, these take a word that is too long for a file's name as just no file.
        if os.path.isfile(path) or (is_path and os.path.isdir(path)):  # noqa: PTH112, PTH113
            paths[word] = str(Path(path))
    return paths


def check_programs(scenario: Scenario, by_starting: bool) -> None:
    """Raises InputError if one of a scenario's programs cannot be started on this machine.

    `by_starting` allows to start each program for an instant, which alone shows whether the system
    can run it.
    """
    for position, table in enumerate(scenario.programs):
        problem = _missing(table)
        if by_starting and not problem:
            try:
                ProgramProcess(program_of(table, scenario)).close()
            except OSError as error:
                problem = (
                    f"{error.strerror}. A script needs a first line such as #!/usr/bin/env python3 "
                    "that names an installed interpreter, and Unix line endings. A binary must be "
                    "built for this machine"
                )
        if problem:
            raise InputError(f"programs[{position}]: cannot start `{table.describe()}`: {problem}.")


def _missing(table: ProgramTable) -> str | None:
    """Returns why a program cannot be started, as far as its files show that."""
    name, folder = table.command[0], table.folder or ""
    file = executable_of(name, folder)
    if not os.path.isdir(folder):  # noqa: PTH112
        return f"there is no folder {folder}"
    if not os.path.isfile(file):  # noqa: PTH113
        elsewhere = "" if "/" in name else f", and no {name} on the PATH"
        advice = ". Write each argument as a word of its own" if " " in name else ""
        return f"there is no file {file}{elsewhere}{advice}"
    if not os.access(file, os.X_OK):
        return f"{file} is not executable. Use `chmod +x` on it, or name its interpreter first"
    script = "".join(table.command[1:2])
    if re.fullmatch(_SCRIPT, script) and script not in named_paths(table):
        return f"there is no file {Path(folder, script)}"
    return None
