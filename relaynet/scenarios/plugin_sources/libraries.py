"""Tells *libraries*, which every host has installed, from the user's own code, which travels."""

import functools
import importlib.util
import itertools
import sys
from pathlib import Path
from typing import Any

PACKAGE = f"{Path(__file__).parents[2]}/"
"""How the path of every file of relaynet begins."""
_STANDARD_LIBRARY = f"{Path(importlib.__file__).parents[1]}/"
_INSTALL_FOLDERS = {"site-packages", "dist-packages"}


def places_of(name: str) -> list[Path]:
    """Returns the file or folders that `import name` finds. For a name without dots, none runs."""
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return []
    if spec is None:
        return []
    return [Path(place) for place in spec.submodule_search_locations or [spec.origin or ""]]


def is_library(name: str) -> bool:
    """Returns whether a module belongs to Python, to relaynet or to an installed package."""
    top = name.partition(".")[0]
    if top in ("", "__main__"):
        return False
    if top == "relaynet" or top in sys.stdlib_module_names:
        return True
    return any(map(_is_in_install_folder, places_of(top)))


@functools.lru_cache(maxsize=2**14)
def is_installed(file: str) -> bool:
    """Returns whether a file belongs to Python, to relaynet or to an installed package."""
    if file.startswith(("<", PACKAGE, _STANDARD_LIBRARY)):  # Python's own code may have no file.
        return True
    path = Path(file)
    return (path.suffix == ".py" and _is_in_install_folder(path)) or _is_inside_package(path.parent)


@functools.lru_cache(maxsize=2**12)
def _is_inside_package(folder: Path) -> bool:
    """Is cached, since a plug-in may read or write very many files in one folder."""
    return any(map(_is_in_install_folder, (folder, *folder.parents)))


def _is_in_install_folder(place: Path) -> bool:
    """Returns whether a top-level module or package lies where pip has put it."""
    if _INSTALL_FOLDERS.intersection(place.parts):
        return True
    # `pip install --target` uses a folder of any name, and leaves its record there.
    name = place.name.partition(".")[0]
    return name.isidentifier() and any(place.parent.glob(f"{name}-*.dist-info"))


def library_name(value: Any, called: str) -> tuple[str, str] | None:
    """Returns the module and the name by which an object can be imported from a library, if any.

    `called` is a name to try if the object has none of its own. The shortest public module is
    chosen, since that is the least likely to change with the library's version.
    """
    home = getattr(value, "__module__", None)
    if isinstance(home, str) and not is_library(home):
        return None
    parents = itertools.accumulate(str(home).split("."), lambda start, part: f"{start}.{part}")
    others = sorted(sys.modules, key=lambda name: ("._" in f".{name}", name.count("."), name))
    for module in ("relaynet.plugins", *parents, *others):
        members = getattr(sys.modules.get(module), "__dict__", {})
        for name in (str(getattr(value, "__name__", called)), called):
            if members.get(name) is value and is_library(module):
                return module, name
    return None
