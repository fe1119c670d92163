"""The commands that gather statistics."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from relaynet.cli import options
from relaynet.cli.output import print_json, print_listing, say
from relaynet.errors import InputError


def study(
    definition: Annotated[str, typer.Argument(metavar="STUDY", help="A file or a built-in name.")],
    out: options.Out,
    settings: options.Settings = None,
    workers: options.Workers = None,
    hosts: options.Hosts = None,
    address: options.Address = None,
    ray_logs: options.RayLogs = False,
    as_json: options.AsJson = False,
) -> None:
    """Run Monte Carlo trials over a sweep. The same command resumes or extends them."""
    from relaynet.cluster.driver import choose_ray
    from relaynet.display import study_words
    from relaynet.display.live import print_duration, watching
    from relaynet.display.pictures import add_study_plot
    from relaynet.records.folders import require_finished
    from relaynet.records.results import StudyFolder
    from relaynet.studies.grid import Grid
    from relaynet.studies.runner import run_study

    grid = Grid.of(options.read_raw(definition, settings))
    ray = choose_ray(address, hosts, ray_logs)
    with watching() as report:
        run_study(grid, out, workers, ray, report, print_duration)
        add_study_plot(out)
    result = StudyFolder(out)
    summary = result.summary
    if as_json:
        print_json(summary | {"folder": str(out)})
    else:
        for listing in study_words.study_listings(summary, result.swept):
            print_listing(listing.first(60, "the CSV files"))
        say()
        if any(row["ber_method"] == "exact" for row in summary["results"]):
            say("Where ber_method in results.csv is `exact`, BER is the error probability itself.")
        say(f"Computed in {summary['compute_seconds']:.1f} s.")
        tables = ("results.csv", "convergence.csv", "recovery.csv", "results.mat")
        _tell_files(out, summary, *tables, "plot.png")
    require_finished(out)


def reproduce(
    out: options.Out,
    quick: Annotated[bool, typer.Option("--quick", help="Few trials, so wide intervals.")] = False,
    workers: options.Workers = None,
    as_json: options.AsJson = False,
) -> None:
    """Draw the paper's four figures, and test each claim of its results section."""
    from relaynet.cluster.host_list import warn_of_idle_nodes
    from relaynet.display import study_words
    from relaynet.display.live import watching
    from relaynet.paper.reproduction import reproduce_paper
    from relaynet.records.folders import require_finished

    warn_of_idle_nodes()
    with watching() as report:
        reproduce_paper(out, quick, workers, report)
    summary = require_finished(out)
    if as_json:
        print_json(summary | {"folder": str(out)})
    else:
        print_listing(study_words.claims_listing(summary["claims"]))
        say()
        _tell_files(out, summary, "figures.png", "claims.csv")


def scale(
    scenario: Annotated[
        str | None,
        typer.Argument(
            help="A file or a built-in name, which may have cases. Default: the schemes that scale "
            "or, with `--relays`, the paper's scheme with idealised estimation."
        ),
    ] = None,
    relays: Annotated[
        str | None, typer.Option(metavar="4,16,64", help="The relay counts. Default: 4,16,64,256.")
    ] = None,
    out: options.NewOut = None,
    settings: options.Settings = None,
    engine: options.Engine = options.EngineName.RAY,
    hosts: options.Hosts = None,
    address: options.Address = None,
    ray_logs: options.RayLogs = False,
    as_json: options.AsJson = False,
) -> None:
    """Measure the link and the emulator's cost against the number of relays."""
    from relaynet.display import study_words
    from relaynet.display.live import watching
    from relaynet.emulation.launch import ray_options
    from relaynet.records.folders import read_summary, require_finished
    from relaynet.scaling import DEFAULT_COUNTS, DEFAULT_STUDY, run_scaling
    from relaynet.scenarios.domains import list_of, whole
    from relaynet.scenarios.keys import MAX_RELAYS

    counts: Sequence[int] = DEFAULT_COUNTS
    if relays is not None:
        try:
            counts = list_of(whole(1, MAX_RELAYS)).check(relays.split(","))
        except ValueError as error:
            raise InputError(f"--relays {relays}: {error}") from None
    if scenario is None and relays is None:
        scenario = DEFAULT_STUDY
    raw = options.read_raw({} if scenario is None else scenario, settings)
    ray = ray_options(engine, address, hosts, ray_logs)
    with options.folder_for(out, "scale") as out, watching() as report:
        run_scaling(raw, counts, out, ray, report)
    summary = read_summary(out)
    if as_json:
        print_json(summary | {"folder": str(out)})
    else:
        for listing in study_words.scaling_listings(summary["results"]):
            print_listing(listing)
        say()
        _tell_files(out, summary, "scale.csv", "scale.png")
    require_finished(out)


def _tell_files(folder: Path, summary: Mapping[str, Any], *names: str) -> None:
    """Prints the summary's notes, and then which of the named files the folder holds."""
    for note in summary.get("notes", []):
        say(note)
    if written := [name for name in names if (folder / name).exists()]:
        say(f"See {', '.join(written)} in {folder}")
