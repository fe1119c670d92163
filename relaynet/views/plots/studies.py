"""Plots of studies."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.errors import InputError
from relaynet.records.spreadsheets import Columns
from relaynet.records.studies import StudyFolder
from relaynet.views.plots.curves import (
    draw_band,
    explain,
    is_idealised,
    is_reliable,
    main_key,
    plot_over_sweep,
    series,
)
from relaynet.views.plots.style import MAX_POINTS, axes_or_new, qualified

_MOST_IN_LEGEND = 16


def panels(study: StudyFolder) -> list[str]:
    """What `plot_study` can draw of it."""
    drawable = {
        "gap": bool(study.convergence),
        "last-gap": main_key(study) is not None,
        "ber": np.isfinite(study.results["ber"]).any(),
    }
    return [what for what, possible in drawable.items() if possible]


def default_panels(study: StudyFolder) -> list[str]:
    """The last gap stands in for curves that are too many to tell apart."""
    available = panels(study)
    crowded = {"gap", "last-gap"} <= {*available} and len(study.results["ber"]) > _MOST_IN_LEGEND
    return [what for what in available if what != ("gap" if crowded else "last-gap")]


def plot_study(study: StudyFolder, ax: Axes | None, what: str) -> Axes:
    if what not in (available := panels(study)):
        raise InputError(f"what = {what!r}: this study has {' and '.join(map(repr, available))}")
    ax = axes_or_new(ax)
    {"gap": _plot_gap, "last-gap": _plot_last_gap, "ber": _plot_ber}[what](study, ax)
    ax.set_ylabel(qualified(ax.get_ylabel(), is_idealised(study.results)))
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _plot_gap(study: StudyFolder, ax: Axes) -> None:
    for index, (label, curve) in enumerate(series(study.convergence, study.swept)):
        kept = slice(None, None, 1 + len(curve["frame"]) // MAX_POINTS)
        mean, low, high = (100 * curve[f"mean_gap{end}"][kept] for end in ("", "_low", "_high"))
        style = ("-", "--", ":", "-.")[index // 8 % 4]
        (line,) = ax.plot(curve["frame"][kept], mean, style, label=label or None)
        reliable = is_reliable(curve, "mean_gap")[kept]
        draw_band(ax, curve["frame"][kept], (low, mean, high), reliable, line.get_color())
    ax.set(xlabel="Frame", ylabel="Mean gap to the optimum (%)")
    if (study.convergence["mean_gap"] > 1e-9).all():
        ax.set_yscale("log")


def _plot_ber(study: StudyFolder, ax: Axes) -> None:
    results = study.results
    if main_key(study) is None:
        labels = [label for label, _ in series(results, study.swept)]
        draw_rates(ax, np.arange(len(results["ber"])), results, linestyle="none", marker="o")
        ax.set_xticks(range(len(labels)), labels, rotation=20, ha="right")
        ax.margins(x=0.2)
    else:
        plot_over_sweep(study, ax, draw_rates)


def _plot_last_gap(study: StudyFolder, ax: Axes) -> None:
    plot_over_sweep(study, ax, _draw_gaps)
    ax.set_ylabel("Mean gap in the last frame (%)")
    if (study.results["mean_gap"] > 1e-9).all():
        ax.set_yscale("log")


def _draw_gaps(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    order = np.argsort(x)
    low, mean, high = (100 * rows[f"mean_gap{end}"][order] for end in ("_low", "", "_high"))
    (line,) = ax.plot(x[order], mean, **style)
    reliable = is_reliable(rows, "mean_gap")[order]
    draw_band(ax, x[order], (low, mean, high), reliable, line.get_color())


def draw_rates(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """With 95% bars. A point without errors shows its upper bound as a hollow triangle."""
    order = np.argsort(x)
    x, ber, low, high = (
        column[order] for column in (x, rows["ber"], rows["ber_low"], rows["ber_high"])
    )
    seen = ber > 0
    bars = np.abs([(ber - np.maximum(low, ber / 100))[seen], (high - ber)[seen]])
    drawn = ax.errorbar(x[seen], ber[seen], bars, capsize=2, elinewidth=0.7, **style)
    for row in np.nonzero(~is_reliable(rows, "ber")[order])[0]:
        ax.annotate("?", (x[row], high[row]), (2, 1), textcoords="offset points", weight="bold")
        explain(ax, "?")
    ax.plot(x[~seen], high[~seen], "v", color=drawn[0].get_color(), fillstyle="none")
    ax.set(yscale="log", ylabel="Bit error rate")
