"""Checks the values of a scheme's or a channel model's parameters against what it declares."""

import functools
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from relaynet.actors.plugins import BadResultError, resolve
from relaynet.actors.protocol.parameters import LARGEST_WHOLE, Parameter, parameters_of
from relaynet.actors.schemes import built_in
from relaynet.inputs.numbers import nearest, squeeze
from relaynet.messages.setups import ParameterValue
from relaynet.scenarios.domains import ANY_TEXT, FLAG, Domain, choice, number, whole
from relaynet.scenarios.keys import PARAMETER_TABLES, SCHEMES, Beamformer, Channel, Scenario
from relaynet.scenarios.schemes import loading_plugin
from relaynet.scenarios.validation import refusal, show

Declared = Mapping[str, Parameter[Any]]
"""A class's parameters, by name."""

_NAME = re.compile(r"[A-Za-z]\w{0,39}", re.ASCII)
"""The names that fit into the name of a field in results.mat."""


def declared_by(owner: type) -> Declared:
    """Returns a class's parameters. Raises BadResultError if a scenario could not name one."""
    declared = parameters_of(owner)
    spellings: dict[str, str] = {}
    for name, parameter in declared.items():
        if parameter.name != name:
            raise BadResultError(f"write `{name} = Parameter(...)` by itself in the class's body")
        if not _NAME.fullmatch(name):
            raise BadResultError(
                f"the parameter {name} needs another name: a letter from a to z, and then up to 39 "
                "such letters, digits and underscores"
            )
        if (other := spellings.setdefault(squeeze(name), name)) != name:
            raise BadResultError(
                f"the parameters {other} and {name} need names that differ by more than case and "
                "underscores, which a scenario's keys ignore"
            )
    return declared


@functools.cache
def declared_by_built_in(name: str) -> Declared:
    """Returns the parameters of a built-in scheme. A baseline or a channel model has none."""
    return declared_by(built_in(name)) if name in SCHEMES else {}


def owner_of(scenario: Scenario, table: str) -> str:
    """Returns the name of the scheme or the model whose parameters are in that dotted table."""
    name: str = getattr(_holder(scenario, table), PARAMETER_TABLES[table])
    return name


def values_in(scenario: Scenario, table: str) -> dict[str, ParameterValue]:
    """Returns the values in one of the `PARAMETER_TABLES`, by name."""
    return dict(_holder(scenario, table).parameters)


def _holder(scenario: Scenario, table: str) -> Beamformer | Channel:
    holder: Beamformer | Channel = getattr(scenario, table.partition(".")[0])
    return holder


def with_built_in_parameters(scenario: Scenario, place: str, in_study: bool) -> Scenario:
    """Returns the scenario with the parameters of all but its plug-ins checked and filled in."""
    for table in PARAMETER_TABLES:
        if (name := owner_of(scenario, table)) not in scenario.plugins:
            scenario = _checked(scenario, table, declared_by_built_in(name), place, in_study)
    return scenario


def with_own_parameters(scenario: Scenario, in_study: bool = False) -> Scenario:
    """Returns the scenario with its plug-ins' parameters checked, and defaults filled in.

    This runs the user's code. See `_checked` for `in_study`.

    Raises:
        InputError: A parameter is wrong.
        RunError: The user's code raised an exception.
    """
    for table, kind in PARAMETER_TABLES.items():
        if plugin := scenario.plugins.get(name := owner_of(scenario, table)):
            with loading_plugin(name, kind):
                own_class: Any = resolve(plugin, {})
                declared: Declared = declared_by(own_class) if isinstance(own_class, type) else {}
            scenario = _checked(scenario, table, declared, name, in_study)
    return scenario


def _checked(
    scenario: Scenario, table: str, declared: Declared, place: str, in_study: bool
) -> Scenario:
    """Returns the scenario with a checked value or the default for each parameter of one table.

    A wrong value raises InputError. So does a name that is not declared, except `in_study`, where
    the name may be meant for another point, and is dropped.
    """
    given_values = values_in(scenario, table)
    if not (given_values or declared):
        return scenario
    spellings = {squeeze(name): name for name in declared}
    values = {name: parameter.default for name, parameter in declared.items()}
    problems = []
    for given, value in given_values.items():
        if name := spellings.get(squeeze(given)):
            try:
                values[name] = domain_of(declared[name]).check(value)
            except ValueError as reason:
                problems.append(f"{table}.{name} = {show(value)}: {reason}")
        elif not in_study:
            problems.append(unknown_parameter(table, given, [owner_of(scenario, table)], declared))
    if problems:
        raise refusal(place, problems)
    holder = _holder(scenario, table).model_copy(update={"parameters": tuple(values.items())})
    return scenario.model_copy(update={table.partition(".")[0]: holder})


def unknown_parameter(
    table: str, name: str, owners: Collection[str], declared: Collection[str]
) -> str:
    """Returns the message for a name that none of the `owners` declares, with a guess."""
    titles = dict.fromkeys(owner.rpartition(":")[2] for owner in owners)
    start = f"{table}.{name} is not a parameter of {' or '.join(titles)}"
    if not declared:
        return f"{start}, which {'has' if len(titles) == 1 else 'have'} none."
    guess = nearest(name, declared)
    hint = f" Did you mean {table}.{guess}?" if guess else ""
    return f"{start}.{hint} Allowed here: {', '.join(declared)}."


def domain_of(parameter: Parameter[Any]) -> Domain:
    """Returns the values that a parameter accepts."""
    default, low, high = parameter.default, parameter.low, parameter.high
    if isinstance(default, str):
        return choice(*parameter.choices) if parameter.choices else ANY_TEXT
    if isinstance(default, bool):
        domain = FLAG
    elif isinstance(default, int):
        domain = whole(math.ceil(max(low, -LARGEST_WHOLE)), math.floor(min(high, LARGEST_WHOLE)))
    else:
        domain = number(low, high)
    return domain.only(parameter.choices) if parameter.choices else domain
