"""Finds where the copy of a class would behave otherwise than the class itself.

The copy has the values of the user's variables. It lacks which of them are one object, an array's
order in memory, a class's keywords and a dataclass's `InitVar`. Most code cannot tell, and is
accepted. Code that can is refused.
"""

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from relaynet.actors.plugins import FAILURES, resolve
from relaynet.errors import warn
from relaynet.messages.setups import Plugin
from relaynet.scenarios.plugin_sources.libraries import is_library
from relaynet.scenarios.plugin_sources.values import UnwritableError, data_expression

Held = list[tuple[str, Any]]
"""Each value that was written, at any depth, with the variable or attribute that holds it."""

_SEES_ORDER = re.compile(r"'[KA]'|\.(strides|flags|view|ctypes|resize)\b|nditer|as_strided")
_CHANGING_METHODS = {
    *("append", "extend", "insert", "remove", "pop", "popitem", "clear", "sort", "reverse"),
    *("update", "setdefault", "add", "discard", "fill", "put"),
}


def require_same_behaviour(plugin: Plugin, variables: Mapping[str, Any], held: Held) -> None:
    """Raises UnwritableError if the copy in `plugin` differs, and warns if it may.

    `variables` has the original value of each of the copy's global names.
    """
    _check_shared_objects(plugin, held)
    text = plugin.source
    for holder, value in held:
        is_reordered = isinstance(value, np.ndarray) and not value.flags.c_contiguous
        if is_reordered and (found := _SEES_ORDER.search(text)):
            raise UnwritableError(
                f"the copy has it row by row in memory, and {found[0]} depends on that order. Pass "
                "it through np.ascontiguousarray, or make it in __init__.",
                holder,
            )
    classes = {name: value for name, value in variables.items() if _is_users_class(value)}
    for name, cls in classes.items():
        fields = vars(cls).get("__dataclass_fields__", {}).values()
        # An object that exists already is copied without a call of __init__.
        is_called = name == plugin.name or re.search(rf"(?<!class )(?<!__new__\()\b{name}\b", text)
        if is_called and any("InitVar" in str(field.type) for field in fields):
            raise UnwritableError("it has an InitVar. Write its __init__ by hand.", name)
    if any(map(_shapes_other_classes, classes.values())):
        _compare_with_loaded_copy(plugin, variables)


def _is_users_class(value: Any) -> bool:
    return isinstance(value, type) and not is_library(value.__module__)


def _check_shared_objects(plugin: Plugin, held: Held) -> None:
    """Checks the lists, dictionaries and arrays that the copy has twice, and the original once."""
    holders = defaultdict(list)
    for holder, value in held:
        if isinstance(value, np.ndarray):  # A slice shares its memory with the whole array.
            holders[id(value if value.base is None else value.base)].append(holder)
        elif isinstance(value, list | dict | set) or type(value).__name__.endswith("Namespace"):
            holders[id(value)].append(holder)
    shared = {name for names in holders.values() if len(names) > 1 for name in names}
    if not shared or not (targets := list(_changed_in_place(ast.parse(plugin.source)))):
        return
    for target in targets:
        if changed := shared.intersection(re.findall(r"\w+", ast.unparse(target))):
            raise UnwritableError(
                "the code changes it in place, and it shares a list, a dictionary or an array with "
                "another place, where the copy has two separate ones. Build it in __init__.",
                min(changed),
            )
    warn(
        f"in the copy of {plugin.name}, what {' and '.join(sorted(shared))} held twice is two "
        "separate objects. If the code changes one of them in place, build them in __init__."
    )


def _changed_in_place(tree: ast.Module) -> Iterator[ast.expr]:
    """Yields each expression whose object a function may change."""
    functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef | ast.Lambda))
    for node in (node for function in functions for node in ast.walk(function)):
        match node:
            case ast.Attribute(value=ast.Name("self"), ctx=ast.Store()):
                pass
            case (
                ast.Subscript(value=target, ctx=ast.Store() | ast.Del())
                | ast.Attribute(value=target, ctx=ast.Store())
                | ast.AugAssign(target=target)
                | ast.keyword(arg="out", value=target)
            ):
                yield target
            case ast.Call(func=ast.Attribute(value=target, attr=name)) if name in _CHANGING_METHODS:
                yield target


def _shapes_other_classes(cls: type) -> bool:
    """Returns whether Python runs code of this class while it makes another class."""
    return issubclass(cls, type) or not {"__init_subclass__", "__set_name__"}.isdisjoint(vars(cls))


def _compare_with_loaded_copy(plugin: Plugin, variables: Mapping[str, Any]) -> None:
    """Loads the copy, which runs such code again without keywords, and compares all values."""
    advice = "Set the value as a plain attribute, without __init_subclass__ or a metaclass."
    try:
        copies = vars(sys.modules[resolve(plugin, {}).__module__])
    except FAILURES as error:
        raise UnwritableError(f"making the class again fails ({error!r}). {advice}") from None
    before = _by_place(variables)
    for place, now in _by_place({k: v for k, v in copies.items() if k in variables}).items():
        was: Any = before.get(place)
        if _as_text(was) == _as_text(now):
            continue
        are_lists = isinstance(was, list) and isinstance(now, list)
        if not (are_lists and _as_text(now[: len(was)]) == _as_text(was)):
            raise UnwritableError(f"making the class again changes it. {advice}", place)
        # Such a list is usually a register of the subclasses.
        warn(f"in the copy of {plugin.name}, making the classes again has added to {place}")


def _by_place(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the variables, and the attributes of the user's classes as "Class.attribute"."""
    places = dict(variables)
    for name, cls in variables.items():
        if _is_users_class(cls):
            places |= {f"{name}.{k}": v for k, v in vars(cls).items() if not k.startswith("__")}
    return places


def _as_text(value: Any) -> str:
    """Returns a text that is equal for equal data. All other objects count as alike."""
    return data_expression(value, _as_text) or "object"
