"""The picture files of a study, a scaling study, a comparison or some panels for print."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relaynet.display.plots.curves import PlotChoice
from relaynet.display.plots.legends import place_legend
from relaynet.display.plots.printing import print_panels, set_limits
from relaynet.display.plots.runs import plot_run, plot_runs
from relaynet.display.plots.scaling import plot_scaling, scaling_panels
from relaynet.display.plots.studies import default_panels, first_panel, plot_study
from relaynet.display.plots.style import check_picture_name, figure, grid_for, make_room, save
from relaynet.errors import InputError
from relaynet.records import folders
from relaynet.records.results import RunFolder, StudyFolder
from relaynet.records.spreadsheets import read_csv
from relaynet.studies.corrections import warn_of_wrong_results


@contextmanager
def _overview(panels: int, size: tuple[float, float]) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a figure for the screen, with axes for so many panels of this size."""
    with figure(*grid_for(panels), size) as (canvas, axes):
        for ax in axes[panels:]:
            ax.set_axis_off()
        yield canvas, axes[:panels]


@contextmanager
def study_figure(study: StudyFolder) -> Iterator[Figure]:
    """Yields a study's standard figure, which holds its default panels."""
    panels = default_panels(study)
    with _overview(len(panels), (5.4, 3.8)) as (canvas, axes):
        for ax, what in zip(axes, panels, strict=True):
            plot_study(study, ax, what)
        make_room(canvas, grid_for(len(panels))[0])
        yield canvas


def draw_study(folder: Path) -> None:
    """Writes plot.png and plot.pdf into a study's folder."""
    with study_figure(StudyFolder(folder)) as canvas:
        save(canvas, folder / "plot")


def draw_scaling(folder: Path) -> None:
    """Writes scale.png and scale.pdf into a scaling study's folder."""
    columns = scaling_panels(table := read_csv(folder / "scale.csv"))
    with _overview(len(columns), (3.8, 3.0)) as (canvas, axes):
        for ax, column in zip(axes, columns, strict=True):
            plot_scaling(table, ax, column)
            place_legend(ax, "shared")
        save(canvas, folder / "scale")


def draw_panels(
    folder: Path,
    panels: Sequence[str],
    choice: PlotChoice,
    size: tuple[float | None, float | None],
    limits: tuple[Sequence[Any] | None, Sequence[Any] | None],
    target: Path,
) -> None:
    """Writes panels of the run or study in `folder` as a figure for print, with one legend.

    With no `panels`, the figure has a run's SNR, or a study's `first_panel`. `size` is the width
    and the height, and `limits` are those of x and of y.
    """
    study = None
    if folders.read_manifest(folder).get("kind") == "study":
        study = StudyFolder(folder)
        warn_of_wrong_results(folder)
    elif choice.x or choice.where:
        raise InputError(f"{folder}: holds no study, and x and where choose among its points")
    panels = panels or [first_panel(study) if study else "snr"]
    with print_panels(len(panels), *size, target) as axes:
        for ax, what in zip(axes, panels, strict=True):
            if study:
                plot_study(study, ax, what, choice)
            else:
                plot_run(RunFolder(folder), ax, what, choice.curves)
            set_limits(ax, *limits)
            place_legend(ax, "shared" if len(panels) > 1 else "own")


def draw_comparison(runs: Sequence[RunFolder], target: Path) -> None:
    """Writes one picture of the SNR and the gap of several runs to a .png, .pdf or .svg file."""
    check_picture_name(target)
    with figure(rows=2, size=(8, 3)) as (canvas, axes):
        for ax, what in zip(axes, ("snr", "gap"), strict=True):
            plot_runs(runs, None, ax, what)
        make_room(canvas, rows=2)
        canvas.savefig(target, dpi=150)
