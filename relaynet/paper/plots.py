"""The paper's four figures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from relaynet.display.plots.curves import is_idealised
from relaynet.display.plots.intervals import draw_rates, set_rate_scale
from relaynet.display.plots.legends import add_legend
from relaynet.display.plots.printing import print_axes
from relaynet.display.plots.style import (
    Look,
    few_markers,
    figure,
    look,
    qualified,
    save,
)
from relaynet.paper.claims import select
from relaynet.records.results import StudyFolder
from relaynet.studies.histogram import EDGES
from relaynet.studies.tables import tally_path
from relaynet.studies.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCHEMES = {"plus-minus": "P/M", "take-reject": "T/R"}
_DESIGNS = ("S-SP", "P-SP", "EGC")

_Curves = Iterator[tuple[str, Look]]
"""What a drawing yields while it draws: the label and the look of each curve."""


def draw_figures(studies: Mapping[str, StudyFolder], folder: Path) -> None:
    """Saves each of the four figures for print as `figure-NAME`, and all four as `figures`."""
    drawings = {"snr": _snr, "gap": _gap, "ber": _ber, "doppler": _doppler}
    for name, draw in drawings.items():
        for suffix in ("png", "pdf"):
            with print_axes(None, out=folder / f"figure-{name}.{suffix}") as ax:
                _draw(draw, studies[name], ax)
    with figure(2, 2, size=(5, 4.2)) as (canvas, axes):
        for ax, (name, draw) in zip(axes, drawings.items(), strict=True):
            _draw(draw, studies[name], ax)
        save(canvas, folder / "figures")


def _draw(draw: Callable[[StudyFolder, Axes], _Curves], study: StudyFolder, ax: Axes) -> None:
    """Draws one figure with its legend, and says so if its study used idealised estimation."""
    add_legend(ax, list(draw(study, ax)))
    ax.set_ylabel(qualified(ax.get_ylabel(), is_idealised(study.results)))


def _snr(study: StudyFolder, ax: Axes) -> _Curves:
    """Draws the SNR over the frames on one channel, for both schemes and two steps."""
    for first, (scheme, name) in enumerate(_SCHEMES.items()):
        for second, step in enumerate((0.1, 0.3)):
            curve = select(study.convergence, scheme=scheme, step=step)
            style = look(first, second)
            ax.plot(
                curve["frame"], 1 - curve["mean_gap"], **style, **few_markers(2 * first + second)
            )
            yield f"{name}, μ = {step}", style
    ax.set(xlabel="Frame", ylabel="SNR ÷ optimum, on one channel", ylim=(None, 1.02))


def _gap(study: StudyFolder, ax: Axes) -> _Curves:
    """Draws the distribution of the gap over many channels, after several counts of frames."""
    points = zip(study.results["beamformer.scheme"], study.results["beamformer.step"], strict=True)
    for index, (scheme, step) in enumerate(points):
        if step != 0.1 or (tally := Tally.load(tally_path(study.folder, index))) is None:
            continue
        for first, frame in enumerate((20, 40, 70, 200)):
            style = look(first, list(_SCHEMES).index(scheme))
            shares = tally.histogram[frame].cumsum() / tally.trials
            ax.plot(100 * EDGES[1:], shares, **style, **few_markers(first))
            yield f"{_SCHEMES[scheme]}, {frame} frames", style
    cross: Look = {"color": "black", "marker": "+", "markersize": 9, "linestyle": "none"}
    ax.plot(4.3, 0.91, **cross)
    yield "the paper's claim", cross
    ax.set(xscale="log", xlim=(0.003, 100), ylim=(0, 1.01))
    ax.set(xlabel="Gap to the optimum SNR (%)", ylabel="Share with a smaller gap")


def _ber(study: StudyFolder, ax: Axes) -> _Curves:
    """Draws the BER over the nominal SNR: each optimum as a line, and its scheme as markers."""
    styles = {"no BF": look(len(_DESIGNS)) | {"color": "0.4"}}
    for first, design in enumerate(_DESIGNS):
        styles[design] = look(first) | {"marker": ""}
        styles[f"PB-{design}"] = look(first) | {"linestyle": "none", "markersize": 6}
    for case, style in styles.items():
        rows = select(study.results, case=case)
        draw_rates(ax, rows["snr_db"], rows, **style)
        yield case, style
    set_rate_scale(ax)
    ax.set_xlabel("Nominal SNR (dB)")


def _doppler(study: StudyFolder, ax: Axes) -> _Curves:
    """Draws the BER over the Doppler frequency, for each adaptive scheme and two steps."""
    for first, design in enumerate(_DESIGNS):
        for second, step in enumerate((0.1, 0.5)):
            rows = select(study.results, case=f"PB-{design}", step=step)
            draw_rates(ax, rows["doppler"], rows, **look(first, second))
            yield f"PB-{design}, μ = {step}", look(first, second)
    set_rate_scale(ax)
    ax.set(xscale="log", xlabel="Normalised Doppler frequency")
