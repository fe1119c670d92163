"""Plots of how a study's link bears faults: its control bits and its recovery."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter
from numpy.typing import NDArray

from relaynet.display.plots.curves import StudyPlot, rows_of
from relaynet.display.plots.intervals import draw_beyond
from relaynet.display.plots.legends import PlotMark
from relaynet.display.plots.style import few_markers
from relaynet.records.spreadsheets import Columns

_MOST_SPREADS = 6
_LINEAR_FRAMES = 10
"""The time axis is linear within this many frames of an event, and logarithmic beyond."""


def plot_control_bits(plot: StudyPlot) -> None:
    """Plots each point's broadcast and uplink bits in a frame together, on a logarithmic axis."""
    has_bits = np.isfinite(plot.study.results["broadcast_bits_per_frame"])  # A baseline has none.
    plot.over_axis(_draw_control_bits, rows_of(plot.study.results, has_bits))
    plot.ax.set(ylabel="Control bits per frame", yscale="log")
    # The axis always shows the least that is possible, one bit, and at least one power of ten.
    plot.ax.set_ylim(0.7, max(plot.ax.get_ylim()[1], 12))


def _draw_control_bits(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    ax.plot(x, rows["broadcast_bits_per_frame"] + rows["uplink_bits_per_frame"], **style)


def plot_recovery(plot: StudyPlot) -> None:
    """Plots, for each point and action, the frames within which nine in ten links are back.

    A study of an earlier release has only the frames until the gap was small again.
    """
    table, column, label = plot.study.recovery, "link_recovery_frames_q90", "at the target"
    if np.isnan(table.get("link_event_count", np.array(np.nan))).all():
        column, label = "recovery_frames_q90", "at a gap under 10%"
    plot.over_axis(functools.partial(_draw_recovery, column=column), table)
    plot.ax.set_ylabel(f"Frames until 90% are back {label}")
    most = max(plot.ax.dataLim.y1, 5)
    plot.ax.set_ylim(-0.05 * most, 1.2 * most)


def _draw_recovery(ax: Axes, x: NDArray[Any], rows: Columns, column: str, **style: Any) -> None:
    """Draws one curve of recovery times, with an arrow at the top edge for an infinite one."""
    ax.plot(x, rows[column], **style)
    draw_beyond(ax, x[np.isinf(rows[column])], PlotMark.NEVER, style["color"])


def plot_spread(plot: StudyPlot) -> None:
    """Plots the SNR before and after each kind of event: its median, and a band from 10 to 90%.

    If the points lie along an axis, only those at the middle value of that axis are shown.
    """
    ax, along, table = plot.ax, plot.axis, plot.chosen_rows(plot.study.around_events)
    keys = [key for key in plot.keys if not along or key != along.key]
    ax.set(xlabel="Frames after the event", ylabel="Median SNR (dB)")
    if along:
        values = np.unique(x := along.of(table))
        middle = values[len(values) // 2]
        table = rows_of(table, x == middle)
        ax.set_xlabel(f"{ax.get_xlabel()}\n({along.label}: {middle:g})")
    levels = [f"snr_db_q{level}" for level in (10, 50, 90)]
    heights = np.concatenate([table[level] for level in levels])
    floor = np.min(heights, where=np.isfinite(heights), initial=heights.max(initial=0)) - 3
    curves = plot.curves(table, [*keys, "action"], _MOST_SPREADS)
    for index, (label, rows, look) in enumerate(curves):
        # Only the events early in a trial are followed by many frames, and they are not typical.
        # So keep the offsets that at least half of the events reach.
        kept = rows["events"] >= rows["events"].max() / 2
        offsets = rows["offset"][kept]
        low, median, high = (np.maximum(rows[level][kept], floor) for level in levels)
        ax.plot(offsets, median, label=label, **look, **few_markers(index))
        shade = {"color": look["color"], "alpha": 0.13, "lw": 0, "label": PlotMark.SPREAD}
        ax.fill_between(offsets, low, high, **shade)
    if np.isinf(heights).any():
        ax.axhline(floor, color="0.8", linewidth=3, zorder=0, label=PlotMark.NO_SIGNAL)
    ax.set_xscale("symlog", linthresh=_LINEAR_FRAMES)
    ax.set_xlim(table["offset"].min(), ax.dataLim.x1 + 1)
    ax.xaxis.set_major_formatter(ScalarFormatter())
