"""An emulator of a wireless relay network that learns to beamform from one bit per frame.

>>> import relaynet
>>> result = relaynet.run("paper", engine="local")
>>> bool(result.gap[-1] < 0.05 < result.gap[0])
True

The gap is the share of the best possible SNR that the relays' weights miss. Relays and frames count
from 0. The names in `__all__` and the module `relaynet.plugins` are the whole public interface.
"""

import importlib
from typing import TYPE_CHECKING

from relaynet.errors import InputError, InputWarning, RelaynetError, RunError

if TYPE_CHECKING:
    from relaynet.api import (
        Audit,
        Emulation,
        Run,
        Study,
        audit,
        compare,
        inject,
        load,
        replay,
        run,
        start,
        study,
    )

__all__ = [
    "Audit",
    "Emulation",
    "InputError",
    "InputWarning",
    "RelaynetError",
    "Run",
    "RunError",
    "Study",
    "audit",
    "compare",
    "inject",
    "load",
    "replay",
    "run",
    "start",
    "study",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # Loaded on first use, because every relay's process imports this file.
        if name not in __all__:
            raise AttributeError(f"module 'relaynet' has no attribute {name!r}")
        return getattr(importlib.import_module("relaynet.api"), name)

    def __dir__() -> list[str]:
        return list(__all__)
