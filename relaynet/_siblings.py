"""Makes sure that `actors` and `messages` are the packages that came with relaynet.

They are common names. A user's own `actors.py` next to their script comes first on the path, in
their process and in Ray's workers.
"""

import importlib.util
import sys
from pathlib import Path


def claim_siblings() -> None:
    for name in ("messages", "actors"):
        folder = Path(__file__).parent.parent / name
        if (loaded := sys.modules.get(name)) is not None:
            # The user imported theirs first, and keeps it. We only ever import submodules.
            if str(folder) not in (search_path := list(getattr(loaded, "__path__", []))):
                loaded.__path__ = [*search_path, str(folder)]
        elif spec := importlib.util.spec_from_file_location(name, folder / "__init__.py"):
            sys.modules[name] = importlib.util.module_from_spec(spec)
