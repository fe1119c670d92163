"""What a program gets back: results that plot themselves, and show themselves in a notebook."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from relaynet.auditing.verdict import AuditResult
from relaynet.errors import InputError
from relaynet.records import folders
from relaynet.records.results import RunFolder, StudyFolder, TemporaryFolder, from_folder
from relaynet.studies.corrections import warn_of_wrong_results

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

RunTable = Literal["frames", "events"]
RunPlot = Literal["snr", "gap", "map"]
StudyTable = Literal["results", "convergence", "recovery", "around_events"]


class Run(RunFolder):
    """The results in a run folder. Files are read when they are first needed."""

    def plot(self, ax: "Axes | None" = None, what: RunPlot = "snr") -> "Axes":
        """Draws the SNR or the gap over the frames, with the events marked, or the map."""
        from relaynet.display.plots.maps import plot_run_map
        from relaynet.display.plots.runs import plot_run

        _require_among("what", what, RunPlot)
        return plot_run_map(self, ax) if what == "map" else plot_run(self, ax, what)

    def to_pandas(self, table: RunTable = "frames") -> "DataFrame":
        """A row for each frame, or for each event."""
        _require_among("table", table, RunTable)
        if table == "frames":
            return _data_frame(self.frames)
        events = _data_frame(self.events, ["frame", "action", "relay", "cause"])
        return events.astype({"frame": "int64", "relay": "Int64"})

    def _repr_html_(self) -> str:
        from relaynet.display.html import run_html

        return run_html(self)


class Study(StudyFolder):
    """The results in a study folder. Files are read when they are first needed."""

    _wrong: Sequence[str] = ()

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        super().__init__(folder, temporary)
        self._wrong = warn_of_wrong_results(folder)

    @from_folder
    def summary(self) -> dict[str, Any]:
        """The content of summary.json. Its notes begin with any results known to be wrong."""
        summary = folders.read_summary(self.folder)
        if self._wrong:
            summary["notes"] = [*self._wrong, *summary.get("notes", [])]
        return summary

    def plot(self, ax: "Axes | None" = None, what: str = "gap") -> "Axes":
        """Draws the mean gap, the SNR around events, a result over the sweep, or the map."""
        from relaynet.display.plots.studies import plot_study

        return plot_study(self, ax, what)

    def to_pandas(self, table: StudyTable = "results") -> "DataFrame":
        """One of its tables. That is empty if the study did not measure it."""
        _require_among("table", table, StudyTable)
        return _data_frame(getattr(self, table))

    def _repr_html_(self) -> str:
        from relaynet.display.html import study_html

        return study_html(self)


class Audit(AuditResult):
    """The evidence that a run kept its relays apart. The tables are lists of rows."""

    def __repr__(self) -> str:
        return f"<{self.verdict}>"

    def _repr_html_(self) -> str:
        from relaynet.display.html import audit_html

        return audit_html(self)


def _require_among(argument: str, value: str, choices: Any) -> None:
    if value not in (names := get_args(choices)):
        raise InputError(f"{argument} = {value!r}: must be one of {', '.join(map(repr, names))}")


def _data_frame(content: Any, columns: list[str] | None = None) -> "DataFrame":
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_pandas needs pandas, which is optional: pip install pandas"
        ) from error
    return pandas.DataFrame(content, columns=columns)
