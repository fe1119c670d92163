"""Plots of studies and of scaling studies."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from relaynet.errors import InputError
from relaynet.records.spreadsheets import Columns
from relaynet.records.studies import StudyFolder
from relaynet.views.plots.style import COLOURS, MARKERS, MAX_POINTS, axes_or_new, literal, qualified

_AXIS_LABELS = {
    "network.snr_db": "Nominal SNR (dB)",
    "channel.doppler": "Normalised Doppler frequency",
    "network.relays": "Relays",
    "beamformer.step": "Step size",
    "feedback.flip": "Feedback bit error rate",
    "feedback.loss": "Feedback loss rate",
    "feedback.delay": "Feedback delay (frames)",
}
_MOST_IN_LEGEND = 16
_MOST_CROSSES = 25
_COSTS = ("frames_per_second", "startup_seconds", "memory_mib")


def series(table: Columns, keys: Sequence[str]) -> Iterator[tuple[str, Columns]]:
    """The rows for each combination of the keys' values, with a label."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row in range(len(table["trials"])):
        groups.setdefault(tuple(table[key][row] for key in keys), []).append(row)
    for values, rows in groups.items():
        label = ", ".join(_name(key, value) for key, value in zip(keys, values, strict=True))
        own = {name: column[rows] for name, column in table.items()}
        yield qualified(literal(label), _is_idealised(own) and not _is_idealised(table)), own


def _is_idealised(table: Columns) -> bool:
    return "idealised" in table and bool(table["idealised"].all())


def _name(key: str, value: Any) -> str:
    if key in ("case", "beamformer.scheme"):
        return str(value)
    return f"{key.rpartition('.')[2]} {value:{'' if isinstance(value, str) else 'g'}}"


def panels(study: StudyFolder) -> list[str]:
    """What `plot_study` can draw of it."""
    drawable = {
        "gap": bool(study.convergence),
        "last-gap": _main_key(study) is not None,
        "ber": np.isfinite(study.results["ber"]).any(),
    }
    return [what for what, possible in drawable.items() if possible]


def default_panels(study: StudyFolder) -> list[str]:
    """The last gap stands in for curves that are too many to tell apart."""
    available = panels(study)
    crowded = {"gap", "last-gap"} <= {*available} and len(study.results["ber"]) > _MOST_IN_LEGEND
    return [what for what in available if what != ("gap" if crowded else "last-gap")]


def _main_key(study: StudyFolder) -> str | None:
    """The swept number with the most values."""
    numeric = [key for key in study.swept if study.results[key].dtype.kind in "if"]
    return max(numeric, key=lambda key: len(set(study.results[key])), default=None)


def plot_study(study: StudyFolder, ax: Axes | None, what: str) -> Axes:
    if what not in (available := panels(study)):
        raise InputError(f"what = {what!r}: this study has {' and '.join(map(repr, available))}")
    ax = axes_or_new(ax)
    {"gap": _plot_gap, "last-gap": _plot_last_gap, "ber": _plot_ber}[what](study, ax)
    ax.set_ylabel(qualified(ax.get_ylabel(), _is_idealised(study.results)))
    if 0 < len(ax.get_legend_handles_labels()[1]) <= _MOST_IN_LEGEND:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def _plot_gap(study: StudyFolder, ax: Axes) -> None:
    for index, (label, curve) in enumerate(series(study.convergence, study.swept)):
        kept = slice(None, None, 1 + len(curve["frame"]) // MAX_POINTS)
        mean, low, high = (100 * curve[f"mean_gap{end}"][kept] for end in ("", "_low", "_high"))
        style = ("-", "--", ":", "-.")[index // 8 % 4]
        (line,) = ax.plot(curve["frame"][kept], mean, style, label=label or None)
        reliable = _reliable(curve, "mean_gap")[kept]
        _draw_band(ax, curve["frame"][kept], (low, mean, high), reliable, line.get_color())
    ax.set(xlabel="Frame", ylabel="Mean gap to the optimum (%)")
    if (study.convergence["mean_gap"] > 1e-9).all():
        ax.set_yscale("log")


def _plot_ber(study: StudyFolder, ax: Axes) -> None:
    results = study.results
    if _main_key(study) is None:
        labels = [label for label, _ in series(results, study.swept)]
        draw_rates(ax, np.arange(len(results["ber"])), results, linestyle="none", marker="o")
        ax.set_xticks(range(len(labels)), labels, rotation=20, ha="right")
        ax.margins(x=0.2)
    else:
        _plot_over_sweep(study, ax, draw_rates)


def _plot_last_gap(study: StudyFolder, ax: Axes) -> None:
    _plot_over_sweep(study, ax, _draw_gaps)
    ax.set_ylabel("Mean gap in the last frame (%)")
    if (study.results["mean_gap"] > 1e-9).all():
        ax.set_yscale("log")


def _plot_over_sweep(study: StudyFolder, ax: Axes, draw: Callable[..., None]) -> None:
    results, along = study.results, _main_key(study) or ""
    others = [key for key in study.swept if key != along]
    for index, (label, rows) in enumerate(series(results, others)):
        draw(ax, rows[along], rows, label=label or None, marker=MARKERS[index % len(MARKERS)])
    ax.set_xlabel(_AXIS_LABELS.get(along, along))
    if 0 < 30 * results[along].min() <= results[along].max() and along != "network.snr_db":
        ax.set_xscale("log")


def _draw_gaps(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    order = np.argsort(x)
    low, mean, high = (100 * rows[f"mean_gap{end}"][order] for end in ("_low", "", "_high"))
    (line,) = ax.plot(x[order], mean, **style)
    reliable = _reliable(rows, "mean_gap")[order]
    _draw_band(ax, x[order], (low, mean, high), reliable, line.get_color())


def draw_rates(ax: Axes, x: NDArray[Any], rows: Columns, **style: Any) -> None:
    """With 95% bars. A point without errors shows its upper bound as a hollow triangle."""
    order = np.argsort(x)
    x, ber, low, high = (
        column[order] for column in (x, rows["ber"], rows["ber_low"], rows["ber_high"])
    )
    seen = ber > 0
    bars = np.abs([(ber - np.maximum(low, ber / 100))[seen], (high - ber)[seen]])
    drawn = ax.errorbar(x[seen], ber[seen], bars, capsize=2, elinewidth=0.7, **style)
    for row in np.nonzero(~_reliable(rows, "ber")[order])[0]:
        ax.annotate("?", (x[row], high[row]), (2, 1), textcoords="offset points", weight="bold")
        _explain(ax, "?")
    ax.plot(x[~seen], high[~seen], "v", color=drawn[0].get_color(), fillstyle="none")
    ax.set(yscale="log", ylabel="Bit error rate")


def _reliable(table: Columns, name: str) -> NDArray[np.bool_]:
    """An interval that was stored without a verdict is not trusted."""
    flags: NDArray[np.bool_] = table.get(f"{name}_reliable", np.zeros(len(table[name]))) == 1
    return flags


def _draw_band(
    ax: Axes, x: NDArray[Any], ends: tuple[NDArray[Any], ...], reliable: NDArray[Any], colour: Any
) -> None:
    """Shaded where it is reliable. Elsewhere it is left out, and crosses stand on the curve."""
    low, value, high = ends
    ax.fill_between(x, low, high, reliable.tolist(), color=colour, alpha=0.2, lw=0)
    if (doubtful := np.nonzero(~reliable & np.isfinite(low))[0]).size:
        shown = doubtful[::-1][:: 1 + len(x) // _MOST_CROSSES]
        ax.plot(x[shown], value[shown], "x", color=colour, markersize=5)
        _explain(ax, "×")


def _explain(ax: Axes, mark: str) -> None:
    text = f"{mark} unreliable interval"
    if text not in (shown.get_text() for shown in ax.texts):
        ax.text(0.99, 0.99, text, transform=ax.transAxes, ha="right", va="top", size="small")
        ax.margins(y=0.12)


def plot_scaling(table: Columns, axes: Sequence[Axes]) -> None:
    """Takes six axes."""
    relays = table["relays"]
    columns = [
        ("frames_to_threshold", f"Frames to a mean gap of {table['gap_threshold'][0]:.0%}"),
        ("snr_gain_db", "SNR gained (dB)"),
        ("broadcast_bits_per_frame", "Control bits per frame"),
        ("frames_per_second", "Frames per second"),
        ("startup_seconds", "Start-up (s)"),
        ("memory_mib", "Memory of all actors (MiB)"),
    ]
    for ax, (column, label) in zip(axes, columns, strict=True):
        # Packing changes the costs so much that one line through both kinds would mislead.
        packed = (table["relays_per_actor"] > 1) & (column in _COSTS)
        name = "an actor for each" if column in _COSTS else "broadcast"
        ax.plot(relays[~packed], table[column][~packed], "o-", label=name)
        if packed.any():
            ax.plot(relays[packed], table[column][packed], "s-", label="packed")
            ax.legend()
        ax.set(xlabel="Relays", ylabel=label)
        ax.set_xscale("log", base=2)
        ax.set_xticks(relays, [f"{count:,}" for count in relays], size="small")
        if not np.isfinite(table[column]).any():
            ax.text(
                0.5,
                0.5,
                "not reached" if "thresh" in column else "not measured",
                transform=ax.transAxes,
                ha="center",
            )
        elif column.startswith(("frames", "broadcast")) and np.nanmin(table[column]) > 0:
            ax.set_yscale("log")
    low, high = (table[f"frames_to_threshold_{end}"] for end in ("low", "high"))
    crossing = table["frames_to_threshold"]
    reliable = _reliable(table, "frames_to_threshold")
    _draw_band(axes[0], relays, (low, crossing, high), reliable, COLOURS[0])
    if _is_idealised(table):
        for ax in axes[:2]:
            ax.set_title("Idealised estimation", loc="right", size="small")
    axes[2].plot(relays, table["uplink_bits_per_frame"], "s-", label="uplink beacons")
    axes[2].legend()
