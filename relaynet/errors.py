"""The errors and the warning that relaynet raises. Their text is written for the user."""

import errno
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager


class RelaynetError(Exception):
    """The base class of all of relaynet's errors.

    Example:
        >>> import relaynet
        >>> try:
        ...     relaynet.load("no-such-folder")
        ... except relaynet.RelaynetError as error:
        ...     print(error)
        no-such-folder: no such folder
    """


class InputError(RelaynetError, ValueError):
    """A setting, a file or a folder is at fault, so the call was refused and nothing was run.

    The `relaynet` command exits with code 2 on this error.

    Example:
        >>> import relaynet
        >>> try:
        ...     relaynet.run(engine="cloud")
        ... except relaynet.InputError as error:
        ...     print(error)
        engine = 'cloud': must be "ray" or "local"
    """


class RunError(RelaynetError, RuntimeError):
    """A run or a study could not go on. The frames or trials already finished are kept.

    The `relaynet` command exits with code 1 on this error.

    Example:
        A replay fails once the stored run has been given another seed.

        >>> import relaynet, tempfile
        >>> result = relaynet.run({"frames": 5, "seed": 1}, engine="local")
        >>> stored = result.folder / "scenario.toml"
        >>> _ = stored.write_bytes(stored.read_bytes().replace(b"seed = 1", b"seed = 2"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     try:
        ...         relaynet.replay(result.folder, out=folder)
        ...     except relaynet.RunError as error:
        ...         print(error)  # doctest: +ELLIPSIS
        the replay differs from ... first in frame 0, where ...
    """


class InputWarning(UserWarning):
    """The input is valid, but probably not what was meant.

    Example:
        >>> import relaynet, warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", relaynet.InputWarning)
        ...     _ = relaynet.run(overrides={"network.relays": 2, "frames": 5}, engine="local")
        >>> print(caught[0].message)
        paper has distances for 3 relays, so all now stand at 1
    """


def warn(text: str) -> None:
    """Issues an `InputWarning` with this text."""
    warnings.warn(text, InputWarning, stacklevel=2)


def require_among(argument: str, value: str, choices: Sequence[str]) -> None:
    """Raises InputError unless `value`, which was given for `argument`, is one of the `choices`."""
    if value not in choices:
        raise InputError(f"{argument} = {value!r}: must be one of {', '.join(map(repr, choices))}")


class _FullDiskError(RunError, OSError):
    """A RunError that programs can also catch as the OSError that caused it."""


@contextmanager
def reporting_disk(folder: object) -> Iterator[None]:
    """Turns the OSError of a full disk or an exceeded quota into a RunError about `folder`."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT) or isinstance(error, RunError):
            raise
        full = _FullDiskError(f"{folder}: {error.strerror}. Make room there, and try again.")
        full.errno = error.errno
        raise full from error
