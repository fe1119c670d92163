"""The errors and the warning that relaynet raises. Their text is written for the user."""

import warnings


class RelaynetError(Exception):
    """The base of all of relaynet's errors."""


class InputError(RelaynetError, ValueError):
    """A setting, a file or a folder is at fault. Nothing was run. The command exits with 2."""


class RunError(RelaynetError, RuntimeError):
    """A run or a study could not go on. What it had finished is kept. The command exits with 1."""


class InputWarning(UserWarning):
    """The input is valid, but probably not what was meant."""


def warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)
