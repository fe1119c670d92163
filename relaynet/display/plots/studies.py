"""Plots of studies."""

from typing import Any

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
from relaynet.display.plots.failures import plot_outage, plot_recovery, plot_spread
from relaynet.display.plots.maps import plot_study_map
from relaynet.display.plots.style import COLOURS, LINES, axes_or_new, qualified
from relaynet.display.thinning import MAX_POINTS
from relaynet.errors import InputError
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns

_MOST_IN_LEGEND = 16


def panels(study: StudyFolder) -> list[str]:
    """What `plot_study` can draw of it."""
    drawable = {
        "gap": bool(study.convergence),
        "last-gap": main_axis(study) is not None,
        "ber": np.isfinite(study.results["ber"]).any(),
        "outage": "outage_snr_db" in study.summary and np.isfinite(study.results["outage"]).any(),
        "recovery": bool(study.recovery),
        "events": bool(study.around_events),
        "map": bool(study.geometries),
    }
    return [what for what, possible in drawable.items() if possible]


def default_panels(study: StudyFolder) -> list[str]:
    """The last gap stands in for curves that are too many to tell apart."""
    available = panels(study)
    crowded = {"gap", "last-gap"} <= {*available} and len(study.results["ber"]) > _MOST_IN_LEGEND
    hidden = [
        "gap" if crowded else "last-gap",
        "map",
        *["outage"] * (not study.summary.get("shows_outage")),
    ]
    return [what for what in available if what not in hidden]


def plot_study(study: StudyFolder, ax: Axes | None, what: str) -> Axes:
    if what not in (available := panels(study)):
        raise InputError(f"what = {what!r}: this study has {' and '.join(map(repr, available))}")
    ax = axes_or_new(ax)
    if what == "map":
        return plot_study_map(study, ax)
    plots = {"gap": _plot_gap, "last-gap": _plot_last_gap, "ber": _plot_ber}
    plots |= {"outage": plot_outage, "recovery": plot_recovery, "events": plot_spread}
    plots[what](study, ax)
    ax.set_ylabel(qualified(ax.get_ylabel(), is_idealised(study.results)))
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _gap_scale(gaps: NDArray[Any]) -> str:
    """A log axis can show neither a gap of 0 nor gaps that differ by rounding alone."""
    varies = (abs(np.diff(gaps)) > 1e-9).any()
    return "log" if varies and (gaps > 1e-9).all() else "linear"


def _plot_gap(study: StudyFolder, ax: Axes) -> None:
    for index, (label, curve) in enumerate(series(study.convergence, study.swept)):
        kept = slice(None, None, 1 + len(curve["frame"]) // MAX_POINTS)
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
    plot_points(study, ax, _draw_gaps)
    ax.set_ylabel("Mean gap in the last frame (%)")
    ax.set_yscale(_gap_scale(study.results["mean_gap"]))


def _draw_gaps(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    order = np.argsort(x)
    low, mean, high = (100 * rows[f"mean_gap{end}"][order] for end in ("_low", "", "_high"))
    (line,) = ax.plot(x[order], mean, **style)
    reliable = is_reliable(rows, "mean_gap")[order]
    draw_band(ax, x[order], (low, mean, high), reliable, line.get_color())


def draw_rates(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    draw_bars(ax, x, rows, "ber", **style)
    for row in np.nonzero(~is_reliable(rows, "ber"))[0]:
        at = (x[row], rows["ber_high"][row])
        ax.annotate("?", at, (2, 1), textcoords="offset points", weight="bold")
        explain(ax, "? unreliable interval")
    ax.set(yscale="log", ylabel="Bit error rate")
