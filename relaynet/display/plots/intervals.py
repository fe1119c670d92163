"""Draws a curve with its confidence interval, as error bars or as a band."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.display.plots.legends import DOWN_ARROW, UP_ARROW, PlotMark
from relaynet.display.plots.style import Look
from relaynet.messages.base import Flags
from relaynet.records.spreadsheets import Columns

_BAR_STYLE: Look = {"capsize": 1.5, "capthick": 0.6, "elinewidth": 0.6}
_MOST_CROSSES = 12
"""About how many crosses mark the unreliable intervals of a curve with many points."""


def is_reliable(table: Columns, name: str) -> Flags:
    """Returns, for each row, whether the confidence interval of the column `name` is reliable.

    An interval that was stored without such a verdict counts as unreliable.
    """
    flags: Flags = table.get(f"{name}_reliable", np.zeros(len(table[name]))) == 1
    return flags


def draw_bars(ax: Axes, x: NDArray[Any], rows: Columns, name: str, **style: Any) -> None:
    """Draws the rate in the column `name`, with its 95% interval as error bars.

    A log axis cannot show a rate of 0, so an arrow points down from such a rate's upper bound.
    """
    rate, low, high = (rows[name + end] for end in ("", "_low", "_high"))
    seen, unseen = rate > 0, rate == 0
    bars = np.abs([(rate - np.maximum(low, rate / 100))[seen], (high - rate)[seen]])
    _draw_error_bars(ax, x[seen], rate[seen], bars, **style)
    if unseen.any():
        draw_beyond(ax, x[unseen], high[unseen], PlotMark.NONE_SEEN, **style)
        ax.margins(y=0.1)


def _draw_error_bars(
    ax: Axes, x: NDArray[Any], y: NDArray[Any], lengths: NDArray[Any], **style: Any
) -> None:
    """Draws a curve with bars of these lengths down and up, which the legend then explains."""
    _, _, (bars,) = ax.errorbar(x, y, lengths, **_BAR_STYLE, **style).lines
    if len(x):
        bars.set_label(PlotMark.BAR)


def draw_beyond(ax: Axes, x: NDArray[Any], y: NDArray[Any], mark: PlotMark, **style: Any) -> None:
    """Draws a curve's markers where its values are only bounded, with arrows toward the truth."""
    style |= {"linestyle": "none", "label": None}
    ax.plot(x, y, **style)
    arrow = DOWN_ARROW if mark == PlotMark.NONE_SEEN else UP_ARROW
    style |= {"marker": arrow, "markersize": 20, "fillstyle": "none", "label": mark}
    ax.plot(x, y, **style)


def draw_rates(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """Draws one curve of bit error rates with error bars, and a "?" at each unreliable bar."""
    draw_bars(ax, x, rows, "ber", **style)
    for row in np.nonzero(~is_reliable(rows, "ber"))[0]:
        at = (x[row], rows["ber_high"][row])
        ax.annotate(
            "?", at, (2, 1), textcoords="offset points", weight="bold", label=PlotMark.QUERY
        )
    ax.set(yscale="log", ylabel="Bit error rate")


def draw_band(
    ax: Axes, x: NDArray[Any], ends: tuple[NDArray[Any], ...], reliable: Flags, colour: Any
) -> None:
    """Shades a curve's confidence interval where the interval is reliable.

    An unreliable interval is not drawn, and crosses on the curve mark it. `ends` holds the lower
    bound, the curve itself and the upper bound.
    """
    low, value, high = ends
    if len(x) == 1 and reliable.all():  # A band would have no width.
        bar = np.abs([value - low, high - value])
        _draw_error_bars(ax, x, value, bar, fmt="none", color=colour)
    elif reliable.any():
        ax.fill_between(
            x, low, high, reliable.tolist(), color=colour, alpha=0.2, lw=0, label=PlotMark.BAND
        )
    if (doubtful := np.nonzero(~reliable & np.isfinite(low))[0]).size:
        shown = doubtful[::-1][:: 1 + len(x) // _MOST_CROSSES]
        ax.plot(x[shown], value[shown], "x", color=colour, label=PlotMark.CROSS)
