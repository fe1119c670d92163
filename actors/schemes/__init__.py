"""The feedback schemes: a file for each built-in one, and the checks on a user's."""

import importlib
from typing import Any

from relaynet.actors.plugins import resolve
from relaynet.actors.protocol.per_relay import PerRelayScheme
from relaynet.actors.protocol.scheme import Scheme
from relaynet.actors.schemes.checked import CheckedScheme
from relaynet.actors.schemes.checked_per_relay import construct
from relaynet.messages.setups import PublicSettings

AnyScheme = Scheme | PerRelayScheme
"""A scheme of either form: with one state that all nodes share, or with a state for each relay."""


def built_in(name: str) -> type[AnyScheme]:
    """Returns the class of a built-in scheme: `some-name` is `SomeName` in some_name.py.

    The module is imported only now, so that a relay loads only the scheme that it runs.
    """
    module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
    found: type[AnyScheme] = getattr(module, name.title().replace("-", ""))
    return found


def load_scheme(settings: PublicSettings) -> AnyScheme:
    """Returns a new instance of the settings' scheme. A user's `Scheme` is wrapped in checks."""
    chosen = settings.scheme
    found: Any = built_in(chosen) if isinstance(chosen, str) else resolve(chosen, {})
    if isinstance(found, type) and issubclass(found, PerRelayScheme):
        return construct(found, settings)
    scheme: Scheme = found(settings) if isinstance(chosen, str) else CheckedScheme(found, settings)
    return scheme
