"""A study's results, as arrays."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from relaynet.errors import InputError
from relaynet.records import folders
from relaynet.records.spreadsheets import Columns, read_csv

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Study:
    """The results in a study folder. Files are read when they are first needed."""

    def __init__(self, folder: Path) -> None:
        self.swept: list[str] = folders.read_manifest(folder, "study").get("swept", [])
        """The names of the columns that tell the points apart."""
        self.folder = folder.absolute()

    def __repr__(self) -> str:
        return f"<Study in {self.folder}: {self.summary['status']}>"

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

    def plot(self, ax: "Axes | None" = None, what: Literal["ber", "gap"] = "gap") -> "Axes":
        """Draws the mean gap over the frames, or the BER over the sweep, with 95% intervals."""
        from relaynet.views.plots.studies import plot_study

        return plot_study(self, ax, what)
