"""Plots of studies. `PANELS`, at the end, lists every kind."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.display.plots.curves import PlotChoice, StudyPlot, main_axis
from relaynet.display.plots.failures import plot_control_bits, plot_recovery, plot_spread
from relaynet.display.plots.intervals import draw_band, is_reliable
from relaynet.display.plots.legends import MOST_ENTRIES
from relaynet.display.plots.link import (
    plot_ber,
    plot_distribution,
    plot_learning,
    plot_mean,
    plot_outage,
)
from relaynet.display.plots.maps import plot_study_map
from relaynet.errors import InputError
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns


class Panel(NamedTuple):
    """One kind of plot of a study."""

    title: str
    """The panel's heading in a report."""
    is_available: Callable[[StudyFolder], bool]
    """Whether a study has the results that the panel shows."""
    is_default: Callable[[StudyFolder], bool]
    """Whether the panel, if available, is part of the study's standard figure."""
    draw: Callable[[StudyPlot], None]
    """Draws the panel's curves."""
    choices: tuple[str, ...] = PlotChoice._fields
    """The fields of a `PlotChoice` that apply to the panel."""


def default_panels(study: StudyFolder) -> list[str]:
    """Returns the names of the panels in a study's standard figure."""
    return [name for name in _available_panels(study) if PANELS[name].is_default(study)]


def first_panel(study: StudyFolder) -> str:
    """Returns the panel that `relaynet plot` draws if the user names none."""
    if study.convergence:
        return "last-gap" if _has_too_many_curves(study) else "gap"
    return [*(name for name in ("ber", "snr") if PANELS[name].is_available(study)), "gap"][0]


def _available_panels(study: StudyFolder) -> list[str]:
    return [name for name, panel in PANELS.items() if panel.is_available(study)]


def plot_study(study: StudyFolder, ax: Axes, what: str, choice: PlotChoice | None = None) -> None:
    """Draws the panel named `what`, with the points and curves of `choice`, or else with all.

    Raises:
        InputError: The study lacks the panel, or the choice does not suit the study or the panel.
    """
    if what not in (available := _available_panels(study)):
        raise InputError(f"what = {what!r}: this study has {', '.join(map(repr, available))}")
    choice = choice or PlotChoice()
    for name, value in choice._asdict().items():
        if value is not None and name not in PANELS[what].choices:
            others = [repr(other) for other in available if name in PANELS[other].choices]
            hint = f" It applies to {', '.join(others)}." if others else ""
            raise InputError(f"{name} does not apply to the panel {what!r}.{hint}")
    plot = StudyPlot(study, ax, choice)
    PANELS[what].draw(plot)
    if "curves" in PANELS[what].choices:
        plot.finish()


def _never(study: StudyFolder) -> bool:
    return False


def _has_values(study: StudyFolder, column: str) -> bool:
    """Whether any point of the study has a finite value in this column of its results."""
    return column in study.results and bool(np.isfinite(study.results[column]).any())


def _has_faults(study: StudyFolder) -> bool:
    """Whether any point has events or faulty feedback. An older summary tells only of events."""
    return bool(study.summary.get("has_faults", study.recovery))


def _has_too_many_curves(study: StudyFolder) -> bool:
    """Whether the curves over frames are too many to tell apart, and an axis can stand in."""
    has_axis = main_axis(study.results, study.swept) is not None
    return bool(study.convergence) and has_axis and len(study.results["ber"]) > MOST_ENTRIES


def _has_one_optimum(study: StudyFolder) -> bool:
    """Whether the gaps of all points can be compared, as far as the study tells."""
    return len(set(study.results.get("optimum", ()))) <= 1


def _has_trials(study: StudyFolder) -> bool:
    """Whether the trials have results. If they were not kept, drawing them then says so."""
    return _has_values(study, "outage") or _has_values(study, "ber")


def _gap_scale(gaps: NDArray[Any]) -> str:
    """Returns "log", or "linear" for gaps that include 0 or that differ by rounding alone."""
    varies = (abs(np.diff(gaps)) > 1e-9).any()
    return "log" if varies and (gaps > 1e-9).all() else "linear"


def _plot_gap(plot: StudyPlot) -> None:
    """Plots the mean gap over the frames, with a curve for each point of the study."""
    plot.shows_gaps, gaps = True, []
    for rows, style in plot.over_frames():
        _draw_gaps(plot.ax, rows["frame"], rows, **style)
        gaps.append(rows["mean_gap"])
    plot.ax.set_ylabel(f"Mean gap to {plot.optimum} (%)")
    plot.ax.set_yscale(_gap_scale(np.concatenate(gaps)))


def _plot_last_gap(plot: StudyPlot) -> None:
    """Plots each point's mean gap in the last frame."""
    plot.shows_gaps = True
    plot.over_axis(_draw_gaps)
    plot.ax.set_ylabel(f"Mean last gap to {plot.optimum} (%)")
    plot.ax.set_yscale(_gap_scale(plot.results["mean_gap"]))


def _draw_gaps(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """Draws one curve of mean gaps in per cent, with its confidence band."""
    low, mean, high = (100 * rows[f"mean_gap{end}"] for end in ("_low", "", "_high"))
    ax.plot(x, mean, **style)
    draw_band(ax, x, (low, mean, high), is_reliable(rows, "mean_gap"), style["color"])


_WITHOUT_X = ("where", "curves")

PANELS = {
    "snr": Panel(
        title="Mean SNR",
        is_available=lambda study: _has_values(study, "mean_snr_db"),
        is_default=lambda study: bool(study.swept) or _has_faults(study),
        draw=partial(plot_mean, name="mean_snr_db"),
    ),
    "learning": Panel(
        title="Mean SNR over the frames",
        is_available=lambda study: bool(
            np.isfinite(study.convergence.get("mean_snr_db", ())).any()
        ),
        is_default=lambda study: (
            not (study.swept and _has_one_optimum(study)) and not _has_too_many_curves(study)
        ),
        draw=plot_learning,
        choices=_WITHOUT_X,
    ),
    "outage": Panel(
        title="Outage",
        is_available=lambda study: _has_values(study, "outage"),
        is_default=lambda study: bool(study.summary.get("shows_outage")),
        draw=plot_outage,
    ),
    "ber": Panel(
        title="Bit error rate",
        is_available=lambda study: _has_values(study, "ber"),
        is_default=lambda study: True,
        draw=plot_ber,
    ),
    **{
        what: Panel(title, partial(_has_values, column=name), _never, partial(plot_mean, name=name))
        for what, name, title in (("rate", "rate", "Rate"), ("loss", "loss_db", "Loss"))
    },
    **{
        what: Panel(
            "Single trials", _has_trials, _never, partial(plot_distribution, name=name), _WITHOUT_X
        )
        for what, name in (("snr-cdf", "mean_snr_db"), ("rate-cdf", "rate"))
    },
    "gap": Panel(
        title="Gap to the optimum over the frames",
        is_available=lambda study: bool(study.convergence),
        is_default=lambda study: _has_one_optimum(study) and not _has_too_many_curves(study),
        draw=_plot_gap,
        choices=_WITHOUT_X,
    ),
    "last-gap": Panel(
        title="Gap to the optimum in the last frame",
        is_available=lambda study: bool(study.swept),
        is_default=lambda study: _has_one_optimum(study) and _has_too_many_curves(study),
        draw=_plot_last_gap,
    ),
    "control-bits": Panel(
        title="Control bits",
        is_available=lambda study: _has_values(study, "broadcast_bits_per_frame"),
        is_default=_has_faults,
        draw=plot_control_bits,
    ),
    "recovery": Panel(
        title="Recovery from events",
        is_available=lambda study: bool(study.recovery),
        is_default=lambda study: True,
        draw=plot_recovery,
    ),
    "events": Panel(
        title="SNR before and after events",
        is_available=lambda study: bool(study.around_events),
        is_default=lambda study: True,
        draw=plot_spread,
        choices=_WITHOUT_X,
    ),
    "map": Panel(
        title="Map",
        is_available=lambda study: bool(study.geometries),
        is_default=_never,
        draw=lambda plot: plot_study_map(plot.study, plot.ax),
        choices=(),
    ),
}
"""Every panel of a study, by the name that a user passes as `what`, in the order of a figure."""
