"""The feedback schemes: a file for each built-in one, and the checks on a user's."""

import importlib

from relaynet.actors.plugins import resolve
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.schemes.checked import CheckedScheme
from relaynet.messages.setups import PublicSettings


def built_in(name: str) -> type[Scheme]:
    """`some-name` is the class SomeName in some_name.py. A relay loads only the one it runs."""
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    found: type[Scheme] = getattr(module, name.title().replace("-", ""))
    return found


def load_scheme(settings: PublicSettings) -> Scheme:
    if isinstance(settings.scheme, str):
        return built_in(settings.scheme)(settings)
    return CheckedScheme(resolve(settings.scheme, {}), settings)
