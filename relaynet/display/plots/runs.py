"""Plots of runs, frame by frame: the SNR, the gap, the relays' weights and the bit errors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from relaynet.display.plots.style import axes_or_new, literal, qualified
from relaynet.display.thinning import MAX_POINTS, envelope
from relaynet.errors import InputError
from relaynet.records.results import RunFolder

_MOST_LINES = 8
_MOST_PICTURE_ROWS = 400
_MOST_LABELLED_EVENTS = 12


def _is_idealised(run: RunFolder) -> bool:
    return bool(run.scenario["frame"]["estimation"] == "ideal")


def _draw(run: RunFolder, ax: Axes, what: str, label: str) -> None:
    """Draws a run's SNR or its gap to the optimum, as `what` is "snr" or "gap"."""
    if what not in ("snr", "gap"):
        raise InputError(f'what = {what!r}: must be "snr" or "gap"')
    values = run.snr_db if what == "snr" else np.maximum(100 * run.gap, 1e-4)
    kept = envelope(values)
    ax.plot(kept, values[kept], label=qualified(label, _is_idealised(run)), linewidth=1.1)
    ax.set(xlabel="Frame", ylabel="SNR (dB)" if what == "snr" else "Gap to the optimum (%)")
    if what == "gap":
        ax.set_yscale("log")


def _draw_optimum(run: RunFolder, ax: Axes, colour: object, label: str | None) -> None:
    """Draws the optimum SNR of each frame as a dashed line."""
    kept = envelope(run.optimum_snr_db)
    ax.plot(kept, run.optimum_snr_db[kept], "--", color=colour, linewidth=0.9, label=label)


def plot_run(run: RunFolder, ax: Axes | None, what: str) -> Axes:
    """Plots one run's "snr" or "gap", with its events, on `ax` or on new axes."""
    ax = axes_or_new(ax)
    _draw(run, ax, what, "achieved")
    if what == "snr":
        _draw_optimum(run, ax, "black", "batch design")
        ax.legend(loc="lower right")
    else:
        ax.set_ylabel(qualified(ax.get_ylabel(), _is_idealised(run)))
    _mark_events(run, ax)
    return ax


def plot_runs(
    runs: Sequence[RunFolder], labels: Sequence[str] | None, ax: Axes | None, what: str
) -> Axes:
    """Plots the "snr" or "gap" of several runs, labelled by `labels` or else by their folders."""
    names = [run.folder.name for run in runs]
    if len(set(names)) < len(names):
        names = [f"{run.folder.parent.name}/{run.folder.name}" for run in runs]
    if labels is not None and len(labels) != len(runs):
        raise InputError(f"there are {len(labels)} labels for {len(runs)} runs")
    ax = axes_or_new(ax)
    for run, label in zip(runs, labels or names, strict=True):
        _draw(run, ax, what, literal(label))
        if what == "snr":
            _draw_optimum(run, ax, ax.lines[-1].get_color(), None)
    ax.legend(title="dashed: batch design" if what == "snr" else None, title_fontsize="small")
    return ax


def _mark_events(run: RunFolder, ax: Axes) -> None:
    """Marks the frames that have events: by labelled lines if they are few, or else by ticks."""
    by_frame: dict[int, list[str]] = {}
    for event in run.events:
        relay = "" if event["relay"] is None else f" {event['relay']}"
        by_frame.setdefault(event["frame"], []).append(f"{event['action']}{relay}")
    across = ax.get_xaxis_transform()
    if len(by_frame) > _MOST_LABELLED_EVENTS:
        ax.vlines(list(by_frame), 0, 0.04, colors="0.55", linestyles="-", transform=across)
        return
    ax.vlines(list(by_frame), 0, 1, colors="0.55", linestyles=":", transform=across)
    for frame, texts in by_frame.items():
        text = texts[0] if len(texts) == 1 else f"{len(texts)} events"
        ax.text(frame, 1.01, text, transform=across, ha="center", size="small", color="0.3")


def plot_weights(run: RunFolder, power_ax: Axes, phase_ax: Axes) -> None:
    """Plots the power and the phase of each relay's weight over the frames.

    A few relays get a line each. Many relays get a heat map with a row for each.
    """
    stride = 1 + len(run.weights) // (MAX_POINTS // 2)
    weights = np.array(run.weights[::stride, :: 1 + run.weights.shape[1] // _MOST_PICTURE_ROWS])
    frames = np.arange(len(weights)) * stride * run.scenario["record"]["every"]
    power = np.abs(weights) ** 2
    phase = np.where(power > 0, np.angle(weights, deg=True), np.nan)
    if weights.shape[1] <= _MOST_LINES:
        power_ax.plot(
            frames, power, linewidth=1, label=[f"relay {i}" for i in range(power.shape[1])]
        )
        power_ax.set(xlabel="Frame", ylabel="Power |α|²")
        power_ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        phase_ax.plot(frames, phase, ".", markersize=1.5)
        phase_ax.set(
            xlabel="Frame", ylabel="Phase (degrees)", ylim=(-180, 180), yticks=range(-180, 181, 90)
        )
        return
    extent = (0, frames[-1] + 1, -0.5, run.weights.shape[1] - 0.5)
    panels = [
        (power_ax, power, "viridis", "Power |α|²"),
        (phase_ax, phase, "twilight", "Phase (degrees)"),
    ]
    for ax, values, colours, label in panels:
        picture = ax.imshow(
            values.T, colours, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
        )
        ax.set(xlabel="Frame", ylabel="Relay")
        ax.grid(False)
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
