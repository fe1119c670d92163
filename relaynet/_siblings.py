"""Keeps our packages `actors` and `messages` apart from a user's own of those common names.

A process has one module of each name, and a user's may be imported at any time, or hold a
`base.py` as ours does. So ours are loaded as `relaynet._actors` and `relaynet._messages`, and our
modules get an `__import__` of their own that leads there. Nobody else's imports pass through it.
Pickles carry those names too, so a worker never looks in its working folder for our classes.

Where the user has none, the common name is an alias of ours. Tests may also import ours by the
common name before relaynet: then that is the real name, and the private one is the alias.
"""

import builtins
import importlib
import sys
from collections.abc import Mapping, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

_NAMES = ("actors", "messages")
_PRIVATE = "relaynet._"
_ROOT = Path(__file__).parent.parent


def separate_siblings() -> None:
    loaded = (sys.modules.get(name) for name in _NAMES)
    sys.meta_path.insert(0, _Aliases() if any(map(_is_ours, loaded)) else _Finder())


def _is_ours(package: ModuleType | None) -> bool:
    file = getattr(package, "__file__", None)
    return file is not None and Path(file).parent.resolve() in [
        (_ROOT / name).resolve() for name in _NAMES
    ]


def _find_users(name: str) -> ModuleSpec | None:
    """Anywhere on the path, even behind ours."""
    others = [entry for entry in sys.path if not any(Path(entry).glob("relaynet/_siblings.py"))]
    return PathFinder.find_spec(name, others)


def _is_sibling(name: str) -> bool:
    return name.partition(".")[0] in _NAMES


def _import(
    name: str,
    globals: Mapping[str, object] | None = None,
    locals: Mapping[str, object] | None = None,
    fromlist: Sequence[str] | None = (),
    level: int = 0,
) -> ModuleType:
    # A plug-in inherits this function from the module that runs it, and is not ours.
    from_ours = str((globals or {}).get("__name__")).startswith("relaynet.")
    if level or not (from_ours and _is_sibling(name)):
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(_PRIVATE + name, globals, locals, fromlist)
    return module if fromlist else sys.modules[_PRIVATE + name.partition(".")[0]]


_BUILTINS = {**vars(builtins), "__import__": _import}


class _OurLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = _BUILTINS
        super().exec_module(module)


class _AliasLoader(Loader):
    def __init__(self, real_name: str) -> None:
        self._real_name = real_name

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._real_name)


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name in _NAMES:
            return _find_users(name) or ModuleSpec(name, _AliasLoader(_PRIVATE + name))
        if _is_sibling(name):
            is_alias = _is_ours(sys.modules.get(name.partition(".")[0]))
            return ModuleSpec(name, _AliasLoader(_PRIVATE + name)) if is_alias else None
        if not name.startswith("relaynet."):
            return None
        if (sibling := name.removeprefix(_PRIVATE)) in _NAMES:
            spec = spec_from_file_location(name, _ROOT / sibling / "__init__.py")
        else:
            spec = PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _OurLoader(name, spec.loader.path)
        return spec


class _Aliases:
    """For a process in which ours already have the common names."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        common = name.removeprefix(_PRIVATE)
        is_alias = common != name and _is_sibling(common)
        return ModuleSpec(name, _AliasLoader(common)) if is_alias else None
