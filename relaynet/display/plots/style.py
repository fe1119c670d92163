"""The look that all plots share, and the figures that they are drawn in."""

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.text import Text

from relaynet.display.words import readable
from relaynet.errors import InputError

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MARKERS = "osD^vP*<>ph"
LINES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))

Look = dict[str, Any]
"""Matplotlib's keyword arguments for the colour, marker and dashes of a curve."""

_LABEL_WIDTH = 30
TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Publishers refuse the Type 3 fonts that Matplotlib embeds by default."""
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    **TRUETYPE,
}


def look(first: int, second: int | None = None) -> Look:
    """Returns a curve's look, which differs from the others' in grey too.

    `first` picks the colour and the marker. `second` picks the dashes, and `first` does so if the
    curves differ in only one respect.
    """
    dashes, rounds = (
        (first, first // len(MARKERS)) if second is None else (second, second // len(LINES))
    )
    return {
        "color": COLOURS[first % len(COLOURS)],
        "marker": MARKERS[first % len(MARKERS)],
        "linestyle": LINES[dashes % len(LINES)],
        "fillstyle": ("none", "full", "left")[rounds % 3],
    }


def few_markers(curve: int) -> Look:
    """Returns the style for a few markers along a dense curve, at other places for each curve."""
    return {"markevery": (0.02 + 0.05 * (curve % 4), 0.2)}


def fallback_fonts() -> list[str]:
    """Returns the installed fonts that the user's Matplotlib settings name beyond the defaults.

    They draw the characters that our fonts lack, such as Chinese ones.
    """
    lists: list[Any] = ["font.family", "font.sans-serif", "font.serif"]
    theirs, defaults = matplotlib.rcParams, matplotlib.rcParamsDefault
    named = (name for key in lists for name in theirs[key] if name not in defaults[key])
    installed = {font.name for font in fontManager.ttflist}
    return [name for name in dict.fromkeys(named) if name in installed]


@contextmanager
def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.4, 3.8)
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a new figure for the screen, and its axes row by row.

    `size` is the width and height of one panel, in inches. Of the user's Matplotlib settings, only
    `fallback_fonts` apply inside the block, and none is changed by it.
    """
    fonts: dict[Any, Any] = {"font.family": ["DejaVu Sans", *fallback_fonts()]}
    with matplotlib.style.context(["default", STYLE, fonts]):
        canvas = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        yield canvas, list(canvas.subplots(rows, columns, squeeze=False).flat)


def grid_for(panels: int) -> tuple[int, int]:
    """Returns the rows and the columns for so many panels, with up to three in a row."""
    rows = max(1, math.ceil(panels / 3))
    return rows, max(1, math.ceil(panels / rows))


def make_room(canvas: Figure, rows: int = 1) -> None:
    """Makes a figure higher by its legends and its slanted names, which would shrink the axes."""
    legends = [legend for ax in canvas.axes if (legend := ax.get_legend()) and legend.get_visible()]
    names = [name for ax in canvas.axes for name in ax.get_xticklabels() if name.get_rotation()]
    above = max((legend.get_window_extent().height for legend in legends), default=0)
    below = max((name.get_window_extent().height for name in names), default=0)
    shared = sum(legend.get_window_extent().height for legend in canvas.legends)
    canvas.set_figheight(canvas.get_figheight() + (rows * (above + below) + shared) / canvas.dpi)


def wrap_label(label: Text, side: int, room: float) -> None:
    """Breaks an axis label into lines of `room` pixels. `side` is 0 for x, and 1 for y."""
    if (share := room / max(label.get_window_extent().size[side], 1)) < 1:
        lines = label.get_text().splitlines()
        columns = max(12, int(0.9 * share * max(map(len, lines))))
        label.set_text("\n".join(textwrap.fill(line, columns) for line in lines))


def save(canvas: Figure, stem: Path) -> None:
    """Saves a figure twice, under the name `stem` with the suffixes .png and .pdf."""
    canvas.savefig(stem.with_suffix(".png"), dpi=150)
    canvas.savefig(stem.with_suffix(".pdf"))


def check_picture_name(path: Path) -> None:
    """Raises InputError unless a figure can be written to `path`."""
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: the name must end in .png, .pdf or .svg")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def literal(text: str) -> str:
    """Returns a user's text as a label of a few short lines that Matplotlib shows as written.

    Matplotlib would otherwise parse text between dollar signs as mathematics, and leave a label
    that begins with an underscore out of the legend.
    """
    text = readable(text)
    if len(text) > 2 * _LABEL_WIDTH:
        text = f"{text[:_LABEL_WIDTH]}…{text[1 - _LABEL_WIDTH :]}"
    wrapped = textwrap.fill(text, _LABEL_WIDTH).replace("$", r"\$")
    return f" {wrapped}" if text.startswith("_") else wrapped


def qualified(label: str, idealised: object) -> str:
    """Returns `label`, followed by ", idealised" if the result rests on idealised estimation."""
    return f"{label}, idealised" if idealised else label
