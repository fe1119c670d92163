"""What processes on Ray and on other hosts get of the environment of the user's command.

A plug-in or a library may read any environment variable. So every process gets the command's
variables, except those that describe one host or one login.

A private Ray starts in a scratch folder, which is also its home and its temporary folder. Before a
process of that Ray runs a plug-in, it returns to the user's own three folders.
"""

import json
import os
import re
import shlex
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from relaynet.errors import InputError

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Keeps BLAS to one thread. Several threads share out a long sum, which changes its rounding."""

OF_ONE_HOST = re.compile(
    r"HOME|USER|LOGNAME|SHELL|SHLVL|HOST|HOSTNAME|MAIL|PWD|OLDPWD|_|TMP|TMPDIR|TEMP"
    r"|TERM|TMUX.*|STY|DISPLAY|WAYLAND_DISPLAY|XAUTHORITY|KRB5CCNAME|CUDA_VISIBLE_DEVICES"
    r"|XDG_RUNTIME_DIR|(XDG_SESSION|DBUS|SSH|SLURM|SLURMD|SRUN|SBATCH|PBS|RAY)_.*"
)
"""The names of the variables that belong to one host, one login or one job."""

START_TIMEOUT = "RELAYNET_START_TIMEOUT_S"
"""The variable with the seconds that a host may take to answer, and again to join Ray."""
_WORKING_FOLDER = "RELAYNET_WORKING_FOLDER"
_OWN_FOLDERS = "RELAYNET_OWN_FOLDERS"


def start_timeout_s() -> float:
    """Returns the seconds that the user allows a host at its start, or raises InputError."""
    text = os.environ.get(START_TIMEOUT) or "300"
    with suppress(ValueError):
        if 1 <= float(text) <= 86_400:
            return float(text)
    raise InputError(f"{START_TIMEOUT} = {text!r}: must be a number of seconds from 1 to 86400")


def with_working_folder(variables: Mapping[str, str]) -> dict[str, str]:
    """Returns the variables with a note of this process's working folder, unless they have one."""
    with suppress(FileNotFoundError):  # The folder has been removed.
        return {_WORKING_FOLDER: str(Path.cwd()), **variables}
    return dict(variables)


def with_private_folders(variables: Mapping[str, str], home: Path, scratch: Path) -> dict[str, str]:
    """Returns the variables with another home and temporary folder, and a note of the old ones."""
    private = {"HOME": str(home), "TMPDIR": str(scratch)}
    own = {name: variables.get(name) for name in private}
    return {**variables, **private, _OWN_FOLDERS: json.dumps(own), "RELAYNET_SCRATCH": str(scratch)}


def return_to_own_folders() -> None:
    """Gives this process the folders that the two functions above have noted, if there are any."""
    if noted := os.environ.pop(_OWN_FOLDERS, None):
        os.environ["RAY_AUTH_TOKEN_PATH"] = str(token_path())
        for name, value in json.loads(noted).items():
            del os.environ[name]
            os.environ.update({} if value is None else {name: value})
        tempfile.tempdir = None  # Python then looks at TMPDIR again.
    with suppress(KeyError, OSError):  # Another host may lack the folder.
        os.chdir(os.environ.pop(_WORKING_FOLDER))


def token_path() -> Path:
    """Returns the file in which Ray looks for its token, unless it is told of another."""
    return Path.home() / ".ray" / "auth_token"


def exporting_script(variables: Mapping[str, str]) -> bytes:
    """Returns a script for `sh -s` that sets the variables, and then runs its own arguments.

    The shell reads the script from its standard input, so no command line shows a secret. And the
    variables are set before Python starts, which may need `LD_LIBRARY_PATH` to find its library.
    """
    # With `command`, a variable that the host's shell holds read-only does not end the script.
    lines = [
        f"command export {name}={shlex.quote(value)} 2>/dev/null\n"
        for name, value in variables.items()
        if name.isascii() and name.isidentifier() and not OF_ONE_HOST.fullmatch(name)
    ]
    return os.fsencode("".join([*lines, 'exec "$@"\n']))
