"""Maps of where the source, the relays and the destination stand."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from relaynet.display.plots.style import COLOURS, axes_or_new
from relaynet.errors import InputError
from relaynet.records.results import RunFolder, StudyFolder

_MOST_LABELLED = 16
_END_MARKERS = {"source": "^", "destination": "s"}


def plot_run_map(run: RunFolder, ax: Axes | None) -> Axes:
    """Draws a run's nodes, with each relay coloured by its share of the transmitted power.

    The shares are those of the last frame whose weights were recorded.

    Raises:
        InputError: The run's scenario has no geometry.
    """
    if (places := run.positions) is None:
        raise InputError(f"{run.folder}: has no map, since its scenario has no [geometry]")
    ax, area = axes_or_new(ax), _marker_area(len(places))
    x, y = places.T
    power = np.abs(run.weights[-1]) ** 2 if len(run.weights) else np.zeros(len(places))
    if (sending := power > 0).any():
        shares = 100 * power[sending] / power.sum()
        dots = ax.scatter(x[sending], y[sending], area, shares, vmin=0, lw=0, zorder=2)
        frame = (len(run.weights) - 1) * run.scenario["record"]["every"]
        ax.figure.colorbar(dots, ax=ax, label=f"Share of the power in frame {frame:,} (%)")
    if not sending.all():
        ax.scatter(x[~sending], y[~sending], area, COLOURS[1], marker="x", label="not sending")
    if len(places) <= _MOST_LABELLED:
        for relay, place in enumerate(places):
            ax.annotate(str(relay), place, (7, 3), textcoords="offset points")
    _draw_disc(ax, run.scenario["geometry"], color="0.55", fill=False, linestyle=":")
    return _with_ends(ax, [run.scenario["geometry"]])


def plot_study_map(study: StudyFolder, ax: Axes) -> Axes:
    """Draws each geometry of a study: the listed relays, or the disc in which relays are drawn."""
    for index, geometry in enumerate(study.geometries):
        if listed := geometry.get("relays"):
            x, y = np.transpose(listed)
            ax.scatter(x, y, _marker_area(len(x)), COLOURS[index % len(COLOURS)], lw=0)
        else:
            ax.plot(*geometry["centre"], "+", color=COLOURS[0])
            _draw_disc(ax, geometry, color=COLOURS[0], alpha=0.25)
    return _with_ends(ax, study.geometries)


def _marker_area(relays: int) -> float:
    """Returns the area of a relay's dot in square points, which is smaller among many relays."""
    return float(np.clip(4000 / relays, 3, 90))


def _draw_disc(ax: Axes, geometry: Mapping[str, Any], **style: Any) -> None:
    """Draws the disc in which the relays are placed at random, if the geometry has one."""
    if "radius" in geometry:
        ax.add_patch(Circle(geometry["centre"], geometry["radius"], **style))


def _with_ends(ax: Axes, geometries: list[dict[str, Any]]) -> Axes:
    """Adds every source and destination, the axis labels and the legend to a map."""
    for end, marker in _END_MARKERS.items():
        places = np.transpose([geometry[end] for geometry in geometries])
        ax.plot(*places, marker, color="black", markersize=9, label=end)
    ax.set_aspect("equal", "datalim")
    ax.margins(0.08)
    ax.set(xlabel="x", ylabel="y")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
