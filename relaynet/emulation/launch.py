"""From a scenario to a finished, audited run folder."""

import functools
import time
from contextlib import suppress
from dataclasses import replace

from relaynet.cluster.driver import RayOptions, with_ray
from relaynet.emulation.disk import check_disk
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.memory import available_bytes, check_memory
from relaynet.emulation.recording import RunOptions, record_run
from relaynet.errors import InputError, RunError
from relaynet.isolation.verdict import audit_folder
from relaynet.progress import Report, Stage, Stop, stop_on_signals
from relaynet.records import folders
from relaynet.scenarios.convergence import warn_of_stalling
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.schemes import check_own_scheme

_INTERRUPTED_AUDIT_S = 2.0


def ray_options(engine: str, address: str | None, logs: bool = False) -> RayOptions | None:
    if engine not in ("ray", "local"):
        raise InputError(f'engine = {engine!r}: must be "ray" or "local"')
    if engine == "local" and address is not None:
        raise InputError("an address names a Ray cluster, which the local engine does not use")
    return RayOptions(address, logs) if engine == "ray" else None


def check_before_start(scenario: Scenario, ray: RayOptions | None) -> None:
    """The memory of a cluster is known only once it has been joined."""
    check_own_scheme(scenario)
    if ray is None or ray.embedded:
        check_memory(scenario, ray is not None, available_bytes())


def launch(setups: NodeSetups, options: RunOptions, ray: RayOptions | None, report: Report) -> None:
    """Runs on Ray, or with None in this process. The folder's summary says how it ended."""
    check_before_start(setups.scenario, ray)
    if options.log is None:
        warn_of_stalling([setups.scenario])
    existed = options.folder.exists()
    advice = "Choose another folder, or pass --overwrite."
    folders.prepare(options.folder, "run" if options.overwrite else None, advice)
    options = replace(options, folder=options.folder.absolute(), launched=time.monotonic())
    frames = setups.scenario.frames if options.log_frames is None else options.log_frames
    try:
        check_disk(setups, frames, options.folder, options.overwrite)
        with stop_on_signals() as stop:
            if ray is None:
                record_run(setups, options, LocalEngine(setups), report, stop)
            else:
                task = functools.partial(_record_on_ray, setups, options, ray.embedded)
                with_ray(task, ray, report, stop)
    finally:
        if not existed:
            with suppress(OSError):
                options.folder.rmdir()  # Only succeeds if the run never began.

    report(Stage("Auditing"))
    summary = folders.read_summary(options.folder)
    budget_s = None if summary["status"] == "finished" else _INTERRUPTED_AUDIT_S
    try:
        audit = audit_folder(options.folder, trust_plugins=True, budget_s=budget_s)
        summary["audit"] = {"passed": audit.passed, "verdict": audit.verdict}
    except RunError:
        summary["audit"] = {"passed": False, "verdict": "Audit not made: a plug-in failed in it."}
    folders.write_summary(options.folder, summary)


def _record_on_ray(
    setups: NodeSetups, options: RunOptions, embedded: bool, report: Report, stop: Stop
) -> None:
    from relaynet.emulation.ray_engine import RayEngine

    with RayEngine(setups, embedded, stop) as engine:
        record_run(setups, options, engine, report, stop)
