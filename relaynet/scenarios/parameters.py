"""Checks the values of `[beamformer.parameters]` against what the scenario's scheme declares."""

import functools
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from relaynet.actors.plugins import BadResultError, resolve
from relaynet.actors.protocol.parameters import LARGEST_WHOLE, Parameter, parameters_of
from relaynet.actors.schemes import built_in
from relaynet.inputs.numbers import nearest, squeeze
from relaynet.scenarios.domains import ANY_TEXT, FLAG, Domain, choice, number, whole
from relaynet.scenarios.keys import PARAMETERS, SCHEMES, Scenario
from relaynet.scenarios.schemes import loading_plugin
from relaynet.scenarios.validation import refusal, show

Declared = Mapping[str, Parameter[Any]]
"""A scheme's parameters, by name."""

_NAME = re.compile(r"[A-Za-z]\w{0,39}", re.ASCII)
"""The names that fit into the name of a field in results.mat."""


def declared_by(scheme: type) -> Declared:
    """Returns a class's parameters. Raises BadResultError if a scenario could not name one."""
    declared = parameters_of(scheme)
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
def declared_by_built_in(scheme: str) -> Declared:
    """Returns the parameters of a built-in scheme. Any other name, as a baseline's, has none."""
    return declared_by(built_in(scheme)) if scheme in SCHEMES else {}


def with_parameters(scenario: Scenario, declared: Declared, place: str, in_study: bool) -> Scenario:
    """Returns the scenario with a checked value or the default for each declared parameter.

    A wrong value raises InputError. So does a name that is not declared, except `in_study`, where
    the name may be meant for the scheme of another point, and is dropped.
    """
    spellings = {squeeze(name): name for name in declared}
    values = {name: parameter.default for name, parameter in declared.items()}
    problems = []
    for given, value in scenario.beamformer.parameters:
        if name := spellings.get(squeeze(given)):
            try:
                values[name] = domain_of(declared[name]).check(value)
            except ValueError as reason:
                problems.append(f"{PARAMETERS}.{name} = {show(value)}: {reason}")
        elif not in_study:
            problems.append(unknown_parameter(given, [scenario.beamformer.scheme], declared))
    if problems:
        raise refusal(place, problems)
    beamformer = scenario.beamformer.model_copy(update={"parameters": tuple(values.items())})
    return scenario.model_copy(update={"beamformer": beamformer})


def with_own_parameters(scenario: Scenario, in_study: bool = False) -> Scenario:
    """Returns the scenario with its plug-in scheme's parameters checked, and defaults filled in.

    This runs the user's code. See `with_parameters` for `in_study`.

    Raises:
        InputError: A parameter is wrong.
        RunError: The scheme's code raised an exception.
    """
    if (plugin := scenario.plugins.get(name := scenario.beamformer.scheme)) is None:
        return scenario
    with loading_plugin(name):
        own_class: Any = resolve(plugin, {})
        declared: Declared = declared_by(own_class) if isinstance(own_class, type) else {}
    return with_parameters(scenario, declared, name, in_study)


def unknown_parameter(name: str, schemes: Collection[str], declared: Collection[str]) -> str:
    """Returns the message for a name that none of the `schemes` declares, with a guess."""
    titles = dict.fromkeys(scheme.rpartition(":")[2] for scheme in schemes)
    start = f"{PARAMETERS}.{name} is not a parameter of {' or '.join(titles)}"
    if not declared:
        return f"{start}, which {'has' if len(titles) == 1 else 'have'} none."
    guess = nearest(name, declared)
    hint = f" Did you mean {PARAMETERS}.{guess}?" if guess else ""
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
