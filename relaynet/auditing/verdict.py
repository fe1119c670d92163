"""Runs the four checks in one pass over a run's folder, and words the verdict."""

import itertools
import os
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from relaynet.actors.links.link import keep_freed_memory
from relaynet.actors.physics.states import RelayStates
from relaynet.actors.plugins import PluginModules
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.protocol.rules import Rules, SharedRules
from relaynet.actors.schemes import AnyScheme, load_scheme
from relaynet.auditing.checks import Check, Evidence
from relaynet.auditing.connections import Processes
from relaynet.auditing.copies import OwnStateCopies, RelayCopies, SharedStateCopies
from relaynet.auditing.inputs import Inputs
from relaynet.auditing.isolation import SecondCopy
from relaynet.auditing.plugin_inputs import WRITTEN, PluginInputs, modified_at, some_of
from relaynet.auditing.programs import ProgramCopies
from relaynet.auditing.sufficiency import Excuses, Sufficiency
from relaynet.auditing.traffic import Traffic, compare_signalling
from relaynet.cluster.programs import prepare_for_programs
from relaynet.errors import InputError, RelaynetError, warn
from relaynet.messages.frames import Broadcast
from relaynet.messages.records import Event
from relaynet.messages.setups import Plugin, PublicSettings
from relaynet.records import folders, reader
from relaynet.records.writer import AIR, COLUMNS, SETUPS
from relaynet.scenarios.keys import OWN_STATE_SCHEMES, Scenario
from relaynet.scenarios.loading import with_plugins
from relaynet.scenarios.node_setups import NodeSetups, reporting_plugins
from relaynet.scenarios.programs import with_program_folders

_DAMAGE = (LookupError, ValueError, TypeError, AttributeError)
"""The exceptions that the checks raise when the evidence has the wrong form."""


@dataclass(frozen=True)
class AuditResult:
    """The findings of the audit's four checks. Each table is a list of rows."""

    passed: bool
    """Whether no check failed, and the checks of inputs, traffic and sufficiency were made."""
    verdict: str
    """The outcome in words."""
    frames: int
    """The number of frames that were audited."""
    checks: list[Check]
    inputs: list[dict[str, Any]] = field(default_factory=list)
    """The messages and bits that each relay was given, by kind of input."""
    traffic: list[dict[str, Any]] = field(default_factory=list)
    """The messages and bits that passed between the source, the relays and the destination."""
    signalling: list[dict[str, Any]] = field(default_factory=list)
    """The control bits of this run, beside those that other designs would have needed."""
    excused: list[dict[str, Any]] = field(default_factory=list)
    """For each relay that was made to stick or garble: how many frames, the first and the last."""
    plugin_inputs: list[str] = field(default_factory=list)
    """What the relays' plug-ins read from outside their text, such as a file or a `$VARIABLE`."""


def audit_folder(
    folder: Path,
    trust_plugins: bool,
    budget_s: float | None = None,
    variables: Mapping[str, str] | None = None,
    with_programs: bool = True,
) -> AuditResult:
    """Audits the run in a folder.

    Args:
        folder: The run's folder.
        trust_plugins: Whether the folder's plug-ins and programs may run. If the weights depend on
            one that may not, sufficiency is not checked.
        budget_s: A time limit in seconds. The audit then covers the frames that it can in that
            time, and the verdict says so.
        variables: The environment variables at the run's start, if the run was in this process.
        with_programs: If false, no program is started, even a trusted one.

    Raises:
        InputError: The folder holds no run, or its evidence is damaged.
        RunError: A plug-in failed in the audit's copy of a relay.
    """
    manifest = folders.read_manifest(folder, "run")
    summary = folders.read_summary(folder)
    scenario = reader.read_scenario(folder)
    if not scenario.record.audit:
        reason = "the run kept no evidence (record.audit = false)"
        checks = [
            Check(c.name, "not checked", reason) for c in (Inputs, Traffic, Sufficiency, Processes)
        ]
        return AuditResult(
            passed=False, verdict=f"Audit not made: {reason}.", frames=0, checks=checks
        )
    setups = NodeSetups(with_program_folders(with_plugins(scenario, folder), folder))
    keep_freed_memory()
    deadline = None if budget_s is None else time.monotonic() + budget_s
    obstacle = _obstacle(setups, trust_plugins, with_programs)
    try:
        return _audit(
            folder, setups, manifest, summary, trust_plugins, obstacle, deadline, variables
        )
    except RelaynetError:
        raise
    except _DAMAGE as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{folder / 'audit'}: the evidence is damaged ({reason})") from None


def _obstacle(setups: NodeSetups, trust_plugins: bool, with_programs: bool) -> str | None:
    """Returns why the audit cannot have copies of the relays, or None if it can."""
    scenario = setups.scenario
    if scenario.programs and not with_programs:
        return "this command starts no program: use `relaynet audit --trust-plugins`"
    # A built-in scheme with own state uses no plug-in, whatever the other keys name.
    runs_plugin = _has_plugin(setups.protocol) and setups.protocol.scheme not in OWN_STATE_SCHEMES
    if (scenario.programs or runs_plugin) and not trust_plugins:
        code = "programs" if scenario.programs else "plug-ins"
        return f"it would run the folder's {code}: pass --trust-plugins"
    try:
        prepare_for_programs(scenario, by_starting=False)
    except InputError as error:
        return f"the programs cannot be started again ({str(error).rstrip('.')})"
    return None


def _has_plugin(protocol: PublicSettings) -> bool:
    return any(isinstance(value, Plugin) for _, value in protocol)


def _audit(
    folder: Path,
    setups: NodeSetups,
    manifest: dict[str, Any],
    summary: dict[str, Any],
    trust_plugins: bool,
    obstacle: str | None,
    deadline: float | None,
    variables: Mapping[str, str] | None,
) -> AuditResult:
    """Feeds each frame's evidence to the checks, up to `deadline` on `time.monotonic`."""
    scenario, protocol = setups.scenario, setups.protocol
    processes = Processes(folder, manifest["engine"] == "ray", scenario.cluster.relays_per_actor)
    # A live run's other files cover the frames that frames.csv has before they are opened.
    is_live = summary.get("status") == "running"
    most_frames = reader.last_frame(folder).get("frame", -1) + 1 if is_live else None
    log = reader.read_events(folder)
    excuses = Excuses()
    frames, out_of_time = 0, False
    outside = PluginInputs()
    watching = outside if scenario.plugins and trust_plugins else nullcontext()
    with (
        reporting_plugins("the audit's copy of a relay", lambda: frames),
        watching,
        PluginModules(),
        ExitStack() as stack,
    ):
        scheme, copies, rules = _load(folder, setups, trust_plugins, obstacle, stack)
        read_in_loading = dict(outside.take())
        inputs, sufficiency = Inputs(setups, rules), Sufficiency(setups, copies, excuses)
        traffic = Traffic(protocol, scheme.feedback_bits if scheme else None)
        for evidence in itertools.islice(_evidence(folder, scenario, log), most_frames):
            for checker in (inputs, traffic, processes):
                checker.take(evidence)
            try:
                sufficiency.take(evidence)
            except _DAMAGE:
                # A failed check of the inputs explains the error, and is then the finding.
                if inputs.failure is None:
                    raise
                sufficiency.fail(frames, None, "no weights follow from what the relays were given")
            frames += 1
            if out_of_time := deadline is not None and time.monotonic() > deadline:
                break
    if not out_of_time and frames < summary.get("frames", 0):
        raise InputError(
            f"{folder / 'frames.csv'}: the file is damaged (it has {frames} frames, and "
            f"summary.json says {summary['frames']})"
        )
    read = read_in_loading | dict(outside.take())
    changed = _changed_in_run(read, folder, variables)
    sufficiency.take_inputs(list(read), [name for name in changed if name not in read_in_loading])
    if doubtful := [name for name in changed if name in read_in_loading]:
        warn(
            f"the plug-in reads {some_of(doubtful)} as it loads, which changed during the run. The "
            "audit cannot tell whether the relays learnt anything from that."
        )

    checks = [
        inputs.result(),
        traffic.result(processes.connection),
        sufficiency.result(),
        processes.result(),
    ]
    scope = f"{frames:,} frames"
    if summary.get("status") != "finished" or frames < summary.get("frames", 0):
        article = "the first" if out_of_time else "the"
        scope = f"{article} {scope} of this {summary.get('status')} run"
    totals = traffic.totals
    used_bits = totals["broadcast_bits"] + totals["uplink_bits"]
    changes = len({event.frame for event in log})
    passed, verdict = _verdict(checks, scope, str(excuses), list(read), sufficiency)
    return AuditResult(
        passed=passed,
        verdict=verdict,
        frames=frames,
        checks=checks,
        inputs=inputs.table(),
        traffic=traffic.table(processes.connection),
        signalling=compare_signalling(scenario, frames, totals["active"], used_bits, changes),
        excused=excuses.rows(),
        plugin_inputs=list(read),
    )


def _load(
    folder: Path, setups: NodeSetups, trust_plugins: bool, obstacle: str | None, stack: ExitStack
) -> tuple[AnyScheme | None, RelayCopies | str, Rules | None]:
    """Returns the scheme, the copies of the relays, and the rules by which to check snapshots.

    An `obstacle` takes the place of the copies. The other two are None if they need a plug-in that
    may not run. The copies of any programs end with the `stack`.
    """
    protocol, scenario = setups.protocol, setups.scenario
    if obstacle:
        may_load = trust_plugins or isinstance(protocol.scheme, str)
        return load_scheme(protocol) if may_load else None, obstacle, None
    if isinstance(scheme := load_scheme(protocol), PerRelayScheme):
        programs = None
        if scenario.programs:
            programs = stack.enter_context(ProgramCopies(folder, scenario, scheme))
        return scheme, OwnStateCopies(scheme, programs), None
    rules = SharedRules(scheme)
    # The check of snapshots hears every bit rightly, and must not leave that in a relay's cache.
    own_rules = Rules(SecondCopy(protocol).scheme) if _has_plugin(protocol) else rules
    return scheme, SharedStateCopies(rules), own_rules


def _changed_in_run(
    digests: dict[str, str], folder: Path, variables: Mapping[str, str] | None
) -> list[str]:
    """Returns the inputs that changed while the run wrote its folder, or that its relays write."""
    folder, variables = folder.absolute(), variables or os.environ
    began = modified_at(folder / folders.MANIFEST)
    ended = max(modified_at(folder / name) for name in ("frames.csv", "summary.json"))
    return [
        name
        for name, digest in digests.items()
        if digest == WRITTEN
        or began < modified_at(name) <= ended
        or (name.startswith("$") and variables.get(name[1:]) != os.environ.get(name[1:]))
    ]


def _verdict(
    checks: list[Check], scope: str, excused: str, read: list[str], checker: Sufficiency
) -> tuple[bool, str]:
    """Returns whether the audit passed, and the verdict.

    `scope` says in words which frames were audited, and `excused` which relays were excused. `read`
    are the inputs of the relays' plug-ins.
    """
    if failures := [check for check in checks if check.status == "failed"]:
        first = min(failures, key=lambda check: check.frame or 0)
        return False, f"Audit FAILED on {first.name}: {first.detail}."
    *_, sufficiency, processes = checks
    if sufficiency.status == "not checked":
        return False, f"Audit incomplete: sufficiency not checked, since {sufficiency.detail}."
    aside = " (processes not checked)" if processes.status == "not checked" else ""
    which = "all other weights" if excused else "every weight"
    causes = ["each relay's own received power"] * checker.reads_power
    causes += ["the plug-in's inputs"] * bool(read)
    named = " and ".join(["the broadcasts", *causes]) if causes else "the broadcasts alone"
    verdict = f"Audit passed: {named} explain {which} in {scope}{aside}."
    if checker.programs:
        verdict += f" Each program gave its answers again in {checker.programs.conditions}."
    if checker.reads_power:
        verdict += " The scheme reads that power, and used nothing else of a relay's samples."
    if read:
        verdict += f" The plug-in reads {some_of(read)}, whose content the audit cannot judge."
    return True, f"{verdict} {excused}." if excused else verdict


def _evidence(folder: Path, scenario: Scenario, log: list[Event]) -> Iterator[Evidence]:
    """Yields the evidence of each frame, read from the folder's files side by side."""
    airs = reader.air_records(folder)
    weight_rows = reader.weight_rows(folder, scenario.max_relays)
    setups = reader.json_lines(folder / SETUPS)
    birth = next(setups, None)
    on_the_way: deque[Broadcast | None] = deque([None] * (1 + scenario.feedback.delay))
    states, events = RelayStates(scenario.network.relays, scenario.max_relays), deque(log)
    for frame, values in enumerate(reader.frame_rows(folder)):
        air, kept = next(airs, None), frame % scenario.record.every == 0
        weights = next(weight_rows, None) if kept else None
        if air is None or air.frame != frame or (kept and weights is None):
            name = "weights.npy" if air and air.frame == frame else AIR
            raise InputError(f"{folder / name}: the file is damaged (frame {frame} is missing)")
        births = []
        while birth is not None and birth["frame"] <= frame:
            births.append(birth)
            birth = next(setups, None)
        reached = np.ones(scenario.max_relays, dtype=bool)
        reached[list(air.unreached)] = False
        beacons = air.beacon_flags(scenario.max_relays)
        beacons[[relay for relay, notice in air.notices.items() if notice == "beacon"]] = True
        notices = {relay: notice for relay, notice in air.notices.items() if notice != "beacon"}
        row = dict(zip(COLUMNS, values, strict=True))
        due = on_the_way.popleft()
        while events and events[0].frame <= frame:
            states.apply(events.popleft())
        yield Evidence(air, row, weights, due, reached, beacons, notices, births, states)
        states.end_frame()
        on_the_way.append(air.sent)
