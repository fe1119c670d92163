"""What is installed on a host. All hosts of a cluster need the same, to compute the same bits."""

import hashlib
import os
from pathlib import Path

from relaynet.records.folders import versions


def installation() -> dict[str, str]:
    """Returns the versions of Python, relaynet and the libraries that results depend on.

    relaynet's version comes with a digest of its source, since clones of different commits can have
    the same version number.
    """
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    walk = os.walk(package, followlinks=True)
    for path in sorted(Path(folder, name) for folder, _, names in walk for name in names):
        # Editors and macOS leave hidden files that end in .py beside the real ones.
        if path.suffix == ".py" and not path.name.startswith("."):
            digest.update(path.read_bytes())
    found = versions()
    code = f"(code {digest.hexdigest()[:8]})"
    return found | {"relaynet": f"{found.get('relaynet', 'of no version')} {code}"}
