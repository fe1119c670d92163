"""What processes on Ray and on other hosts get of the environment of the user's command.

A plug-in or a library may read any environment variable. So every process gets the command's
variables, except those that describe one host or one login.
"""

import os
import re
import shlex
from collections.abc import Mapping

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Keeps BLAS to one thread. Several threads share out a long sum, which changes its rounding."""

OF_ONE_HOST = re.compile(
    r"HOME|USER|LOGNAME|SHELL|SHLVL|HOST|HOSTNAME|MAIL|PWD|OLDPWD|_|TMP|TMPDIR|TEMP"
    r"|TERM|TMUX.*|STY|DISPLAY|WAYLAND_DISPLAY|XAUTHORITY|KRB5CCNAME|CUDA_VISIBLE_DEVICES"
    r"|XDG_RUNTIME_DIR|(XDG_SESSION|DBUS|SSH|SLURM|SLURMD|SRUN|SBATCH|PBS|RAY)_.*"
)
"""The names of the variables that belong to one host, one login or one job."""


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
