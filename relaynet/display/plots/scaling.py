"""The plot of a scaling study: the link and the costs against the number of relays."""

import numpy as np
from matplotlib.axes import Axes

from relaynet.display.plots.curves import is_idealised, rows_of
from relaynet.display.plots.intervals import draw_means
from relaynet.display.plots.legends import PlotMark, add_legend, draw_target
from relaynet.display.plots.link import LABELS
from relaynet.display.plots.style import Look, literal, look, qualified
from relaynet.records.spreadsheets import Columns

_COSTS = {
    "frames_per_second": "Emulated frames per second",
    "startup_seconds": "Emulator's start-up (s)",
    "memory_mib": "Memory of all actors (MiB)",
}
"""The columns that depend on how many relays are packed into one actor."""
_LOGARITHMIC = ("settled_frame", "frames_to_threshold", "control_bits", "frames_per_second")


def _with_control_bits(table: Columns) -> Columns:
    bits = table["broadcast_bits_per_frame"] + table["uplink_bits_per_frame"]
    return table | {"control_bits": bits}


def scaling_panels(table: Columns) -> dict[str, str]:
    """Returns the axis label of each column that a scaling study's table has values to plot for."""
    labels = {
        **{name: LABELS[name] for name in ("mean_snr_db", "loss_db")},
        "failure_cost_db": "SNR that the failures cost (dB)",
        "settled_frame": "Frames to settle within 1 dB",
    }
    if len(optima := set(table.get("optimum", ["the optimum"]))) == 1:
        threshold = table["gap_threshold"][0]
        labels["frames_to_threshold"] = f"Frames to a gap of {threshold:.0%} to {optima.pop()}"
    labels |= {"control_bits": "Control bits per frame", **_COSTS}
    table = _with_control_bits(table)
    return {name: text for name, text in labels.items() if np.isfinite(table.get(name, ())).any()}


def plot_scaling(table: Columns, ax: Axes, column: str) -> None:
    """Plots one of the `scaling_panels`, with a curve for each case."""
    relays, table = table["relays"], _with_control_bits(table)
    cases, entries = table.get("case", np.full(len(relays), "")), []
    for index, case in enumerate(dict.fromkeys(cases)):
        rows = rows_of(table, cases == case)
        _draw_case(ax, rows, column, look(index))
        entries.append((qualified(literal(case or "the scheme"), is_idealised(rows)), look(index)))
    ax.set(xlabel="Relays", ylabel=scaling_panels(table)[column])
    ax.set_xscale("log", base=2)
    ax.set_xticks(relays, [f"{count:,}" for count in relays], size="small")
    if column in _LOGARITHMIC and 0 < 10 * np.nanmin(table[column]) < np.nanmax(table[column]):
        ax.set_yscale("log")
    if column == "mean_snr_db" and np.ptp(table["target_snr_db"]) == 0:
        draw_target(ax, table["target_snr_db"][0])
    add_legend(ax, entries)


def _draw_case(ax: Axes, rows: Columns, column: str, style: Look) -> None:
    if column not in _COSTS:
        draw_means(ax, rows["relays"], rows, column, **style)
        return
    # Packing several relays into an actor changes the costs so much that one line through packed
    # and unpacked runs would mislead.
    packed = rows["relays_per_actor"] > 1
    ax.plot(rows["relays"][~packed], rows[column][~packed], **style)
    if packed.any():
        filled: Look = style | {"fillstyle": "full", "label": PlotMark.PACKED}
        ax.plot(rows["relays"][packed], rows[column][packed], **filled)
