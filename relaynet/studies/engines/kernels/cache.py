"""Keeps compiled kernels on disk, in a way that can cost time but never change a result.

Numba's own cache will not do. It checks only the file in which a kernel is defined, so it misses a
changed constant or function elsewhere. It stops at a damaged file, and two processes that compile
for different arguments at once can swap their entries in its index.

So each compiled function gets one file, which starts with its checksum. The file is named after a
digest of the kernel's code, and of every function and constant that this code refers to. An edit
to anything else compiles nothing again.
"""

import functools
import hashlib
import json
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

STAND_INS: dict[Callable[..., Any], Any] = {}
"""For some of the nodes' functions, the function that is compiled in its place."""


def cache_for(function: Callable[..., Any]) -> Any:
    """The cache for one kernel, to put where Numba keeps its own.

    It lies in NUMBA_CACHE_DIR, the package or the home folder, whichever can be written first. If
    none can, nothing is cached.
    """
    try:
        return _KernelCache(function)
    except RuntimeError:
        return NullCache()


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, with our files in place of its index and data files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _KernelFiles(Path(self.cache_path), function)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # The folder may have gone, or the disk have filled up.
            super().save_overload(signature, compiled)

    def _index_key(self, signature: Any, codegen: Any) -> str:
        """Tells apart the compiled forms of one function: by argument types and by processor."""
        return _digest(repr([*map(_layout, signature), codegen.magic_tuple()]).encode()).hex()


class _KernelFiles:
    """The files of one function: one for each key, all for the function's present code."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._function = function
        self._stem = f"{function.__name__}.{sys.implementation.cache_tag}"

    @functools.cached_property
    def _prefix(self) -> str:
        """Worked out on first use, when all that the function refers to has been defined."""
        compiler = Path(__file__).with_name("compiler.py").read_text(encoding="utf-8")
        parts = [numba.__version__, np.__version__, compiler, *_ingredients(self._function, set())]
        return f"{self._stem}.{_digest(json.dumps(parts).encode()).hex()}"

    def load(self, key: str) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if content[:16] == _digest(content[16:]):
                return pickle.loads(content[16:])
        return None

    def save(self, key: str, compiled: Any) -> None:
        """Writes the file whole, and removes those of the function's earlier code."""
        content = dumps(compiled)
        partial = self._folder / f"{self._prefix}.{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(_digest(content) + content)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)
        for path in self._folder.glob(f"{self._stem}.*"):
            if not path.name.startswith(self._prefix):
                path.unlink(missing_ok=True)

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._prefix}.{key}.kernel"


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=16).digest()


def _layout(kind: Any) -> Any:
    """Describes a Numba type. Its own name leaves out the fields of a named tuple."""
    if isinstance(kind, numba.types.BaseNamedTuple):
        return str(kind.instance_class), kind.fields, [*map(_layout, kind.types)]
    if isinstance(kind, numba.types.BaseTuple):
        return [*map(_layout, kind.types)]
    return str(kind)


def _ingredients(value: Any, seen: set[FunctionType]) -> Iterator[str]:
    """Describes all that Numba builds into compiled code that refers to `value`."""
    if hasattr(value, "py_func"):  # A compiled function.
        yield json.dumps(value.targetoptions, default=sorted, sort_keys=True)
        yield from _ingredients(value.py_func, seen)
    elif isinstance(value, FunctionType) and _is_ours(value.__module__):
        yield f"{value.__module__}.{value.__qualname__}"
        if value not in seen:
            seen.add(value)
            yield from _function_ingredients(STAND_INS.get(value, value), seen)
    elif isinstance(value, type) and issubclass(value, tuple):
        yield f"{value} {[vars(value).get(name) for name in ('_fields', '_field_defaults')]}"
    elif isinstance(value, EnumType):
        yield repr(list(value))
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield f"{type(value)} {getattr(value, '_fields', len(value))}"
        for item in value:
            yield from _ingredients(item, seen)
    else:
        # A library's function or module is fixed by its name and the library's version.
        yield getattr(value, "__name__", None) or repr(value)


def _function_ingredients(function: FunctionType, seen: set[FunctionType]) -> Iterator[str]:
    """Describes a function's code and defaults, and whatever the names in that code stand for."""
    names: list[str] = []
    for code in _with_nested(function.__code__):
        constants = [
            constant
            for constant in code.co_consts
            if not isinstance(constant, CodeType) and constant is not function.__doc__
        ]
        yield repr((code.co_code, constants, code.co_names, code.co_varnames))
        names += code.co_names
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    used += [cell.cell_contents for cell in function.__closure__ or ()]
    modules: set[ModuleType] = set()
    for value in used:  # The list grows by what the code takes from our modules.
        if isinstance(value, ModuleType) and _is_ours(value.__name__) and value not in modules:
            modules.add(value)
            used += [getattr(value, name) for name in names if hasattr(value, name)]
    for value in (*used, function.__defaults__):
        yield from _ingredients(value, seen)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _is_ours(module_name: str) -> bool:
    return module_name.partition(".")[0] in ("relaynet", "__main__")
