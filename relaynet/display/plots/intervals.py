"""Draws a curve with its confidence interval, as error bars or as a band."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray

from relaynet.display.plots.legends import DOWN_ARROW, UP_ARROW, PlotMark
from relaynet.display.plots.style import Look
from relaynet.messages.base import Flags
from relaynet.records.spreadsheets import Columns

_CAPS: Look = {"capsize": 1.5, "capthick": 0.6}
_LEAST_RATE = 1e-15
"""An exact error probability can be so small that it would squeeze all other curves together."""
_EDGE = 0.1
"""The share of the axes' height that is kept free for arrows at an edge."""
_ARROW_SPACING = 4.5
"""The distance between two arrows at the same place, in points."""
_MOST_CROSSES = 12
"""About how many crosses mark the unreliable intervals of a curve with many points."""


def is_reliable(table: Columns, name: str) -> Flags:
    """Returns, for each row, whether the confidence interval of the column `name` is reliable.

    An interval that was stored without such a verdict counts as unreliable.
    """
    flags: Flags = table.get(f"{name}_reliable", np.zeros(len(table[name]))) == 1
    return flags


def draw_bars(ax: Axes, x: NDArray[Any], rows: Columns, name: str, **style: Any) -> None:
    """Draws the rate in the column `name` for a log axis, with its 95% interval as error bars.

    A rate of 0 is no point of the curve. An arrow at the lower edge stands for it, and not its
    upper bound, which a reader would take for a result.
    """
    rate, low, high = (rows[name + end] for end in ("", "_low", "_high"))
    seen = np.where(rate >= _LEAST_RATE, rate, np.nan)
    reliable = np.full(len(x), True) if name == "outage" else is_reliable(rows, name)
    _draw_with_bars(ax, x, (np.maximum(low, seen / 100), seen, high), reliable, **_CAPS, **style)
    draw_beyond(ax, x[rate < _LEAST_RATE], PlotMark.NONE_SEEN, style["color"])


def draw_means(ax: Axes, x: NDArray[Any], rows: Columns, name: str, **style: Any) -> None:
    """Draws the column `name` for a linear axis, with its 95% interval as error bars."""
    unknown = np.full(len(x), np.nan)
    ends = (rows.get(f"{name}_low", unknown), rows[name], rows.get(f"{name}_high", unknown))
    finite = tuple(np.where(np.isfinite(values), values, np.nan) for values in ends)
    _draw_with_bars(ax, x, finite, is_reliable(rows, name), **style)


def _draw_with_bars(
    ax: Axes, x: NDArray[Any], ends: tuple[NDArray[Any], ...], reliable: Flags, **style: Any
) -> None:
    """Draws a curve with error bars, which are dotted where they are unreliable.

    `ends` holds the lower bound, the curve itself and the upper bound.
    """
    low, value, high = ends
    has_bar = np.isfinite(low + value + high)
    lengths = np.where(has_bar & reliable, np.abs([value - low, high - value]), np.nan)
    _, _, (bars,) = ax.errorbar(x, value, lengths, elinewidth=0.6, **style).lines
    if (has_bar & reliable).any():
        bars.set_label(PlotMark.BAR)
    if (dotted := has_bar & ~reliable).any():
        look: Look = {"colors": style["color"], "linestyles": [(0, (1, 1))], "linewidths": 1.2}
        ax.vlines(x[dotted], low[dotted], high[dotted], label=PlotMark.DOTTED_BAR, **look)


def draw_beyond(ax: Axes, x: NDArray[Any], mark: PlotMark, colour: Any) -> None:
    """Draws arrows at an edge of the axes, for the values of a curve that lie beyond that edge.

    Arrows of several curves at the same x stand side by side.
    """
    arrow, y = (DOWN_ARROW, _EDGE) if mark == PlotMark.NONE_SEEN else (UP_ARROW, 1 - _EDGE)
    for place in x:
        earlier = sum(line.get_label() == mark and line.get_xdata() == [place] for line in ax.lines)
        points = _ARROW_SPACING * ((earlier + 1) // 2) * (-1) ** earlier
        aside = ScaledTranslation(points / 72, 0, ax.figure.dpi_scale_trans)
        style: Look = {"marker": arrow, "markersize": 16, "fillstyle": "none", "color": colour}
        ax.add_artist(
            Line2D([place], [y], transform=ax.get_xaxis_transform() + aside, label=mark, **style)
        )
        ax.update_datalim([(place, 1)], updatey=False)
        ax.margins(0.08, 1.8 * _EDGE)


def set_rate_scale(ax: Axes) -> None:
    """Gives rates a log axis. If all are off the scale, the axis has no numbers."""
    if np.isfinite(ax.dataLim.intervaly).all():
        ax.set_yscale("log")
    else:
        ax.set_yticks([])


def draw_rates(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """Draws one curve of bit error rates with error bars."""
    draw_bars(ax, x, rows, "ber", **style)
    ax.set_ylabel("Bit error rate")


def draw_band(
    ax: Axes, x: NDArray[Any], ends: tuple[NDArray[Any], ...], reliable: Flags, colour: Any
) -> None:
    """Shades a curve's confidence interval where the interval is reliable.

    An unreliable interval is not drawn, and crosses on the curve mark it. `ends` holds the lower
    bound, the curve itself and the upper bound.
    """
    low, value, high = ends
    if len(x) == 1 and reliable.all():  # A band would have no width.
        _draw_with_bars(ax, x, ends, reliable, fmt="none", color=colour, **_CAPS)
    elif reliable.any():
        ax.fill_between(
            x, low, high, reliable.tolist(), color=colour, alpha=0.2, lw=0, label=PlotMark.BAND
        )
    if (doubtful := np.nonzero(~reliable & np.isfinite(low))[0]).size:
        # Each curve has its crosses at other places, since curves may lie on top of each other.
        stride = 1 + len(x) // _MOST_CROSSES
        earlier = sum(line.get_label() == PlotMark.CROSS for line in ax.lines)
        shown = doubtful[::-1][
            min(earlier * (1 + stride // 4) % stride, doubtful.size - 1) :: stride
        ]
        ax.plot(x[shown], value[shown], "x", color=colour, label=PlotMark.CROSS)
