"""The `relaynet` command: its list of subcommands, and its handling of signals and warnings."""

import signal
import warnings
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from relaynet.cli import files, results, runs, studies
from relaynet.cli.output import command
from relaynet.errors import InputWarning
from relaynet.standard_streams import outlast_readers


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_flags(super().get_params(ctx))


def _with_bare_flags(parameters: list[Any]) -> list[Any]:
    """Stops Typer from printing `<bool>` after each flag, as if the flag took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Emulate": (runs.run, runs.status, runs.inject, runs.replay),
    "Study": (studies.study, studies.reproduce, studies.scale),
    "Look at results": (
        results.view,
        results.audit,
        results.report,
        results.plot,
        results.compare,
        results.export,
    ),
    "Write scenarios": (files.scenarios, files.check, files.schema),
}
for _panel, _functions in _PANELS.items():
    for _function in _functions:
        app.command(cls=_Command, rich_help_panel=_panel)(command(_function))


@app.callback(invoke_without_command=True)
def options(version: bool = typer.Option(False, "--version", help="Show the version.")) -> None:
    """Emulate a wireless relay network that learns to beamform from one bit per frame.

    Start with `relaynet run`.
    """
    if version:
        from importlib import metadata

        typer.echo(f"relaynet {metadata.version('relaynet')}")
        raise typer.Exit


def main() -> None:
    """Runs the `relaynet` command, which shows each distinct warning once on standard error."""
    outlast_readers()
    # SIGTERM acts like Ctrl-C, so that work stopped between two of its parts writes its summary.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    shown: set[str] = set()

    def show(message: Warning | str, *where: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            typer.echo(f"warning: {message}", err=True)

    warnings.showwarning = show
    warnings.simplefilter("always", InputWarning)
    app(prog_name="relaynet")
