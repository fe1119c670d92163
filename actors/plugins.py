"""Loading a user's class, and reporting its errors.

A plug-in's text travels in the messages, so the original file may not exist on this host. The text
is written to a copy in the user's cache folder and imported from there, which gives it a real file
for `__file__`, tracebacks and Numba's cache. The plug-in's *helpers*, the files that it imports
from its own folder, travel and are copied with it.

No loaded module outlives the node that uses it. So the variables at the top of a plug-in start anew
in every run and trial, and nodes cannot share them, even where they share a process.
"""

import builtins
import functools
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
import traceback
import uuid
from collections.abc import Callable, Mapping, Sequence
from contextvars import ContextVar
from pathlib import Path
from types import CodeType, ModuleType, TracebackType
from typing import Any, TypeVar

from relaynet.messages.setups import Plugin

T = TypeVar("T")

FAILURES = (Exception, SystemExit)
"""The exceptions to catch around a user's code, where `sys.exit()` is a failure like any other."""

MODULE_PREFIX = "relaynet_plugin_"
"""How the name of a plug-in's module begins, and that of the folder with its copy."""
_FOLDER_OF_COPY = re.compile(rf'(?<=File ")[^"]*{MODULE_PREFIX}[0-9a-f]+/')
_OWN_FRAME = re.compile(rf'  File "{re.escape(__file__)}".*\n(    .*\n)*')
"""In a traceback, a call of this file's code between a plug-in and the helper that it imports."""
_ALONE = (
    "A plug-in runs from a copy, so that other hosts and a replay can run it too. Of the files "
    "beside the original, the copy has only those that an `import` statement names. Name data "
    "files by their full path, and install any other module on every host."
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
        if (name := _module_name(plugin)) not in self._loaded:
            _Importer(plugin, self._loaded).load_plugin()
        return self._loaded[name]


_ACTIVE: ContextVar[PluginModules | None] = ContextVar("plugin_modules", default=None)


def resolve(choice: str | Plugin, built_in: Mapping[str, Callable[..., T]]) -> Callable[..., T]:
    """Returns the class that a setting names: a built-in one by its name, or a plug-in's."""
    if isinstance(choice, str):
        return built_in[choice]
    module = (_ACTIVE.get() or PluginModules()).module_of(choice)
    found: Callable[..., T] = getattr(module, choice.name)
    return found


@functools.lru_cache(maxsize=64)
def _module_name(plugin: Plugin) -> str:
    """Returns a name that is the same for the same text in every process, for Numba's cache."""
    texts = [plugin.filename, plugin.source, *(text for pair in plugin.helpers for text in pair)]
    return MODULE_PREFIX + hashlib.sha256("\n".join(texts).encode()).hexdigest()[:24]


class _Importer:
    """Loads one plug-in anew, and answers the `import` statements that name its helpers.

    Python's own import would give all nodes of a process one module for a helper, and could not
    keep apart two plug-ins' helpers of the same name. So the plug-in and its helpers get an
    `__import__` of their own. The helpers become modules of a package that stands for their folder.
    """

    def __init__(self, plugin: Plugin, loaded: dict[str, ModuleType]) -> None:
        """Every module that is loaded, now or by a later `import`, is added to `loaded`."""
        self._plugin, self._loaded = plugin, loaded
        self._name = _module_name(plugin)
        self._package = f"{self._name}_helpers"
        self._files: dict[str, tuple[str, str] | None] = {}
        """The path and text of each module, by its full name. A mere folder has None."""
        for path, source in plugin.helpers:
            parts = [self._package, *path.removesuffix(".py").removesuffix("/__init__").split("/")]
            for count in range(1, len(parts)):
                self._files.setdefault(".".join(parts[:count]), None)
            self._files[".".join(parts)] = path, source

    def load_plugin(self) -> None:
        file = Path(self._plugin.filename).name, self._plugin.source
        self._load(self._name, self._package, file)

    def _load(self, name: str, package: str, file: tuple[str, str] | None) -> ModuleType:
        """Runs a file's text as a new module called `name`, with a copy of the text as its file."""
        sys.modules[name] = self._loaded[name] = module = ModuleType(name)
        if file is None:
            return module
        try:
            module.__file__ = path = _copy_of(f"{self._name}/{file[0]}", file[1])
            module.__spec__ = importlib.util.spec_from_file_location(name, path)
            if self._files:
                module.__package__ = package
                vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
            # The text that runs is that of the message, whatever has happened to the copy.
            exec(_compiled(file[1], path), vars(module))
        except BaseException:
            del self._loaded[name]
            raise
        return module

    def _helper(self, name: str) -> ModuleType:
        """Returns the helper with this full name, which is loaded on first use."""
        parent, _, last = name.rpartition(".")
        holder = self._helper(parent) if parent else None
        if name not in self._files:
            missing = name.removeprefix(f"{self._package}.")
            raise ModuleNotFoundError(f"No module named {missing!r}", name=missing)
        if name not in self._loaded:
            file = self._files[name]
            is_package = file is None or file[0].endswith("/__init__.py")
            module = self._load(name, name if is_package else parent, file)
            if holder:
                setattr(holder, last, module)
        return self._loaded[name]

    def _import(
        self,
        name: str,
        globals: Any = None,
        locals: Any = None,
        fromlist: Sequence[str] | None = (),
        level: int = 0,
    ) -> ModuleType:
        """Does what `__import__` does, but looks among the helpers first."""
        top = f"{self._package}.{name.partition('.')[0]}"
        if level:
            full = importlib.util.resolve_name("." * level + name, globals["__package__"])
        elif top in self._files:
            full = f"{self._package}.{name}"
        else:
            return builtins.__import__(name, globals, locals, fromlist or ())
        module = self._helper(full)
        if not fromlist:
            return self._helper(top)
        for item in getattr(module, "__all__", ()) if "*" in fromlist else fromlist:
            if f"{full}.{item}" in self._files and not hasattr(module, item):
                setattr(module, item, self._helper(f"{full}.{item}"))
        return module


@functools.lru_cache(maxsize=256)
def _compiled(source: str, path: str) -> CodeType:
    return compile(source, path, "exec")


def _copy_of(relative: str, source: str) -> str:
    """Returns the path of a file with this text, at `relative` in the user's cache folder."""
    try:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
        return str(_stored(cache.joinpath("relaynet", relative), source))
    except (OSError, RuntimeError):  # The home folder is read-only, or there is none.
        return str(_stored(Path(_temporary_folder().name, relative), source))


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
    """Returns a folder that lasts as long as this process, or as the private Ray that it is in."""
    scratch = os.environ.get("RELAYNET_SCRATCH")  # An actor is killed, and cannot clean up.
    return tempfile.TemporaryDirectory(prefix="relaynet-plugins-", dir=scratch)


def _from_plugin(error: BaseException) -> TracebackType | None:
    """Returns the error's traceback from the first call of a plug-in's code on, if there is one."""
    entry = error.__traceback__
    while entry and not entry.tb_frame.f_globals.get("__name__", "").startswith(MODULE_PREFIX):
        entry = entry.tb_next
    return entry


def involves_plugin(error: BaseException) -> bool:
    """Returns whether the error passed through a plug-in's code, or is about a plug-in's result."""
    return isinstance(error, BadResultError) or _from_plugin(error) is not None


def blame(error: BaseException, node: str, frame: int | None = None) -> None:
    """Notes on an error which of the nodes that share a process it belongs to.

    `frame` is for work on many frames at once, whose caller cannot tell which one failed.
    """
    vars(error).update(failed_node=node, failed_frame=frame)


def blamed(error: BaseException) -> str | None:
    """Returns the node that `blame` has noted on an error, if any."""
    return vars(error).get("failed_node")


def out_of_memory(error: MemoryError) -> str:
    """Returns the message for work that needed more memory than was estimated before its start."""
    detail = f" ({error})" if str(error) else ""
    return f"the memory ran out{detail}. Use fewer relays, shorter frames or fewer workers."


def describe(error: BaseException, node: str, frame: int | None = None) -> str:
    """Returns a message that says which node failed, in which frame, and why.

    If a user's code is involved, the traceback starts there.
    """
    frame = vars(error).get("failed_frame") if frame is None else frame
    where = f"{node} failed" if frame is None else f"{node} failed in frame {frame}"
    if isinstance(error, BadResultError):
        return f"{where}: {error}"
    entry = _from_plugin(error)
    if isinstance(error, MemoryError) and entry is None:
        return f"{where}: {out_of_memory(error)}"
    text = "".join(traceback.format_exception(type(error), error, entry or error.__traceback__))
    if entry is not None:
        text = _FOLDER_OF_COPY.sub("", _OWN_FRAME.sub("", text))
        is_missing = isinstance(error, OSError | ImportError) and MODULE_PREFIX in str(error)
        if isinstance(error, ModuleNotFoundError) or is_missing:
            text += _ALONE
    return f"{where}:\n{text.rstrip()}"
