"""Writes the relays' numbers on a map, so that none seems to belong to a neighbour.

A line joins each number to its relay. A number keeps further from all other nodes than it would
stand from its own, so in a crowd it moves out to where there is room.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text

from relaynet.display.plots.style import Look
from relaynet.messages.base import Reals

# All lengths here are in points.
SYMBOL_RADIUS = 3.5
_CLEARANCE = 11
"""The least distance from a number's edge to the centre of a node that is not its own."""
_DIRECTIONS = np.exp(1j * np.radians(np.arange(30, 390, 10))).view(float).reshape(-1, 2)
_LINE_LENGTHS = np.arange(7, 80, 4)
"""The distances that are tried from the centre of a relay to the edge of its number."""
_STEP = 1.5
"""A line is checked for obstacles at places this far apart."""
_COVERING, _NEAR_ANOTHER, _THROUGH_NUMBER, _THROUGH_NODE = 1e6, 1e5, 1e4, 100
"""What each flaw of a number's place costs, as the length of line that is as bad."""


def _distances(points: Reals, centres: Reals, halves: Reals) -> Reals:
    """Returns the distances from points to boxes, given the boxes' centres and half sizes."""
    distances: Reals = np.hypot(*np.moveaxis(np.maximum(abs(points - centres) - halves, 0), -1, 0))
    return distances


class RelayNumbers(Artist):
    """The numbers of some relays. They are placed at each drawing, when the map's size is known."""

    zorder = 0  # So the numbers are placed before they are drawn.

    def __init__(self, ax: Axes, relays: Sequence[int], nodes: Reals) -> None:
        """`nodes` has the places of the `relays`, and then those of the map's other nodes."""
        super().__init__()
        self._ax, self._nodes = ax, nodes
        line = {"arrowstyle": "-", "lw": 0.6, "shrinkA": 0, "shrinkB": 1}
        style: Look = {"ha": "center", "va": "center", "in_layout": False, "arrowprops": line}
        self._labels = [
            ax.annotate(str(relay), place, (0, 0), textcoords="offset points", **style)
            for relay, place in zip(relays, nodes, strict=False)
        ]
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        point = self._ax.figure.dpi / 72
        nodes = self._ax.transData.transform(self._nodes) / point
        placer = _Placer(nodes, self._ax.bbox.get_points() / point)
        # The relays in the middle of a crowd have the fewest ways out, so they choose first.
        crowding = (np.linalg.norm(nodes - nodes[:, None], axis=-1) < 2 * _CLEARANCE).sum(axis=1)
        for index in np.argsort(-crowding[: len(self._labels)], kind="stable"):
            label = self._labels[index]
            half = np.array(Text.get_window_extent(label, renderer).size) / 2 / point
            label.set_position(tuple(placer.place(index, half) - nodes[index]))


class _Placer:
    """Gives one number after another the place with the fewest flaws and the shortest line."""

    def __init__(self, nodes: Reals, corners: Reals) -> None:
        self._nodes, self._corners = nodes, corners
        self._centres = self._halves = self._on_lines = np.empty((0, 2))
        """The boxes of the numbers that have a place, and points along their lines."""

    def place(self, index: int, half: Reals) -> Reals:
        """Returns the centre of the number of one node. `half` is half of the number's size."""
        own, others = self._nodes[index], np.delete(self._nodes, index, axis=0)
        to_edge = (half / np.maximum(abs(_DIRECTIONS), 1e-9)).min(axis=1)
        # The candidates have the axes (length of the line, direction, 1, coordinate).
        centres = own + ((_LINE_LENGTHS[:, None] + to_edge)[..., None] * _DIRECTIONS)[:, :, None]
        is_inside = (centres - half > self._corners[0]) & (centres + half < self._corners[1])
        nearest = _distances(others, centres, half).min(axis=-1, initial=np.inf)
        covers = (_distances(self._centres, centres, self._halves + half) < 3).any(axis=-1)

        steps = np.arange(SYMBOL_RADIUS, _LINE_LENGTHS[-1] + _STEP, _STEP)
        rays = own + (steps[:, None, None] * _DIRECTIONS)[:, :, None]

        def meets(boxes: Reals, halves: Reals | float, reach: float) -> Reals:
            """Returns 1 for each candidate whose line comes within `reach` of any box, or 0."""
            is_near = (_distances(rays, boxes, np.asarray(halves)) < reach).any(axis=-1)
            return np.maximum.accumulate(is_near * 1.0)[steps.searchsorted(_LINE_LENGTHS)]

        costs = (
            _LINE_LENGTHS[:, None]
            + _COVERING * (covers | ~is_inside.all(axis=(-1, -2)) | (nearest < SYMBOL_RADIUS))
            + _NEAR_ANOTHER * (nearest < _CLEARANCE)
            + _THROUGH_NUMBER * meets(self._centres, self._halves, 1.5)
            + _THROUGH_NUMBER * (_distances(self._on_lines, centres, half) < 1.5).any(axis=-1)
            + _THROUGH_NODE * meets(others, 0, SYMBOL_RADIUS + 1)
        )
        length, direction = np.unravel_index(costs.argmin(), costs.shape)
        centre: Reals = centres[length, direction, 0]
        line = rays[steps <= _LINE_LENGTHS[length], direction, 0]
        self._centres = np.vstack([self._centres, centre])
        self._halves = np.vstack([self._halves, half])
        self._on_lines = np.vstack([self._on_lines, line])
        return centre
