"""What the plots of result tables share: a curve for each series, with its interval."""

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
}
_PLACE_LABELS = {
    "geometry.centre": "the relays' centre",
    "geometry.source": "the source",
    "geometry.destination": "the destination",
}
_MOST_CROSSES = 25


class SweptAxis(NamedTuple):
    key: str
    label: str
    coordinate: int | None = None
    """Of a swept place, the only one that changes."""

    def of(self, table: Columns) -> NDArray[Any]:
        column = table[self.key]
        return column if self.coordinate is None else _coordinates(column)[:, self.coordinate]


def main_axis(study: StudyFolder) -> SweptAxis | None:
    """The swept number, or the place that moves along x or y, with the most values."""
    axes = _swept_axes(study)
    return max(axes, key=lambda axis: len(set(study.results[axis.key])), default=None)


def _swept_axes(study: StudyFolder) -> Iterator[SweptAxis]:
    for key in study.swept:
        if (column := study.results[key]).dtype.kind in "if":
            yield SweptAxis(key, _AXIS_LABELS.get(key, key))
        elif key in _PLACE_LABELS and all(str(label).startswith("[") for label in column):
            moving = np.ptp(_coordinates(column), axis=0).nonzero()[0].tolist()
            if len(moving) == 1:
                yield SweptAxis(key, f"{'xy'[moving[0]]} of {_PLACE_LABELS[key]}", moving[0])


def _coordinates(labels: NDArray[Any]) -> NDArray[np.float64]:
    return np.array([json.loads(label) for label in labels])


def series(table: Columns, keys: Sequence[str]) -> Iterator[tuple[str, Columns]]:
    """The rows for each combination of the keys' values, with a label."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row in range(len(next(iter(table.values())))):
        groups.setdefault(tuple(table[key][row] for key in keys), []).append(row)
    for values, rows in groups.items():
        label = ", ".join(_value_label(key, value) for key, value in zip(keys, values, strict=True))
        own = {name: column[rows] for name, column in table.items()}
        yield qualified(literal(label), is_idealised(own) and not is_idealised(table)), own


def _value_label(key: str, value: Any) -> str:
    if key in ("case", "action", "beamformer.scheme", "membership.birth"):
        return str(value)
    name = short_key(key)
    return f"{name} {value}" if isinstance(value, str) else f"{name} {value:g}"


def is_idealised(table: Columns) -> bool:
    return "idealised" in table and bool(table["idealised"].all())


def is_reliable(table: Columns, name: str) -> NDArray[np.bool_]:
    """An interval that was stored without a verdict is not trusted."""
    flags: NDArray[np.bool_] = table.get(f"{name}_reliable", np.zeros(len(table[name]))) == 1
    return flags


def plot_points(
    study: StudyFolder, ax: Axes, draw: Callable[..., None], of_events: bool = False
) -> None:
    """Over the swept number with the most values or, if there is none, side by side."""
    table, keys, along = study.results, study.swept, main_axis(study)
    if of_events:
        table, keys = study.recovery, [*map(event_column, keys), "action"]
    if along is None:
        labels = [label for label, _ in series(table, keys)]
        draw(ax, np.arange(len(labels)), table, linestyle="none", marker="o")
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
    """Of several keys' values, the first gives the colour, and the rest the marker and line."""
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
    """A rate with its 95% bars. One that is 0 shows its upper bound as a hollow triangle."""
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
    """Shaded where it is reliable. Elsewhere it is left out, and crosses stand on the curve."""
    low, value, high = ends
    ax.fill_between(x, low, high, reliable.tolist(), color=colour, alpha=0.2, lw=0)
    if (doubtful := np.nonzero(~reliable & np.isfinite(low))[0]).size:
        shown = doubtful[::-1][:: 1 + len(x) // _MOST_CROSSES]
        ax.plot(x[shown], value[shown], "x", color=colour, markersize=5)
        explain(ax, "× unreliable interval")


def explain(ax: Axes, text: str) -> None:
    if text not in (shown.get_text() for shown in ax.texts):
        ax.text(0.99, 0.99, text, transform=ax.transAxes, ha="right", va="top", size="small")
        ax.margins(y=0.12)
