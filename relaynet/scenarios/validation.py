"""Turns a dictionary into a checked scenario with every default filled in."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from relaynet.errors import InputError, warn
from relaynet.scenarios.domains import PLUGIN, KeyTable
from relaynet.scenarios.events import impossible_events
from relaynet.scenarios.geometry import geometry_problems, with_geometry_filled
from relaynet.scenarios.hints import answer_to, key_hint
from relaynet.scenarios.keys import (
    BASELINES,
    MAX_RELAYS,
    OWN_STATE_SCHEMES,
    PARAMETER_TABLES,
    Beamformer,
    Channel,
    PlannedEvent,
    ProgramTable,
    Scenario,
)
from relaynet.scenarios.link_budget import link_problems, with_link_filled
from relaynet.scenarios.programs import program_problems

TableT = TypeVar("TableT", bound=KeyTable)

MAX_SAMPLES_PER_FRAME = 2**24
_MAX_PROBLEMS = 10

_CHANNEL_DEFAULTS: dict[str, dict[str, Any]] = {
    "jakes": {"doppler": 0.001},
    "rician": {"k_factor": 4.0},
    "trace": {"normalise": "none"},
}
_MODEL_OF_KEY = {"doppler": "jakes", "k_factor": "rician", "h": "fixed", "g": "fixed"}
"""The channel model that uses each key of [channel]. Every other key belongs to "trace"."""
_CONSTRAINTS = {
    **dict.fromkeys((*OWN_STATE_SCHEMES, "optimal-limited", "random-phase"), "per-relay"),
    "best-relay": "sum",
}
"""The power constraint of each built-in scheme or baseline that works under only one."""


def parse_table(kind: type[TableT], given: Any, place: str, prefix: str = "") -> TableT:
    """Checks `given` as a table of the class `kind`, or raises an InputError that lists its faults.

    In the message, `place` names the file, and `prefix` is the table's own dotted key.
    """
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise refusal(place, [_explain(kind, item, prefix) for item in error.errors()]) from None


def parse_scenario(given: Mapping[str, Any], place: str) -> Scenario:
    """Checks the keys, alone and together, and fills in the defaults. No file is read."""
    scenario = with_geometry_filled(parse_table(Scenario, given, place))
    problems = [*_size_problems(scenario), *_channel_problems(scenario)]
    problems += [
        *geometry_problems(scenario),
        *link_problems(scenario),
        *impossible_events(scenario),
        *program_problems(scenario),
    ]
    if problems:
        raise refusal(place, problems)
    return with_link_filled(_fill(scenario))


def refusal(place: str, problems: list[str]) -> InputError:
    """Returns one InputError that lists the first few `problems` found in `place`."""
    if len(problems) == 1:
        return InputError(f"{place}: {problems[0]}")
    lines = problems[:_MAX_PROBLEMS]
    if len(problems) > _MAX_PROBLEMS:
        lines.append(f"and {len(problems) - _MAX_PROBLEMS} more")
    return InputError("\n  ".join([f"{place}:", *lines]))


def dotted_keys(kind: type[KeyTable], prefix: str = "") -> Iterator[str]:
    """Yields every key of a table and of its sub-tables, in the form "network.relays"."""
    for name, field in kind.model_fields.items():
        if isinstance(field.default, KeyTable):
            yield from dotted_keys(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name


def show(value: Any) -> str:
    """Returns a value as JSON for a message, cut to 80 characters."""
    text = "nan" if value != value else json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:76]} ..."


def _explain(kind: type[KeyTable], error: ErrorDetails, prefix: str) -> str:
    """Rewords one of pydantic's errors as a message that names the dotted key and its value."""
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"])
    key = (prefix + "".join(parts)).lstrip(".")
    given = error["input"].tolist() if hasattr(error["input"], "tolist") else error["input"]
    match error["type"]:
        case "extra_forbidden":
            return _unknown(kind, key, show(given), prefix)
        case "missing":
            return f"{key} is missing"
        case "value_error" if key.endswith("format_version"):
            return f"{key} = {show(given)} is not one that this release reads. Upgrade relaynet."
        case "value_error":
            return f"{key or 'the file'} = {show(given)}: {error['ctx']['error']}"
        case "tuple_type":
            return f"{key} = {show(given)}: must be a list of tables, such as [[{key}]]"
        case _:
            return f"{key} = {show(given)}: must be a table of keys and values"


def _unknown(kind: type[KeyTable], key: str, value: str, prefix: str) -> str:
    """Returns the message for an unknown key, with a guess at the key that was meant."""
    table, _, name = key.rpartition(".")
    if "[" in table:
        entry, kind = (
            ("A program", ProgramTable) if "programs[" in table else ("An event", PlannedEvent)
        )
        return f"{key} is not a key. {entry} has {', '.join(kind.model_fields)}."
    keys = list(dotted_keys(kind, f"{prefix}." if prefix else ""))
    siblings = {k.removeprefix(f"{table}.").split(".")[0]: 0 for k in keys if k.startswith(table)}
    hint = key_hint(key, value, keys)
    if (owner := PARAMETER_TABLES.get(f"{table}.parameters")) and not answer_to(key):
        hint += f" A parameter of your {owner} is set as {table}.parameters.{name}."
    return f"{key} is not a key.{hint} Allowed here: {', '.join(siblings)}."


def _size_problems(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each count or list that contradicts the relay count or a limit."""
    network, count = scenario.network, scenario.max_relays
    if count < network.relays:
        yield f"network.max_relays = {count}: must be at least network.relays = {network.relays}"
    if network.relays > MAX_RELAYS:
        yield f"geometry.relays has {network.relays:,} places, over the limit of {MAX_RELAYS:,}"
    lists = {
        "network.distances": network.distances,
        "geometry.relays": scenario.geometry.relays,
    }
    for key in ("h", "g", "h_columns", "g_columns"):
        lists[f"channel.{key}"] = getattr(scenario.channel, key)
    for key, entries in lists.items():
        if entries is not None and len(entries) != count:
            yield (
                f"{key} = {show(entries)}: has {len(entries)} entries and needs {count}, "
                "one for each possible relay (network.max_relays)"
            )
    symbols = scenario.frame.pilots + scenario.frame.data
    if count * symbols > MAX_SAMPLES_PER_FRAME:
        yield (
            f"{count:,} relays times {symbols:,} symbols (frame.pilots + frame.data) is over the "
            f"limit of {MAX_SAMPLES_PER_FRAME:,} samples in a frame"
        )


def _foreign_keys(channel: Channel) -> dict[str, str]:
    """Returns the keys of [channel] that are set but belong to another model, with that model."""
    keys = channel.model_dump(exclude_none=True, exclude={"model", "parameters"})
    owners = {key: _MODEL_OF_KEY.get(key, "trace") for key in keys}
    passed_on = ("doppler", "k_factor") if PLUGIN.fullmatch(channel.model) else ()
    return {
        k: model for k, model in owners.items() if model != channel.model and k not in passed_on
    }


def _channel_problems(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each key that the channel model lacks, or that needs another model.

    If the user chose the model, a key of another model only gets a warning.
    """
    channel = scenario.channel
    for key in {"fixed": ("h", "g"), "trace": ("file",)}.get(channel.model, ()):
        if getattr(channel, key) is None:
            yield f'channel.{key} is missing, and channel.model = "{channel.model}" needs it'
    for key, model in _foreign_keys(channel).items():
        if "model" in channel.model_fields_set:
            warn(f'channel.{key} has no effect with channel.model = "{channel.model}"')
        else:
            yield f'channel.{key} = {show(getattr(channel, key))}: needs channel.model = "{model}"'


def _fill(scenario: Scenario) -> Scenario:
    """Returns the scenario with the defaults that depend on other keys filled in.

    Keys of [channel] that belong to another model are dropped, and so are a baseline's programs.
    """
    channel = scenario.channel.model_dump(
        exclude_none=True, exclude=set(_foreign_keys(scenario.channel))
    )
    estimator: str | None = "tracking" if scenario.beamformer.step == "auto" else "winner"
    if not (scenario.perturbs or scenario.is_baseline):
        estimator = None
    distances = None if scenario.has_geometry else scenario.distances
    sizes = {"max_relays": scenario.max_relays, "distances": distances}
    filled = {
        "beamformer": _with_implied_constraint(scenario.beamformer),
        "network": scenario.network.model_copy(update=sizes),
        "channel": Channel(**_CHANNEL_DEFAULTS.get(scenario.channel.model, {}) | channel),
        "frame": scenario.frame.model_copy(
            update={"channel_estimate": scenario.frame.channel_estimate or estimator}
        ),
        "programs": () if scenario.is_baseline else scenario.programs,
    }
    return scenario.model_copy(update=filled)


def _with_implied_constraint(beamformer: Beamformer) -> Beamformer:
    """Returns the table with the constraint of its scheme, and warns if the user set the other."""
    scheme, given = beamformer.scheme, beamformer.constraint
    constraint = _CONSTRAINTS.get(scheme, given)
    is_overruled = constraint != given and "constraint" in beamformer.model_fields_set
    if is_overruled and scheme not in BASELINES:
        warn(
            f'beamformer.constraint = "{given}" has no effect with the scheme {scheme}, which '
            f'always has "{constraint}"'
        )
    return beamformer.model_copy(update={"constraint": constraint})
