"""The versions that a result depends on."""

import platform
from contextlib import suppress
from importlib import metadata


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("relaynet", "numpy", "ray", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
