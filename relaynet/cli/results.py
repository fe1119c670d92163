"""The commands that read a folder."""

import dataclasses
import json
from enum import StrEnum
from itertools import zip_longest
from pathlib import Path
from typing import Annotated

import typer

from relaynet.cli import options
from relaynet.cli.output import FAILED, print_json, print_listing, say
from relaynet.display import words
from relaynet.errors import InputError

PictureFile = Annotated[Path, typer.Option(metavar="FILE", help="A .png, .pdf or .svg file.")]
Limits = Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="The limits of this axis.")]


class Side(StrEnum):
    """The choices of `--side`."""

    IN = "in"
    OUT = "out"


def view(
    folder: options.RunArgument,
    port: Annotated[
        int, typer.Option(min=0, max=65535, show_default=False, help="Default: a free one.")
    ] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open one.")] = False,
    trust_plugins: options.TrustPlugins = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the address as JSON.")] = False,
) -> None:
    """Watch and break a live run in a browser, or look through a finished one."""
    from relaynet.web.server import open_browser, serve

    def announce(url: str) -> None:
        say(json.dumps({"url": url}) if as_json else f"{folder} is at {url}\nCtrl-C ends this.")
        if not no_browser:
            open_browser(url)

    serve(folder, port, trust_plugins, announce)


def audit(
    folder: options.RunArgument,
    trust_plugins: options.TrustPlugins = False,
    as_json: options.AsJson = False,
) -> None:
    """Check that no channel knowledge or weight passed between a run's relays."""
    from relaynet.auditing.verdict import audit_folder

    result = audit_folder(folder, trust_plugins)
    if as_json:
        print_json(dataclasses.asdict(result))
    else:
        for listing in words.audit_listings(result):
            print_listing(listing)
        say(f"\n{result.verdict}")
    if not result.passed:
        raise typer.Exit(FAILED)


def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run, a study or a scaling study.")
    ],
    trust_plugins: options.TrustPlugins = False,
    as_json: options.AsJson = False,
) -> None:
    """Write DIR/report.html, one file that needs no network."""
    from relaynet.display.html import write_report

    _tell_written(write_report(folder, trust_plugins), as_json)


def plot(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run or a study.")],
    out: PictureFile,
    what: Annotated[
        str | None,
        typer.Option(
            metavar="PANEL,...",
            help="Of a run: snr (the default), gap or map. Of a study: snr, learning, outage, ber, "
            "rate, loss, snr-cdf, rate-cdf, gap (the default), last-gap, control-bits, recovery, "
            "events or map. Several panels share one legend.",
        ),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option(
            "--x",
            metavar="KEY",
            help="The swept key for the x axis. Default: the one with most values.",
        ),
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B", help="Draw only the points with these values of a key."),
    ] = None,
    curves: Annotated[
        list[str] | None,
        typer.Option("--curve", metavar="NAME", help="Draw this curve. Repeat it. Default: all."),
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--label", metavar="TEXT", help="The legend's text for each `--curve`, in order."
        ),
    ] = None,
    xlim: Limits = None,
    ylim: Limits = None,
    width: Annotated[
        float | None,
        typer.Option(metavar="INCHES", help="Default: 3.5, or 7.16 for several panels."),
    ] = None,
    height: Annotated[
        float | None, typer.Option(metavar="INCHES", help="Default: what suits width and legend.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Draw panels of a run or a study, as a figure for a paper."""
    from relaynet.display.plots.curves import PlotChoice
    from relaynet.display.plots.files import draw_panels

    values: dict[str, list[str]] = {}
    for condition in where or []:
        key, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition}: write it as KEY=VALUE, such as snr_db=10,14")
        values.setdefault(key.strip(), []).append(value)
    if labels and len(labels) != len(curves or []):
        raise InputError("give one --label for each --curve, or no --label")
    chosen = dict(zip_longest(curves, labels or [])) if curves else None
    panels = [name.strip() for name in what.split(",")] if what else []
    x_limits, y_limits = (None if text is None else text.split(",") for text in (xlim, ylim))
    choice = PlotChoice(x, values or None, chosen)
    draw_panels(folder, panels, choice, (width, height), (x_limits, y_limits), out)
    _tell_written(out, as_json)


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The runs' folders.")],
    out: PictureFile,
    as_json: options.AsJson = False,
) -> None:
    """Draw the SNR and the gap of several runs in one picture."""
    from relaynet.display.plots.files import draw_comparison
    from relaynet.records.results import RunFolder

    draw_comparison([RunFolder(folder) for folder in folders], out)
    _tell_written(out, as_json)


def export(
    folder: options.RunArgument,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="A .npz or .mat file for the channels, a .sigmf-meta file for a node's samples, "
            "or a .txt file for a relay's lines of the programs' protocol.",
        ),
    ],
    node: Annotated[
        str | None,
        typer.Option(
            "--node", metavar="NODE", help="`source`, `destination` (the default) or `relay:3`."
        ),
    ] = None,
    side: Annotated[
        Side | None,
        typer.Option(
            case_sensitive=False,
            help="What a relay receives, or what it sends. Without it, a .txt file gets both.",
        ),
    ] = None,
    frames: Annotated[
        str | None, typer.Option(metavar="100-199", help="Both ends count. Default: all.")
    ] = None,
    trust_plugins: options.TrustPlugins = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a run's channels, a node's samples, or test vectors for a relay's firmware."""
    from relaynet.display.live import watching
    from relaynet.exporting.request import Selection, export

    with watching() as report:
        files, notes = export(folder, out, Selection(node, side, frames), trust_plugins, report)
    if as_json:
        print_json({"file": str(out)})
    else:
        say("\n".join([f"Wrote {' and '.join(map(str, files))}", *notes]))


def _tell_written(path: Path, as_json: bool) -> None:
    if as_json:
        print_json({"file": str(path)})
    else:
        say(f"Wrote {path}")
