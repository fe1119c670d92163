"""The digests of the files that a program's command names, which tell whether it has changed."""

from pathlib import Path
from typing import Any

from relaynet.auditing.plugin_inputs import digest_of
from relaynet.records import folders
from relaynet.scenarios.keys import ProgramTable, Scenario
from relaynet.scenarios.programs import named_paths


def program_digests(scenario: Scenario) -> list[dict[str, str]]:
    """Returns for each program the digest of each file that its command names, by the word."""
    return [
        {word: digest_of(path) for word, path in named_paths(table).items()}
        for table in scenario.programs
    ]


def stored_digests(folder: Path, scenario: Scenario) -> list[tuple[ProgramTable, dict[str, Any]]]:
    """Returns each program of a stored run, with the digests from the run's start."""
    stored = folders.read_manifest(folder).get("programs")
    stored = stored if isinstance(stored, list) else []
    pairs = zip(scenario.programs, stored, strict=False)
    return [(table, digests) for table, digests in pairs if isinstance(digests, dict)]


def changed_programs(folder: Path, scenario: Scenario) -> str:
    """Returns a sentence on the programs' files that have changed since a run's start, or ""."""
    changed: dict[str, None] = {}
    for table, digests in stored_digests(folder, scenario):
        paths = named_paths(table)
        for word, digest in digests.items():
            if word not in paths or digest_of(paths[word]) != digest:
                changed[paths.get(word, word)] = None
    return f"The program has changed since the run began: {', '.join(changed)}." * bool(changed)
