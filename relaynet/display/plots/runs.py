"""Plots of runs, frame by frame: the SNR, the gap, the relays' weights and the bit errors."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from relaynet.display.plots.legends import (
    CurveChoice,
    PlotMark,
    add_legend,
    chosen_curves,
    draw_target,
)
from relaynet.display.plots.maps import plot_run_map
from relaynet.display.plots.style import COLOURS, Look, few_markers, literal, look, qualified
from relaynet.display.run_words import event_groups, event_name
from relaynet.display.thinning import MAX_POINTS, envelope
from relaynet.display.words import in_ms
from relaynet.errors import InputError, require_among
from relaynet.records.reader import read_scenario
from relaynet.records.results import RunFolder

_MOST_LINES = 8
_MOST_PICTURE_ROWS = 400
_MOST_LABELLED_EVENTS = 12
_LABEL_SPACING = 0.05
"""The share of a run's length that the label of an event needs, in a figure of one column."""


def _is_idealised(run: RunFolder) -> bool:
    return bool(run.scenario["frame"]["estimation"] == "ideal")


def _optimum(run: RunFolder) -> str:
    return read_scenario(run.folder).optimum_name


def _draw(run: RunFolder, ax: Axes, what: str, **style: Any) -> None:
    """Draws a run's "snr", its "optimum" SNR or its "gap" over the frames."""
    if what == "gap":
        values = np.maximum(100 * run.gap, 1e-4)
        ax.set(xlabel="Frame", ylabel=f"Gap to {_optimum(run)} (%)", yscale="log")
    else:
        values = run.snr_db if what == "snr" else run.optimum_snr_db
        ax.set(xlabel="Frame", ylabel="SNR (dB)")
    kept = envelope(values)
    ax.plot(kept, values[kept], **style)


def plot_run(run: RunFolder, ax: Axes, what: str, choice: CurveChoice = None) -> None:
    """Plots one run's "snr" or "gap" with its events, or its "map"."""
    require_among("what", what, ("snr", "gap", "map"))
    if what == "map":
        if choice is not None:
            raise InputError("curves does not apply to the panel 'map'.")
        plot_run_map(run, ax)
        return
    curves: list[tuple[str, str, Look]] = [("achieved", what, {"color": COLOURS[0]})]
    if what == "snr":
        curves.append(("optimum", "optimum", {"color": "black", "linestyle": "--"}))
    entries = []
    for index, label in chosen_curves([name for name, *_ in curves], choice).items():
        name, quantity, own_look = curves[index]
        shown = label or qualified(name, quantity != "optimum" and _is_idealised(run))
        _draw(run, ax, quantity, label=shown, **own_look)
        if label or len(curves) > 1:
            entries.append((shown, own_look))
    if what == "gap":
        ax.set_ylabel(qualified(ax.get_ylabel(), _is_idealised(run)))
    elif choice is None:
        draw_target(ax, run.scenario["target_snr_db"])
    if frame_ms := read_scenario(run.folder).frame_ms:
        ax.set_xlabel(f"Frame ({in_ms(frame_ms)} ms each)")
    _mark_events(run, ax, at_top=what == "gap")
    add_legend(ax, entries)


def plot_runs(runs: Sequence[RunFolder], labels: Sequence[str] | None, ax: Axes, what: str) -> None:
    """Plots the "snr" or "gap" of several runs, labelled by `labels` or else by their folders."""
    if what not in ("snr", "gap"):
        raise InputError(f'what = {what!r}: must be "snr" or "gap"')
    names = [run.folder.name for run in runs]
    if len(set(names)) < len(names):
        names = [f"{run.folder.parent.name}/{run.folder.name}" for run in runs]
    if labels is not None and len(labels) != len(runs):
        raise InputError(f"there are {len(labels)} labels for {len(runs)} runs")
    entries, optima_differ = [], what == "gap" and len(set(map(_optimum, runs))) > 1
    for index, (run, name) in enumerate(zip(runs, labels or names, strict=True)):
        to_optimum = f" (to {_optimum(run)})" if optima_differ else ""
        label, own_look = qualified(literal(name) + to_optimum, _is_idealised(run)), look(index, 0)
        _draw(run, ax, what, label=label, **own_look, **few_markers(index))
        if what == "snr":
            _draw(
                run, ax, "optimum", color=own_look["color"], linestyle="--", label=PlotMark.OPTIMUM
            )
        entries.append((label, own_look))
    if optima_differ:
        ax.set_ylabel("Gap to each run's own optimum (%)")
    add_legend(ax, entries, most=len(entries))


def _mark_events(run: RunFolder, ax: Axes, at_top: bool) -> None:
    """Marks the frames that have events: by labelled lines if they are few, or else by ticks."""
    groups = event_groups(run.events, len(run.snr_db))
    frames, across = sorted({group[0]["frame"] for group in groups}), ax.get_xaxis_transform()
    if len(frames) > _MOST_LABELLED_EVENTS:
        ax.vlines(frames, 0, 0.04, colors="0.4", transform=across, label=PlotMark.EVENT_TICK)
        return
    if frames:
        ax.vlines(
            frames, 0, 1, colors="0.4", linestyles=":", transform=across, label=PlotMark.EVENT
        )
    # Events that are too near each other for a label each share that of the first.
    texts: dict[int, list[str]] = {}
    for group in groups:
        frame = max(texts, default=group[0]["frame"])
        if group[0]["frame"] - frame > _LABEL_SPACING * len(run.snr_db):
            frame = group[0]["frame"]
        texts.setdefault(frame, []).append(event_name(group))
    for frame, names in texts.items():
        ax.annotate(
            names[0] if len(names) == 1 else f"{len(names)} events",
            (frame, 1 if at_top else 0),
            (-1, -2 if at_top else 2),
            across,
            "offset points",
            rotation=90,
            ha="right",
            va="top" if at_top else "bottom",
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0},
        )


def plot_weights(run: RunFolder, ax: Axes, what: Literal["power", "phase"]) -> None:
    """Plots the power or the phase of each relay's weight over the frames.

    A few relays get a curve each. Many relays get a heat map with a row for each.
    """
    stride, relays = 1 + len(run.weights) // (MAX_POINTS // 2), run.weights.shape[1]
    weights = np.array(run.weights[::stride, :: 1 + relays // _MOST_PICTURE_ROWS])
    frames = np.arange(len(weights)) * stride * run.scenario["record"]["every"]
    values, label = np.abs(weights) ** 2, "Power |α|²"
    style: Look = {"linewidth": 1}
    colours: Look = {"cmap": "viridis", "vmin": 0}
    if what == "phase":
        values, label = np.where(values > 0, np.angle(weights, deg=True), np.nan), "Phase (degrees)"
        style = {"linestyle": "none", "marker": ".", "markersize": 1.5}
        colours = {"cmap": "twilight", "vmin": -180, "vmax": 180}
    if relays <= _MOST_LINES:
        ax.plot(frames, values, **style)
        ax.set(xlabel="Frame", ylabel=label)
        if what == "phase":
            ax.set(ylim=(-180, 180), yticks=range(-180, 181, 90))
        else:  # Equal powers differ by rounding, which must not fill the axis.
            ax.update_datalim([(0, 0)])
        add_legend(ax, [(f"relay {i}", {"color": COLOURS[i]}) for i in range(relays)])
        return
    extent = (0, frames[-1] + 1, -0.5, relays - 0.5)
    picture = ax.imshow(
        values.T, **colours, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
    )
    ax.set(xlabel="Frame", ylabel="Relay")
    ax.grid(False)
    ax.locator_params(axis="y", integer=True)
    ax.figure.colorbar(picture, ax=ax, label=label)


def plot_errors(run: RunFolder, ax: Axes) -> None:
    """Plots a run's bit error rate in up to 50 stretches of nearly equal length."""
    bits, errors = run.frames["bits"], run.frames["bit_errors"]
    edges = np.unique(np.linspace(0, len(bits), 51).astype(int))
    rates = np.add.reduceat(errors, edges[:-1]) / np.add.reduceat(bits, edges[:-1])
    ax.stairs(rates, edges, fill=True)
    ax.set(xlabel="Frame", ylabel="Bit error rate", ylim=(0, None))
    if not errors.any():
        ax.text(0.5, 0.5, f"No errors in {bits.sum():,} bits", transform=ax.transAxes, ha="center")
