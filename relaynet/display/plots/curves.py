"""Sorts a study's points into curves, as a user has chosen them, and gives each curve its look.

A study has a *point* for each case with each combination of the swept values. One swept key gives
the x axis, and each combination of the other keys gives a curve. Here `case` counts as a swept key.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.display.plots.legends import CurveChoice, add_legend, chosen_curves
from relaynet.display.plots.style import Look, few_markers, literal, look, qualified
from relaynet.display.thinning import MAX_POINTS
from relaynet.display.words import short_key
from relaynet.errors import InputError
from relaynet.inputs.numbers import squeeze
from relaynet.messages.base import Flags
from relaynet.records.results import StudyFolder
from relaynet.records.spreadsheets import Columns, event_column

_MOST_MARKERS = 12
"""A curve over more frames than this has markers on only a few of them."""
_OWN_OPTIMUM = "each one's own optimum"
_AXIS_LABELS = {
    "case": "",
    "network.snr_db": "Nominal SNR (dB)",
    "network.source_snr_db": "Nominal SNR of the source (dB)",
    "link.carrier_hz": "Carrier frequency (Hz)",
    "link.symbol_rate_hz": "Symbol rate (Hz)",
    "link.source_dbm": "Power of the source (dBm)",
    "link.relay_dbm": "Power of each relay (dBm)",
    "link.relay_noise_figure_db": "Noise figure of the relays (dB)",
    "link.destination_noise_figure_db": "Noise figure of the destination (dB)",
    "link.speed_m_s": "Speed (m/s)",
    "target_snr_db": "Target SNR (dB)",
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


class PlotChoice(NamedTuple):
    """What a user wants to see of a study. `Study.plot` describes the fields."""

    x: str | None = None
    where: Mapping[str, Any] | None = None
    curves: CurveChoice = None


class SweptAxis(NamedTuple):
    """A swept key as the x axis of a plot."""

    key: str
    label: str
    positions: Mapping[str, float]
    """The place on the axis of each of the key's values, by the value as text."""
    is_numeric: bool = True

    def of(self, table: Columns) -> NDArray[Any]:
        """Returns the place on this axis of each row of `table`."""
        return np.array([self.positions[text] for text in _texts(table, self.key)])


class Curve(NamedTuple):
    label: str
    rows: Columns
    look: Look


def _texts(table: Columns, key: str) -> NDArray[np.str_]:
    """Returns a swept key's column of any table as text, in which an unset value equals itself."""
    return table[event_column(key) if "action" in table else key].astype(str)


def _first_text(rows: Columns, key: str) -> str:
    """Returns a swept key's value in a curve's first row, without converting all other rows."""
    return str(_texts(rows_of(rows, slice(1)), key)[0])


def rows_of(table: Columns, rows: Any) -> Columns:
    return {name: column[rows] for name, column in table.items()}


def _axis_of(results: Columns, key: str) -> SweptAxis:
    """Returns the axis of a number, of a place that moves along only x or y, or else of names."""
    column, texts = results[key], _texts(results, key).tolist()
    label = _AXIS_LABELS.get(key, key.rpartition(".parameters.")[2])
    if column.dtype.kind in "if" and not np.isnan(column).any():
        return SweptAxis(key, label, dict(zip(texts, column.tolist(), strict=True)))
    if key in _PLACE_LABELS and all(text.startswith("[") for text in texts):
        places = np.array([json.loads(text) for text in texts])
        if len(moving := np.ptp(places, axis=0).nonzero()[0]) == 1:
            positions = dict(zip(texts, places[:, moving[0]].tolist(), strict=True))
            return SweptAxis(key, f"{'xy'[moving[0]]} of {_PLACE_LABELS[key]}", positions)
    return SweptAxis(key, label, _numbered(texts), is_numeric=False)


def main_axis(results: Columns, keys: Sequence[str]) -> SweptAxis | None:
    """Returns the numeric axis with the most values among these swept keys, if there is one."""
    axes = (axis for key in keys if (axis := _axis_of(results, key)).is_numeric)
    return max(axes, key=lambda axis: len(axis.positions), default=None)


def _numbered(values: Iterable[Any]) -> dict[Any, int]:
    """Numbers the different values from 0, in the order in which they first appear."""
    return {value: number for number, value in enumerate(dict.fromkeys(values))}


def _groups(table: Columns, keys: Sequence[str]) -> dict[tuple[str, ...], Columns]:
    """Returns the rows of `table` for each combination of the values of `keys`."""
    columns = [_texts(table, key).tolist() for key in keys]
    rows: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(next(iter(table.values())))):
        rows.setdefault(tuple(column[row] for column in columns), []).append(row)
    return {values: rows_of(table, own) for values, own in rows.items()}


def _name(keys: Sequence[str], values: Sequence[str]) -> str:
    """Returns a curve's name, such as "PB-EGC, step 0.1". A value that explains itself is alone."""
    alone = ("case", "action", "beamformer.scheme", "membership.birth")
    return ", ".join(
        value if key in alone else f"{short_key(key)} {_tidy(value)}"
        for key, value in zip(keys, values, strict=True)
    )


def _tidy(value: str) -> str:
    """Returns a swept value's text without a needless ".0", and "unset" for a blank number."""
    with suppress(ValueError):
        return "unset" if np.isnan(float(value)) else f"{float(value):.10g}"
    return value


def is_idealised(table: Columns) -> bool:
    """Whether all rows of `table` rest on exact values in place of estimates from pilots."""
    return "idealised" in table and bool(table["idealised"].all())


def _optima(*tables: Columns) -> set[str]:
    """Returns the names of the optima that the rows' gaps are to. An older study has none."""
    return {str(name) for table in tables for name in np.unique(table.get("optimum", []))}


class StudyPlot:
    """Draws the chosen points of a study on one pair of axes, and then their legend.

    Raises:
        InputError: The choice names a key that is not swept, or a value that the key lacks.
    """

    def __init__(self, study: StudyFolder, ax: Axes, choice: PlotChoice) -> None:
        self.study, self.ax, self.choice = study, ax, choice
        self._allowed: dict[str, NDArray[np.str_]] = {}
        for name, wanted in (choice.where or {}).items():
            key = self._swept_key("where", name)
            self._allowed[key] = _texts(study.results, key)[_matching(study.results, key, wanted)]
        self.keys = [key for key in study.swept if len(set(self._allowed.get(key, ()))) != 1]
        """The swept keys, other than those that the choice holds at one value."""
        self.results = self.chosen_rows(study.results)
        self.axis = main_axis(self.results, self.keys)
        if choice.x is not None:
            self.axis = _axis_of(self.results, self._swept_key("x", choice.x))
        self._legend_title: str | None = None
        self._legend: list[tuple[str, Look]] = []
        self._all_idealised = False
        self.shows_gaps = False
        """Whether the curves are gaps, whose labels must then tell different optima apart."""
        self.optimum = "the optimum"
        """The words for what the drawn curves' gaps are to."""

    def _swept_key(self, argument: str, name: str) -> str:
        """Returns the swept key that a user has named, in full or by its last part."""
        for form in (str, short_key):
            keys = [key for key in self.study.swept if squeeze(form(key)) == squeeze(str(name))]
            if len(keys) == 1:
                return keys[0]
        swept = ", ".join(self.study.swept)
        known = f"These are: {swept}" if swept else "The study has none"
        raise InputError(f"{argument}: {name} is not one of the swept keys. {known}.")

    def chosen_rows(self, table: Columns) -> Columns:
        """Returns the rows of one of the study's tables that belong to the chosen points."""
        kept = np.ones(len(next(iter(table.values()))), dtype=bool)
        for key, allowed in self._allowed.items():
            kept &= np.isin(_texts(table, key), allowed)
        if not kept.any():
            raise InputError("where: the chosen points have no results for this panel")
        return rows_of(table, kept)

    def curves(self, table: Columns, keys: Sequence[str], most: int | None = None) -> list[Curve]:
        """Returns a curve for each combination of `keys` in `table`, and puts them in the legend.

        Unless the user has chosen curves, only the first `most` are returned.
        """
        groups = _groups(table, keys)
        names, all_values = [_name(keys, values) for values in groups], list(groups)
        chosen = chosen_curves(names, self.choice.curves)
        if most and len(chosen) > most and self.choice.curves is None:
            self._legend_title = f"The first {most} of {len(chosen)} curves"
            chosen = dict.fromkeys(range(most))
        shown = [groups[all_values[index]] for index in chosen]
        self._all_idealised = all(map(is_idealised, shown))
        if optima := _optima(*shown):
            self.optimum = optima.pop() if len(optima) == 1 else _OWN_OPTIMUM
        leading = self._leading_key(keys)
        others = [key for key in keys if key != leading]
        curves = [
            Curve(self._label(names[index], rows) if label is None else label, rows, own_look)
            for (index, label), rows, own_look in zip(
                chosen.items(), shown, self._looks(shown, leading, others), strict=True
            )
        ]
        self._legend = [(curve.label, curve.look) for curve in curves]
        if leading and leading in keys and others and self.choice.curves is None:
            self._legend = min(self._legend, self._in_two_parts(curves, leading, others), key=len)
        return curves

    def _label(self, name: str, *tables: Columns) -> str:
        """Returns the legend's text for some rows, which says if they alone are idealised."""
        label = literal(name)
        if self.shows_gaps and self.optimum == _OWN_OPTIMUM and len(own := _optima(*tables)) == 1:
            label += f" (to {own.pop()})"
        return qualified(label, all(map(is_idealised, tables)) and not self._all_idealised)

    def _leading_key(self, keys: Sequence[str]) -> str | None:
        """Returns the key that sets the colour and the marker: the same in all panels if it can."""
        main = main_axis(self.study.results, self.study.swept)
        for key in ("case", "beamformer.scheme"):
            if key in keys or (key in self.study.swept and key not in self.keys):
                return key
        return min(keys, key=lambda key: main is not None and key == main.key, default=None)

    def _looks(self, shown: list[Columns], leading: str | None, others: list[str]) -> list[Look]:
        """Returns each curve's look. The colours are numbered over the whole study."""
        if leading is None:
            return [look(0) for _ in shown]
        whole = self.study.recovery if leading == "action" else self.study.results
        colours = _numbered(_texts(whole, leading).tolist())
        rests = [tuple(_first_text(rows, key) for key in others) for rows in shown]
        dashes = _numbered(rests)
        return [
            look(colours[_first_text(rows, leading)], dashes[rest] if len(dashes) > 1 else None)
            for rows, rest in zip(shown, rests, strict=True)
        ]

    def _in_two_parts(
        self, curves: list[Curve], leading: str, others: list[str]
    ) -> list[tuple[str, Look]]:
        """Returns a legend with an entry for each colour and marker, and one for each dash."""
        dashes_only = {"color": "0.2", "marker": ""}
        entries = []
        for keys, change in (([leading], {"linestyle": "none"}), (others, dashes_only)):
            groups: dict[str, list[Curve]] = {}
            for curve in curves:
                name = _name(keys, [_first_text(curve.rows, key) for key in keys])
                groups.setdefault(name, []).append(curve)
            for name, group in groups.items():
                shown = group[0].look | change
                if keys == others and shown["fillstyle"] != "none":  # The dashes have run out.
                    shown["marker"] = "o"
                entries.append((self._label(name, *(curve.rows for curve in group)), shown))
        return entries

    def over_axis(self, draw: Callable[..., None], table: Columns | None = None) -> None:
        """Draws the points as curves over the x axis or, if there is none, side by side.

        Args:
            draw: Draws one curve, and is called as `draw(ax, x, rows, **style)`.
            table: The table to plot in place of the results. It may have a row for each action.
        """
        table = self.results if table is None else self.chosen_rows(table)
        keys = [*self.keys, "action"] if "action" in table else self.keys
        axis, ax = self.axis, self.ax
        if axis is None or (not axis.is_numeric and keys == [axis.key]):
            curves = self.curves(table, keys)
            for place, (_, rows, own_look) in enumerate(curves):
                # Two points are the same if a scheme overrules the swept constraint.
                draw(ax, np.array([place]), rows_of(rows, [0]), **own_look)
            self._name_places([curve.label for curve in curves])
            self._legend = []
            return
        for label, rows, own_look in self.curves(table, [key for key in keys if key != axis.key]):
            order = np.argsort(x := axis.of(rows))
            draw(ax, x[order], rows_of(rows, order), label=label or None, **own_look)
        ax.set_xlabel(axis.label)
        x = axis.of(table)
        if not axis.is_numeric:
            is_number = self.results[axis.key].dtype.kind == "f"  # One of its values is unset.
            self._name_places([literal(_tidy(t) if is_number else t) for t in axis.positions])
        elif 0 < 30 * x.min() <= x.max() and not axis.key.endswith("_db"):
            ax.set_xscale("log")
        elif x.dtype.kind == "i":
            ax.locator_params(axis="x", integer=True)

    def over_frames(self) -> Iterator[tuple[Columns, Look]]:
        """Yields each chosen point's rows of the convergence, thinned, and its curve's style."""
        table, results = self.study.convergence, self.study.results
        if "optimum" in results:
            table = table | {"optimum": results["optimum"][np.cumsum(table["frame"] == 0) - 1]}
        self.ax.set_xlabel("Frame")
        curves = self.curves(self.chosen_rows(table), self.keys)
        for index, (label, rows, own_look) in enumerate(curves):
            _, once = np.unique(rows["frame"], return_index=True)  # Two points can be the same.
            markers = few_markers(index) if len(once) > _MOST_MARKERS else {}
            style = own_look | markers | {"label": label or None}
            yield rows_of(rows, once[:: 1 + len(once) // MAX_POINTS]), style

    def _name_places(self, labels: list[str]) -> None:
        """Writes a label beneath each of the x axis's places 0, 1, 2 and so on."""
        angle = 30 if len(labels) <= 8 else 90
        align = "right" if angle < 90 else "center"
        self.ax.set_xticks(range(len(labels)), labels, rotation=angle, ha=align)
        self.ax.set_xlim(-0.6, len(labels) - 0.4)

    def finish(self) -> None:
        """Adds the legend, and says on the y axis if all curves rest on idealised estimation."""
        self.ax.set_ylabel(qualified(self.ax.get_ylabel(), self._all_idealised))
        add_legend(self.ax, self._legend, self._legend_title)


def _matching(results: Columns, key: str, wanted: Any) -> Flags:
    """Returns which points have the `wanted` value of a swept key, or one of a list of values.

    Text that is no value of the key is read as a list with commas, as a command line gives it.
    """
    column, texts = results[key], _texts(results, key)
    if isinstance(wanted, list | tuple | range | np.ndarray):
        values = [value for one in wanted for value in texts[_matching(results, key, one)]]
        return np.isin(texts, values)
    text = str(wanted).lower() if isinstance(wanted, bool) else str(wanted).strip()
    if column.dtype.kind in "if":
        texts, text = np.array(list(map(_tidy, texts))), _tidy("nan" if wanted is None else text)
    matches: Flags = texts == text
    if matches.any():
        return matches
    if "," in text and not text.startswith("["):
        return _matching(results, key, text.split(","))
    known = "; ".join(dict.fromkeys(texts.tolist()))
    raise InputError(f"where: no point has {key} = {text}. Its values are: {known}.")
