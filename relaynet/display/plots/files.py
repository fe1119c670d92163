"""The picture files of a study, a scaling study or a comparison."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from relaynet.display.plots.runs import plot_runs
from relaynet.display.plots.scaling import plot_scaling
from relaynet.display.plots.studies import default_panels, plot_study
from relaynet.display.plots.style import figure, save
from relaynet.errors import InputError
from relaynet.records.results import RunFolder, StudyFolder
from relaynet.records.spreadsheets import read_csv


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
        # The legends stand above the axes, so the figure grows rather than the axes shrinking.
        legends = [legend.get_window_extent().height for ax in axes if (legend := ax.get_legend())]
        canvas.set_figheight(canvas.get_figheight() + rows * max(legends, default=0) / canvas.dpi)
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


def draw_comparison(runs: Sequence[RunFolder], target: Path) -> None:
    """Writes one picture of the SNR and the gap of several runs to a .png, .pdf or .svg file."""
    if target.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{target}: the name must end in .png, .pdf or .svg")
    with figure(rows=2, size=(8, 3)) as (canvas, axes):
        for ax, what in zip(axes, ("snr", "gap"), strict=True):
            plot_runs(runs, None, ax, what)
        # The legends have a line for each run, and must fit into the axes.
        canvas.set_figheight(max(canvas.get_figheight(), 0.9 * len(runs)))
        canvas.savefig(target, dpi=150)
