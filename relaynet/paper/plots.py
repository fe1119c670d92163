"""The paper's four figures."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from relaynet.display.plots.studies import draw_rates
from relaynet.display.plots.style import COLOURS, MARKERS, figure, save
from relaynet.paper.claims import select
from relaynet.records.results import StudyFolder
from relaynet.studies.histogram import EDGES
from relaynet.studies.tables import tally_path
from relaynet.studies.tally import Tally

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SCHEMES = {"plus-minus": "P/M", "take-reject": "T/R"}
_DESIGNS = ("S-SP", "P-SP", "EGC")


def draw_figures(studies: Mapping[str, StudyFolder], folder: Path) -> None:
    """Saves each of the four figures as `figure-NAME`, and all four together as `figures`."""
    drawings = {"snr": _snr, "gap": _gap, "ber": _ber, "doppler": _doppler}
    for name, draw in drawings.items():
        with figure() as (canvas, axes):
            _draw(draw, studies[name], axes[0])
            save(canvas, folder / f"figure-{name}")
    with figure(2, 2, size=(5, 3.5)) as (canvas, axes):
        for ax, (name, draw) in zip(axes, drawings.items(), strict=True):
            _draw(draw, studies[name], ax)
        save(canvas, folder / "figures")


def _draw(draw: Callable[[StudyFolder, Axes], None], study: StudyFolder, ax: Axes) -> None:
    """Draws one figure, and titles it with the kind of estimation that its study used."""
    draw(study, ax)
    title = "Idealised estimation" if study.results["idealised"].all() else "Real pilots"
    ax.set_title(title, loc="right", size="small")


def _snr(study: StudyFolder, ax: Axes) -> None:
    """Draws the SNR over the frames on one channel, for both schemes and two steps."""
    for colour, (scheme, name) in zip(COLOURS, _SCHEMES.items(), strict=False):
        for step, style in ((0.1, "-"), (0.3, "--")):
            curve = select(study.convergence, scheme=scheme, step=step)
            label = f"{name}, μ = {step}"
            ax.plot(curve["frame"], 1 - curve["mean_gap"], style, color=colour, lw=1.1, label=label)
    ax.set(xlabel="Frame", ylabel="SNR over the optimum (one channel)", ylim=(None, 1.02))
    ax.legend(loc="lower right")


def _gap(study: StudyFolder, ax: Axes) -> None:
    """Draws the distribution of the gap over many channels, after several counts of frames."""
    points = zip(study.results["beamformer.scheme"], study.results["beamformer.step"], strict=True)
    for index, (scheme, step) in enumerate(points):
        if step != 0.1 or (tally := Tally.load(tally_path(study.folder, index))) is None:
            continue
        for colour, frame in zip(COLOURS, (20, 40, 70, 200), strict=False):
            shares = tally.histogram[frame].cumsum() / tally.trials
            style = "-" if scheme == "plus-minus" else "--"
            ax.plot(
                100 * EDGES[1:], shares, style, color=colour, label=f"{_SCHEMES[scheme]}, {frame}"
            )
    ax.plot(4.3, 0.91, "k+", markersize=10, label="the paper")
    ax.set(xscale="log", xlim=(0.003, 100), ylim=(0, 1.01))
    ax.set(xlabel="Gap to the optimum SNR (%)", ylabel="Share of channels with a smaller gap")
    ax.legend(loc="upper left", title="after frames", title_fontsize="small")


def _ber(study: StudyFolder, ax: Axes) -> None:
    """Draws the BER over the nominal SNR, for each batch design and its adaptive scheme."""
    rows = select(study.results, case="no BF")
    draw_rates(ax, rows["snr_db"], rows, color="0.4", marker="x", label="no BF")
    for colour, marker, design in zip(COLOURS, MARKERS, _DESIGNS, strict=False):
        batch, adaptive = (select(study.results, case=case) for case in (design, f"PB-{design}"))
        draw_rates(ax, batch["snr_db"], batch, color=colour, label=design)
        style = {"linestyle": "none", "marker": marker, "fillstyle": "none", "markersize": 7}
        draw_rates(ax, adaptive["snr_db"], adaptive, color=colour, label=f"PB-{design}", **style)
    ax.set_xlabel("Nominal SNR (dB)")
    ax.legend(loc="lower left")


def _doppler(study: StudyFolder, ax: Axes) -> None:
    """Draws the BER over the Doppler frequency, for each adaptive scheme and two steps."""
    for colour, marker, design in zip(COLOURS, MARKERS, _DESIGNS, strict=False):
        for step, line in ((0.1, "-"), (0.5, "--")):
            rows = select(study.results, case=f"PB-{design}", step=step)
            style = {"color": colour, "marker": marker, "linestyle": line}
            draw_rates(ax, rows["doppler"], rows, label=f"PB-{design}, μ = {step}", **style)
    ax.set(xscale="log", xlabel="Normalised Doppler frequency")
    ax.legend(loc="upper left")
