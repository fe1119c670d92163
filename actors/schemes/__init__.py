"""The feedback schemes. Each built-in one is a file here, named as in a scenario."""

import importlib

from actors.protocol.scheme import Scheme
from messages.setups import PublicSettings


def built_in(name: str) -> type[Scheme]:
    """`some-name` is the class SomeName in some_name.py. A relay loads only the one it runs."""
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    found: type[Scheme] = getattr(module, name.title().replace("-", ""))
    return found


def load_scheme(settings: PublicSettings) -> Scheme:
    return built_in(settings.scheme)(settings)
