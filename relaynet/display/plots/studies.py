"""Plots of studies. `PANELS`, at the end, lists every kind."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.display.plots.curves import (
    draw_band,
    draw_bars,
    explain,
    is_idealised,
    is_reliable,
    main_axis,
    plot_points,
    series,
)
from relaynet.display.plots.failures import (
    plot_control_bits,
    plot_mean_snr,
    plot_outage,
    plot_recovery,
    plot_spread,
)
from relaynet.display.plots.maps import plot_study_map
from relaynet.display.plots.style import COLOURS, LINES, axes_or_new, qualified
from relaynet.display.thinning import MAX_POINTS
from relaynet.errors import InputError
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns

_MOST_IN_LEGEND = 16


class Panel(NamedTuple):
    """One kind of plot of a study."""

    is_available: Callable[[StudyFolder], bool]
    """Whether a study has the results that the panel shows."""
    is_default: Callable[[StudyFolder], bool]
    """Whether the panel, if available, is part of the study's standard figure."""
    draw: Callable[[StudyFolder, Axes], object]
    """Draws the panel on the given axes."""
    has_curves: bool = True
    """Whether the panel shows results as curves, to which `plot_study` adds the legend."""


def default_panels(study: StudyFolder) -> list[str]:
    """Returns the names of the panels in a study's standard figure."""
    return [name for name in _available_panels(study) if PANELS[name].is_default(study)]


def _available_panels(study: StudyFolder) -> list[str]:
    return [name for name, panel in PANELS.items() if panel.is_available(study)]


def plot_study(study: StudyFolder, ax: Axes | None, what: str) -> Axes:
    """Draws the panel named `what` on `ax`, or on new axes, and returns the axes.

    Raises:
        InputError: `what` is not one of the `PANELS` that are available for this study.
    """
    if what not in (available := _available_panels(study)):
        raise InputError(f"what = {what!r}: this study has {' and '.join(map(repr, available))}")
    ax, panel = axes_or_new(ax), PANELS[what]
    panel.draw(study, ax)
    if panel.has_curves:
        ax.set_ylabel(qualified(ax.get_ylabel(), is_idealised(study.results)))
        if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _has_values(study: StudyFolder, column: str) -> bool:
    """Whether any point of the study has a finite value in this column of its results."""
    return column in study.results and bool(np.isfinite(study.results[column]).any())


def _has_faults(study: StudyFolder) -> bool:
    """Whether any point has events or faulty feedback. An older summary tells only of events."""
    return bool(study.summary.get("has_faults", study.recovery))


def _last_gap_replaces_curves(study: StudyFolder) -> bool:
    """Whether the gap's curves are too many to tell apart, and their last values can stand in."""
    has_both = PANELS["gap"].is_available(study) and PANELS["last-gap"].is_available(study)
    return has_both and len(study.results["ber"]) > _MOST_IN_LEGEND


def _gap_scale(gaps: NDArray[Any]) -> str:
    """Returns "log", or "linear" for gaps that include 0 or that differ by rounding alone."""
    varies = (abs(np.diff(gaps)) > 1e-9).any()
    return "log" if varies and (gaps > 1e-9).all() else "linear"


def _plot_gap(study: StudyFolder, ax: Axes) -> None:
    """Plots the mean gap over the frames, with a curve for each point of the study."""
    for index, (label, curve) in enumerate(series(study.convergence, study.swept)):
        _, rows = np.unique(curve["frame"], return_index=True)  # Two points can be the same.
        kept = rows[:: 1 + len(rows) // MAX_POINTS]
        mean, low, high = (100 * curve[f"mean_gap{end}"][kept] for end in ("", "_low", "_high"))
        style = LINES[index // len(COLOURS) % len(LINES)]
        (line,) = ax.plot(curve["frame"][kept], mean, style, label=label or None)
        reliable = is_reliable(curve, "mean_gap")[kept]
        draw_band(ax, curve["frame"][kept], (low, mean, high), reliable, line.get_color())
    ax.set(xlabel="Frame", ylabel="Mean gap to the optimum (%)")
    ax.set_yscale(_gap_scale(study.convergence["mean_gap"]))


def _plot_ber(study: StudyFolder, ax: Axes) -> None:
    plot_points(study, ax, draw_rates)


def _plot_last_gap(study: StudyFolder, ax: Axes) -> None:
    """Plots each point's mean gap in the last frame."""
    plot_points(study, ax, _draw_gaps)
    ax.set_ylabel("Mean gap in the last frame (%)")
    ax.set_yscale(_gap_scale(study.results["mean_gap"]))


def _draw_gaps(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """Draws one curve of mean gaps in per cent, with its confidence band."""
    order = np.argsort(x)
    low, mean, high = (100 * rows[f"mean_gap{end}"][order] for end in ("_low", "", "_high"))
    (line,) = ax.plot(x[order], mean, **style)
    reliable = is_reliable(rows, "mean_gap")[order]
    draw_band(ax, x[order], (low, mean, high), reliable, line.get_color())


def draw_rates(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """Draws one curve of bit error rates with error bars, and a "?" at each unreliable bar."""
    draw_bars(ax, x, rows, "ber", **style)
    for row in np.nonzero(~is_reliable(rows, "ber"))[0]:
        at = (x[row], rows["ber_high"][row])
        ax.annotate("?", at, (2, 1), textcoords="offset points", weight="bold")
        explain(ax, "? unreliable interval")
    ax.set(yscale="log", ylabel="Bit error rate")


PANELS = {
    "gap": Panel(
        is_available=lambda study: bool(study.convergence),
        is_default=lambda study: not _last_gap_replaces_curves(study),
        draw=_plot_gap,
    ),
    "last-gap": Panel(
        is_available=lambda study: main_axis(study) is not None,
        is_default=_last_gap_replaces_curves,
        draw=_plot_last_gap,
    ),
    "ber": Panel(
        is_available=lambda study: _has_values(study, "ber"),
        is_default=lambda study: True,
        draw=_plot_ber,
    ),
    "snr": Panel(
        is_available=lambda study: _has_values(study, "mean_snr_db"),
        is_default=_has_faults,
        draw=plot_mean_snr,
    ),
    "outage": Panel(
        is_available=lambda study: (
            "outage_snr_db" in study.summary and _has_values(study, "outage")
        ),
        is_default=lambda study: bool(study.summary.get("shows_outage")),
        draw=plot_outage,
    ),
    "control-bits": Panel(
        is_available=lambda study: _has_values(study, "broadcast_bits_per_frame"),
        is_default=_has_faults,
        draw=plot_control_bits,
    ),
    "recovery": Panel(
        is_available=lambda study: bool(study.recovery),
        is_default=lambda study: True,
        draw=plot_recovery,
    ),
    "events": Panel(
        is_available=lambda study: bool(study.around_events),
        is_default=lambda study: True,
        draw=plot_spread,
    ),
    "map": Panel(
        is_available=lambda study: bool(study.geometries),
        is_default=lambda study: False,
        draw=plot_study_map,
        has_curves=False,
    ),
}
"""Every panel of a study, by the name that a user passes as `what`, in the order of a figure."""
