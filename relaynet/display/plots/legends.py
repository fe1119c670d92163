"""A plot's legend: which curves it names, under which labels, and what its other marks mean."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import StrEnum
from typing import Any, Literal, get_args

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from relaynet.display.plots.style import Look
from relaynet.errors import InputError
from relaynet.scenarios.validation import show

CurveChoice = Sequence[str] | Mapping[str, str | None] | None
"""The names of the curves that a user wants, in order, and possibly a label for each."""

LegendChoice = Literal["own", "shared", "none"]

MOST_ENTRIES = 16
_OURS = "relaynet-legend"
"""The id by which our legends are told from those that a program has added."""
_MOST_COLUMNS = 4
_ARROW = np.array([(0, 0), (0, 1), (-0.22, 0.68), (0, 1), (0.22, 0.68), (0, 1)])
UP_ARROW, DOWN_ARROW = Path(_ARROW), Path(-_ARROW)
"""Markers of an arrow that starts at its point."""
TARGET_LINE: Look = {"color": "0.45", "linestyle": (0, (8, 2, 1, 2)), "linewidth": 0.8}


class PlotMark(StrEnum):
    """Something in a plot that is no curve, with its meaning.

    An artist that has a mark as its label gets the meaning into the legend. Matplotlib's own
    legends skip these labels, because of the underscore.
    """

    BAR = "_95% interval"
    BAND = "_95% interval of the mean"
    DOTTED_BAR = "_unreliable interval"
    CROSS = "_mean with an unreliable interval"
    NONE_SEEN = "_none seen, or off the scale"
    NEVER = "_beyond the end of the trials"
    SPREAD = "_10 to 90% of the events"
    NO_SIGNAL = "_no signal"
    EVENT = "_event"
    EVENT_TICK = "_frame with events"
    OPTIMUM = "_optimum"
    TARGET = "_target"
    PACKED = "_several relays in a process"
    RELAY = "_relay"
    CENTRE = "_centre of the disc"
    DISC = "_disc of the relays"


def _symbol(marker: object, size: float, **more: object) -> Look:
    return {"linestyle": "none", "marker": marker, "markersize": size, **more}


_CENTRED_ARROW = _ARROW - (0, 0.5)
_SYMBOLS: dict[PlotMark, Look] = {
    PlotMark.BAR: _symbol(Path([(-0.5, 1), (0.5, 1), (0, 1), (0, -1), (-0.5, -1), (0.5, -1)]), 7),
    PlotMark.DOTTED_BAR: _symbol(r"$\vdots$", 7, fillstyle="full", markeredgewidth=0.2),
    PlotMark.CROSS: _symbol("x", 4),
    PlotMark.NONE_SEEN: _symbol(Path(-_CENTRED_ARROW), 8),
    PlotMark.NEVER: _symbol(Path(_CENTRED_ARROW), 8),
    PlotMark.NO_SIGNAL: {"linestyle": "-", "linewidth": 3, "color": "0.8"},
    PlotMark.EVENT: {"linestyle": ":", "color": "0.4"},
    PlotMark.EVENT_TICK: _symbol("|", 6, color="0.4"),
    PlotMark.OPTIMUM: {"linestyle": "--"},
    PlotMark.TARGET: TARGET_LINE,
    PlotMark.PACKED: _symbol("o", 5, fillstyle="full"),
    PlotMark.RELAY: _symbol("o", 5, fillstyle="full"),
    PlotMark.CENTRE: _symbol("+", 5),
    PlotMark.DISC: _symbol("o", 8, color="0.55"),
}
"""How the legend draws each mark, other than the shaded ones."""


def draw_target(ax: Axes, target_snr_db: float | None) -> None:
    """Draws the target across a plot of the SNR, unless it is far from all the curves."""
    low, high = ax.dataLim.intervaly
    reach = max(high - low, 3)
    if target_snr_db is not None and low - reach <= target_snr_db <= high + reach:
        ax.axhline(target_snr_db, label=PlotMark.TARGET, zorder=1, **TARGET_LINE)


def _handle(mark: PlotMark) -> Artist:
    if mark not in _SYMBOLS:
        return Patch(color="0.3", alpha=0.25, linewidth=0, label=mark)
    return Line2D([], [], **{"color": "0.2", "fillstyle": "none", "label": mark, **_SYMBOLS[mark]})


def add_legend(
    ax: Axes, curves: Sequence[tuple[str, Look]], title: str | None = None, most: int = MOST_ENTRIES
) -> None:
    """Puts a legend above the axes, where it hides nothing, in as many columns as fit.

    The legend has each of the `curves` that has a label, unless they are more than `most`, and
    then each `PlotMark` on the axes.
    """
    entries = [(Line2D([], [], **look), label) for label, look in curves if label]
    if len(entries) > most:
        entries, title = [], "The curves are too many to name"
    present = {artist.get_label() for artist in ax.get_children()}
    marks = [(_handle(mark), mark.removeprefix("_")) for mark in PlotMark if mark in present]
    if not (entries or marks):
        return
    _fit(ax, [*entries, *marks], title=title, loc="lower center", bbox_to_anchor=(0.5, 1))
    # Matplotlib lifts a title above all child axes, so empty ones stand where the legend is.
    spacer = ax.inset_axes((0, 0, 1, 1), navigate=False, in_layout=False, zorder=0)
    spacer.set_axis_off()
    spacer.set_axes_locator(_LegendBox(ax))


class _LegendBox:
    """Tells Matplotlib where the legend of some axes is, whenever a figure is drawn."""

    def __init__(self, ax: Axes) -> None:
        self._ax = ax

    def __call__(self, spacer: object, renderer: RendererBase) -> Bbox:
        legend = self._ax.get_legend()
        box = (
            legend.get_window_extent(renderer) if legend and legend.get_visible() else self._ax.bbox
        )
        return box.transformed(self._ax.figure.transSubfigure.inverted())


def place_legend(ax: Axes, legend: LegendChoice) -> None:
    """Leaves the legend above its axes, hides it, or merges it into the legend of the figure.

    If the legend would overlap that of other axes, the legends of all panels are merged. A merged
    legend is only hidden, so that a program can still get it from its axes.
    """
    if legend not in get_args(LegendChoice):
        raise InputError(f'legend = {legend!r}: must be "own", "shared" or "none"')
    if (own := ax.get_legend()) is None:
        return
    canvas = ax.figure
    shared = next((each for each in canvas.legends if each.get_gid() == _OURS), None)
    others = [
        each
        for other in canvas.axes
        if other is not ax
        and (each := other.get_legend())
        and each.get_gid() == _OURS
        and each.get_visible()
    ]
    merged = [own]
    if legend == "own":
        box = own.get_window_extent()
        if not (shared or any(box.overlaps(each.get_window_extent()) for each in others)):
            return
        merged = [*others, own]
    for each in merged:
        each.set_visible(False)
    if legend != "none":
        _share(canvas, [shared, *merged] if shared else merged)
        if shared:
            shared.remove()


def _share(canvas: Any, legends: Sequence[Legend]) -> None:
    """Puts one legend beneath all panels of a figure, with each entry of `legends` once."""
    entries: dict[Any, tuple[Any, str]] = {}
    for legend in legends:
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True):
            look = isinstance(handle, Line2D) and (
                to_hex(handle.get_color()),
                handle.get_linestyle(),
            )
            entries.setdefault((text.get_text(), look), (handle, text.get_text()))
    if canvas.figure.get_layout_engine() is None:
        with suppress(RuntimeError):  # A figure with a colour bar cannot change its layout.
            canvas.figure.set_layout_engine("constrained")
    marks_last = sorted(entries.values(), key=lambda entry: entry[0].get_label() in set(PlotMark))
    _fit(canvas, marks_last, most_columns=2 * _MOST_COLUMNS, loc="outside lower center")


def _fit(
    owner: Any, entries: Sequence[tuple[Any, str]], most_columns: int = _MOST_COLUMNS, **place: Any
) -> None:
    """Gives axes or a figure a legend, in as many columns as fit into its width."""
    handles, labels = zip(*entries, strict=True)
    for columns in range(min(len(labels), most_columns), 0, -1):
        legend = owner.legend(
            handles,
            labels,
            **place,
            ncols=columns,
            frameon=False,
            borderpad=0,
            columnspacing=1,
            labelspacing=0.3,
            handlelength=2.8,
            handletextpad=0.4,
        )
        legend.set_gid(_OURS)
        if columns == 1 or legend.get_window_extent().width <= owner.bbox.width:
            return
        legend.remove()


def chosen_curves(names: Sequence[str], choice: CurveChoice) -> dict[int, str | None]:
    """Returns the user's label, or None, for each curve to draw, by its index among `names`.

    Raises:
        InputError: The choice names no curve or an unknown one, or a label cannot be typeset.
    """
    if choice is None:
        return dict.fromkeys(range(len(names)))
    if not isinstance(choice, Mapping):
        choice = dict.fromkeys([choice] if isinstance(choice, str) else choice)
    if (unknown := [name for name in choice if name not in names]) or not choice:
        asked = f"there is no curve {show(unknown[0])}" if unknown else "no curve was chosen"
        more = ", …" if len(names) > 2 * MOST_ENTRIES else ""
        known = ", ".join(map(show, names[: 2 * MOST_ENTRIES]))
        raise InputError(f"{asked}. The curves are {known}{more}.")
    for label in filter(None, choice.values()):
        try:
            Figure().text(0, 0, label, usetex=False).get_window_extent()
        except ValueError as error:
            reason = str(error).strip().splitlines()[-1]
            raise InputError(f"the label {label} has faulty mathematics: {reason}") from None
    return {names.index(name): label for name, label in choice.items()}
