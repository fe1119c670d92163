"""The Python interface. Import it as `relaynet`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from relaynet.api.results import Audit as Audit
from relaynet.api.results import Run as Run
from relaynet.api.results import Study as Study
from relaynet.api.scripting import Emulation as Emulation
from relaynet.auditing.verdict import audit_folder
from relaynet.cluster.driver import RayOptions
from relaynet.display.notebook_progress import NotebookProgress
from relaynet.display.pictures import add_study_plot
from relaynet.emulation import inbox
from relaynet.emulation.launch import ray_options
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.replay import replay as replay_run
from relaynet.errors import InputError, RunError
from relaynet.records import folders
from relaynet.records.results import TemporaryFolder
from relaynet.scenarios.loading import load_run
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario, ScenarioSource
from relaynet.studies.grid import Grid
from relaynet.studies.runner import run_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Folder = str | os.PathLike[str]


def run(
    scenario: ScenarioSource = None,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    engine: Literal["ray", "local"] = "ray",
    address: str | None = None,
    overwrite: bool = False,
) -> Run:
    """Runs one emulation.

    `scenario` is a file, a built-in name or nested dictionaries. Default: the paper's network.
    `overrides` maps dotted keys to values. Without `out`, the folder is temporary and lasts as long
    as the result. If this process is connected to Ray, that Ray is used and left running.

    Raises InputError before anything starts, or RunError with the finished frames kept in `out`.
    """
    with start(
        scenario, out=out, overrides=overrides, engine=engine, address=address, overwrite=overwrite
    ) as emulation:
        emulation.step(None)
    return emulation.result


def start(
    scenario: ScenarioSource = None,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    engine: Literal["ray", "local"] = "ray",
    address: str | None = None,
    overwrite: bool = False,
) -> Emulation:
    """Starts the nodes of an emulation, which then waits to be stepped. Arguments are as for `run`.

    >>> with start("paper", engine="local") as network:
    ...     network.step(80)
    ...     network.inject("kill", 0)
    ...     network.step(60)
    80
    >>> network.states, len(network.result.gap)
    (['absent', 'running', 'running'], 140)
    """
    setups = NodeSetups(load_run(RawScenario.read(scenario).override(overrides)))
    ray = ray_options(engine, address)
    with _folder_for(out) as (folder, temporary):
        return Emulation(setups, RunOptions(folder, overwrite), ray, temporary)


def replay(folder: Folder, *, out: Folder | None = None, trust_plugins: bool = False) -> Run:
    """Runs a run again on the local engine, with its unplanned failures, to the same bits.

    Raises RunError if a frame differs. The replay's folder is then kept, even a temporary one.
    """
    with _folder_for(out, keep_failed=True) as (target, temporary), NotebookProgress() as progress:
        replay_run(
            Path(folder), target, overwrite=False, trust_plugins=trust_plugins, report=progress.show
        )
        folders.require_finished(target)
    return Run(target, temporary)


def inject(
    folder: Folder,
    action: str,
    relay: int | str | Sequence[int] | None = None,
    *,
    share: float | None = None,
) -> int:
    """Applies an event to the run that is now writing `folder`. Returns its frame.

    `relay` is an index, a range such as "10-19", a list or "strongest". `share` takes its place.
    """
    return inbox.send(Path(folder), action, relay, share)[0].frame


def audit(folder: Folder, *, trust_plugins: bool = False) -> Audit:
    """Checks that no channel knowledge or weight passed between a run's relays.

    Plug-ins that the folder names are run only with `trust_plugins`.
    """
    return Audit(**vars(audit_folder(Path(folder), trust_plugins)))


def study(
    definition: ScenarioSource,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Study:
    """Runs a Monte Carlo study, or resumes the one in `out`. The arguments are as for `run`."""
    grid = Grid.of(RawScenario.read(definition).override(overrides))
    with _folder_for(out) as (folder, temporary), NotebookProgress() as progress:
        run_study(grid, folder, workers, RayOptions(address), progress.show)
        add_study_plot(folder)
        folders.require_finished(folder)
    return Study(folder, temporary)


def load(folder: Folder) -> Run | Study:
    """Opens the folder of a run or of a study. No code that it names is run."""
    is_study = folders.read_manifest(Path(folder)).get("kind") == "study"
    return Study(Path(folder)) if is_study else Run(Path(folder))


def compare(
    runs: Sequence[Run | Folder],
    ax: "Axes | None" = None,
    *,
    what: Literal["snr", "gap"] = "snr",
    labels: Sequence[str] | None = None,
) -> "Axes":
    """Draws several runs in one plot."""
    from relaynet.display.plots.runs import plot_runs

    if isinstance(runs, str) or not runs:
        raise InputError("compare takes a list of runs or of their folders")
    return plot_runs([r if isinstance(r, Run) else Run(Path(r)) for r in runs], labels, ax, what)


@contextmanager
def _folder_for(
    out: Folder | None, keep_failed: bool = False
) -> Iterator[tuple[Path, TemporaryFolder | None]]:
    if out is not None:
        yield Path(out), None
        return
    temporary = TemporaryFolder()
    try:
        yield temporary.path, temporary
    except BaseException as error:
        if keep_failed and isinstance(error, RunError):
            temporary.keep()
        else:
            temporary.remove()
        raise
