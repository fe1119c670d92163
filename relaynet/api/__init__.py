"""The functions of the Python interface. Programs import them from `relaynet`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from relaynet.api.notes import warn_of_notes
from relaynet.api.results import Audit as Audit
from relaynet.api.results import Run as Run
from relaynet.api.results import Study as Study
from relaynet.api.scripting import Emulation as Emulation
from relaynet.auditing.verdict import audit_folder
from relaynet.cluster.driver import choose_ray
from relaynet.display.notebook_progress import NotebookProgress
from relaynet.display.pictures import add_study_plot
from relaynet.emulation import inbox
from relaynet.emulation.launch import ray_options
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.replay import replay as replay_run
from relaynet.errors import InputError, RunError, reporting_disk
from relaynet.records import folders
from relaynet.records.results import TemporaryFolder
from relaynet.scenarios.loading import load_run
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario, ScenarioSource
from relaynet.studies.duration import Duration
from relaynet.studies.grid import Grid
from relaynet.studies.runner import run_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Folder = str | os.PathLike[str]

_LONG_STUDY_S = 30


def run(
    scenario: ScenarioSource = None,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    engine: Literal["ray", "local"] = "ray",
    hosts: str | Sequence[str] | None = None,
    address: str | None = None,
    overwrite: bool = False,
) -> Run:
    """Runs one emulation to its last frame, and audits the run.

    Args:
        scenario: A TOML, YAML or JSON file, the name of a built-in scenario, or nested
            dictionaries with the keys of docs/reference/scenarios.md. Default: the paper's
            3-relay network.
        out: The folder to write. Default: a temporary folder that lasts as long as the result.
        overrides: Values that replace the scenario's, by dotted key: `{"network.snr_db": 12}`.
        engine: "ray" runs the nodes as Ray actors, and "local" runs them all in this process. Both
            give the same bits. If this process is connected to Ray and neither hosts nor an address
            are given, that Ray is used and left running.
        hosts: Where to start a private Ray for the relays: "slurm" for the nodes of the present
            Slurm job, or names that ssh can reach, as a list, with commas between them, or in a
            file. See docs/guides/clusters.md. Default: this machine.
        address: "HOST:PORT" of an existing Ray cluster. Default: start Ray on this machine.
        overwrite: Whether to replace a run that `out` already holds.

    Returns:
        The finished run.

    Raises:
        InputError: The scenario, an argument or the folder is at fault. Nothing was started.
        RunError: The run could not go on. Its finished frames are kept in `out`, if that is given.

    Example:
        >>> import relaynet
        >>> result = relaynet.run("paper", overrides={"frames": 40}, engine="local")
        >>> print(f"{result.snr_db[0]:.1f} dB at first, {result.snr_db[-1]:.1f} dB at last")
        11.3 dB at first, 14.6 dB at last
    """
    with start(
        scenario,
        out=out,
        overrides=overrides,
        engine=engine,
        hosts=hosts,
        address=address,
        overwrite=overwrite,
    ) as emulation:
        emulation.step(None)
    return emulation.result


def start(
    scenario: ScenarioSource = None,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    engine: Literal["ray", "local"] = "ray",
    hosts: str | Sequence[str] | None = None,
    address: str | None = None,
    overwrite: bool = False,
) -> Emulation:
    """Starts the nodes of an emulation, which then waits for a script to step it.

    Args:
        scenario: A file, a built-in name or nested dictionaries, as for `run`. Its key `frames` is
            the most frames that can be stepped. Default: the paper's 3-relay network.
        out: The folder to write. Default: a temporary folder that lasts as long as the emulation
            or its result.
        overrides: Values that replace the scenario's, by dotted key: `{"frames": 1000}`.
        engine: "ray" for Ray actors, or "local" for all nodes in this process, as for `run`.
        hosts: "slurm", or names that ssh can reach, as for `run`. Default: this machine.
        address: "HOST:PORT" of an existing Ray cluster. Default: start Ray on this machine.
        overwrite: Whether to replace a run that `out` already holds.

    Returns:
        The open emulation, with no frame done yet. Use it in a `with` block, or call its `close`.

    Raises:
        InputError: The scenario, an argument or the folder is at fault. Nothing was started.
        RunError: The nodes could not be started.

    Example:
        >>> import relaynet
        >>> with relaynet.start("paper", engine="local") as network:
        ...     network.step(80)
        ...     network.inject("kill", 0)
        ...     network.step(60)
        80
        >>> network.states, len(network.result.gap)
        (['absent', 'running', 'running'], 140)
    """
    setups = NodeSetups(load_run(RawScenario.read(scenario).override(overrides)))
    ray = ray_options(engine, address, hosts)
    with _folder_for(out) as (folder, temporary):
        return Emulation(setups, RunOptions(folder, overwrite), ray, temporary)


def replay(folder: Folder, *, out: Folder | None = None, trust_plugins: bool = False) -> Run:
    """Runs a stored run again on the local engine, and checks that every frame comes out the same.

    The run's unplanned failures are repeated from its event log. Counts must agree exactly, and
    other values to 1e-9.

    Args:
        folder: The folder of a run that has ended.
        out: Another folder, for the replay. Default: a temporary folder that lasts as long as the
            result.
        trust_plugins: Whether to run the plug-in code that `folder` holds.

    Returns:
        The replay, which is a run like any other.

    Raises:
        InputError: `folder` holds no run, is damaged, is still being written or has plug-ins that
            are not trusted, or `out` cannot be used.
        RunError: A frame differs, or the replay could not go on. The replay's folder is then kept,
            even a temporary one.

    Example:
        >>> import relaynet
        >>> original = relaynet.run("paper", overrides={"frames": 10}, engine="local")
        >>> relaynet.replay(original.folder).summary["notes"]
        ['The replay equals its run in all 10 frames.']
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
    db: float | None = None,
    hop: str | None = None,
) -> int:
    """Applies an event, such as a relay's failure, to the run that is now writing a folder.

    Args:
        folder: The folder of a live run, which may belong to another process of the same user.
        action: "leave", "join", "kill", "hang", "stick", "garble", "deafen", "resume", "block",
            "unblock", "disconnect", "reconnect", "restart-destination" or "restart-source". See
            docs/guides/failures.md.
        relay: An index from 0, a range such as "10-19" that includes both ends, a list of indices,
            "strongest", "most-useful", "all", a share such as "10%", the relays within r of a
            place as "near:x,y,r", or those on a host as "host:name". The two restarts take none.
        share: In place of `relay`: this share, from 0 to 1, of the relays that the action can
            happen to. They are drawn from the run's seed.
        db: For "block": by how much the hop is weaker, in dB. The default is 20.
        hop: The other end of the hop to block or unblock: "source" or "destination". By default
            "block" takes the hop to the destination, and "unblock" takes both.

    Returns:
        The number of the first frame in which the event holds.

    Raises:
        InputError: `folder` holds no live run of this user, or the event is invalid or impossible
            for a relay that it names by index. Nothing has changed.
        RunError: The run ended before it answered, or did not answer within 60 seconds.

    Example:
        >>> import relaynet
        >>> with relaynet.start("paper", engine="local") as network:
        ...     network.step(5)
        ...     relaynet.inject(network.folder, "hang", "1-2")
        ...     network.step()
        5
        >>> network.states
        ['running', 'hung', 'hung']
    """
    return inbox.send(Path(folder), action, relay, share, db, hop)[0].frame


def audit(folder: Folder, *, trust_plugins: bool = False) -> Audit:
    """Checks that no channel knowledge or weight passed between a run's relays.

    Args:
        folder: The folder of a run. An interrupted run is audited as far as it got.
        trust_plugins: Whether to run the plug-in code that `folder` holds. Without that code, the
            audit of a plug-in scheme, step rule or perturbation set is incomplete.

    Returns:
        The verdict and its evidence. A check that fails is reported there, and raises no error.

    Raises:
        InputError: `folder` holds no run, or is damaged.
        RunError: A trusted plug-in failed.

    Example:
        >>> import relaynet
        >>> result = relaynet.run("paper", overrides={"frames": 10}, engine="local")
        >>> relaynet.audit(result.folder).passed
        True
    """
    return Audit(**vars(audit_folder(Path(folder), trust_plugins)))


def study(
    definition: ScenarioSource,
    *,
    out: Folder | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    hosts: str | Sequence[str] | None = None,
    address: str | None = None,
) -> Study:
    """Runs a Monte Carlo study: many trials of a scenario, each on a new draw of the channels.

    If the trials are expected to take 30 seconds or more on one core, the estimate is first printed
    on standard error.

    Args:
        definition: A file, the name of a built-in study or scenario, or nested dictionaries. A
            study is a scenario that may also have the tables `study`, `sweep` and `cases`. See
            docs/guides/studies.md.
        out: The folder to write. If the same study was begun there, it is resumed. If the
            definition has more trials, a tighter precision, or more swept values or cases than the
            stored study, only the new work is done. Default: a temporary folder that lasts as long
            as the result.
        overrides: Values that replace the definition's, by dotted key: `{"study.trials": 100}`.
        workers: How many processes compute trials. The results do not depend on this. Default: one
            for each core.
        hosts: Where to start a private Ray for the workers: "slurm" for the nodes of the present
            Slurm job, or names that ssh can reach, as for `run`. Default: this machine.
        address: "HOST:PORT" of an existing Ray cluster to compute on. Default: the Ray that this
            process is connected to, if any, and otherwise this machine without Ray.

    Returns:
        The finished study.

    Raises:
        InputError: The definition or an argument is at fault, or `out` holds a study that the
            definition does not extend. The message names the key that differs.
        RunError: The study could not go on. If `out` is given, the same call resumes the study.

    Example:
        >>> import relaynet
        >>> small = {"frames": 20, "study.trials": 4, "study.engine": "nodes"}
        >>> result = relaynet.study("paper", overrides=small, workers=1)
        >>> print(f"The mean gap in the last frame is {result.results['mean_gap'][0]:.0%}.")
        The mean gap in the last frame is 26%.
    """
    grid = Grid.of(RawScenario.read(definition).override(overrides))
    ray = choose_ray(address, hosts)
    with _folder_for(out) as (folder, temporary), NotebookProgress() as progress:
        run_study(grid, folder, workers, ray, progress.show, _announce_if_long, keep_workers=True)
        if not temporary:  # Otherwise `Study.folder` draws the plot, if the program asks.
            add_study_plot(folder)
        summary = folders.require_finished(folder)
    warn_of_notes(summary)
    return Study(folder, temporary)


def _announce_if_long(duration: Duration, cores: int) -> None:
    """Prints a study's estimate, unless the study is too short for a program to want one."""
    if duration.seconds >= _LONG_STUDY_S:
        from relaynet.display.live import print_duration

        print_duration(duration, cores)


def load(folder: Folder) -> Run | Study:
    """Opens the folder of a run or of a study. No plug-in that the folder names is run.

    Args:
        folder: A folder that relaynet wrote, from Python or from the command line.

    Returns:
        A `Study` if the folder holds a study, and otherwise a `Run`.

    Raises:
        InputError: The folder holds neither, is damaged, or has a newer format than this release.

    Example:
        >>> import relaynet, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = relaynet.run("paper", out=folder, overrides={"frames": 10}, engine="local")
        ...     relaynet.load(folder).summary["frames"]
        10
    """
    is_study = folders.read_manifest(Path(folder)).get("kind") == "study"
    return Study(Path(folder)) if is_study else Run(Path(folder))


def compare(
    runs: Sequence[Run | Folder],
    ax: "Axes | None" = None,
    *,
    what: Literal["snr", "gap"] = "snr",
    labels: Sequence[str] | None = None,
) -> "Axes":
    """Draws the SNR or the gap of several runs over their frames, in one plot.

    Args:
        runs: The runs, or their folders.
        ax: The Matplotlib axes to draw on. Default: those of a new pyplot figure, as wide as one
            column of an IEEE paper.
        what: "snr" for the SNR in dB, with each run's optimum as a dashed line, or "gap" for the
            gap to the optimum in percent.
        labels: A name for each run in the legend. Default: the names of the folders.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: `runs` is empty or a single string, a folder holds no run, `what` is unknown,
            or there is not one label for each run.

    Example:
        >>> import relaynet
        >>> from matplotlib.figure import Figure
        >>> runs = [relaynet.run({"frames": 10, "seed": seed}, engine="local") for seed in (1, 2)]
        >>> ax = relaynet.compare(runs, Figure().subplots(), what="gap", labels=["one", "two"])
        >>> [line.get_label() for line in ax.lines]
        ['one', 'two']
    """
    from relaynet.display.plots.printing import print_axes
    from relaynet.display.plots.runs import plot_runs

    if isinstance(runs, str) or not runs:
        raise InputError("compare takes a list of runs or of their folders")
    with print_axes(ax) as axes:
        plot_runs([r if isinstance(r, Run) else Run(Path(r)) for r in runs], labels, axes, what)
    return axes


@contextmanager
def _folder_for(
    out: Folder | None, keep_failed: bool = False
) -> Iterator[tuple[Path, TemporaryFolder | None]]:
    """Yields the folder to write, and its `TemporaryFolder` if `out` is None.

    An exception in the block removes a temporary folder, except a RunError with `keep_failed`.
    """
    with reporting_disk("the temporary folder" if out is None else out):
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
