"""Keeping compiled kernels on disk, in a way that can cost time but never change a result.

Numba's own files will not do. It checks only the file in which a kernel is defined, so a changed
constant or callee elsewhere would go unnoticed. It stops at a damaged file, and two processes that
compile for different arguments at once can swap their entries in its index. So each compiled
function gets one file, named after all that went into it and headed by its checksum.
"""

import functools
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[4]
SOURCE_FOLDERS = ("actors", "messages", "relaynet/studies")
"""Kernels take functions and constants from these alone."""


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=16).digest()


@functools.cache
def _build() -> str:
    paths = sorted(path for name in SOURCE_FOLDERS for path in (_ROOT / name).rglob("*.py"))
    parts = [f"{numba.__version__} {np.__version__}".encode(), *map(Path.read_bytes, paths)]
    return _digest(b"".join(map(_digest, parts))).hex()


class _Files:
    """In place of Numba's index and data files. A key has the argument types and the processor."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._stem = f"{function.__name__}.{sys.implementation.cache_tag}"
        self._prefix = f"{self._stem}.{_build()}"

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if content[:16] == _digest(content[16:]):
                return pickle.loads(content[16:])
        return None

    def save(self, key: Any, compiled: Any) -> None:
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

    def _path(self, key: Any) -> Path:
        name = _digest(repr(key).encode()).hex()
        return self._folder / f"{self._prefix}.{name}.kernel"


class _Cache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path), function)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # The folder may have gone, or the disk have filled up.
            super().save_overload(signature, compiled)


def cache_for(function: Callable[..., Any]) -> Any:
    """In NUMBA_CACHE_DIR, the package or the home folder, whichever can be written first."""
    try:
        return _Cache(function)
    except RuntimeError:
        return NullCache()
