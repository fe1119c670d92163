"""The decorators that say how a function is compiled.

Python calls a `kernel`, and only kernels call the functions with the other decorators.

A function that may make arrays has to count the references to every array that it touches. In the
frame loop that would cost a small network more than its arithmetic. So Python makes the loop's
arrays, and of the functions that the loop calls, only those marked `makes_arrays` can make more.
"""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from relaynet.studies.engines.kernels.cache import STAND_INS, cache_for

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets them use vector lanes. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
# The code that would let Python call a function can take longer to compile than the function.
_INNER = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}

_ALLOWED: set[Callable[..., Any]] = set()
"""The plain functions that kernels may call. Each is registered with Numba only once."""


def kernel(function: Function, may_make_arrays: bool = True) -> Function:
    """Compiles a function that Python can call, and keeps the result on disk."""
    compiled = numba.njit(_nrt=may_make_arrays, **_OPTIONS)(function)
    compiled._cache = cache_for(function)  # Where `cache=True` would put Numba's own.
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compiles a function into each of its callers."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_INNER)(function))


def not_inlined(function: Function) -> Function:
    """Compiles a function that is called too seldom, or from too many places, to be inlined."""
    return cast(Function, numba.njit(_nrt=False, **_INNER)(function))


def makes_arrays(function: Function) -> Function:
    """Compiles a function that makes arrays for its own use. It must not return any."""
    return cast(Function, numba.njit(_nrt=True, **_INNER)(function))


def compiled_in_caller(function: Function) -> Function:
    """Compiles a long function only as a part of its one caller.

    With `inlined` it would be compiled twice: alone, and again inside the caller.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def allow_in_kernels(*sources: ModuleType | Callable[..., Any], reorder: bool = True) -> None:
    """Lets kernels call some of the nodes' plain functions, or all the functions of a module.

    Without `reorder`, each operation is rounded as it is written, as NumPy would round it.
    """
    options = _OPTIONS if reorder else _OPTIONS | {"fastmath": False}
    for source in sources:
        functions: list[Callable[..., Any]]
        if isinstance(source, ModuleType):
            members = inspect.getmembers(source, inspect.isfunction)
            functions = [member for _, member in members if inspect.getmodule(member) is source]
        else:
            functions = [source]
        for function in set(functions) - _ALLOWED:
            register_jitable(**options)(function)
            _ALLOWED.add(function)


def in_place_of(original: Callable[..., Any]) -> Callable[[Function], Function]:
    """Has kernels run the decorated function wherever they call the nodes' function `original`.

    The two must agree up to rounding. Use this before `allow_in_kernels` on the original's module.
    """

    def register(function: Function) -> Function:
        assert original not in _ALLOWED, f"kernels already compile {original.__name__}"
        options = _INNER | {"forceinline": True}
        overload(original, jit_options=options, strict=False)(lambda *_types: function)
        STAND_INS[original] = function
        _ALLOWED.add(original)
        return function

    return register
