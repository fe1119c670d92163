"""Watches what plug-ins take from outside their text: their *inputs*.

An input is a file that a plug-in reads, a module of the user's own that it imports, an environment
variable, or a contact with a program, a database or a server. A study uses the inputs to tell
whether its stored trials still hold, and the audit to tell whether relays could have been told
more than the broadcasts.

Python announces all but the variables as audit events (see `sys.addaudithook`). It does not
announce a file that compiled code opens by itself, or a mere look at whether a file exists.
"""

import functools
import hashlib
import os
import re
import stat
import sys
from collections.abc import Iterable
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, Self

from relaynet.actors.plugins import MODULE_PREFIX
from relaynet.cluster.environment import OF_ONE_HOST
from relaynet.scenarios.plugin_sources.libraries import PACKAGE, is_installed

# These stand in place of a digest.
MISSING = "missing"
"""For a file that does not exist, or a variable that is not set."""
WRITTEN = "written"
"""For a file that the plug-ins themselves write."""
UNKNOWN = "unknown"
"""For a contact, a pipe or a device."""

_MOST_HASHED_BYTES = 2**28
_MOST_NAMED = 3

_ONLY_TO_WRITE = os.O_WRONLY | os.O_TRUNC | os.O_EXCL | os.O_APPEND
"""The flags that show that a file is not opened for what it holds, even if it could be read."""
_GETENV = "relaynet.getenv"
_LOOKUPS = ("get", "getenv", "__contains__", "__getitem__")
_CONTACTS = {
    **dict.fromkeys(("subprocess.Popen", "os.system"), "another program"),
    **dict.fromkeys(("socket.connect", "socket.bind"), "a network connection"),
    "sqlite3.connect": "a database",
}
"""The events that lead to something without a digest, each with the name of that input."""
_EVENTS = {"open", "exec", "import", "ctypes.dlopen", _GETENV, *_CONTACTS}
_SET_FOR_WORKERS = re.compile(r"PYTHON.*|(MALLOC|LOKY)_.*|.*_NUM_THREADS")
"""The variables that relaynet or Ray may set in a worker, and that therefore are no inputs."""
_READS_NO_DATA = re.compile(r"^<frozen importlib|/numba/|/linecache\.py$")
"""The code that opens files only to import, compile or quote Python."""

Digests = list[tuple[str, str]]
"""The name and the digest of each of some inputs."""


class PluginInputs:
    """Notes the inputs of all plug-in code that runs in `with` blocks of this object.

    In those blocks the user's own modules are imported anew, and kept from the rest of the process.
    So everything that such a module reads is seen, and nothing that was left in it is there.

    An input's name is a file's full path, `$` and a variable's name, or the words for a contact.
    """

    def __init__(self) -> None:
        self._read: dict[tuple[str, str], None] = {}
        self._written: set[str] = set()
        self._modules: dict[str, ModuleType] = {}

    def take(self) -> Digests:
        """Returns the inputs since the last call. One that has changed appears more than once."""
        read, self._read = self._read, {}
        return [
            (name, WRITTEN if name in self._written else digest)
            for name, digest in read
            if name not in self._written or modified_at(name)  # A temporary file has gone again.
        ]

    def __enter__(self) -> Self:
        _install_hooks()
        _announce_hdf5_files()
        self._set_aside = _swap_own_modules(self._modules)
        self._token = _WATCHING.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _WATCHING.reset(self._token)
        self._modules = _swap_own_modules(self._set_aside)

    def note_event(self, event: str, arguments: tuple[Any, ...], caller: FrameType) -> None:
        """Notes the input that an audit event announces, if it is one of a plug-in."""
        if event == "exec":
            _announce_hdf5_files()
            self._note_code(getattr(arguments[0], "co_filename", None))
        elif event == "import":
            self._note_code(arguments[1])  # Only a compiled module comes with its file.
        elif event == _GETENV:
            self._note_variable(arguments[0], caller)
        elif _is_plugins_doing(caller):
            if event in _CONTACTS:
                self._note(_CONTACTS[event])
            elif event == "open":
                self._note_file(arguments[0], arguments[2])
            elif "/" in str(arguments[0]):  # Any other name is that of a system's library.
                self._note_file(arguments[0], os.O_RDONLY)

    def _note_code(self, file: str | None) -> None:
        if file and _is_users(file) and Path(file).is_file():
            self._note_file(file, os.O_RDONLY)

    def _note_variable(self, name: str, caller: FrameType) -> None:
        """Notes a variable that the user's code asked for by name, and not a library."""
        while is_installed(caller.f_code.co_filename):
            if caller.f_code.co_name not in _LOOKUPS or caller.f_back is None:
                return
            caller = caller.f_back
        if not (OF_ONE_HOST.fullmatch(name) or _SET_FOR_WORKERS.fullmatch(name)):
            self._note(f"${name}")

    def _note_file(self, file: object, flags: int) -> None:
        if not isinstance(file, str | bytes | os.PathLike):
            return
        path = os.path.abspath(os.fsdecode(file))  # noqa: PTH100  # Links stay as they are named.
        if not _is_users(path) or path.startswith(("/proc/", "/sys/", os.devnull)):
            return
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._written.add(path)
        if not flags & _ONLY_TO_WRITE:
            self._note(path)

    def _note(self, name: str) -> None:
        self._read[name, digest_of(name)] = None


def digest_of(name: str) -> str:
    """Returns a text that changes if the input of this name changes, as far as that can be told."""
    if name.startswith("$"):
        value = os.environ.get(name[1:])
        return MISSING if value is None else hashlib.sha256(os.fsencode(value)).hexdigest()
    if not name.startswith("/"):
        return UNKNOWN
    try:
        status = Path(name).stat()
        if not stat.S_ISREG(status.st_mode):  # Reading a pipe or a device may never end.
            return UNKNOWN
        return _file_digest(name, status.st_size, status.st_ino, status.st_ctime_ns)
    except (OSError, ValueError):
        return MISSING


@functools.lru_cache(maxsize=1024)
def _file_digest(path: str, size: int, *signs_of_change: int) -> str:
    """Returns a hash of a file's size and content. Of a very large file, only the start counts."""
    digest = hashlib.sha256(b"%d," % size)
    with Path(path).open("rb") as file:
        while file.tell() < _MOST_HASHED_BYTES and (piece := file.read(2**20)):
            digest.update(piece)
    return digest.hexdigest()


def modified_at(name: str | Path) -> float:
    """Returns when a file was last written, in seconds since 1970, or 0 if it is no such file."""
    path = Path(name)
    try:
        return path.stat().st_mtime if path.is_absolute() and path.is_file() else 0.0
    except OSError:
        return 0.0


def some_of(names: Iterable[str]) -> str:
    """Returns the first few names of inputs for a message, and the count of the others."""
    listed = [f"the variable {name[1:]}" if name.startswith("$") else name for name in names]
    if len(listed) > _MOST_NAMED:
        return f"{', '.join(listed[:_MOST_NAMED])} and {len(listed) - _MOST_NAMED:,} more"
    return " and ".join(listed)


def _is_plugins_doing(frame: FrameType | None) -> bool:
    """Returns whether the nearest caller that is no library is the user's code, and not ours."""
    while frame:
        file = frame.f_code.co_filename
        if file.startswith(PACKAGE) or _READS_NO_DATA.search(file):
            return False
        if not is_installed(file):
            return True
        frame = frame.f_back
    return False


def _is_users(file: str) -> bool:
    """Returns whether a file is the user's, and neither a plug-in's text nor a library."""
    return not is_installed(file) and MODULE_PREFIX not in file


def _swap_own_modules(others: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """Puts `others` in place of the user's own modules in `sys.modules`, and returns those.

    A compiled module stays, since many cannot be loaded twice. So does the running script.
    """
    files = {
        name: vars(module).get("__file__") or ""
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType and not name.startswith("__")
    }
    packages = {name.partition(".")[0] for name, f in files.items() if f and _is_users(f)}
    own = [
        name
        for name, file in files.items()
        if name.partition(".")[0] in packages and (not file or file.endswith(".py"))
    ]
    taken = {name: sys.modules.pop(name) for name in own}
    sys.modules.update(others)
    return taken


_WATCHING: ContextVar[PluginInputs | None] = ContextVar("plugin_inputs", default=None)


@functools.cache
def _install_hooks() -> None:
    """Passes the events of this process to the active `PluginInputs`. Python cannot undo this."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and (inputs := _WATCHING.get()):
            token = _WATCHING.set(None)  # Taking a digest causes events of its own.
            try:
                inputs.note_event(event, arguments, sys._getframe(1))
            finally:
                _WATCHING.reset(token)

    class AnnouncingEnviron(type(os.environ)):  # type: ignore[misc]
        def __getitem__(self, name: str) -> Any:
            if isinstance(name, str):
                sys.audit(_GETENV, name)
            return super().__getitem__(name)

    sys.addaudithook(hook)
    os.environ.__class__ = AnnouncingEnviron


def _announce_hdf5_files() -> None:
    """Makes h5py, if it is loaded, announce the files that its compiled code opens."""
    file_class = getattr(sys.modules.get("h5py"), "File", None)
    if file_class is None or hasattr(original := file_class.__init__, "announces"):
        return

    @functools.wraps(original)
    def announcing(self: Any, name: Any, mode: str = "r", *more: Any, **keywords: Any) -> None:
        if inputs := _WATCHING.get():
            flags = {"r": os.O_RDONLY, "r+": os.O_RDWR}.get(mode, os.O_WRONLY)
            inputs.note_event("open", (name, mode, flags), sys._getframe(1))
        original(self, name, mode, *more, **keywords)

    announcing.announces = True  # type: ignore[attr-defined]
    file_class.__init__ = announcing
