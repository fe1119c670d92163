"""Takes a scenario to a finished, audited run folder."""

import functools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from relaynet.auditing.tryout import check_isolation
from relaynet.auditing.verdict import audit_folder
from relaynet.cluster.capacity import available_bytes
from relaynet.cluster.driver import Call, RayOptions, choose_ray, in_place, on_ray
from relaynet.cluster.host_list import warn_of_idle_nodes
from relaynet.cluster.programs import prepare_for_programs
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.placement import packed_for
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.resources import check_disk, check_memory
from relaynet.emulation.stepping import Stepper, stepping
from relaynet.errors import InputError, RunError
from relaynet.progress import Report, Stage, Stop, stop_on_signals
from relaynet.records import folders
from relaynet.scenarios.advice import warn_of_link_budget, warn_of_stalling
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.parameters import with_own_parameters
from relaynet.scenarios.schemes import check_own_scheme

_INTERRUPTED_AUDIT_S = 2.0
"""The time that the audit may take after a run that did not finish."""


def ray_options(
    engine: str, address: str | None, hosts: str | Sequence[str] | None, logs: bool = False
) -> RayOptions | None:
    """Returns the Ray options for a user's choice of engine, or None for the local engine."""
    if engine == "ray":
        return choose_ray(address, hosts, logs)
    if engine != "local":
        raise InputError(f'engine = {engine!r}: must be "ray" or "local"')
    if address is not None:
        raise InputError("an address names a Ray cluster, which the local engine does not use")
    if hosts is not None:
        raise InputError("hosts are for a Ray cluster, which the local engine does not use")
    warn_of_idle_nodes()
    return None


def check_before_start(scenario: Scenario, ray: RayOptions | None) -> Scenario:
    """Raises an error if a user's scheme or program is unfit, or if the run needs too much memory.

    The memory of a cluster is not checked here, since it is known only once it has been joined.
    Returns the scenario as it will be run: with the defaults of the scheme's parameters filled in,
    and with enough actors for the hosts that the user has named.
    """
    scenario = with_own_parameters(scenario)
    check_isolation(check_own_scheme(scenario), scenario, is_audited=scenario.record.audit)
    prepare_for_programs(scenario, by_starting=True)
    if ray is None or ray.embedded:
        check_memory(scenario, ray is not None, available_bytes())
    elif ray.hosts:
        scenario = packed_for(scenario, ray.hosts.size)
    return scenario


def launch(setups: NodeSetups, options: RunOptions, ray: RayOptions | None, report: Report) -> None:
    """Runs a scenario to its end: on Ray, or in this process if `ray` is None.

    The summary in the run's folder says how the run ended.
    """
    with running(setups, options, ray, report) as call:
        call(Stepper.step)


@contextmanager
def running(
    setups: NodeSetups, options: RunOptions, ray: RayOptions | None, report: Report
) -> Iterator[Call[Stepper]]:
    """Opens a run, and yields a function that makes calls to its `Stepper`.

    The run is audited after the block. If the run fails or is interrupted, the block ends and the
    run's summary says so.
    """
    scenario = check_before_start(setups.scenario, ray)
    if scenario is not setups.scenario:
        setups = type(setups)(scenario, setups.trial)
    if options.with_advice:
        warn_of_stalling([setups.scenario])
        warn_of_link_budget([setups.scenario])
    existed = options.folder.exists()
    folders.prepare(options.folder, "run" if options.overwrite else None, _advice_on_results())
    options = replace(options, folder=options.folder.absolute(), launched=time.monotonic())
    frames = options.most_frames(setups.scenario)
    stop, variables = Stop(), dict(os.environ)
    try:
        check_disk(setups, frames, options.folder, options.overwrite)
        if ray is None:
            service = functools.partial(_stepping_locally, setups, options)
            place = in_place(service, report, stop)
        else:
            service = functools.partial(_stepping_on_ray, setups, options, ray.private)
            place = on_ray(service, ray, report, stop)
        with ExitStack() as stack:
            with stop_on_signals(stop):
                call = stack.enter_context(place)

            def guarded(function: Callable[[Stepper], Any]) -> Any:
                """Makes a call. Signals stop the run during a call, and not between calls."""
                with stop_on_signals(stop):
                    return call(function)

            yield guarded
    finally:
        if not existed:
            with suppress(OSError):
                options.folder.rmdir()  # Only succeeds if the run never began.
    report(Stage("Auditing"))
    _add_audit(options.folder, variables)


def _advice_on_results() -> str:
    """Returns what to do if a run's folder already holds results."""
    if "SLURM_JOB_ID" not in os.environ:
        return "Choose another folder, or pass --overwrite to delete them."
    return (
        "They may be the frames of this job's earlier attempt, and a run cannot be resumed. To "
        "keep them, give each attempt a folder of its own, for example by leaving out --out."
    )


def _add_audit(folder: Path, variables: dict[str, str]) -> None:
    """Audits a run that has ended, and adds the verdict to its summary."""
    summary = folders.read_summary(folder)
    budget_s = None if summary["status"] == "finished" else _INTERRUPTED_AUDIT_S
    try:
        audit = audit_folder(folder, trust_plugins=True, budget_s=budget_s, variables=variables)
        summary["audit"] = {"passed": audit.passed, "verdict": audit.verdict}
    except RunError as error:
        verdict = f"Audit not made: a plug-in failed in it. In detail, {error}"
        summary["audit"] = {"passed": False, "verdict": verdict}
    folders.write_summary(folder, summary)


@contextmanager
def _stepping_locally(
    setups: NodeSetups, options: RunOptions, report: Report, stop: Stop
) -> Iterator[Stepper]:
    with LocalEngine(setups) as engine, stepping(setups, options, engine, report, stop) as stepper:
        yield stepper


@contextmanager
def _stepping_on_ray(
    setups: NodeSetups, options: RunOptions, private: bool, report: Report, stop: Stop
) -> Iterator[Stepper]:
    """Opens a run on the Ray engine, in the process that is connected to Ray."""
    from relaynet.emulation.ray_engine import RayEngine

    with (
        RayEngine(setups, private, stop) as engine,
        stepping(setups, options, engine, report, stop) as stepper,
    ):
        yield stepper
