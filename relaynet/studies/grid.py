"""A study file: its settings, and the grid of scenarios that it sweeps.

The grid has a *point* for each named case with each combination of the swept values.
"""

import functools
import hashlib
import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np

from relaynet.actors.modulation import bits_per_symbol
from relaynet.auditing.program_digests import program_digests
from relaynet.errors import InputError, warn
from relaynet.inputs.numbers import squeeze
from relaynet.scenarios.domains import KeyTable, choice, list_of, number, whole
from relaynet.scenarios.hints import key_hint
from relaynet.scenarios.keys import (
    MAX_FRAMES,
    OWN_STATE_SCHEMES,
    PARAMETER_TABLES,
    TARGET_SNR_DB,
    Scenario,
)
from relaynet.scenarios.loading import load_scenario
from relaynet.scenarios.parameters import (
    declared_by_built_in,
    owner_of,
    unknown_parameter,
    values_in,
    with_own_parameters,
)
from relaynet.scenarios.plugin_sources.classes import class_name_in
from relaynet.scenarios.raw import RawScenario
from relaynet.scenarios.traces.reading import TraceReader
from relaynet.scenarios.validation import dotted_keys, parse_table, show

MAX_POINTS = 10_000
MAX_ROWS = 250_000
_TARGET, _OUTAGE_LEVEL = "target_snr_db", "study.outage_snr_db"
"""The two names of one key."""

StudyEngine = Literal["lane kernel", "trial kernel", "tile loop", "nodes", "baseline"]
"""What can run a study's trials: see `engines/choice.py`."""


class StudySettings(KeyTable):
    trials: Annotated[int, whole(1, 10**9)] = 1000
    """The number of trials for each point. With `precision`, a point may stop earlier."""
    warmup: Annotated[int, whole(0, MAX_FRAMES)] = 0
    """The number of frames at a trial's start that the BER, outage and other means leave out."""
    control_warmup: Annotated[int | None, whole(0, MAX_FRAMES)] = None
    """The number of frames that the counts of control bits leave out. Default: `warmup`."""
    outage_snr_db: Annotated[float, TARGET_SNR_DB] = 10.0
    """Another name for `target_snr_db`, the SNR that the link needs."""
    gap_threshold: Annotated[float, number(0, 1)] = 0.043
    """The result `share_within` is the share of trials whose gap is under this value."""
    measure: Annotated[tuple[str, ...], list_of(choice("convergence", "ber"))] = (
        "convergence",
        "ber",
    )
    """Whether to measure the gap over time, the BER, or both. Leaving one out saves time."""
    precision: Annotated[float | None, number(1e-6, 1)] = None
    """A point stops once its BER (or else its mean gap) is known to this relative error."""
    every: Annotated[int, whole(1, MAX_FRAMES)] = 1
    """The gap is recorded once in this many frames, and always in the last frame."""
    engine: Annotated[str, choice("auto", "nodes")] = "auto"
    """`auto` picks the fastest engine. `nodes` uses the slower code that a run uses."""


@dataclass(frozen=True)
class Point:
    """One scenario of a study, with its labels in the tables and the study's settings."""

    labels: Mapping[str, Any]
    """The swept keys' values, and the case's name under `case`."""
    scenario: Scenario
    settings: StudySettings
    stored_engine: StudyEngine | None = None
    """In a study that is resumed, the engine that the point began on."""
    own_state: bool = False
    """Whether the scheme is a `PerRelayScheme`. A user's scheme has to be loaded to tell."""
    timed_s: float | None = None
    """The seconds of one trial, if the scenario has programs and these have been timed."""

    def keys_and_values(self) -> dict[str, Any]:
        """Returns the value of each dotted key of the scenario that bears on a study's numbers."""
        left_out: Any = dict.fromkeys(("pace", "cluster", "record"), True)
        left_out["programs"] = {"__all__": {"folder"}}  # A study may move with its programs.
        return dict(_flatten(self.scenario.model_dump(exclude=left_out)))

    @property
    def records_convergence(self) -> bool:
        return "convergence" in self.settings.measure

    @property
    def every(self) -> int:
        """The frames from one recorded gap to the next, or `MAX_FRAMES` without convergence."""
        return self.settings.every if self.records_convergence else MAX_FRAMES

    @property
    def recorded_frames(self) -> list[int]:
        """The frames in which the gap to the optimum is recorded, always including the last."""
        last = self.scenario.frames - 1
        return [*range(0, last, self.every), last]

    @property
    def counted_frames(self) -> range:
        """The frames after the warm-up, which count toward the BER, the outage and the means."""
        return range(self.settings.warmup, self.scenario.frames)

    @property
    def control_frames(self) -> range:
        """The frames whose control bits are counted."""
        start = self.settings.control_warmup
        return self.counted_frames if start is None else range(start, self.scenario.frames)

    @property
    def counts_errors(self) -> bool:
        return "ber" in self.settings.measure

    @property
    def bits_per_trial(self) -> int:
        """The data bits of one trial that count toward the BER, or 0 if no BER is measured."""
        if not self.counts_errors:
            return 0
        frame = self.scenario.frame
        return len(self.counted_frames) * frame.data * bits_per_symbol(frame.modulation)


@dataclass(frozen=True)
class Grid:
    """A whole study: its file as it was given, its settings, and all of its points."""

    raw: RawScenario
    settings: StudySettings
    points: list[Point]

    @classmethod
    def of(cls, raw: RawScenario) -> "Grid":
        """Checks a study and loads the scenario of each point. A mistake raises InputError."""
        raw, settings = _with_one_target(raw)
        base, points, traces = raw, [], TraceReader()
        if raw.get(_OUTAGE_LEVEL) is not None:
            base = raw.override({_TARGET: settings.outage_snr_db})
        for name, swept, unchecked in expand(replace(base, overridden=raw.overridden)):
            scenario = load_scenario(unchecked, traces, in_study=True)
            labels = {key: _label(scenario, key, given) for key, given in swept.items()}
            if name is not None:
                labels["case"] = name
            own_state = scenario.beamformer.scheme in OWN_STATE_SCHEMES
            points.append(Point(labels, scenario, settings, own_state=own_state))
            _check_point(raw.place, points[-1])
        _check_parameter_names(raw, points)
        return cls(raw, settings, _with_class_labels(_with_parameter_labels(points)))

    def with_own_parameters(self) -> "Grid":
        """Returns the grid with its plug-ins' parameters checked, and defaults filled in.

        This runs the user's code. A wrong parameter raises InputError.
        """
        points = [
            replace(point, scenario=with_own_parameters(point.scenario, in_study=True))
            for point in self.points
        ]
        _check_parameter_names(self.raw, points)
        return replace(self, points=_with_parameter_labels(points))

    def has_fingerprint(self, stored: object) -> bool:
        """Returns whether a stored study with the fingerprint `stored` is this study.

        Earlier releases left the helpers of a plug-in to Python's import, and so out of the hash.
        """
        return stored == self.fingerprint() or stored == self._hash(with_helpers=False)

    def fingerprint(self) -> str:
        """Returns a hash of all that bears on the study's numbers.

        Keys at their defaults are left out, so that a release with new keys changes no fingerprint.
        """
        return self._fingerprint

    @functools.cached_property
    def _fingerprint(self) -> str:
        """Is computed once, because it reads each point's whole trace."""
        return self._hash(with_helpers=True)

    def _hash(self, with_helpers: bool) -> str:
        digest = hashlib.sha256(self.settings.model_dump_json(exclude_defaults=True).encode())
        # The settings have the study's target, so a point adds only one that differs from it.
        defaults = dict(_flatten(Scenario(target_snr_db=self.settings.outage_snr_db).model_dump()))
        for point in self.points:
            unset = defaults | {
                f"{table}.{name}": parameter.default
                for table in PARAMETER_TABLES
                for name, parameter in declared_by_built_in(owner_of(point.scenario, table)).items()
            }
            chosen = {k: v for k, v in point.keys_and_values().items() if v != unset.get(k)}
            sources = [plugin.source for plugin in point.scenario.plugins.values()]
            digest.update(json.dumps([point.labels, chosen, sources], sort_keys=True).encode())
            for plugin in point.scenario.plugins.values():
                if plugin.helpers and with_helpers:
                    digest.update(json.dumps(plugin.helpers).encode())
            if point.scenario.programs:
                digest.update(json.dumps(program_digests(point.scenario)).encode())
            if (trace := point.scenario.trace) is not None:
                digest.update(trace.values.data)
                digest.update(b"" if trace.mean_h_powers is None else trace.mean_h_powers.data)
        return digest.hexdigest()


def _with_one_target(raw: RawScenario) -> tuple[RawScenario, StudySettings]:
    """Returns the study and its settings, in which `outage_snr_db` is the target by either name.

    If the study has both names, one that was set on top of the file replaces the other.
    """
    settings = parse_table(StudySettings, raw.get("study"), raw.place, "study")
    if raw.get(_TARGET) is None:
        return raw, settings
    target = parse_table(Scenario, {_TARGET: raw.get(_TARGET)}, raw.place).target_snr_db
    if raw.get(_OUTAGE_LEVEL) is not None and target != settings.outage_snr_db:
        if raw.is_overridden(_TARGET) == raw.is_overridden(_OUTAGE_LEVEL):
            raise InputError(
                f"{raw.place}: {_TARGET} = {target:g} and {_OUTAGE_LEVEL} = "
                f"{settings.outage_snr_db:g} are two names of one key. Remove one of them."
            )
        target = target if raw.is_overridden(_TARGET) else settings.outage_snr_db
        both = raw.override(dict.fromkeys((_TARGET, _OUTAGE_LEVEL), target))
        raw = replace(both, overridden=raw.overridden)
    return raw, settings.model_copy(update={"outage_snr_db": target})


def expand(raw: RawScenario) -> Iterator[tuple[str | None, dict[str, Any], RawScenario]]:
    """Yields each point's case name or None, its swept values, and its unchecked scenario."""
    sweep, cases = _read_sweep(raw), read_cases(raw)
    if (count := len(cases) * math.prod(map(len, sweep.values()))) > MAX_POINTS:
        raise InputError(f"{raw.place}: {count:,} points are over the limit of {MAX_POINTS:,}")
    _check_overlap(raw, sweep, cases)
    base = raw.without("study", "sweep", "cases")
    for (name, case), *values in itertools.product(cases.items(), *sweep.values()):
        swept = dict(zip(sweep, values, strict=True))
        yield name, swept, base.override(case | swept)


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each value in nested tables with its dotted key, such as "network.snr_db"."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _settings_in(place: str, name: str, table: Any) -> dict[str, Any]:
    """Returns the values in a sweep or a case by dotted key, whether written dotted or nested.

    `place` and `name` are the file and the table, for error messages.
    """
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: {name} = {show(table)}: must be a table of scenario keys")
    known = {squeeze(key): key for key in dotted_keys(Scenario)} | {squeeze(_OUTAGE_LEVEL): _TARGET}
    found: dict[str, Any] = {}
    for given, value in _flatten(table):
        if whole_table := _parameter_table(given):
            raise InputError(f"{place}: {name} has {given}. Name one, as in {whole_table}.NAME.")
        if parameter := _parameter_in(given):
            known.setdefault(squeeze(given), ".".join(parameter))
        if (key := known.get(squeeze(given))) is None:
            hint = key_hint(given, show(value), dict.fromkeys(known.values()))
            raise InputError(f"{place}: {name} has {given}, which is not a scenario key.{hint}")
        if key in found:
            raise InputError(f"{place}: {name} has {key} twice")
        found[key] = value
    return found


def _parameter_table(key: str) -> str | None:
    """Returns the table of parameters that a dotted key names in any spelling, if it names one."""
    return next((table for table in PARAMETER_TABLES if squeeze(table) == squeeze(key)), None)


def _parameter_in(key: str) -> tuple[str, str] | None:
    """Returns the table and the name of the parameter that a dotted key sets, if it sets one."""
    given, _, name = key.rpartition(".")
    return (table, name.strip()) if (table := _parameter_table(given)) else None


def _read_sweep(raw: RawScenario) -> dict[str, list[Any]]:
    sweep = _settings_in(raw.place, "sweep", raw.get("sweep") or {})
    for key, values in sweep.items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"{raw.place}: sweep.{key} = {show(values)}: must be a list of values")
    return {key: list(values) for key, values in sweep.items()}


def read_cases(raw: RawScenario) -> dict[str | None, dict[str, Any]]:
    """Returns each case's keys by its name. A study without cases has one, named None."""
    if not (cases := raw.get("cases")):
        return {None: {}}
    if not isinstance(cases, Mapping):
        raise InputError(f"{raw.place}: cases must be named tables, such as [cases.EGC]")
    found: dict[str | None, dict[str, Any]] = {}
    for given, case in cases.items():
        if (name := str(given).strip()) in found:
            raise InputError(f"{raw.place}: two cases are named {show(name)}")
        found[name] = _settings_in(raw.place, f"cases.{name}", case or {})
    return found


def _check_overlap(
    raw: RawScenario, sweep: Mapping[str, Any], cases: Mapping[str | None, Mapping[str, Any]]
) -> None:
    """Refuses a key that is both swept and in a case, and warns of overrides with no effect."""
    for name, case in cases.items():
        if both := [key for key in case if squeeze(key) in map(squeeze, sweep)]:
            raise InputError(
                f"{raw.place}: {both[0]} is both swept and set in cases.{name}. "
                "Remove it from one of them."
            )
    replaced = {*sweep, *set.intersection(*map(set, cases.values()))}
    for key in sorted(replaced):
        if squeeze(key) in map(squeeze, raw.overridden):
            warn(f"setting {key} has no effect, since the sweep or every case sets it too")


def _label(scenario: Scenario, key: str, given: Any) -> Any:
    """Returns a swept key's value for the tables, as parsed, so that spelling does not matter."""
    if key in ("events", "geometry.relays") and isinstance(given, str):
        return given
    if key == "programs":
        named = (f"{table.describe()} as relays {table.relays}" for table in scenario.programs)
        return "; ".join(named) or "none"
    if _parameter_in(key):  # See `_with_parameter_labels`.
        return given.item() if isinstance(given, np.generic) else given
    value = dict(_flatten(scenario.model_dump()))[key]
    value = given if value is None else value
    return json.dumps(value) if isinstance(value, tuple | list) else value


def _with_parameter_labels(points: list[Point]) -> list[Point]:
    """Returns the points with each swept parameter's name and value as their classes have them.

    A point whose scheme or model lacks the parameter keeps the value that the sweep gave.
    """

    def parameters(point: Point) -> dict[str, Any]:
        tables = {table: values_in(point.scenario, table) for table in PARAMETER_TABLES}
        return dict(_flatten(tables))

    spellings = {squeeze(key): key for point in points for key in parameters(point)}

    def labels(point: Point) -> Iterator[tuple[str, Any]]:
        values = {squeeze(key): value for key, value in parameters(point).items()}
        for key, given in point.labels.items():
            yield spellings.get(squeeze(key), key), values.get(squeeze(key), given)

    return [replace(point, labels=dict(labels(point))) for point in points]


def _with_class_labels(points: list[Point]) -> list[Point]:
    """Returns the points with each swept class labelled by name: "Mine", and then "Mine (2)"."""
    names: dict[Any, str] = {}
    counts: Counter[str] = Counter()
    for label in (label for point in points for label in point.labels.values()):
        if (name := class_name_in(label)) and label not in names:
            counts[name] += 1
            names[label] = name if counts[name] == 1 else f"{name} ({counts[name]})"
    return [replace(p, labels={k: names.get(v, v) for k, v in p.labels.items()}) for p in points]


def _check_parameter_names(raw: RawScenario, points: list[Point]) -> None:
    """Refuses a parameter that is left in none of the points that it was set for.

    Each point drops the parameters that its scheme or model lacks. So a study can set one for all
    points, and still compare with a baseline or a built-in model.
    """
    for_all = dict(_flatten({table: raw.get(table) for table in PARAMETER_TABLES}))
    groups = [(for_all | _read_sweep(raw), points)]
    for name, case in read_cases(raw).items():
        groups.append((case, [p for p in points if p.labels.get("case") == name]))
    for settings, group in groups:
        given = (_parameter_in(key) for key, value in settings.items() if value is not None)
        for table, name in filter(None, given):
            kept = {squeeze(own): own for p in group for own in values_in(p.scenario, table)}
            if squeeze(name) not in kept:
                owners = [owner_of(point.scenario, table) for point in group]
                problem = unknown_parameter(table, name, owners, kept.values())
                raise InputError(f"{raw.place}: {problem}")


def _check_point(place: str, point: Point) -> None:
    """Raises InputError if the warm-up leaves no frame for a BER, or too many are recorded."""
    frames, settings = point.scenario.frames, point.settings
    if point.counts_errors and settings.warmup >= frames:
        raise InputError(
            f"{place}: study.warmup = {settings.warmup}: must be under frames = {frames}"
        )
    if frames / point.every > MAX_ROWS:
        raise InputError(
            f"{place}: convergence can be recorded in up to {MAX_ROWS:,} frames. "
            f"Set study.every = {math.ceil(frames / MAX_ROWS)} or more."
        )
