"""The commands that emulate."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relaynet.cli import options
from relaynet.cli.output import FAILED, print_json, print_listing, say

if TYPE_CHECKING:
    from relaynet.progress import Report


def run(
    scenario: Annotated[
        str | None,
        typer.Argument(help="A file or a built-in name. Default: the paper's 3-relay network."),
    ] = None,
    out: options.NewOut = None,
    settings: options.Settings = None,
    engine: options.Engine = options.EngineName.RAY,
    hosts: options.Hosts = None,
    address: options.Address = None,
    overwrite: options.Overwrite = False,
    ray_logs: options.RayLogs = False,
    as_json: options.AsJson = False,
) -> None:
    """Run one emulation, and write its folder."""
    from relaynet.emulation.launch import launch, ray_options
    from relaynet.emulation.recording import RunOptions
    from relaynet.scenarios.loading import load_run
    from relaynet.scenarios.node_setups import NodeSetups

    raw = options.read_raw(scenario, settings)
    setups, ray = NodeSetups(load_run(raw)), ray_options(engine, address, hosts, ray_logs)
    with options.folder_for(out, raw.name) as folder:
        _run_and_tell(partial(launch, setups, RunOptions(folder, overwrite), ray), folder, as_json)


def status(folder: options.RunArgument, as_json: options.AsJson = False) -> None:
    """Tell how a live or a finished run stands: its frame, its SNR and its relays."""
    from relaynet.display.run_words import status_lines
    from relaynet.records.folders import plain
    from relaynet.records.status import run_status

    found = plain(run_status(folder))
    if as_json:
        print_json(found)
    else:
        for label, text in status_lines(found):
            say(f"{label:12}{text}")


def inject(
    folder: options.RunArgument,
    action: Annotated[
        str,
        typer.Argument(
            help="leave, join, kill, hang, stick, garble, deafen, resume, block, unblock, "
            "disconnect, reconnect, restart-destination or restart-source."
        ),
    ],
    relay: Annotated[
        str | None,
        typer.Argument(
            help="An index from 0, a range (10-19), a list (1,4,7), `strongest`, `most-useful`, "
            "`all`, a share (10%), a region (near:X,Y,RADIUS) or a host (host:NAME)."
        ),
    ] = None,
    share: Annotated[
        str | None,
        typer.Option(metavar="0.25", help="In place of RELAY: this share, drawn from the seed."),
    ] = None,
    db: Annotated[
        str | None, typer.Option(metavar="20", help="For block: by how many dB the hop is weaker.")
    ] = None,
    hop: Annotated[
        str | None,
        typer.Option(
            metavar="END",
            help="The hop to the `source` or to the `destination`. By default, block takes the "
            "second, and unblock both.",
        ),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Apply an event to the run that is now writing DIR."""
    from relaynet.emulation import inbox

    first, *others = events = inbox.send(folder, action, relay, share, db, hop)
    relays = [event.relay for event in events if event.relay is not None]
    if as_json:
        only = None if others else first.relay
        print_json({"frame": first.frame, "action": action, "relay": only, "relays": relays})
    else:
        from relaynet.display.words import some_of

        say(f"{action} {some_of(relays)}".strip() + f" holds from frame {first.frame:,}")


def replay(
    folder: options.RunArgument,
    out: options.Out,
    overwrite: options.Overwrite = False,
    trust_plugins: options.TrustPlugins = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a run again on the local engine, with its unplanned failures, and compare."""
    from relaynet.emulation.replay import replay

    _run_and_tell(partial(replay, folder, out, overwrite, trust_plugins), out, as_json)


def _run_and_tell(work: Callable[["Report"], None], folder: Path, as_json: bool) -> None:
    """Does a run under the live view, prints its summary, and exits with 1 if its audit failed."""
    from relaynet.display import run_words, words
    from relaynet.display.live import watching
    from relaynet.records import folders, reader

    typer.echo(f"Writing {folder}", err=True)
    with watching() as report:
        work(report)
    summary = folders.read_summary(folder)
    if as_json:
        print_json(summary | {"folder": str(folder)})
    else:
        for label, text in run_words.run_lines(summary):
            say(f"{label:9}{text}")
        if "hosts" in summary and (folder / "nodes.json").exists():
            nodes = folders.read_json(folder / "nodes.json", list)
            print_listing(words.placement(summary, nodes).first(20, "summary.json"))
        print_listing(run_words.recoveries(summary).first(20, "summary.json"))
        say()
        for note in [
            *run_words.events_in_words(summary),
            *summary["notes"][:10],
            summary["audit"]["verdict"],
        ]:
            say(note)
        trust = " --trust-plugins" if (folder / "plugins").is_dir() else ""
        say(f"To see more: relaynet view {folder}, or relaynet report {folder}{trust}")
    folders.require_finished(folder)
    if not summary["audit"]["passed"] and reader.read_scenario(folder).record.audit:
        raise typer.Exit(FAILED)
