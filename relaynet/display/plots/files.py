"""The picture files of a study, a scaling study, a comparison or a single panel."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from relaynet.display.plots.curves import PlotChoice
from relaynet.display.plots.printing import print_axes
from relaynet.display.plots.runs import plot_run, plot_runs
from relaynet.display.plots.scaling import plot_scaling
from relaynet.display.plots.studies import default_panels, plot_study
from relaynet.display.plots.style import check_picture_name, figure, make_room, save
from relaynet.errors import InputError
from relaynet.records import folders
from relaynet.records.results import RunFolder, StudyFolder
from relaynet.records.spreadsheets import read_csv
from relaynet.studies.corrections import warn_of_wrong_results


@contextmanager
def study_figure(study: StudyFolder) -> Iterator[Figure]:
    """Yields a study's standard figure, which holds its default panels in rows of up to three."""
    panels = default_panels(study)
    rows = max(1, math.ceil(len(panels) / 3))
    with figure(rows, math.ceil(len(panels) / rows)) as (canvas, axes):
        for ax, what in zip(axes, panels, strict=False):
            plot_study(study, ax, what)
        for ax in axes[len(panels) :]:
            ax.set_axis_off()
        make_room(canvas, rows)
        yield canvas


@contextmanager
def scaling_figure(folder: Path) -> Iterator[Figure]:
    """Yields the figure of the scaling study in `folder`."""
    with figure(2, 3, size=(3.8, 3.0)) as (canvas, axes):
        plot_scaling(read_csv(folder / "scale.csv"), axes)
        yield canvas


def draw_study(folder: Path) -> None:
    """Writes plot.png and plot.pdf into a study's folder."""
    with study_figure(StudyFolder(folder)) as canvas:
        save(canvas, folder / "plot")


def draw_scaling(folder: Path) -> None:
    """Writes scale.png and scale.pdf into a scaling study's folder."""
    with scaling_figure(folder) as canvas:
        save(canvas, folder / "scale")


def draw_panel(
    folder: Path,
    what: str | None,
    choice: PlotChoice,
    width: float,
    height: float | None,
    target: Path,
) -> None:
    """Writes one panel of the run or study in `folder` as a figure for print.

    With `what` None, the panel is a run's SNR, or the first panel of a study's standard figure.
    """
    with print_axes(None, width, height, target) as ax:
        if folders.read_manifest(folder).get("kind") == "study":
            study = StudyFolder(folder)
            warn_of_wrong_results(folder)
            plot_study(study, ax, what or [*default_panels(study), "gap"][0], choice)
        elif choice.x or choice.where:
            raise InputError(f"{folder}: holds no study, and x and where choose among its points")
        else:
            plot_run(RunFolder(folder), ax, what or "snr", choice.curves)


def draw_comparison(runs: Sequence[RunFolder], target: Path) -> None:
    """Writes one picture of the SNR and the gap of several runs to a .png, .pdf or .svg file."""
    check_picture_name(target)
    with figure(rows=2, size=(8, 3)) as (canvas, axes):
        for ax, what in zip(axes, ("snr", "gap"), strict=True):
            plot_runs(runs, None, ax, what)
        make_room(canvas, rows=2)
        canvas.savefig(target, dpi=150)
