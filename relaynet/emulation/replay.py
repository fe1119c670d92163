"""Running a run again from its folder, and comparing the result with the original."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from relaynet.auditing.program_digests import changed_programs
from relaynet.emulation.launch import launch
from relaynet.emulation.recording import RunOptions
from relaynet.errors import InputError
from relaynet.messages.records import Event
from relaynet.progress import Report
from relaynet.records import folders, reader
from relaynet.records.versions import SOURCE, versions
from relaynet.records.writer import COLUMNS
from relaynet.scenarios.keys import Scenario
from relaynet.scenarios.loading import load_run, require_trust
from relaynet.scenarios.node_setups import NodeSetups

_ROUNDING = 1e-9
_NULL_DB = -100.0
"""Below this the relays cancel, and an SNR in decibels is mostly rounding."""


def replay(source: Path, out: Path, overwrite: bool, trust_plugins: bool, report: Report) -> None:
    """Replays the run in `source` into `out`, on the local engine.

    The summary in `out` says how the replay ended. A replay that differs from its run has failed.
    """
    scenario, events = _read(source, out, trust_plugins)
    frames = sum(1 for _ in reader.frame_rows(source))
    options = RunOptions(out, overwrite, log=events, log_frames=frames, with_advice=False)
    changed = changed_programs(source, scenario)
    launch(NodeSetups(scenario), options, ray=None, report=report)
    summary = folders.read_summary(out)
    summary["notes"] += [changed] * bool(changed)
    if any(event.is_program_failure for event in events):
        summary["notes"].append(
            "The crashes and hangs of programs were taken from the run's events, whatever the "
            "programs do now. To try a mended program, make a new run."
        )
    if summary["status"] == "finished":
        if difference := first_difference(reader.frame_rows(source), reader.frame_rows(out)):
            error = (
                f"the replay differs from {source} {difference}. {why_different(source, scenario)}"
            )
            summary |= {"status": "failed", "error": f"{error} The replay is kept in {out}."}
        else:
            frames = summary["frames"]
            summary["notes"].append(f"The replay equals its run in all {frames:,} frames.")
    folders.write_summary(out, summary)


def _read(source: Path, out: Path, trust_plugins: bool) -> tuple[Scenario, list[Event]]:
    """Returns a run's scenario and events, or raises InputError if it cannot be replayed."""
    folders.read_manifest(source, "run")
    if folders.is_live(source):
        raise InputError(f"{source}: that run is still going. Replay it once it has ended.")
    if out.resolve() == source.resolve():
        raise InputError(f"{out}: a replay needs a folder other than the run's own")
    scenario = load_run(reader.stored_raw(source))
    require_trust(scenario, source, trust_plugins)
    return scenario, reader.read_events(source, scenario.max_relays)


def first_difference(stored: Iterable[Sequence[Any]], new: Iterable[Sequence[Any]]) -> str | None:
    """Returns in words where rows of frames.csv first differ beyond rounding, if they do."""
    for rows in zip(stored, new, strict=True):
        frame = rows[0][0]
        for column, was, now in zip(COLUMNS, *rows, strict=True):
            if was != now and not _within_rounding(was, now):
                return f"first in frame {frame}, where {column} was {was:.10g} and is {now:.10g}"
    return None


def _within_rounding(was: float, now: float) -> bool:
    close = math.isclose(was, now, rel_tol=_ROUNDING, abs_tol=_ROUNDING)
    return close or max(was, now) < _NULL_DB


def why_different(source: Path, scenario: Scenario) -> str:
    """Returns sentences on why a replay may differ: in a program, relaynet, a library or none."""
    if programs := changed_programs(source, scenario):
        return programs
    then, now = folders.read_manifest(source).get("versions", {}), versions()
    was, digest = then.get(SOURCE), now.pop(SOURCE)
    if was == digest:
        code = "relaynet's code has not changed since the run."
    elif was:
        code = f"relaynet's code has changed since the run: its digest was {was}, and is {digest}."
    else:
        code = "relaynet's code has changed since the run, which is from before version 0.4.0."
    changed = [name for name in now if then.get(name, now[name]) != now[name]]
    if listed := ", ".join(f"{name} {then[name]} (now {now[name]})" for name in changed):
        return f"{code} The run was made with {listed}."
    if was != digest:
        return code
    return (
        f"{code} The versions are the same too. The cause may be an edited file, another kind of "
        "processor, or a plug-in or program that reads a file, has randomness of its own or "
        "computes in single precision."
    )
