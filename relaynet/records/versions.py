"""The versions of the code that results depend on, which every folder records."""

import functools
import hashlib
import os
import platform
from contextlib import suppress
from importlib import metadata
from pathlib import Path

SOURCE = "relaynet_source"
"""The entry with the digest of relaynet's source, since many commits have one version number."""


def versions() -> dict[str, str]:
    """Returns the versions of Python, relaynet and its main libraries, and the source's digest."""
    found = {"python": platform.python_version()}
    for name in ("relaynet", "numpy", "ray", "numba"):
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found | {SOURCE: _source_digest()}


@functools.cache
def _source_digest() -> str:
    """Returns a digest of the package's Python files, which is the same wherever they lie."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    walk = os.walk(package, followlinks=True)
    for path in sorted(Path(folder, name) for folder, _, names in walk for name in names):
        # Editors and macOS leave hidden files that end in .py beside the real ones.
        if path.suffix == ".py" and not path.name.startswith("."):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]
