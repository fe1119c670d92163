"""Maps of where the source, the relays and the destination stand."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patches import Circle
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from relaynet.display.plots.legends import PlotMark, add_legend
from relaynet.display.plots.style import COLOURS, Look, look
from relaynet.errors import InputError
from relaynet.messages.base import Reals
from relaynet.records.results import RunFolder, StudyFolder

_MOST_LABELLED = 16
_END_MARKERS = {"source": "^", "destination": "s"}
_DOT: Look = {"edgecolors": "black", "linewidths": 0.3, "zorder": 2}
_SYMBOL_RADIUS = 4
"""Half the width of a node's symbol, in points, where relays have labels."""
_LABEL_OFFSETS = [
    (radius * np.cos(angle), radius * np.sin(angle))
    for radius in range(11, 70, 6)
    for angle in np.radians(range(30, 390, 30))
]
"""Where a relay's label may stand, in points from the relay, with the nearest places first."""


def plot_run_map(run: RunFolder, ax: Axes) -> None:
    """Draws a run's nodes, with each relay coloured by its share of the transmitted power.

    The shares are those of the last frame whose weights were recorded.

    Raises:
        InputError: The run's scenario has no geometry.
    """
    if (places := run.positions) is None:
        raise InputError(f"{run.folder}: has no map, since its scenario has no [geometry]")
    geometry, area, entries = run.scenario["geometry"], _marker_area(len(places)), []
    x, y = places.T
    power = np.abs(run.weights[-1]) ** 2 if len(run.weights) else np.zeros(len(places))
    if (sending := power > 0).any():
        shares = 100 * power[sending] / power.sum()
        dots = ax.scatter(
            x[sending], y[sending], area, shares, vmin=0, label=PlotMark.RELAY, **_DOT
        )
        frame = (len(run.weights) - 1) * run.scenario["record"]["every"]
        ax.figure.colorbar(dots, ax=ax, label=f"Share of the power in frame {frame:,} (%)")
    if not sending.all():
        ax.scatter(x[~sending], y[~sending], area, COLOURS[1], marker="x", label="not sending")
        entries.append(("not sending", {"color": COLOURS[1], "marker": "x", "linestyle": "none"}))
    if len(places) <= _MOST_LABELLED:
        ax.add_artist(_RelayLabels(ax, places, [geometry[end] for end in _END_MARKERS]))
    _draw_disc(ax, geometry)
    _finish(ax, [geometry], entries)


class _RelayLabels(Artist):
    """Numbers the relays, with each number where it covers no other number and no node.

    The numbers are placed whenever the map is drawn, since only then is its size known.
    """

    zorder = 0  # So the numbers are placed before they are drawn.

    def __init__(self, ax: Axes, places: Reals, ends: list[Any]) -> None:
        super().__init__()
        self._ax, self._nodes = ax, np.vstack([places, ends])
        line = {"arrowstyle": "-", "lw": 0.4, "shrinkA": 0, "shrinkB": _SYMBOL_RADIUS}
        style: Look = {"ha": "center", "va": "center", "in_layout": False, "arrowprops": line}
        self._labels = [
            ax.annotate(str(relay), place, (0, 0), textcoords="offset points", **style)
            for relay, place in enumerate(places)
        ]
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point, room = self._ax.figure.dpi / 72, self._ax.bbox
        nodes = self._ax.transData.transform(self._nodes)
        taken = [Bbox([node, node]).padded(_SYMBOL_RADIUS * point) for node in nodes]
        for label, node in zip(self._labels, nodes, strict=False):
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 + point
            for offset in _LABEL_OFFSETS:
                centre = node + point * np.array(offset)
                box = Bbox([centre - half, centre + half])
                is_inside = room.contains(*box.min) and room.contains(*box.max)
                if is_inside and not box.count_overlaps(taken):
                    break
            label.set_position(offset)
            taken.append(box)


def plot_study_map(study: StudyFolder, ax: Axes) -> None:
    """Draws each geometry of a study: the listed relays, or the disc in which relays are drawn."""
    entries = []
    for index, geometry in enumerate(study.geometries):
        if listed := geometry.get("relays"):
            size = _marker_area(len(listed)) ** 0.5
            dots: Look = look(index) | {"linestyle": "none", "markersize": size}
            ax.plot(*np.transpose(listed), **dots)
            name = f"relays of geometry {index + 1}" if len(study.geometries) > 1 else "relays"
            entries.append((name, dots))
        else:
            ax.plot(*geometry["centre"], "+", color="0.2", label=PlotMark.CENTRE)
            _draw_disc(ax, geometry)
    _finish(ax, study.geometries, entries)


def _marker_area(relays: int) -> float:
    """Returns the area of a relay's dot in square points, which is smaller among many relays."""
    return float(np.clip(4000 / relays, 3, 50))


def _draw_disc(ax: Axes, geometry: Mapping[str, Any]) -> None:
    """Draws the disc in which the relays are placed at random, if the geometry has one."""
    if "radius" in geometry:
        ax.add_patch(
            Circle(
                geometry["centre"],
                geometry["radius"],
                color="0.55",
                fill=False,
                label=PlotMark.DISC,
            )
        )


def _finish(ax: Axes, geometries: list[dict[str, Any]], entries: list[tuple[str, Look]]) -> None:
    """Adds every source and destination, the axis labels, and a legend with `entries` to a map."""
    ends = []
    for end, marker in _END_MARKERS.items():
        symbol: Look = {"marker": marker, "color": "black", "markersize": 7, "linestyle": "none"}
        ax.plot(*np.transpose([geometry[end] for geometry in geometries]), label=end, **symbol)
        ends.append((end, symbol))
    ax.set_aspect("equal", "datalim")
    ax.margins(0.1)
    ax.set(xlabel="x", ylabel="y")
    add_legend(ax, [*ends, *entries], most=len(ends) + len(entries))
