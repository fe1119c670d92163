"""Maps of where the source, the relays and the destination stand."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.patches import Circle

from relaynet.display.plots.legends import PlotMark, add_legend
from relaynet.display.plots.relay_numbers import SYMBOL_RADIUS, RelayNumbers
from relaynet.display.plots.style import COLOURS, Look, look
from relaynet.errors import InputError
from relaynet.messages.base import Integers, Reals
from relaynet.records.results import RunFolder, StudyFolder

_MOST_NUMBERED = 24
"""The most relays that have numbers on one map."""
_CROWDED = 0.05
"""Two relays are too close to be told apart if their distance is under this share of the map."""
_END_MARKERS = {"source": "^", "destination": "s"}
_DOT: Look = {"edgecolors": "black", "linewidths": 0.3, "zorder": 2}
_SILENT: Look = {"color": COLOURS[1], "marker": "x"}


def _places(run: RunFolder) -> Reals:
    if (places := run.positions) is None:
        raise InputError(f"{run.folder}: has no map, since its scenario has no [geometry]")
    return places


def _nodes(run: RunFolder) -> Reals:
    """Returns the places of the relays, followed by those of the source and the destination."""
    return np.vstack([_places(run), *(run.scenario["geometry"][end] for end in _END_MARKERS)])


def power_shares(run: RunFolder) -> tuple[int, Reals]:
    """Returns the last frame with recorded weights, and each relay's share of its power in %."""
    power = np.abs(run.weights[-1]) ** 2 if len(run.weights) else np.zeros(run.weights.shape[1])
    frame = (len(run.weights) - 1) * run.scenario["record"]["every"]
    return frame, 100 * power / (power.sum() or 1)


def plot_run_map(run: RunFolder, ax: Axes, with_numbers: bool = True) -> None:
    """Draws a run's nodes, with each relay coloured by its `power_shares`.

    Raises:
        InputError: The run's scenario has no geometry.
    """
    relays, geometry = np.arange(len(_places(run))), run.scenario["geometry"]
    # Without numbers, a map is an overview of many relays or of close ones, which need small dots.
    area = _marker_area(len(relays)) / (1 if with_numbers else 3)
    dots, entries = _draw_relays(run, ax, relays, area)
    if dots:
        label = f"Power in frame {power_shares(run)[0]:,} (% of all)"
        ax.figure.colorbar(dots, ax=ax, label=label)
    if with_numbers and len(relays) <= _MOST_NUMBERED:
        ax.add_artist(RelayNumbers(ax, relays.tolist(), _nodes(run)))
    _draw_disc(ax, geometry)
    _finish(ax, [geometry], entries)


def close_ups(run: RunFolder) -> list[Integers]:
    """Returns the relays of each close-up that a run's map needs: none if it has room for all."""
    places, nodes = _places(run), _nodes(run)
    if len(places) <= _MOST_NUMBERED:
        distances = np.linalg.norm(places - places[:, None], axis=-1)
        np.fill_diagonal(distances, np.inf)
        if distances.min() >= _CROWDED * np.ptp(nodes, axis=0).max():
            return []
    return _neighbourhoods(places, np.arange(len(places)))


def _neighbourhoods(places: Reals, relays: Integers) -> list[Integers]:
    """Halves the relays across their longer extent, until each part can have numbers."""
    if len(relays) <= _MOST_NUMBERED:
        return [np.sort(relays)]
    along = places[relays, np.ptp(places[relays], axis=0).argmax()]
    halves = np.array_split(relays[along.argsort(kind="stable")], 2)
    return [part for half in halves for part in _neighbourhoods(places, half)]


def plot_close_up(run: RunFolder, ax: Axes, relays: Integers) -> None:
    """Draws only these relays, with their numbers, in the colours of the whole map."""
    _, entries = _draw_relays(run, ax, relays, _marker_area(len(relays)))
    ax.add_artist(RelayNumbers(ax, relays.tolist(), _places(run)[relays]))
    _set_axes(ax)
    add_legend(ax, entries)


def _draw_relays(
    run: RunFolder, ax: Axes, relays: Integers, area: float
) -> tuple[PathCollection | None, list[tuple[str, Look]]]:
    """Draws some relays. Returns the dots of those that send, and the legend's entry for others."""
    (x, y), (_, all_shares) = _places(run)[relays].T, power_shares(run)
    shares, dots = all_shares[relays], None
    if (sending := shares > 0).any():
        style: Look = _DOT | {"vmin": 0, "vmax": all_shares.max(), "label": PlotMark.RELAY}
        dots = ax.scatter(x[sending], y[sending], area, shares[sending], **style)
    if sending.all():
        return dots, []
    ax.scatter(x[~sending], y[~sending], area, label="not sending", **_SILENT)
    return dots, [("not sending", _SILENT | {"linestyle": "none"})]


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
    return float(np.clip(4000 / relays, 3, (2 * SYMBOL_RADIUS) ** 2))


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


def _set_axes(ax: Axes) -> None:
    ax.set_aspect("equal", "datalim")
    ax.margins(0.12)
    ax.set(xlabel="x", ylabel="y")


def _finish(ax: Axes, geometries: list[dict[str, Any]], entries: list[tuple[str, Look]]) -> None:
    """Adds every source and destination, the axis labels, and a legend with `entries` to a map."""
    ends = []
    for end, marker in _END_MARKERS.items():
        symbol: Look = {"marker": marker, "color": "black", "markersize": 7, "linestyle": "none"}
        ax.plot(*np.transpose([geometry[end] for geometry in geometries]), label=end, **symbol)
        ends.append((end, symbol))
    _set_axes(ax)
    add_legend(ax, [*ends, *entries], most=len(ends) + len(entries))
