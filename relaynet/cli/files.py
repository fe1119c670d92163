"""The commands that help to write a scenario."""

from pathlib import Path
from typing import Annotated

import typer

from relaynet.cli import options
from relaynet.cli.output import print_json, print_listing, say
from relaynet.errors import InputError
from relaynet.views.words import Listing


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
    from relaynet.scenarios.drafts import Draft, built_in, describe_built_in
    from relaynet.scenarios.plan import Plan
    from relaynet.scenarios.writing import commented_toml

    paths = built_in()
    if name is None:
        rows = [
            (known, "study" if Draft.read(path).is_study else "run", describe_built_in(path))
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
    draft, text = Draft.read(paths[name]), paths[name].read_text(encoding="utf-8")
    if not draft.is_study:
        text = commented_toml(Plan.of(draft).scenario, describe_built_in(paths[name]), draft)
    if out is not None and out.exists():
        raise InputError(f"{out}: already exists. Choose another name.")
    if out is not None:
        out.write_text(text, encoding="utf-8")
    if as_json:
        print_json({"name": name, "toml": text})
    else:
        say(text.rstrip() if out is None else f"Wrote {out}")


def check(
    file: Annotated[str, typer.Argument(help="A scenario or a study.")],
    settings: options.Settings = None,
    as_json: options.AsJson = False,
) -> None:
    """Check a file, and the files that it names, without running anything."""
    from relaynet.scenarios.plan import Plan
    from relaynet.studies.design import Design

    draft = options.read_draft(file, settings)
    design = Design.of(draft) if draft.is_study else None
    plans = [point.plan for point in design.points] if design else [Plan.of_run(draft)]
    first, notes = plans[0].scenario, list({plan.trace.note: 0 for plan in plans if plan.trace})
    if as_json:
        study = {"study": design.settings.model_dump()} if design else {}
        filled = [plan.scenario.model_dump(exclude_none=True) for plan in plans]
        print_json({"valid": True, "notes": notes, **study, "scenarios": filled})
        return
    if design:
        say(f"{file} is a valid study: {len(plans):,} points of {design.settings.trials:,} trials.")
    else:
        sizes = f"{first.network.relays:,} relays, {first.frames:,} frames"
        say(f"{file} is a valid scenario: {sizes}, {len(first.events):,} events.")
    for note in notes:
        say(note)


def schema(as_json: Annotated[bool, typer.Option("--json", hidden=True)] = False) -> None:
    """Print the JSON Schema of a scenario, for editors."""
    from relaynet.scenarios.writing import json_schema

    print_json(json_schema())
