"""The commands that read a folder."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated

import typer

from relaynet.cli import options
from relaynet.cli.output import FAILED, print_json, print_listing, say
from relaynet.display import words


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


def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The runs' folders.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .png, .pdf or .svg file.")],
    as_json: options.AsJson = False,
) -> None:
    """Draw the SNR and the gap of several runs in one picture."""
    from relaynet.display.plots.files import draw_comparison
    from relaynet.records.results import RunFolder

    draw_comparison([RunFolder(folder) for folder in folders], out)
    _tell_written(out, as_json)


def export(
    folder: options.RunArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .npz or .mat file.")],
    trust_plugins: options.TrustPlugins = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a run's channels as a trace that gives the same run."""
    from relaynet.emulation.run_channel import export_channels

    export_channels(folder, out, trust_plugins)
    _tell_written(out, as_json)


def _tell_written(path: Path, as_json: bool) -> None:
    if as_json:
        print_json({"file": str(path)})
    else:
        say(f"Wrote {path}")
