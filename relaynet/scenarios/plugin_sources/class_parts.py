"""Takes a class in memory apart, into what a `class` statement needs to make it again."""

import collections
import dataclasses
import enum
import functools
import sys
import typing
from types import FunctionType, MemberDescriptorType
from typing import Any, NamedTuple

from relaynet.scenarios.plugin_sources.values import UnwritableError, Write, call

_CACHED = type(functools.cache(len))
_OF_EVERY_NAMED_TUPLE = set(vars(collections.namedtuple("Empty", ())))
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "_is_runtime_protocol", "__annotate")
"""How the names begin of some members that Python adds to a class."""
_DATACLASS_OPTIONS = ("init", "repr", "eq", "order", "unsafe_hash", "frozen")


class ClassParts(NamedTuple):
    """A class, with all but its members already written as text."""

    decorators: list[str]
    bases: list[str]
    fields: list[str]
    """The lines that declare the fields of a named tuple or a dataclass, or an enum's members."""
    members: dict[str, Any]
    """The other attributes and methods that the user gave the class, as they are now."""


def parts_of(cls: type[Any], write: Write) -> ClassParts:
    members = {name: value for name, value in vars(cls).items() if _is_users(name, value)}
    decorators, fields = [], {}
    if cls.__bases__ == (tuple,) and "_fields" in members:
        defaults, bases = members["_field_defaults"], [write(typing.NamedTuple)]
        for name in members["_fields"]:
            default = f" = {write(defaults[name])}" if name in defaults else ""
            fields[name] = f"{name}: {write(object)}{default}"
        members = {k: v for k, v in members.items() if k not in _OF_EVERY_NAMED_TUPLE}
    else:
        only_for_typing: tuple[Any, ...] = (object, typing.Generic, typing.Protocol)
        bases = [write(base) for base in cls.__bases__ if base not in only_for_typing]
        if type(cls) not in map(type, cls.__bases__):
            bases.append(f"metaclass={write(type(cls))}")
    if issubclass(cls, enum.Enum):
        fields = {k: f"{k} = {write(member.value)}" for k, member in cls.__members__.items()}
        members = {k: v for k, v in members.items() if not (k[0] == k[-1] == "_" != k[1])}
    elif options := vars(cls).get("__dataclass_params__"):
        chosen = {name: getattr(options, name) for name in _DATACLASS_OPTIONS}
        decorators.append(call(write, dataclasses.dataclass, **chosen))
        # The annotations would tell too, but since Python 3.14 reading them can fail.
        parents = (vars(base).get("__dataclass_fields__", {}) for base in cls.__mro__[1:])
        inherited = [field for parent in parents for field in parent.values()]
        own = (field for field in dataclasses.fields(cls) if field not in inherited)
        fields = {f.name: f"{f.name}: {write(object)} = {_field(f, write)}" for f in own}
    members = {name: value for name, value in members.items() if name not in fields}
    return ClassParts(decorators, bases, list(fields.values()), members)


def undecorated(value: Any, write: Write) -> tuple[list[str], Any]:
    """Returns the well-known decorators around a function, outermost first, and what they hold."""
    numba = sys.modules.get("numba")
    if type(value) in (staticmethod, classmethod):
        decorator, inner = write(type(value)), value.__func__
    elif type(value) is property and not (value.fset or value.fdel):
        decorator, inner = write(property), value.fget
    elif type(value) is functools.cached_property:
        decorator, inner = write(type(value)), value.func
    elif type(value) is _CACHED:
        cached: Any = value
        decorator = call(write, functools.lru_cache, **cached.cache_parameters())
        inner = cached.__wrapped__
    elif numba and numba.extending.is_jitted(value):
        if not getattr(value, "_can_compile", True):
            raise UnwritableError("Numba was given signatures for it. Leave them out.")
        # Without its cache, Numba would compile again for every node and trial.
        options = {**value.targetoptions, "cache": True}
        decorator, inner = call(write, numba.jit, **options), value.py_func
    else:
        return [], value
    decorators, function = undecorated(inner, write)
    return [decorator, *decorators], function


def _is_users(name: str, value: Any) -> bool:
    """Returns whether a member comes from the user, and not from Python or from `dataclass`."""
    if name.startswith(_BOOKKEEPING) or isinstance(value, MemberDescriptorType):
        return False
    if not (name.startswith("__") and name.endswith("__")):
        return True
    function = getattr(value, "__func__", value)
    if not isinstance(function, FunctionType):
        return False
    home = function.__globals__.get("__name__", "")
    is_pythons = home.partition(".")[0] in sys.stdlib_module_names
    return not is_pythons and "__create_fn__" not in function.__code__.co_qualname


def _field(field: dataclasses.Field[Any], write: Write) -> str:
    names = ("default", "default_factory", "init", "compare", "kw_only")
    given = {name: getattr(field, name) for name in names}
    options = {name: value for name, value in given.items() if value is not dataclasses.MISSING}
    return call(write, dataclasses.field, **options)
