"""Loading a user's class, and reporting its errors.

A plug-in's text travels in the messages, so the original file may not exist on this host. The text
is written to a copy in the user's cache folder and imported from there, which gives it a real file
for `__file__`, tracebacks and Numba's cache.

No loaded module outlives the node that uses it. So the variables at the top of a plug-in start anew
in every run and trial, and nodes cannot share them, even where they share a process.
"""

import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
import traceback
import uuid
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType, TracebackType
from typing import TypeVar

from relaynet.messages.setups import Plugin

T = TypeVar("T")

FAILURES = (Exception, SystemExit)
"""The exceptions to catch around a user's code, where `sys.exit()` is a failure like any other."""

_MODULE_PREFIX = "relaynet_plugin_"
_ALONE = (
    "A plug-in runs from a copy of its one file, so that other hosts and a replay can run it too. "
    "The files beside the original are not there. Name data files by their full path, and install "
    "what the plug-in imports."
)


class BadResultError(Exception):
    """A user's class did not keep to its interface, for example in what a method returned."""


class PluginModules:
    """The plug-in files that one node has loaded.

    Inside a `with` block of this object, classes of the same file come from the same module.
    Outside any such block, `resolve` loads the file anew for each class.
    """

    def __init__(self) -> None:
        self._loaded: dict[str, ModuleType] = {}

    def __enter__(self) -> None:
        self._token = _ACTIVE.set(self)
        if self._loaded:  # Pickle finds a class by its module's name, which other nodes use too.
            sys.modules.update(self._loaded)

    def __exit__(self, *error: object) -> None:
        _ACTIVE.reset(self._token)

    def module_of(self, plugin: Plugin) -> ModuleType:
        """Returns the module of a plug-in's file, which is loaded on first use."""
        # Numba's cache needs the same name for the same text in every process.
        digest = hashlib.sha256(f"{plugin.filename}\n{plugin.source}".encode()).hexdigest()
        if (name := _MODULE_PREFIX + digest[:24]) not in self._loaded:
            self._loaded[name] = _import(name, plugin)
        return self._loaded[name]


_ACTIVE: ContextVar[PluginModules | None] = ContextVar("plugin_modules", default=None)


def resolve(choice: str | Plugin, built_in: Mapping[str, Callable[..., T]]) -> Callable[..., T]:
    """Returns the class that a setting names: a built-in one by its name, or a plug-in's."""
    if isinstance(choice, str):
        return built_in[choice]
    module = (_ACTIVE.get() or PluginModules()).module_of(choice)
    found: Callable[..., T] = getattr(module, choice.name)
    return found


def _import(name: str, plugin: Plugin) -> ModuleType:
    """Runs a plug-in's text as a new module called `name`, with a copy of the text as its file."""
    relative = Path(name, Path(plugin.filename).name)
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
        path = _stored(cache / "relaynet" / relative, plugin.source)
    except (OSError, RuntimeError):  # The home folder is read-only, or there is none.
        path = _stored(Path(_temporary_folder().name) / relative, plugin.source)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    # The text that runs is that of the message, whatever has happened to the copy.
    exec(compile(plugin.source, path, "exec"), vars(module))
    return module


def _stored(path: Path, source: str) -> Path:
    """Writes the file unless it exists, and returns its path. Processes may do so at once."""
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = path.with_name(uuid.uuid4().hex)
        partial.write_text(source, encoding="utf-8")
        partial.replace(path)
    return path


@functools.cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """Returns a folder that lasts as long as this process."""
    return tempfile.TemporaryDirectory(prefix="relaynet-plugins-")


def _from_plugin(error: BaseException) -> TracebackType | None:
    """Returns the error's traceback from the first call of a plug-in's code on, if there is one."""
    entry = error.__traceback__
    while entry and not entry.tb_frame.f_globals.get("__name__", "").startswith(_MODULE_PREFIX):
        entry = entry.tb_next
    return entry


def involves_plugin(error: BaseException) -> bool:
    """Returns whether the error passed through a plug-in's code, or is about a plug-in's result."""
    return isinstance(error, BadResultError) or _from_plugin(error) is not None


def describe(error: BaseException, node: str, frame: int | None = None) -> str:
    """Returns a message that says which node failed, in which frame, and why.

    If a user's code is involved, the traceback starts there.
    """
    where = f"{node} failed" if frame is None else f"{node} failed in frame {frame}"
    if isinstance(error, BadResultError):
        return f"{where}: {error}"
    entry = _from_plugin(error)
    text = "".join(traceback.format_exception(type(error), error, entry or error.__traceback__))
    if entry is not None:
        folder = Path(entry.tb_frame.f_code.co_filename).parent
        text = text.replace(f'File "{folder}{os.sep}', 'File "')
        if isinstance(error, ModuleNotFoundError) or folder.name in str(error):
            text += _ALONE
    return f"{where}:\n{text.rstrip()}"
