"""Running a user's class, and reporting its errors."""

import functools
import linecache
import sys
import traceback
import types
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from messages.setups import Plugin

T = TypeVar("T")

_MODULE_PREFIX = "relaynet_plugin_"


def resolve(choice: str | Plugin, built_in: Mapping[str, Callable[..., T]]) -> Callable[..., T]:
    """The class that a setting names."""
    if isinstance(choice, str):
        return built_in[choice]
    found: Callable[..., T] = getattr(_module(choice.filename, choice.source), choice.name)
    return found


@functools.cache
def _module(filename: str, source: str) -> Any:
    module = types.ModuleType(f"{_MODULE_PREFIX}{len(sys.modules)}")
    sys.modules[module.__name__] = module
    # The file may not exist on this host, and tracebacks should quote it all the same.
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    exec(compile(source, filename, "exec"), module.__dict__)
    return module


def _from_plugin(error: Exception) -> types.TracebackType | None:
    entry = error.__traceback__
    while entry and not entry.tb_frame.f_globals.get("__name__", "").startswith(_MODULE_PREFIX):
        entry = entry.tb_next
    return entry


def involves_plugin(error: Exception) -> bool:
    return isinstance(error, BadResultError) or _from_plugin(error) is not None


def describe(error: Exception, node: str, frame: int | None = None) -> str:
    """Where a node failed, with the traceback from the user's code on if that is involved."""
    where = f"{node} failed" if frame is None else f"{node} failed in frame {frame}"
    if isinstance(error, BadResultError):
        return f"{where}: {error}"
    lines = traceback.format_exception(
        type(error), error, _from_plugin(error) or error.__traceback__
    )
    return f"{where}:\n{''.join(lines).rstrip()}"


class BadResultError(Exception):
    """A user's class broke its interface."""
