"""Arguments and options that several commands share."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relaynet.errors import InputError

if TYPE_CHECKING:
    from relaynet.scenarios.raw import RawScenario, ScenarioSource


class EngineName(StrEnum):
    """The choices of `--engine`."""

    RAY = "ray"
    LOCAL = "local"


RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")]
NewOut = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Default: a new folder under `runs`.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as `network.relays=8`."),
]
Engine = Annotated[
    EngineName,
    typer.Option(case_sensitive=False, help="Ray actors, or all nodes in this process: same bits."),
]
Address = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Use an existing Ray cluster.")
]
Hosts = Annotated[
    str | None,
    typer.Option(
        metavar="slurm|A,B,C|FILE",
        help="Start a private Ray on the nodes of this Slurm job, or on hosts that ssh reaches.",
    ),
]
Workers = Annotated[int | None, typer.Option(help="Processes to use. Default: one for each core.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a run in that folder.")]
RayLogs = Annotated[bool, typer.Option("--ray-logs", help="Show Ray's own log lines.")]
TrustPlugins = Annotated[
    bool,
    typer.Option("--trust-plugins", help="Run the plug-ins and programs that the folder names."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def read_raw(source: "ScenarioSource", settings: list[str] | None) -> "RawScenario":
    """Returns the scenario or study, not yet checked, with each `--set KEY=VALUE` applied."""
    from relaynet.scenarios.raw import RawScenario, parse_setting

    return RawScenario.read(source).override(dict(map(parse_setting, settings or [])))


@contextmanager
def folder_for(out: Path | None, name: str) -> Iterator[Path]:
    """Yields `out`, or else a new folder, which is removed again if the work never began."""
    if out is not None:
        yield out
        return
    folder = _new_folder(name)
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()


def _new_folder(name: str) -> Path:
    """Makes a folder under `runs`, named after the scenario and the time, and returns its path."""
    stem = Path("runs") / f"{name}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        folder = stem if number == 1 else stem.with_name(f"{stem.name}-{number}")
        try:
            stem.parent.mkdir(exist_ok=True)
            with suppress(FileExistsError):
                folder.mkdir()
                break
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Choose a folder with --out.") from None
    return folder
