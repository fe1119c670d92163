"""A plot's legend: which curves it names, under which labels, and what its other marks mean."""

from collections.abc import Mapping, Sequence
from enum import StrEnum

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path

from relaynet.display.plots.style import Look
from relaynet.errors import InputError
from relaynet.scenarios.validation import show

CurveChoice = Sequence[str] | Mapping[str, str | None] | None
"""The names of the curves that a user wants, in order, and possibly a label for each."""

MOST_ENTRIES = 16
_MOST_COLUMNS = 4
_ARROW = np.array([(0, 0), (0, 1), (-0.22, 0.68), (0, 1), (0.22, 0.68), (0, 1)])
UP_ARROW, DOWN_ARROW = Path(_ARROW), Path(-_ARROW)
"""Markers of an arrow that starts at its point."""


class PlotMark(StrEnum):
    """Something in a plot that is no curve, with its meaning.

    An artist that has a mark as its label gets the meaning into the legend. Matplotlib's own
    legends skip these labels, because of the underscore.
    """

    BAR = "_95% interval"
    BAND = "_95% interval of the mean"
    QUERY = "_unreliable interval"
    CROSS = "_mean with an unreliable interval"
    NONE_SEEN = "_none seen: upper bound"
    NEVER = "_beyond the end of the trials"
    SPREAD = "_10 to 90% of the events"
    NO_SIGNAL = "_no signal"
    EVENT = "_event"
    EVENT_TICK = "_frame with events"
    OPTIMUM = "_optimum"
    RELAY = "_relay"
    CENTRE = "_centre of the disc"
    DISC = "_disc of the relays"


def _symbol(marker: object, size: float, **more: object) -> Look:
    return {"linestyle": "none", "marker": marker, "markersize": size, **more}


_CENTRED_ARROW = _ARROW - (0, 0.5)
_SYMBOLS: dict[PlotMark, Look] = {
    PlotMark.BAR: _symbol(Path([(-0.5, 1), (0.5, 1), (0, 1), (0, -1), (-0.5, -1), (0.5, -1)]), 7),
    PlotMark.QUERY: _symbol("$?$", 6, fillstyle="full", markeredgewidth=0.2),
    PlotMark.CROSS: _symbol("x", 4),
    PlotMark.NONE_SEEN: _symbol(Path(-_CENTRED_ARROW), 8),
    PlotMark.NEVER: _symbol(Path(_CENTRED_ARROW), 8),
    PlotMark.NO_SIGNAL: {"linestyle": "-", "linewidth": 3, "color": "0.8"},
    PlotMark.EVENT: {"linestyle": ":", "color": "0.4"},
    PlotMark.EVENT_TICK: _symbol("|", 6, color="0.4"),
    PlotMark.OPTIMUM: {"linestyle": "--"},
    PlotMark.RELAY: _symbol("o", 5, fillstyle="full"),
    PlotMark.CENTRE: _symbol("+", 5),
    PlotMark.DISC: _symbol("o", 8, color="0.55"),
}
"""How the legend draws each mark, other than the shaded ones."""


def _handle(mark: PlotMark) -> Artist:
    if mark not in _SYMBOLS:
        return Patch(color="0.3", alpha=0.25, linewidth=0)
    return Line2D([], [], **{"color": "0.2", "fillstyle": "none", **_SYMBOLS[mark]})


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
    handles, labels = zip(*entries, *marks, strict=True)
    for columns in range(min(len(labels), _MOST_COLUMNS), 0, -1):
        legend = ax.legend(
            handles,
            labels,
            title=title,
            ncols=columns,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            frameon=False,
            borderpad=0,
            columnspacing=1,
            labelspacing=0.3,
            handlelength=2.8,
            handletextpad=0.4,
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            return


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
