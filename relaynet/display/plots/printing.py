"""Figures for print: as wide as a column of a paper, and in its font."""

import functools
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relaynet.display.plots.style import (
    STYLE,
    TRUETYPE,
    check_picture_name,
    fallback_fonts,
    grid_for,
    make_room,
    wrap_label,
)
from relaynet.errors import InputError, warn
from relaynet.records.folders import replacing

COLUMN_INCHES = 3.5
"""The width of one column of an IEEE paper."""

_PAGE_INCHES = 7.16
"""The width of both columns together."""
_PRINT_DPI = 600
_FONTS = ["STIXGeneral", "DejaVu Sans"]
"""STIX matches the Times of a paper's text, and comes with Matplotlib."""
_PRINT_STYLE = STYLE | {
    "mathtext.fontset": "stix",
    "font.size": 8,
    "legend.fontsize": 8,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
}


def _in_figure_style(method: Any) -> Any:
    """Returns a method that adds its text under the style of its figure, whenever it is called."""

    @functools.wraps(method)
    def styled(self: Any, *arguments: Any, **options: Any) -> Any:
        with matplotlib.rc_context(self.figure.style):
            return method(self, *arguments, **options)

    return styled


class PrintAxes(Axes):
    """Axes on which the text that a program adds later has the font and size of the rest."""

    text, annotate, legend, set_title = map(
        _in_figure_style, (Axes.text, Axes.annotate, Axes.legend, Axes.set_title)
    )


class PrintFigure(Figure):
    """A figure that keeps its fonts when a program adds text to it, or saves it later."""

    style: dict[Any, Any]
    text, legend, suptitle = map(_in_figure_style, (Figure.text, Figure.legend, Figure.suptitle))

    def savefig(self, fname: Any, **options: Any) -> None:
        # `PdfPages` embeds its fonts when it is closed, under the program's own settings.
        with matplotlib.rc_context({} if hasattr(fname, "get_pagecount") else TRUETYPE):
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
    with print_panels(1, width, height, out) as (ax,):
        yield ax


@contextmanager
def print_panels(
    count: int, width: float | None, height: float | None, out: str | os.PathLike[str] | None
) -> Iterator[list[Axes]]:
    """Like `print_axes` for a new figure of several panels, which by default spans two columns."""
    for name, inches in (("width", width), ("height", height)):
        if inches is not None and not (isinstance(inches, Real) and 1.5 <= inches <= 20):
            raise InputError(f"{name} = {inches!r}: must be a number of inches from 1.5 to 20")
    if out is not None:
        check_picture_name(Path(out))
    width = width or (COLUMN_INCHES if count == 1 else _PAGE_INCHES)
    rows, columns = grid_for(count)
    size = (width, height or rows * max(1.8, 0.68 * min(width / columns, 1.3 * COLUMN_INCHES)))
    with _new_figure(size, in_pyplot=out is None) as canvas:
        grid = canvas.add_gridspec(rows, columns, left=0.6 / width, right=1 - 0.05 / width)
        yield [canvas.add_subplot(grid[index], axes_class=PrintAxes) for index in range(count)]
        if height is None:
            make_room(canvas, rows)
        _fit_labels(canvas)
        if out is not None:
            with replacing(Path(out)) as partial:
                canvas.savefig(partial, dpi=_PRINT_DPI)


def set_limits(ax: Axes, xlim: Sequence[Any] | None, ylim: Sequence[Any] | None) -> None:
    """Sets the limits that a user has given for the axes, or raises InputError."""
    for name, limits, scale in (("xlim", xlim, ax.get_xscale()), ("ylim", ylim, ax.get_yscale())):
        if limits is None:
            continue
        try:
            low, high = map(float, limits)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise InputError(f"{name} = {limits!r}: must be two numbers, with the lower one first")
        if scale == "log" and low <= 0:
            raise InputError(f"{name} = {limits!r}: must be above 0, since the axis is logarithmic")
        ax.set(**{name: (low, high)})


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
    assert isinstance(canvas, PrintFigure)
    canvas.style = _PRINT_STYLE | {"font.family": [*_FONTS, *fallback_fonts()]}
    try:
        with matplotlib.style.context(["default", canvas.style]):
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
            wrap_label(label, side, ax.bbox.size[side])
    canvas.draw_without_rendering()
    drawn, page = canvas.get_tightbbox(), canvas.bbox_inches.padded(0.01)
    if not (page.contains(*drawn.min) and page.contains(*drawn.max)):
        warn("the labels do not fit. Give a larger width or height, or fewer or shorter labels.")
