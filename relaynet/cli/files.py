"""The commands that help to write a scenario."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relaynet.cli import options
from relaynet.cli.output import print_json, print_listing, say
from relaynet.display.words import Listing, counted
from relaynet.errors import InputError, warn

if TYPE_CHECKING:
    from relaynet.scenarios.keys import Scenario


def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="The one to write out. Default: list all.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: standard output.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the built-in scenarios and studies, or write one out as a commented file to edit."""
    from relaynet.scenarios.loading import load_scenario
    from relaynet.scenarios.raw import RawScenario, built_in, describe_built_in
    from relaynet.scenarios.writing import commented_toml

    paths = built_in()
    if name is None:
        rows = [
            (known, "study" if RawScenario.read(path).is_study else "run", describe_built_in(path))
            for known, path in paths.items()
        ]
        if as_json:
            print_json(
                {known: {"command": kind, "description": text} for known, kind, text in rows}
            )
        else:
            print_listing(Listing("Built in", ("name", "command", "what it is"), rows))
        return
    if name not in paths:
        raise InputError(f"{name} is not built in. These are: {', '.join(paths)}.")
    raw, text = RawScenario.read(paths[name]), paths[name].read_text(encoding="utf-8")
    if not raw.is_study:
        text = commented_toml(load_scenario(raw), describe_built_in(paths[name]), raw)
    if out is not None:
        if out.exists():
            raise InputError(f"{out}: already exists. Choose another name.")
        out.write_text(text, encoding="utf-8")
    if as_json:
        print_json({"name": name, "toml": text})
    else:
        say(text.rstrip() if out is None else f"Wrote {out}")


def check(
    file: Annotated[str, typer.Argument(help="A scenario or a study.")],
    settings: options.Settings = None,
    trust_plugins: Annotated[
        bool,
        typer.Option("--trust-plugins", help="Load your scheme and channel model, to check them."),
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Check a file and those that it names. Print its link budget, and a study's likely time."""
    from relaynet.auditing.tryout import check_isolation
    from relaynet.cluster.capacity import usable_cores
    from relaynet.scenarios.advice import warn_of_link_budget, warn_of_stalling
    from relaynet.scenarios.link_budget import link_budget
    from relaynet.scenarios.loading import load_run
    from relaynet.scenarios.parameters import with_own_parameters
    from relaynet.scenarios.programs import check_programs
    from relaynet.scenarios.schemes import check_own_scheme
    from relaynet.studies.duration import estimate_duration, with_likely_forms
    from relaynet.studies.grid import Grid
    from relaynet.studies.memory import room_for_workers
    from relaynet.studies.notes import notes_on_channels, warn_of_ignored_sweeps

    raw = options.read_raw(file, settings)
    grid = Grid.of(raw) if raw.is_study else None
    if grid and trust_plugins:
        from relaynet.studies.runner import with_schemes_checked

        grid = with_schemes_checked(grid)
    elif grid:
        grid = with_likely_forms(grid)
    checked = [point.scenario for point in grid.points] if grid else [load_run(raw)]
    if trust_plugins and not grid:
        checked = [with_own_parameters(checked[0])]
        check_isolation(check_own_scheme(checked[0]), checked[0])
    if grid:
        room_for_workers(grid.points)
        warn_of_ignored_sweeps(grid)
    else:
        _check_memory(checked[0])
    for scenario in checked:
        check_programs(scenario, by_starting=False)
    warn_of_stalling(checked)
    warn_of_link_budget(checked)
    notes = list(dict.fromkeys(scenario.trace.note for scenario in checked if scenario.trace))
    notes += _plugin_notes(checked, trust_plugins)
    if any(scenario.programs for scenario in checked):
        notes.append("This command starts no program, so only a run can check their answers.")
    if grid:
        notes += notes_on_channels(checked)
        duration = estimate_duration(grid)
        facts = {"study": grid.settings.model_dump(), "estimated_seconds": duration.seconds}
        sizes = f"{counted(len(checked), 'point')} of {counted(grid.settings.trials, 'trial')}"
        lines = [f"{file} is a valid study: {sizes}.", *duration.sentences(usable_cores()), *notes]
        notes += duration.notes
    else:
        first, facts = checked[0], {}
        counts = {"relay": first.network.relays, "frame": first.frames, "event": len(first.events)}
        sizes = ", ".join(counted(count, noun) for noun, count in counts.items())
        lines = [f"{file} is a valid scenario: {sizes}.", *notes]
    if as_json:
        filled = [scenario.model_dump(exclude_none=True) for scenario in checked]
        if any(budgets := list(map(link_budget, checked))):
            facts |= {"link_budgets": budgets}
        print_json({"valid": True, "notes": notes, **facts, "scenarios": filled})
    else:
        say("\n".join(lines))
        _print_link_budget(checked)


def _print_link_budget(scenarios: list["Scenario"]) -> None:
    """Prints the budget of the first scenario that has a `[link]`, if any has."""
    from relaynet.display.link_words import budget_listing
    from relaynet.scenarios.link_budget import link_budget

    for number, scenario in enumerate(scenarios, 1):
        if budget := link_budget(scenario):
            which = f" of point {number} (--json has every point's)" if len(scenarios) > 1 else ""
            print_listing(budget_listing(scenario, budget, f"The link budget{which}"))
            return


def _plugin_notes(scenarios: list["Scenario"], trusted: bool) -> list[str]:
    """Returns sentences on how much of the scenarios' plug-ins has been checked."""
    plugins = dict.fromkeys(name for scenario in scenarios for name in scenario.plugins)
    if not plugins:
        return []
    owners = {name for s in scenarios for name in (s.beamformer.scheme, s.channel.model)}
    if not owners & plugins.keys():
        return [f"The code of {', '.join(plugins)} is checked only when it is run."]
    if trusted:
        return [f"The results of {', '.join(plugins)} are checked only in a run."]
    return [
        f"The code of {', '.join(plugins)} is checked only when it is run.",
        "With --trust-plugins, this command loads a scheme or model and checks its parameters too.",
    ]


def _check_memory(scenario: "Scenario") -> None:
    """Raises InputError for a scenario that fits in memory on neither engine.

    The engine is not known yet, so a scenario that is too large only for Ray draws a warning.
    """
    from relaynet.cluster.capacity import available_bytes
    from relaynet.emulation.resources import check_memory

    limit_bytes = available_bytes()
    check_memory(scenario, False, limit_bytes)
    try:
        check_memory(scenario, True, limit_bytes)
    except InputError as error:
        warn(f"on Ray, the default engine, {error}")


def schema(as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False) -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from relaynet.scenarios.writing import json_schema

    print_json(json_schema())
