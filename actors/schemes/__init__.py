"""The feedback schemes: a file for each built-in one, and the checks on a user's."""

import importlib

from relaynet.actors.plugins import resolve
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.schemes.checked import CheckedScheme
from relaynet.messages.setups import PublicSettings


def built_in(name: str) -> type[Scheme]:
    """Returns the class of a built-in scheme: `some-name` is `SomeName` in some_name.py.

    The module is imported only now, so that a relay loads only the scheme that it runs.
    """
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    found: type[Scheme] = getattr(module, name.title().replace("-", ""))
    return found


def load_scheme(settings: PublicSettings) -> Scheme:
    """Returns a new instance of the settings' scheme. A user's scheme is wrapped in checks."""
    if isinstance(settings.scheme, str):
        return built_in(settings.scheme)(settings)
    return CheckedScheme(resolve(settings.scheme, {}), settings)
