"""From a plan to a finished, audited run folder."""

import functools
import time
from contextlib import suppress
from dataclasses import replace

from relaynet.cluster.driver import RayOptions, with_ray
from relaynet.emulation.engine import LocalEngine
from relaynet.emulation.memory import available_bytes, check_memory
from relaynet.emulation.recording import Job, record_run
from relaynet.errors import InputError, RunError
from relaynet.isolation.verdict import audit_folder
from relaynet.progress import Report, Stage, Stop, stop_on_signals
from relaynet.records import folders
from relaynet.scenarios.loading import Plan
from relaynet.scenarios.schemes import check_own_scheme

_INTERRUPTED_AUDIT_S = 2.0


def ray_options(engine: str, address: str | None, logs: bool = False) -> RayOptions | None:
    if engine not in ("ray", "local"):
        raise InputError(f'engine = {engine!r}: must be "ray" or "local"')
    if engine == "local" and address is not None:
        raise InputError("an address names a Ray cluster, which the local engine does not use")
    return RayOptions(address, logs) if engine == "ray" else None


def check_before_start(plan: Plan, ray: RayOptions | None) -> None:
    """The memory of a cluster is known only once it has been joined."""
    check_own_scheme(plan.scenario, plan.plugins)
    if ray is None or ray.embedded:
        check_memory(plan.scenario, ray is not None, available_bytes())


def launch(job: Job, ray: RayOptions | None, report: Report) -> None:
    """Runs on Ray, or with None in this process. The folder's summary says how it ended."""
    check_before_start(job.setups.plan, ray)
    existed = job.folder.exists()
    advice = "Choose another folder, or pass --overwrite."
    folders.prepare(job.folder, "run" if job.overwrite else None, advice)
    job = replace(job, folder=job.folder.absolute(), launched=time.monotonic())
    try:
        with stop_on_signals() as stop:
            if ray is None:
                record_run(job, LocalEngine(job.setups), "local", report, stop)
            else:
                with_ray(functools.partial(_record_on_ray, job, ray.embedded), ray, report, stop)
    finally:
        if not existed:
            with suppress(OSError):
                job.folder.rmdir()  # Only succeeds if the run never began.

    report(Stage("Auditing"))
    summary = folders.read_summary(job.folder)
    budget_s = None if summary["status"] == "finished" else _INTERRUPTED_AUDIT_S
    try:
        audit = audit_folder(job.folder, trust_plugins=True, budget_s=budget_s)
        summary["audit"] = {"passed": audit.passed, "verdict": audit.verdict}
    except RunError:
        summary["audit"] = {"passed": False, "verdict": "Audit not made: a plug-in failed in it."}
    folders.write_summary(job.folder, summary)


def _record_on_ray(job: Job, embedded: bool, report: Report, stop: Stop) -> None:
    from relaynet.emulation.ray_engine import RayEngine

    with RayEngine(job.setups, embedded, stop) as engine:
        record_run(job, engine, "ray", report, stop)
