"""The parts that plots of a study's tables share: the x axis, the curves and their intervals.

A study has a point for each combination of the values of its swept keys. One swept key gives the x
axis, and each combination of the other keys gives a curve, or "series".
"""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.display.plots.style import COLOURS, LINES, MARKERS, literal, qualified
from relaynet.display.words import short_key
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns, event_column
from relaynet.scenarios.keys import PARAMETERS

_AXIS_LABELS = {
    "network.snr_db": "Nominal SNR (dB)",
    "channel.doppler": "Normalised Doppler frequency",
    "network.relays": "Relays",
    "beamformer.step": "Step size",
    "feedback.flip": "Feedback bit error rate",
    "feedback.loss": "Feedback loss rate",
    "feedback.delay": "Feedback delay (frames)",
    "churn.crash": "Crash rate per relay and frame",
    "churn.departure": "Departure rate per relay and frame",
    "churn.birth": "Birth rate per relay and frame",
    "radio.phase_noise_deg": "Phase noise (degrees rms in a frame)",
    "radio.frequency_offset": "Frequency offset (cycles rms in a frame)",
    "radio.common_phase_noise_deg": "Common phase noise (degrees rms in a frame)",
    "radio.common_frequency_offset": "Common frequency offset (cycles in a frame)",
}
_PLACE_LABELS = {
    "geometry.centre": "the relays' centre",
    "geometry.source": "the source",
    "geometry.destination": "the destination",
}
"""The keys whose values are places [x, y], each with its name in an axis label."""
_MOST_CROSSES = 25
"""At most this many crosses mark a curve's unreliable intervals."""


class SweptAxis(NamedTuple):
    """A swept key that can serve as the x axis of a plot."""

    key: str
    label: str
    coordinate: int | None = None
    """If the key is a place, the one coordinate that changes: 0 for x, 1 for y."""

    def of(self, table: Columns) -> NDArray[Any]:
        """Returns the value on this axis of each row of `table`."""
        column = table[self.key]
        return column if self.coordinate is None else _coordinates(column)[:, self.coordinate]


def main_axis(study: StudyFolder) -> SweptAxis | None:
    """Returns the swept axis with the most distinct values, or None if no key can be an axis."""
    axes = _swept_axes(study)
    return max(axes, key=lambda axis: len(set(study.results[axis.key])), default=None)


def _swept_axes(study: StudyFolder) -> Iterator[SweptAxis]:
    """Yields an axis for each swept number, and each swept place that moves along only x or y."""
    for key in study.swept:
        if (column := study.results[key]).dtype.kind in "if":
            yield SweptAxis(key, _AXIS_LABELS.get(key, key.removeprefix(f"{PARAMETERS}.")))
        elif key in _PLACE_LABELS and all(str(label).startswith("[") for label in column):
            moving = np.ptp(_coordinates(column), axis=0).nonzero()[0].tolist()
            if len(moving) == 1:
                yield SweptAxis(key, f"{'xy'[moving[0]]} of {_PLACE_LABELS[key]}", moving[0])


def _coordinates(labels: NDArray[Any]) -> NDArray[np.float64]:
    """Parses places that a table stores as the text "[x, y]" into an array with two columns."""
    return np.array([json.loads(label) for label in labels])


def series(table: Columns, keys: Sequence[str]) -> Iterator[tuple[str, Columns]]:
    """Yields a legend label and the rows of `table` for each combination of values of `keys`."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row in range(len(next(iter(table.values())))):
        groups.setdefault(tuple(table[key][row] for key in keys), []).append(row)
    for values, rows in groups.items():
        label = ", ".join(_value_label(key, value) for key, value in zip(keys, values, strict=True))
        own = {name: column[rows] for name, column in table.items()}
        yield qualified(literal(label), is_idealised(own) and not is_idealised(table)), own


def _value_label(key: str, value: Any) -> str:
    """Returns a legend's text for one value of a key. A value that explains itself stands alone."""
    if key in ("case", "action", "beamformer.scheme", "membership.birth"):
        return str(value)
    name = short_key(key)
    return f"{name} {value}" if isinstance(value, str) else f"{name} {value:g}"


def is_idealised(table: Columns) -> bool:
    """Whether all rows of `table` rest on exact values in place of estimates from pilots."""
    return "idealised" in table and bool(table["idealised"].all())


def is_reliable(table: Columns, name: str) -> NDArray[np.bool_]:
    """Returns, for each row, whether the confidence interval of the column `name` is reliable.

    An interval that was stored without such a verdict counts as unreliable.
    """
    flags: NDArray[np.bool_] = table.get(f"{name}_reliable", np.zeros(len(table[name]))) == 1
    return flags


def plot_points(
    study: StudyFolder, ax: Axes, draw: Callable[..., None], of_events: bool = False
) -> None:
    """Plots a study's points as curves over its main axis or, if it has none, side by side.

    Args:
        study: The study whose points are plotted.
        ax: The axes to draw on.
        draw: Draws one curve, and is called as `draw(ax, x, rows, **style)`.
        of_events: Whether to plot the table of recoveries, which has a row for each point and
            action, in place of the results.
    """
    table, keys, along = study.results, study.swept, main_axis(study)
    if of_events:
        table, keys = study.recovery, [*map(event_column, keys), "action"]
    if along is None:
        # Two points are the same if a scheme overrules the swept constraint. One stands for both.
        labels, groups = zip(*series(table, keys), strict=True)
        rows = {name: np.array([group[name][0] for group in groups]) for name in table}
        draw(ax, np.arange(len(labels)), rows, linestyle="none", marker="o")
        ax.set_xticks(range(len(labels)), labels, rotation=20, ha="right")
        ax.margins(x=0.2)
        return
    others = [key for key in keys if key != along.key]
    curves = list(series(table, others))
    looks = _looks([tuple(rows[key][0] for key in others) for _, rows in curves])
    for (label, rows), look in zip(curves, looks, strict=True):
        draw(ax, along.of(rows), rows, label=label or None, **look)
    ax.set_xlabel(along.label)
    x = along.of(table)
    if 0 < 30 * x.min() <= x.max() and along.key != "network.snr_db":
        ax.set_xscale("log")


def _looks(combinations: list[tuple[Any, ...]]) -> Iterator[dict[str, str]]:
    """Yields a line style for each curve, given the curves' values of the swept keys.

    The first key sets the colour, and the other keys set the marker and the dashes. If only the
    first key varies, it sets the marker, and Matplotlib's cycle sets the colour.
    """
    firsts = list(dict.fromkeys(values[:1] for values in combinations))
    rests = list(dict.fromkeys(values[1:] for values in combinations))
    for values in combinations:
        first, rest = firsts.index(values[:1]), rests.index(values[1:])
        look = {
            "marker": MARKERS[(rest if len(rests) > 1 else first) % len(MARKERS)],
            "linestyle": LINES[(rest + first // len(COLOURS)) % len(LINES)],
        }
        if len(rests) > 1:
            look["color"] = COLOURS[first % len(COLOURS)]
        yield look


def draw_bars(ax: Axes, x: NDArray[Any], rows: Columns, name: str, **style: Any) -> None:
    """Draws the rate in the column `name`, with its 95% interval as error bars.

    A log axis cannot show a rate of 0, so a hollow triangle marks the upper bound of such a rate.
    """
    order = np.argsort(x)
    x = x[order]
    rate, low, high = (rows[name + end][order] for end in ("", "_low", "_high"))
    seen = rate > 0
    bars = np.abs([(rate - np.maximum(low, rate / 100))[seen], (high - rate)[seen]])
    drawn = ax.errorbar(x[seen], rate[seen], bars, capsize=2, elinewidth=0.7, **style)
    ax.plot(x[~seen], high[~seen], "v", color=drawn[0].get_color(), fillstyle="none")


def draw_band(
    ax: Axes, x: NDArray[Any], ends: tuple[NDArray[Any], ...], reliable: NDArray[Any], colour: Any
) -> None:
    """Shades a curve's confidence interval where the interval is reliable.

    An unreliable interval is not drawn, and crosses on the curve mark it. `ends` holds the lower
    bound, the curve itself and the upper bound.
    """
    low, value, high = ends
    ax.fill_between(x, low, high, reliable.tolist(), color=colour, alpha=0.2, lw=0)
    if (doubtful := np.nonzero(~reliable & np.isfinite(low))[0]).size:
        shown = doubtful[::-1][:: 1 + len(x) // _MOST_CROSSES]
        ax.plot(x[shown], value[shown], "x", color=colour, markersize=5)
        explain(ax, "× unreliable interval")


def explain(ax: Axes, text: str) -> None:
    """Writes the meaning of a mark in the top right corner, unless that text is already there."""
    if text not in (shown.get_text() for shown in ax.texts):
        ax.text(0.99, 0.99, text, transform=ax.transAxes, ha="right", va="top", size="small")
        ax.margins(y=0.12)
