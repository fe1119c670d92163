"""Plots of how good a study's link is: over the sweep, over the frames, and trial by trial."""

import functools

import numpy as np
from matplotlib.axes import Axes

from relaynet.display.plots.curves import StudyPlot
from relaynet.display.plots.intervals import draw_bars, draw_means, draw_rates, set_rate_scale
from relaynet.display.plots.legends import draw_target
from relaynet.display.plots.style import Look, few_markers
from relaynet.display.thinning import MAX_POINTS
from relaynet.messages.base import Reals
from relaynet.studies.trials import kept_trials

LABELS = {
    "mean_snr_db": "Mean SNR (dB)",
    "rate": "Rate (bits per symbol time)",
    "loss_db": "Loss to S-SP (dB)",
}
"""The axis label of each mean."""


def _target(plot: StudyPlot) -> float | None:
    """Returns the target SNR in dB, if all chosen points have the same."""
    stored = plot.study.summary.get("outage_snr_db")
    targets = set(plot.results.get("target_snr_db", [stored]))
    return targets.pop() if len(targets) == 1 else None


def plot_mean(plot: StudyPlot, name: str) -> None:
    """Plots each point's value of one of the `LABELS`, with its interval."""
    plot.over_axis(functools.partial(draw_means, name=name))
    plot.ax.set_ylabel(LABELS[name])
    if name == "mean_snr_db":
        draw_target(plot.ax, _target(plot))


def plot_ber(plot: StudyPlot) -> None:
    plot.over_axis(draw_rates)
    set_rate_scale(plot.ax)


def plot_outage(plot: StudyPlot) -> None:
    """Plots, for each point, the share of frames whose SNR is under the target."""
    plot.over_axis(functools.partial(draw_bars, name="outage"))
    level = "the target" if (target := _target(plot)) is None else f"{target:g} dB"
    plot.ax.set_ylabel(f"Share of frames under {level}")
    set_rate_scale(plot.ax)


def _draw_curve(ax: Axes, x: Reals, y: Reals, style: Look) -> None:
    """Draws a curve, unless its link never had a signal: Matplotlib could not space the markers."""
    if np.isfinite(x + y).any():
        ax.plot(x, y, **style)


def plot_learning(plot: StudyPlot) -> None:
    """Plots the mean SNR over the frames, with a curve for each point."""
    for rows, style in plot.over_frames():
        _draw_curve(plot.ax, rows["frame"], rows["mean_snr_db"], style)
    plot.ax.set_ylabel(LABELS["mean_snr_db"])
    draw_target(plot.ax, _target(plot))


def plot_distribution(plot: StudyPlot, name: str) -> None:
    """Plots, for each point, the share of its trials in which a result is at most a given value."""
    results = plot.study.results
    table = plot.chosen_rows(results | {"row": np.arange(len(results["trials"]))})
    for index, (label, rows, look) in enumerate(plot.curves(table, plot.keys)):
        values = np.sort(kept_trials(plot.study, rows["row"][0])[name])
        # Half of the drawn trials are spaced for a log axis, on which a user may read the tail.
        spacings = (space(1, len(values), MAX_POINTS // 2) for space in (np.linspace, np.geomspace))
        ranks = np.unique(np.rint(np.concatenate(list(spacings))).astype(int))
        style: Look = look | few_markers(index) | {"label": label or None}
        _draw_curve(plot.ax, values[ranks - 1], ranks / len(values), style)
    plot.ax.set(xlabel=LABELS[name], ylabel="Share of trials with this or less")
