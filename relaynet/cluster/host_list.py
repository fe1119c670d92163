"""The hosts that `--hosts` names, and how a command is started on one: by ssh, or by srun."""

import os
import re
import shlex
import socket
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import psutil

from relaynet.cluster.environment import (
    START_TIMEOUT,
    exporting_script,
    start_timeout_s,
    with_working_folder,
)
from relaynet.cluster.network import own_addresses
from relaynet.cluster.sandbox import python_path
from relaynet.errors import InputError, RunError, warn
from relaynet.inputs.text import MIB, read_text
from relaynet.progress import Stage

_SLURM = "slurm"
_NAME = re.compile(r"(\w[\w.@\\-]*@)?\w[\w.-]*", re.ASCII)
"""A host's name or IPv4 address, with or without a user. None can pass for an option of ssh."""
_SCONTROL_S = 20.0
SLOW_S = 10.0
"""How long a host may take at its start before the user is told that we are waiting for it."""

_SSH_OPTIONS = (
    "BatchMode=yes",  # Fail, where ssh would ask for a password or about a host key.
    "ConnectTimeout=8",
    # A host that is cut off keeps its link for longer than Ray keeps the host.
    "ServerAliveInterval=30",
    "ServerAliveCountMax=6",
    # The user's settings for interactive logins must not leave a master process or hold a port.
    "ControlMaster=no",
    "ClearAllForwardings=yes",
    "RemoteCommand=none",
)
_SRUN_OPTIONS = ("--nodes=1", "--ntasks=1", "--overlap", "--mem=0", "--cpu-bind=none", "--mpi=none")
_STEP_LIMITS = re.compile(r"(SLURM|SRUN)_(.*_PER_(TASK|GPU)|NTASKS.*|EXACT|EXCLUSIVE|CPU_BIND.*)")
"""The variables from which srun would learn to give its task less than the job has on a node."""


class HostList(NamedTuple):
    """The hosts that take the relays of a run, or the workers of a study."""

    others: tuple[str, ...]
    """The names of the hosts other than this machine."""
    own: str | None
    """This machine's name in the list, or None if it is not among the hosts."""
    by_slurm: bool
    environment: dict[str, str]
    """The user's environment variables, for ssh or srun to run with and to carry to the hosts."""
    timeout_s: float
    """How long a host may take to answer, and again to join Ray."""

    @property
    def size(self) -> int:
        return len(self.others) + (self.own is not None)

    def command(self, name: str, module: str, *arguments: str) -> list[str]:
        """Returns the command that runs a Python module on a host, connected to our streams.

        The command's standard input must begin with `first_input`.
        """
        words = [sys.executable, "-P", "-m", module, *arguments]
        if self.by_slurm:
            return ["srun", f"--nodelist={name}", *_SRUN_OPTIONS, "--export=ALL", *words]
        options = [f"-o{option}" for option in _SSH_OPTIONS]
        return ["ssh", "-T", "-x", *options, name, shlex.join(["exec", "sh", "-s", *words])]

    @property
    def first_input(self) -> bytes:
        """What carries the environment to a host by ssh. srun carries it by itself."""
        return b"" if self.by_slurm else exporting_script(self.environment)

    def waiting_for(self, name: str) -> Stage:
        """Returns the line of progress for a host that is slow."""
        return Stage(f"Waiting up to {self.timeout_s:.0f} s for {name}, which is slow to start")

    def too_late(self) -> str:
        """Returns the words that follow the name of a host that has used up its time."""
        slow_part = "Slurm's prolog" if self.by_slurm else "its login"
        return (
            f"did not answer within {self.timeout_s:.0f} s. If {slow_part} or its file system is "
            f"that slow, set the environment variable {START_TIMEOUT} to more seconds."
        )

    def advice_for(self, name: str, output: str) -> str:
        """Returns what to do if ssh or srun could not start a command, and printed `output`."""
        if self.by_slurm:
            return f"Check that `srun -N1 -n1 --overlap -w {name} true` works in this job."
        if "Host key verification failed" in output:
            return f"Run `ssh {name} true` once by hand, to check its host key and accept it."
        if "Permission denied (" in output:
            return (
                "relaynet cannot ask for a password. Install a key with "
                f"`ssh-copy-id {name}`, or unlock yours with `ssh-add`."
            )
        return f"Check that `ssh {name} true` works, and asks nothing."


def read_hosts(hosts: str | Sequence[str]) -> HostList:
    """Returns the hosts for "slurm", a file of names, names with commas, or a list of names."""
    by_slurm = hosts == _SLURM
    names = _allocated_nodes() if by_slurm else _names_in_file(hosts) or _checked_names(hosts)
    own_names = _own_names()
    own = [name for name in names if name in own_names]
    if len(own) > 1:
        raise InputError(f"hosts: {own[0]} and {own[1]} are the same machine")
    environment = {key: text for key, text in os.environ.items() if not _STEP_LIMITS.fullmatch(key)}
    environment["SSH_ASKPASS_REQUIRE"] = "never"  # BatchMode does not hold for a jump host.
    others = tuple(name for name in names if name not in own)
    environment["PYTHONPATH"] = python_path()
    if kernels := os.environ.get("NUMBA_CACHE_DIR"):
        environment["NUMBA_CACHE_DIR"] = str(Path(kernels).absolute())
    return HostList(
        others,
        own[0] if own else None,
        by_slurm,
        with_working_folder(environment),
        start_timeout_s(),
    )


def _names_in_file(hosts: object) -> list[str]:
    """Returns the names in the file that `hosts` names, or none if `hosts` is not meant as a file.

    As in the files of MPI, a name may be repeated, and be followed by options such as `slots=4`.
    """
    text = str(hosts) if isinstance(hosts, str | Path) else ""
    is_surely_a_file = isinstance(hosts, Path) or "/" in text or text.endswith(".txt")
    if not (is_surely_a_file or os.path.isfile(text)):  # noqa: PTH113  # Takes a text of any length.
        return []
    try:
        words = re.findall(r"[^\s,]+", re.sub("#.*", "", read_text(Path(text), MIB)))
        names = list(dict.fromkeys(word for word in words if "=" not in word))
        if not names:
            raise InputError(f"{text}: the file names no host")
        return _checked_names(names, place=text)
    except InputError as error:
        if is_surely_a_file:
            raise
        warn(f"{text} is taken for the name of a host, since it is no file of hosts ({error})")
        return []


def _checked_names(hosts: str | Sequence[str], place: str = "hosts") -> list[str]:
    given = hosts.split(",") if isinstance(hosts, str) else hosts
    if not (isinstance(given, Sequence) and given):
        raise InputError(f'hosts = {hosts!r}: must be "slurm", or one name of a host or more')
    names: list[str] = []
    for name in given:
        if not (isinstance(name, str) and _NAME.fullmatch(name.strip())):
            raise InputError(
                f"{place}: {name!r} is not the name of a host. Give `slurm`, or whole names as in "
                "node1,node2,me@node3. A port or a jump host goes into ~/.ssh/config."
            )
        if name.strip() in names:
            raise InputError(f"hosts: {name.strip()} is named twice")
        names.append(name.strip())
    return names


def _allocated_nodes() -> list[str]:
    """Returns the names of the nodes of the Slurm job that this process runs in."""
    if not (nodes := os.environ.get("SLURM_JOB_NODELIST")):
        raise InputError(
            "hosts: `slurm` stands for the nodes of a Slurm job, and this command runs in none. "
            "Start it with sbatch or under salloc, as in "
            "`sbatch -N3 --wrap 'relaynet run many --hosts slurm'`."
        )
    # `srun --pty` starts several tasks too, but only one of them is the user's shell.
    copies = os.environ.get("SLURM_STEP_NUM_TASKS", "1")
    if copies != "1" and not _is_in_interactive_task():
        raise InputError(
            f"hosts: srun has started {copies} copies of this command, and each would use all "
            "nodes. Run it once, with sbatch or under salloc. It calls srun by itself."
        )
    if (parts := os.environ.get("SLURM_HET_SIZE", "1")) != "1":
        warn(
            f"this Slurm job is heterogeneous, and only the first of its {parts} parts will be "
            f"used: {nodes}. Ask for all nodes in one part."
        )
    command = ["scontrol", "show", "hostnames", nodes]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_SCONTROL_S)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"cannot list the nodes of this Slurm job: {error}") from None
    if done.returncode or not done.stdout.split():
        raise RunError(f"cannot list the nodes of this Slurm job, {nodes}: {done.stderr.strip()}")
    return done.stdout.split()


def _is_in_interactive_task() -> bool:
    """Returns whether the Slurm task that this process belongs to is a shell with a terminal.

    The variables cannot tell alone, since tasks that are started from such a shell inherit them.
    """
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    try:
        return psutil.Process(int(os.environ["SLURM_TASK_PID"])).terminal() is not None
    except (KeyError, ValueError, psutil.Error):  # A container may hide the task.
        return True


def _own_names() -> set[str]:
    """Returns this machine's usual names. Any other alias of it shows when that host answers."""
    full = socket.gethostname()
    in_slurm = os.environ.get("SLURMD_NODENAME", full)
    return {"localhost", "127.0.0.1", full, full.partition(".")[0], in_slurm, *own_addresses()}


def warn_of_idle_nodes() -> None:
    """Warns if this process, which is to work on one machine, is in a job of several nodes."""
    nodes = os.environ.get("SLURM_JOB_NUM_NODES", "")
    if nodes.isdecimal() and int(nodes) > 1:
        warn(
            f"this Slurm job has {nodes} nodes, but only one machine will be used. `run`, `study` "
            'and `scale` use them all with --hosts slurm, or in Python with hosts="slurm".'
        )
