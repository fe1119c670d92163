"""What a program gets back: results that plot themselves, and show themselves in a notebook."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from relaynet.auditing.verdict import AuditResult
from relaynet.display.pictures import add_study_plot
from relaynet.emulation.run_channel import RunChannel
from relaynet.errors import require_among
from relaynet.records import folders
from relaynet.records.results import RunFolder, StudyFolder, TemporaryFolder, from_folder
from relaynet.records.spreadsheets import Columns
from relaynet.studies.corrections import warn_of_wrong_results
from relaynet.studies.trials import difference_table, trials_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

RunTable = Literal["frames", "events"]
RunPlot = Literal["snr", "gap", "map"]
StudyTable = Literal["results", "convergence", "recovery", "around_events", "trials"]


class Run(RunFolder):
    """The results of one emulation, as `relaynet.run`, `replay` and `load` return them.

    Each file of the run's folder is read when it is first needed. Reading raises InputError if the
    file is damaged, or if other results have since taken the folder. In a notebook, a run shows
    itself as a cell's value. docs/reference/formats.md describes the files.

    Attributes:
        folder: The absolute path of the run's folder.

    Example:
        >>> import relaynet
        >>> from matplotlib.figure import Figure
        >>> kill = {"frame": 30, "action": "kill", "relay": 2}
        >>> run = relaynet.run("paper", overrides={"frames": 40, "events": [kill]}, engine="local")
        >>> run.summary["status"], run.scenario["network"]["relays"], run.weights.shape
        ('finished', 3, (40, 3))
        >>> print(f"{run.snr_db[29]:.1f} of {run.optimum_snr_db[29]:.1f} dB, gap {run.gap[29]:.3f}")
        14.6 of 14.7 dB, gap 0.027
        >>> run.frames["active"][28:32].tolist()
        [3, 3, 2, 2]
        >>> run.events
        [{'frame': 30, 'action': 'kill', 'relay': 2, 'cause': 'planned'}]
        >>> run.plot(Figure().subplots()).get_ylabel()
        'SNR (dB)'
        >>> run.to_pandas("events")
           frame action  relay    cause
        0     30   kill      2  planned
    """

    def channel(
        self, frame: int, *, trust_plugins: bool = False
    ) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """Returns the true channel coefficients of one frame, which no node of the run knew.

        A channel that moves within a frame is taken in the middle of the frame's data, as it is for
        `snr_db`. Path loss is included, and the drift of the oscillators counts as part of g.

        Args:
            frame: The frame's number, from 0. A negative number counts from the end.
            trust_plugins: Whether to run the channel model that the folder holds, if the run had a
                plug-in for one.

        Returns:
            h, from the source to each possible relay, and g, from each to the destination.

        Raises:
            InputError: The run has no such frame, or its channel model is not trusted.
            RunError: A trusted channel model failed.

        Example:
            >>> import relaynet
            >>> run = relaynet.run("paper", overrides={"frames": 10}, engine="local")
            >>> h, g = run.channel(-1)
            >>> h.shape, g.dtype
            ((3,), dtype('complex128'))
        """
        self._channel.require_trust(self.folder, trust_plugins)
        return self._channel.coefficients(frame, len(self.snr_db))

    @from_folder
    def _channel(self) -> RunChannel:
        return RunChannel.of_folder(self.folder)

    def __getstate__(self) -> dict[str, Any]:
        """Leaves the channel out of a pickle, which could not hold a user's channel model."""
        return {name: value for name, value in vars(self).items() if name != "_channel"}

    def plot(
        self,
        ax: "Axes | None" = None,
        what: RunPlot = "snr",
        *,
        curves: Sequence[str] | Mapping[str, str | None] | None = None,
        legend: Literal["own", "shared", "none"] = "own",
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        width: float | None = None,
        height: float | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> "Axes":
        """Draws the run's SNR or gap over the frames, or a map of its relays.

        Args:
            ax: The Matplotlib axes to draw on. Default: those of a new figure, styled for a paper.
            what: "snr" for the SNR and its optimum in dB, or "gap" for the gap in percent, both
                with the events marked. "map" for the relays' places, coloured by their power.
            curves: Which of the curves "achieved" and "optimum" to draw, as a list, or as a
                dictionary that gives each a new label. The gap has only "achieved". Default: all.
            legend: "own" for a legend above the axes, "shared" for one legend beneath all panels
                of the figure, or "none". Own legends that would overlap are shared too.
            xlim: The lower and the upper limit of the x axis. Default: what the curves need.
            ylim: The limits of the y axis.
            width: The new figure's width in inches. Default: 3.5, one column of an IEEE paper.
            height: The new figure's height in inches. Default: what suits the width and the legend.
            out: A .pdf, .png or .svg file to write the new figure to. Without it, the figure is one
                of pyplot, which you can change further and then save with `ax.figure.savefig`.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: An argument is at fault, or `what` is "map" and the scenario has no
                `[geometry]`.
        """
        from relaynet.display.plots.legends import place_legend
        from relaynet.display.plots.printing import print_axes, set_limits
        from relaynet.display.plots.runs import plot_run

        with print_axes(ax, width, height, out) as axes:
            plot_run(self, axes, what, curves)
            set_limits(axes, xlim, ylim)
            place_legend(axes, legend)
        return axes

    def to_pandas(self, table: RunTable = "frames") -> "DataFrame":
        """Returns one of the run's tables as a pandas DataFrame.

        Args:
            table: "frames" for a row for each frame, with the columns of `frames`, or "events" for
                a row for each entry of `events`.

        Raises:
            InputError: `table` is unknown.
            ImportError: pandas, which is optional, is not installed.
        """
        require_among("table", table, get_args(RunTable))
        if table == "frames":
            return _data_frame(self.frames)
        events = _data_frame(self.events, ["frame", "action", "relay", "cause"])
        return events.astype({"frame": "int64", "relay": "Int64"})

    def _repr_html_(self) -> str:
        from relaynet.display.html import run_html

        return run_html(self)


class Study(StudyFolder):
    """The results of a Monte Carlo study, as `relaynet.study` and `load` return them.

    A point is one combination of the swept values and the cases. A table is a dictionary of NumPy
    columns by name, which docs/reference/formats.md describes.

    Each file of the study's folder is read when it is first needed. Reading raises InputError if
    the file is damaged, or if the study has since been resumed, replaced or removed. Opening a
    study warns of stored results that are known to be wrong. In a notebook, a study shows itself as
    a cell's value.

    Attributes:
        folder: The absolute path of the study's folder.
        swept: The names of the columns that tell the points apart.
        geometries: The places in the study's first few different geometries, each under the keys
            of a scenario's `[geometry]`.

    Example:
        >>> import relaynet
        >>> from matplotlib.figure import Figure
        >>> small = {"frames": 5, "study.trials": 2, "study.engine": "nodes"}
        >>> study = relaynet.study(small | {"sweep.network.snr_db": [10, 20]}, workers=1)
        >>> study.summary["status"], study.swept, study.results["trials"].tolist()
        ('finished', ['network.snr_db'], [2, 2])
        >>> study.convergence["frame"].tolist()
        [0, 1, 2, 3, 4, 0, 1, 2, 3, 4]
        >>> study.plot(Figure().subplots(), "gap").get_ylabel()
        'Mean gap to S-SP (%)'
        >>> study.to_pandas()[["network.snr_db", "trials"]]
           network.snr_db  trials
        0            10.0       2
        1            20.0       2
    """

    _wrong: Sequence[str] = ()
    _lacks_plot = False

    def __init__(self, folder: Path, temporary: TemporaryFolder | None = None) -> None:
        super().__init__(folder, temporary)
        self._wrong = warn_of_wrong_results(folder)
        self._lacks_plot = temporary is not None

    def _add_missing_files(self) -> None:
        """Draws the plot of a temporary folder, which takes longer than a small study."""
        if self._lacks_plot:
            add_study_plot(self._folder)
            self._lacks_plot = False

    @from_folder
    def summary(self) -> dict[str, Any]:
        """The content of summary.json. Its `notes` begin with any results known to be wrong."""
        summary = self._completed(folders.read_summary(self._folder))
        if self._wrong:
            summary["notes"] = [*self._wrong, *summary.get("notes", [])]
        return summary

    @from_folder
    def trials(self) -> Columns:
        """A table with a row for each of the first 100,000 trials of each point.

        It has the columns that name the point, and the number of the `trial`. The columns
        `mean_snr_db`, `outage`, `rate`, `loss_db`, `power` and `ber` are over the trial's frames
        after the warm-up, and `gap` is that of its last frame. Raises InputError for a study that
        an earlier release stored without its trials.
        """
        return trials_table(StudyFolder(self._folder))

    def difference(self, first: str, second: str, column: str = "mean_snr_db") -> Columns:
        """Compares two cases trial by trial, at each combination of the swept values.

        Trials with the same number have the same channels. So their difference spreads far less
        than the results themselves, and a small difference can be shown with few trials.

        Args:
            first: The name of a case.
            second: The name of the case whose results are subtracted from those of `first`.
            column: The result to compare, among the columns of `trials`. For "mean_snr_db", each
                trial's difference is taken in dB, and these are averaged.

        Returns:
            A table with the swept keys, the mean `difference`, and the ends `difference_low` and
            `difference_high` of its 95% interval. `difference_reliable` is 0 if that interval
            cannot be trusted, and `trials` is the number of pairs.

        Raises:
            InputError: The study has no such case or column, or lacks its single trials.

        Example:
            >>> import relaynet
            >>> cases = {name: {"beamformer.scheme": name} for name in ("optimal", "none")}
            >>> study = relaynet.study({"frames": 1, "cases": cases}, workers=1)
            >>> gain = study.difference("optimal", "none")
            >>> print(f"{gain['difference_low'][0]:.1f} to {gain['difference_high'][0]:.1f} dB")
            7.0 to 7.7 dB
        """
        try:
            return difference_table(StudyFolder(self._folder), first, second, column)
        finally:
            self._require_unchanged()

    def plot(
        self,
        ax: "Axes | None" = None,
        what: str = "gap",
        *,
        x: str | None = None,
        where: Mapping[str, Any] | None = None,
        curves: Sequence[str] | Mapping[str, str | None] | None = None,
        legend: Literal["own", "shared", "none"] = "own",
        xlim: tuple[float, float] | None = None,
        ylim: tuple[float, float] | None = None,
        width: float | None = None,
        height: float | None = None,
        out: str | os.PathLike[str] | None = None,
    ) -> "Axes":
        """Draws one panel of the study's results. docs/guides/figures.md has examples.

        Args:
            ax: The Matplotlib axes to draw on. Default: those of a new figure, styled for a paper.
            what: The name of the panel:

                - "snr": the mean SNR in dB, over the sweep.
                - "rate": the rate in bits per symbol time, over the sweep.
                - "loss": the loss to S-SP in dB, over the sweep.
                - "outage": the share of frames under `target_snr_db`, over the sweep.
                - "ber": the bit error rate over the sweep.
                - "snr-cdf": the distribution of the trials' SNRs, with a curve for each point.
                - "rate-cdf": the distribution of the trials' rates, with a curve for each point.
                - "learning": the mean SNR in dB over the frames, with a curve for each point.
                - "gap": the mean gap over the frames, in percent, with a curve for each point.
                - "last-gap": the mean gap in the last frame, in percent, over the sweep.
                - "control-bits": the broadcast and uplink bits in a frame, over the sweep.
                - "recovery": the frames within which the link is back at its target after nine in
                  ten events, over the sweep.
                - "events": the SNR in dB in the frames before and after an event.
                - "map": the places of the nodes.

            x: The swept key, or "case", for the x axis of a panel that is drawn over the sweep.
                Default: the swept number that has the most values.
            where: The points to draw, as a value or a list of values for some of the swept keys:
                `{"beamformer.step": 0.1, "case": ["P/M", "T/R"]}`. Default: all points.
            curves: The curves to draw, in order. Give a list of their names, such as "P/M" or
                "P/M, step 0.1", or a dictionary from names to new labels. A label may have
                mathematics between dollar signs. Default: all curves.
            legend: "own" for a legend above the axes, "shared" for one legend beneath all panels
                of the figure, or "none". Own legends that would overlap are shared too.
            xlim: The lower and the upper limit of the x axis. Default: what the curves need.
            ylim: The limits of the y axis.
            width: The new figure's width in inches. Default: 3.5, one column of an IEEE paper.
            height: The new figure's height in inches. Default: what suits the width and the legend.
            out: A .pdf, .png or .svg file to write the new figure to. Without it, the figure is one
                of pyplot, which you can change further and then save with `ax.figure.savefig`.

        Returns:
            The axes that were drawn on.

        Raises:
            InputError: The study has no such panel, key, value or curve, and the message lists
                those that it has. Or another argument is at fault.
        """
        from relaynet.display.plots.curves import PlotChoice
        from relaynet.display.plots.legends import place_legend
        from relaynet.display.plots.printing import print_axes, set_limits
        from relaynet.display.plots.studies import plot_study

        with print_axes(ax, width, height, out) as axes:
            plot_study(self, axes, what, PlotChoice(x, where, curves))
            set_limits(axes, xlim, ylim)
            place_legend(axes, legend)
        return axes

    def to_pandas(self, table: StudyTable = "results") -> "DataFrame":
        """Returns one of the study's tables as a pandas DataFrame, which is empty if not measured.

        Args:
            table: "results", "convergence", "recovery", "around_events" or "trials": the attribute
                of that name.

        Raises:
            InputError: `table` is unknown, or its file cannot be read.
            ImportError: pandas, which is optional, is not installed.
        """
        require_among("table", table, get_args(StudyTable))
        return _data_frame(getattr(self, table))

    def _repr_html_(self) -> str:
        from relaynet.display.html import study_html

        return study_html(self)


class Audit(AuditResult):
    """The evidence that a run kept its relays apart, as `relaynet.audit` returns it.

    docs/reference/audit.md describes the four checks. Each table is a list of rows, and each row a
    dictionary. In a notebook, an audit shows itself as a cell's value.

    Attributes:
        passed: Whether no check failed, and the first three checks were made.
        verdict: The outcome in words.
        frames: How many frames were audited.
        checks: The four checks. Each has a `name`, a `status` of "passed", "failed" or
            "not checked", a `detail` in words, and where known the `frame` and the `relay` of its
            first failure.
        inputs: A table of what each relay was given, with a row for each `relay` and `type` of
            input: what that type `holds`, its `count` and its `bits`.
        traffic: A table of what crossed each kind of link: `from`, `to`, `what`, `messages` and
            `bits`.
        signalling: A table of the run's control bits beside those of other designs: `design`,
            `bits`, `bits_per_frame`, and what the figure `assumes`.
        excused: A table of the relays that were made to stick or garble, whose weights were not
            checked meanwhile: `relay`, the count of `frames`, and the `first` and `last` of them.
        plugin_inputs: What the relays' plug-ins read from outside their text: the full path of each
            file and of each of the user's own modules, `$NAME` for an environment variable, and
            words such as "another program".

    Example:
        >>> import relaynet
        >>> result = relaynet.run("paper", overrides={"frames": 10}, engine="local")
        >>> audit = relaynet.audit(result.folder)
        >>> for check in audit.checks:
        ...     print(f"{check.name}: {check.status}")
        inputs: passed
        traffic: passed
        sufficiency: passed
        processes: not checked
        >>> audit.traffic[-1]
        {'from': 'relay', 'to': 'relay', 'what': 'anything', 'messages': 0, 'bits': 0}
    """

    def __repr__(self) -> str:
        return f"<{self.verdict}>"

    def _repr_html_(self) -> str:
        from relaynet.display.html import audit_html

        return audit_html(self)


def _data_frame(content: Any, columns: list[str] | None = None) -> "DataFrame":
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            "to_pandas needs pandas, which is optional: pip install pandas"
        ) from error
    return pandas.DataFrame(content, columns=columns)
