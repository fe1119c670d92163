"""What a program gets back: a folder's contents, which can plot themselves."""

from typing import TYPE_CHECKING, Literal

from relaynet.records.runs import RunFolder
from relaynet.records.studies import StudyFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Run(RunFolder):
    """The results in a run folder. Files are read when they are first needed."""

    def __repr__(self) -> str:
        return f"<Run in {self.folder}: {self.summary['status']}>"

    def plot(self, ax: "Axes | None" = None, what: Literal["snr", "gap"] = "snr") -> "Axes":
        """Draws the SNR or the gap over the frames, with the events marked."""
        from relaynet.views.plots.runs import plot_run

        return plot_run(self, ax, what)


class Study(StudyFolder):
    """The results in a study folder. Files are read when they are first needed."""

    def __repr__(self) -> str:
        return f"<Study in {self.folder}: {self.summary['status']}>"

    def plot(
        self, ax: "Axes | None" = None, what: Literal["ber", "gap", "last-gap"] = "gap"
    ) -> "Axes":
        """Draws the mean gap over the frames, or the BER or the last gap over the sweep."""
        from relaynet.views.plots.studies import plot_study

        return plot_study(self, ax, what)
