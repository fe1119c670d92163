"""A study's results, as arrays."""

from pathlib import Path
from typing import Any

from relaynet.errors import InputError
from relaynet.records import folders
from relaynet.records.results import ResultFolder, TemporaryFolder, from_folder
from relaynet.records.spreadsheets import Columns, read_csv


class StudyFolder(ResultFolder):
    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        manifest = folders.read_manifest(folder, "study")
        self.swept: list[str] = manifest.get("swept", [])
        """The names of the columns that tell the points apart."""
        self.geometries: list[dict[str, Any]] = manifest.get("geometries", [])
        """The places in its first few different geometries, under the keys of `[geometry]`."""
        super().__init__(folder, temporary)

    @from_folder
    def results(self) -> Columns:
        """The columns of results.csv, by name: an entry for each point."""
        if not (path := self.folder / "results.csv").exists():
            raise InputError(
                f"{self.folder}: has no results yet. Run the study again to resume it."
            )
        return read_csv(path)

    @from_folder
    def convergence(self) -> Columns:
        """The columns of convergence.csv, or none if the study did not measure convergence."""
        return self._optional("convergence.csv")

    @from_folder
    def recovery(self) -> Columns:
        """The columns of recovery.csv, or none if there were no events."""
        return self._optional("recovery.csv")

    @from_folder
    def around_events(self) -> Columns:
        """The columns of around_events.csv: the SNR's spread before and after each action."""
        return self._optional("around_events.csv")

    def _optional(self, name: str) -> Columns:
        return read_csv(self.folder / name) if (self.folder / name).exists() else {}
