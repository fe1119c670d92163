"""The look that all plots share."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relaynet.display.words import readable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999"]
MARKERS = "osD^v<>p"
LINES = ("-", "--", ":", "-.")
_LABEL_WIDTH = 30

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.cycler(color=COLOURS),  # type: ignore[attr-defined]
    "axes.grid": True,
    "grid.alpha": 0.3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
}


@contextmanager
def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (5.4, 3.8)
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yields a new figure in our style, and its axes row by row.

    `size` is the width and height of one panel, in inches. The user's Matplotlib settings neither
    apply inside the block nor are changed by it.
    """
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE):
        canvas = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        yield canvas, list(canvas.subplots(rows, columns, squeeze=False).flat)


def save(canvas: Figure, stem: Path) -> None:
    """Saves a figure twice, under the name `stem` with the suffixes .png and .pdf."""
    canvas.savefig(stem.with_suffix(".png"), dpi=150)
    canvas.savefig(stem.with_suffix(".pdf"))


def axes_or_new(ax: Axes | None) -> Axes:
    """Returns `ax`, or the axes of a new pyplot figure if `ax` is None."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots()[1]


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
