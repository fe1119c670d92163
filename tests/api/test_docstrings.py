"""The public interface describes its parameters and fields, and has examples that run."""

import ast
import functools
import inspect
import itertools
import re
import textwrap

import pytest

import relaynet
import relaynet.plugins
from relaynet.display.plots.studies import PANELS

PUBLIC = {
    name: getattr(module, name)
    for module in (relaynet, relaynet.plugins)
    for name in module.__all__
}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def own_classes(cls):
    """Returns the class and those of its bases that relaynet defines."""
    return [base for base in cls.__mro__ if base.__module__.startswith("relaynet.")]


def methods(cls):
    """Returns the function behind each public method and property, inherited ones too."""
    found = {}
    for base in reversed(own_classes(cls)):
        for name, member in vars(base).items():
            if isinstance(member, property):
                member = member.fget
            elif isinstance(member, functools.cached_property):
                member = member.func
            elif isinstance(member, classmethod | staticmethod):
                member = member.__func__
            if inspect.isfunction(member) and not name.startswith("_"):
                found[name] = member
    return found


def attributes(cls):
    """Returns whether each public attribute that the class assigns has a docstring of its own."""
    found = {}
    for base in own_classes(cls):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        bodies = [definition.body]
        bodies += [node.body for node in definition.body if getattr(node, "name", "") == "__init__"]
        for body in bodies:
            for statement, following in itertools.pairwise([*body, None]):
                for name in assigned_names(statement, in_class=body is definition.body):
                    found[name] = found.get(name, False) or is_docstring(following)
    found.pop("model_config", None)  # This is a setting of pydantic, and no field.
    return {name: has_own for name, has_own in found.items() if not name.startswith("_")}


def assigned_names(statement, in_class):
    """Returns the attributes that a statement assigns, in a class's body or in `__init__`."""
    if not isinstance(statement, ast.Assign | ast.AnnAssign):
        return []
    stored = [
        node for node in ast.walk(statement) if isinstance(getattr(node, "ctx", None), ast.Store)
    ]
    if in_class:
        return [node.id for node in stored if isinstance(node, ast.Name)]
    return [node.attr for node in stored if isinstance(node, ast.Attribute)]


def is_docstring(statement):
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def parameters(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def undescribed(names, docstring):
    """Returns the names that have no entry `name:` and are not quoted, outside the example."""
    prose = (docstring or "").partition(">>>")[0]
    return [name for name in names if not re.search(rf"^\s*{name}:|`{name}`", prose, re.MULTILINE)]


def test_every_public_name_is_a_function_or_a_class():
    assert sorted(FUNCTIONS + CLASSES) == sorted(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_function_or_class_has_an_example(name):
    assert ">>>" in (PUBLIC[name].__doc__ or "")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_its_parameters_result_and_errors(name):
    function = PUBLIC[name]
    assert not undescribed([*parameters(function), "Returns", "Raises"], function.__doc__)


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_class_describes_its_fields(name):
    cls = PUBLIC[name]
    without_own = [field for field, has_own in attributes(cls).items() if not has_own]
    assert not undescribed(without_own, cls.__doc__)


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_class_describes_the_parameters_of_its_constructor(name):
    cls = PUBLIC[name]
    constructors = [vars(base)["__init__"] for base in own_classes(cls) if "__init__" in vars(base)]
    # Python writes the constructors of protocols and dataclasses, and the latter take the fields.
    if constructors and constructors[0].__module__.startswith("relaynet."):
        others = set(parameters(constructors[0])) - set(attributes(cls))
        docstrings = [documented.__doc__ or "" for documented in (*constructors, cls)]
        assert not undescribed(others, "\n".join(docstrings))


@pytest.mark.parametrize("name", CLASSES)
def test_a_public_method_or_property_has_a_docstring_that_describes_its_parameters(name):
    for method, function in methods(PUBLIC[name]).items():
        assert function.__doc__, f"{name}.{method} has no docstring"
        assert not undescribed(parameters(function), function.__doc__), f"{name}.{method}"


def test_inherited_members_are_held_to_the_same():
    assert {"gap", "weights", "summary", "plot"} <= set(methods(relaynet.Run))
    assert {"folder", "swept"} <= set(attributes(relaynet.Study))
    assert "verdict" in attributes(relaynet.Audit)


def test_the_docstring_of_a_studys_plot_names_every_panel():
    named = re.findall(r'^\s*- "(.+?)":', relaynet.Study.plot.__doc__, re.MULTILINE)
    assert sorted(named) == sorted(PANELS)
