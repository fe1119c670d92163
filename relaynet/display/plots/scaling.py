"""The plot of a scaling study: convergence and cost against the number of relays."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from relaynet.display.plots.curves import is_idealised
from relaynet.display.plots.intervals import draw_band, is_reliable
from relaynet.display.plots.legends import add_legend
from relaynet.display.plots.style import COLOURS, qualified
from relaynet.records.spreadsheets import Columns

_COSTS = ("frames_per_second", "startup_seconds", "memory_mib")
"""The columns that depend on how many relays are packed into one actor."""


def plot_scaling(table: Columns, axes: Sequence[Axes]) -> None:
    """Plots six columns of a scaling study's table against the relay count, on six `axes`."""
    relays = table["relays"]
    labels = {
        "frames_to_threshold": f"Frames to a mean gap of {table['gap_threshold'][0]:.0%}",
        "snr_gain_db": "SNR gained (dB)",
        "broadcast_bits_per_frame": "Control bits per frame",
        "frames_per_second": "Frames per second",
        "startup_seconds": "Start-up (s)",
        "memory_mib": "Memory of all actors (MiB)",
    }
    for ax, (column, label) in zip(axes, labels.items(), strict=True):
        # Packing several relays into an actor changes the costs so much that one line through
        # packed and unpacked runs would mislead.
        packed = (table["relays_per_actor"] > 1) & (column in _COSTS)
        name = "an actor for each" if column in _COSTS else "broadcast"
        ax.plot(relays[~packed], table[column][~packed], "o-", label=name)
        if packed.any():
            ax.plot(relays[packed], table[column][packed], "s-", label="packed")
            ax.legend()
        ax.set(xlabel="Relays", ylabel=label)
        ax.set_xscale("log", base=2)
        ax.set_xticks(relays, [f"{count:,}" for count in relays], size="small")
        if not np.isfinite(table[column]).any():
            reason = "not reached" if column == "frames_to_threshold" else "not measured"
            ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center")
        elif column.startswith(("frames", "broadcast")) and np.nanmin(table[column]) > 0:
            ax.set_yscale("log")
    low, high = (table[f"frames_to_threshold_{end}"] for end in ("low", "high"))
    crossing = table["frames_to_threshold"]
    reliable = is_reliable(table, "frames_to_threshold")
    draw_band(axes[0], relays, (low, crossing, high), reliable, COLOURS[0])
    add_legend(axes[0], [])
    for ax in axes[:2]:
        ax.set_ylabel(qualified(ax.get_ylabel(), is_idealised(table)))
    axes[2].plot(relays, table["uplink_bits_per_frame"], "s-", label="uplink beacons")
    axes[2].legend()
