"""A study's results, as arrays."""

import functools
from pathlib import Path
from typing import Any

from relaynet.errors import InputError
from relaynet.records import folders
from relaynet.records.spreadsheets import Columns, read_csv


class StudyFolder:
    def __init__(self, folder: Path) -> None:
        self.swept: list[str] = folders.read_manifest(folder, "study").get("swept", [])
        """The names of the columns that tell the points apart."""
        self.folder = folder.absolute()

    @functools.cached_property
    def summary(self) -> dict[str, Any]:
        return folders.read_summary(self.folder)

    @functools.cached_property
    def results(self) -> Columns:
        """The columns of results.csv, by name: an entry for each point."""
        if not (path := self.folder / "results.csv").exists():
            raise InputError(
                f"{self.folder}: has no results yet. Run the study again to resume it."
            )
        return read_csv(path)

    @functools.cached_property
    def convergence(self) -> Columns:
        """The columns of convergence.csv, or none if the study did not measure convergence."""
        path = self.folder / "convergence.csv"
        return read_csv(path) if path.exists() else {}
