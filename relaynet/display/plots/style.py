"""The look that all plots share, and the figures that they are drawn in."""

import os
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from relaynet.display.words import readable
from relaynet.errors import InputError, warn
from relaynet.records.folders import replacing

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MARKERS = "osD^vP*<>ph"
LINES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (9, 2)))
COLUMN_INCHES = 3.5
"""The width of one column of an IEEE paper."""

Look = dict[str, Any]
"""Matplotlib's keyword arguments for the colour, marker and dashes of a curve."""

_LABEL_WIDTH = 30
_PRINT_DPI = 600
_TRUETYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Publishers refuse the Type 3 fonts that Matplotlib embeds by default."""
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 5,
    **_TRUETYPE,
}
_PRINT_STYLE = _STYLE | {
    # STIX matches the Times of a paper's text, and comes with Matplotlib.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "font.size": 8,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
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


@contextmanager
def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.4, 3.8)
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a new figure for the screen, and its axes row by row.

    `size` is the width and height of one panel, in inches. The user's Matplotlib settings neither
    apply inside the block nor are changed by it.
    """
    with matplotlib.style.context(["default", _STYLE]):
        canvas = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        yield canvas, list(canvas.subplots(rows, columns, squeeze=False).flat)


def make_room(canvas: Figure, rows: int = 1) -> None:
    """Makes a figure higher by its legends and its slanted names, which would shrink the axes."""
    legends = [legend for ax in canvas.axes if (legend := ax.get_legend())]
    names = [name for ax in canvas.axes for name in ax.get_xticklabels() if name.get_rotation()]
    above = max((legend.get_window_extent().height for legend in legends), default=0)
    below = max((name.get_window_extent().height for name in names), default=0)
    canvas.set_figheight(canvas.get_figheight() + rows * (above + below) / canvas.dpi)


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


class PrintFigure(Figure):
    """A figure whose fonts are embedded as TrueType, also when a program saves it later."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # `PdfPages` embeds its fonts when it is closed, under the program's own settings.
        with matplotlib.rc_context({} if hasattr(fname, "get_pagecount") else _TRUETYPE):
            super().savefig(fname, **options)

    def tight_layout(self, **options: Any) -> None:
        """Does nothing. The layout is tight already, and with a colour bar it cannot be changed."""


@contextmanager
def print_axes(
    ax: Axes | None,
    width: float | None = None,
    height: float | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Iterator[Axes]:
    """Yields `ax`, or else the axes of a new figure for print, which is then written to `out`.

    The figure is `width` by `height` inches. By default it is as wide as a column, and its height
    allows for the legend. Without `out`, it is a figure of pyplot, which a notebook shows.
    """
    if ax is not None:
        if (width, height, out) != (None, None, None):
            raise InputError("width, height and out are for a new figure, so give them without ax")
        yield ax
        return
    for name, inches in (("width", width), ("height", height)):
        if inches is not None and not (isinstance(inches, Real) and 1.5 <= inches <= 20):
            raise InputError(f"{name} = {inches!r}: must be a number of inches from 1.5 to 20")
    if out is not None:
        check_picture_name(Path(out))
    width = width or COLUMN_INCHES
    size = (width, height or max(1.8, 0.68 * min(width, 1.3 * COLUMN_INCHES)))
    with _new_figure(size, in_pyplot=out is None) as canvas:
        ax = canvas.subplots(gridspec_kw={"left": 0.6 / width, "right": 1 - 0.05 / width})
        yield ax
        if height is None:
            make_room(canvas)
        _fit_labels(canvas)
        if out is not None:
            with replacing(Path(out)) as partial:
                canvas.savefig(partial, dpi=_PRINT_DPI)


@contextmanager
def _new_figure(size: tuple[float, float], in_pyplot: bool) -> Iterator[Figure]:
    """Yields an empty figure under the style for print. If the block fails, no window is left."""
    options: dict[str, Any] = {"figsize": size, "dpi": 150, "facecolor": "white"}
    if in_pyplot:
        from matplotlib import pyplot

        # Outside our style, since pyplot's first figure sets up the backend of a notebook.
        canvas = pyplot.figure(FigureClass=PrintFigure, **options)
    else:
        canvas = PrintFigure(**options)
    try:
        with matplotlib.style.context(["default", _PRINT_STYLE]):
            canvas.set_layout_engine("constrained", w_pad=0.03, h_pad=0.03)
            yield canvas
    except BaseException:
        if in_pyplot:
            pyplot.close(canvas)
        raise


def _fit_labels(canvas: Figure) -> None:
    """Breaks axis labels that are longer than their axes, and warns of text that is cut off."""
    canvas.draw_without_rendering()
    for ax in canvas.axes:
        for side, label in enumerate((ax.xaxis.label, ax.yaxis.label)):
            _wrap(label, ax.bbox.size[side] / max(label.get_window_extent().size[side], 1))
    canvas.draw_without_rendering()
    drawn, page = canvas.get_tightbbox(), canvas.bbox_inches.padded(0.01)
    if not (page.contains(*drawn.min) and page.contains(*drawn.max)):
        warn("the labels do not fit. Give a larger width or height, or fewer or shorter labels.")


def _wrap(label: Text, share: float) -> None:
    """Breaks a label into lines, if only this share of its length has room."""
    if share < 1:
        lines = label.get_text().splitlines()
        columns = max(12, int(0.9 * share * max(map(len, lines))))
        label.set_text("\n".join(textwrap.fill(line, columns) for line in lines))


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
