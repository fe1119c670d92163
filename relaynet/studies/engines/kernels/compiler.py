"""How the kernels are compiled."""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from relaynet.studies.engines.kernels.cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets them use vector lanes. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# The code that would let Python call a function can take longer to compile than the function.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Callable from Python, and cached on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    compiled._cache = cache_for(function)  # Where `cache=True` would put Numba's own.
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Called by kernels only, and inlined into them. It can neither make nor return an array.

    In return it counts no references to those that it is given, which costs more than most parts.
    """
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_INNER)(function))


def not_inlined(function: Function) -> Function:
    """A part that is called too seldom, or from too many places, to be inlined."""
    return cast(Function, numba.njit(_nrt=False, **_INNER)(function))


def makes_arrays(function: Function) -> Function:
    """A routine that makes arrays."""
    return cast(Function, numba.njit(_nrt=True, **_INNER)(function))


def compiled_in_caller(function: Function) -> Function:
    """For a long part with one caller: compiled once, inside it, where `part` would be twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def allow_in_kernels(*sources: ModuleType | Callable[..., Any]) -> None:
    """Lets kernels call some of the nodes' plain functions, or all those of a module."""
    for source in sources:
        if isinstance(source, ModuleType):
            members = inspect.getmembers(source, inspect.isfunction)
            allow_in_kernels(
                *(function for _, function in members if inspect.getmodule(function) is source)
            )
        else:
            register_jitable(**_OPTIONS)(source)
