"""Plots of how a study's link bears faults: its SNR, outage and control bits, and its recovery."""

import functools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter
from numpy.typing import NDArray

from relaynet.display.plots.curves import draw_bars, explain, main_axis, plot_points, series
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns, event_column

_MOST_SPREADS = 6
_LINEAR_FRAMES = 10
"""The time axis is linear within this many frames of an event, and logarithmic beyond."""


def plot_outage(study: StudyFolder, ax: Axes) -> None:
    """Plots, for each point, the share of frames whose SNR is under the outage threshold."""
    plot_points(study, ax, functools.partial(draw_bars, name="outage"))
    ax.set_ylabel(f"Share of frames under {study.summary['outage_snr_db']:g} dB")
    if (study.results["outage"] > 0).any():
        ax.set_yscale("log")


def plot_mean_snr(study: StudyFolder, ax: Axes) -> None:
    """Plots each point's mean SNR."""
    plot_points(study, ax, functools.partial(_draw_sum, names=["mean_snr_db"]))
    ax.set_ylabel("Mean SNR (dB)")


def plot_control_bits(study: StudyFolder, ax: Axes) -> None:
    """Plots each point's broadcast and uplink bits in a frame together, on a logarithmic axis."""
    names = ["broadcast_bits_per_frame", "uplink_bits_per_frame"]
    plot_points(study, ax, functools.partial(_draw_sum, names=names))
    ax.set(ylabel="Control bits per frame", yscale="log")
    # The axis always shows the least that is possible, one bit, and at least one power of ten.
    ax.set_ylim(0.7, max(ax.get_ylim()[1], 12))


def _draw_sum(ax: Axes, x: NDArray[Any], rows: Columns, names: list[str], **style: Any) -> None:
    """Draws one curve of the sum of the named columns."""
    order = np.argsort(x)
    values = np.sum([rows[name] for name in names], axis=0)[order]
    if np.isnan(values).all():
        # A baseline has no control bits. Its empty curve keeps the others' colours in step.
        style["label"] = None
    ax.plot(x[order], values, **style)


def plot_recovery(study: StudyFolder, ax: Axes) -> None:
    """Plots, for each point and action, the frames within which 90% of recoveries are complete."""
    plot_points(study, ax, _draw_recovery, of_events=True)
    ax.set(ylabel="Frames until 90% have recovered", ylim=(0, None))


def _draw_recovery(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """Draws one curve of recovery times, with a triangle at the top edge for an infinite one."""
    order = np.argsort(x)
    x, frames = x[order], rows["recovery_frames_q90"][order]
    (line,) = ax.plot(x, frames, **style)
    if (never := np.isinf(frames)).any():
        top: dict[str, Any] = {
            "transform": ax.get_xaxis_transform(),
            "clip_on": False,
            "fillstyle": "none",
        }
        ax.plot(x[never], np.ones(never.sum()), "^", color=line.get_color(), **top)
        explain(ax, "△ beyond the end of the trials")


def plot_spread(study: StudyFolder, ax: Axes) -> None:
    """Plots the SNR before and after each kind of event: its median, and a band from 10 to 90%.

    If the study has a main axis, only the points at the middle value of that axis are shown.
    """
    table, along = study.around_events, main_axis(study)
    keys = [event_column(key) for key in study.swept if not along or key != along.key]
    ax.set(xlabel="Frames after the event", ylabel="SNR (dB): median, and 10 to 90%")
    if along:
        x = along.of(table)
        values = np.unique(x)
        middle = values[len(values) // 2]
        table = {name: column[x == middle] for name, column in table.items()}
        ax.set_xlabel(f"{ax.get_xlabel()}\n({along.label}: {middle:g})")
    levels = [f"snr_db_q{level}" for level in (10, 50, 90)]
    heights = np.concatenate([table[level] for level in levels])
    floor = np.min(heights, where=np.isfinite(heights), initial=heights.max(initial=0)) - 3
    curves = list(series(table, [*keys, "action"]))
    for label, rows in curves[:_MOST_SPREADS]:
        # Only the events early in a trial are followed by many frames, and they are not typical.
        # So keep the offsets that at least half of the events reach.
        kept = rows["events"] >= rows["events"].max() / 2
        low, median, high = (np.maximum(rows[level][kept], floor) for level in levels)
        (line,) = ax.plot(rows["offset"][kept], median, label=label)
        ax.fill_between(rows["offset"][kept], low, high, color=line.get_color(), alpha=0.13, lw=0)
    if len(curves) > _MOST_SPREADS:
        explain(ax, f"the first {_MOST_SPREADS} of {len(curves)}")
    elif np.isinf(heights).any():
        explain(ax, "the lowest level stands for no signal")
    ax.axvline(0, color="0.55", linestyle=":")
    ax.set_xscale("symlog", linthresh=_LINEAR_FRAMES)
    ax.set_xlim(table["offset"].min(), ax.dataLim.x1 + 1)
    ax.xaxis.set_major_formatter(ScalarFormatter())
