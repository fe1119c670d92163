"""A throw-away cluster with real Slurm and sshd, which the script `test-cluster` builds.

The hosts `login`, `node1`, `node2` and `node3` are namespaces on a bridge that leads nowhere else.
The tests stay outside, where they see the processes of all hosts, and enter a host for a command.
"""

import json
import os
import secrets
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from tests.support.helpers import ROOT, can_unshare, is_running, wait_for

NODES = ("node1", "node2", "node3")
ADDRESSES = {"login": "10.78.0.254"} | {name: f"10.78.0.{name[-1]}" for name in NODES}
RAY_HEAD = f"{ADDRESSES['node1']}:6379"
"""The address of the Ray that `Cluster.start_ray_by_hand` starts."""

_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
_TOOLS = ("slurmctld", "slurmd", "sbatch", "munged", "sshd", "ssh", "nft", "strace")
_SHARED_HOME = "/run/cluster/home"


def can_build_cluster():
    return all(shutil.which(tool, path=_PATH) for tool in _TOOLS) and can_unshare()


def traced_into(path):
    """A prefix that records each address that is sent to, and each command line, in full."""
    calls = "trace=connect,sendto,sendmsg,sendmmsg,execve"
    return ["strace", "-f", "--seccomp-bpf", "-s", "999", "-o", path, "-e", calls]


@contextmanager
def cluster_in(folder, prefix=()):
    """Yields a cluster whose hosts share `folder`. `prefix` is a command to run all of it under."""
    # Of the real /tmp, the hosts see the folders that hold the working folder or are on PATH.
    environment = os.environ | {"PATH": f"{_PATH}{os.pathsep}{ROOT}"}
    command = [*prefix, ROOT / "tests/support/test-cluster", "sh", "-c", "echo up; read line"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:
        assert process.stdout.readline() == b"up\n"
        yield Cluster(psutil.Process(process.pid), folder)


class Cluster:
    def __init__(self, root, folder):
        self._root = root
        self.folder = folder
        self.environment = {"PATH": _PATH, "HOME": _SHARED_HOME}
        # A command must begin with the same BLAS as the local run that a test compares it with.
        kept = ("PYTHONPATH", "XDG_CACHE_HOME", "OPENBLAS_")
        self.environment |= {key: text for key, text in os.environ.items() if key.startswith(kept)}
        self.environment["XDG_CONFIG_HOME"] = str(folder)  # For Matplotlib.
        self._daemons = {}
        for process in self.processes():
            with suppress(psutil.Error):
                if process.name() in ("slurmctld", "slurmd"):
                    command = ["nsenter", f"--target={process.pid}", "--uts", "hostname"]
                    self._daemons[subprocess.check_output(command, text=True).strip()] = process
        self._at_first = self._contents()
        self.home = Path(f"/proc/{self._daemons['login'].pid}/root{_SHARED_HOME}")
        """The hosts' shared home folder, as the tests can reach it."""

    def processes(self, host=None):
        """Those of one host, or of the whole cluster."""
        everywhere = self._root.children(recursive=True)
        if host is None:
            return everywhere
        return [p for p in everywhere if _host_of(p) == _host_of(self._daemons[host])]

    def on(self, host="login", **variables):
        """Options for `cli` and `started`, which then run on that host in the shared folder."""
        spaces = ("--net", "--pid", "--mount", "--uts", "--ipc")
        enter = ["nsenter", f"--target={self._daemons[host].pid}", *spaces]
        enter += ["setpriv", "--pdeathsig=KILL"]  # The command is a child of nsenter.
        return {"prefix": [*enter, "env", "-C", self.folder], "env": self.environment | variables}

    def shell(self, script, host="login", check=True):
        options = self.on(host)
        command = [*options["prefix"], "bash", "-ec", script]
        done = subprocess.run(
            command, env=options["env"], capture_output=True, text=True, timeout=240
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done.stdout

    def sbatch(self, options, *arguments):
        """Submits `relaynet` with these arguments, and returns the job's number."""
        command = shlex.quote(shlex.join(["relaynet", *map(str, arguments)]))
        return int(self.shell(f"sbatch --parsable {options} --wrap {command}"))

    def ended(self, job):
        """Waits for a job to end, and returns its state, its exit code and what it printed."""
        wait_for(lambda: not self.shell(f"squeue --noheader --jobs {job}; sleep 0.2"), 200)
        facts = dict(
            word.partition("=")[::2] for word in self.shell(f"scontrol show job {job}").split()
        )
        output = (self.folder / f"slurm-{job}.out").read_text()
        return facts["JobState"], int(facts["ExitCode"].partition(":")[0]), output

    def leftovers(self):
        """The files and processes that the live hosts have now, and did not have at first."""
        return self._contents() - self._at_first

    def assert_nothing_is_left(self, within_s=0):
        with suppress(AssertionError):
            wait_for(lambda: not self.leftovers(), within_s)
        left = self.leftovers()
        assert not left, left

    def _contents(self):
        found = set()
        for host, daemon in self._daemons.items():
            for folder in ("/tmp", "/dev/shm", _SHARED_HOME):
                paths = Path(f"/proc/{daemon.pid}/root{folder}").glob("*")
                found |= {f"{host}:{folder}/{path.name}" for path in paths}
        for process in filter(is_running, self.processes()):
            with suppress(psutil.Error):
                found.add(f"{process.name()} ({process.pid})")
        return found

    def block(self, host, match=""):
        """Drops what matches, or everything, that comes from another host or goes to one."""
        table = "nft add table inet cut"
        for hook, side in (("input", "iif"), ("output", "oif"))[: 1 if match else 2]:
            table += f"; nft 'add chain inet cut {hook} {{ type filter hook {hook} priority 0; }}'"
            table += f"; nft 'add rule inet cut {hook} {side} eth0 {match} drop'"
        self.shell(table, host)

    def heal(self, host):
        self.shell("nft delete table inet cut", host)

    def kill(self, host):
        self.shell(f"kill -9 $(cat /run/cluster/{host}.pid)")
        wait_for(lambda: not is_running(self._daemons[host]))

    def hide(self, folder, host):
        """Makes a folder look empty on one host."""
        self.shell(f"mount -t tmpfs tmpfs {shlex.quote(str(folder))}", host)

    def limit(self, host, cores, mib):
        """Gives later logins to a host that many cores, and a cgroup that claims a memory limit."""
        for process in self.processes(host):
            process.cpu_affinity(process.cpu_affinity()[:cores])
        self.hide("/sys/fs/cgroup", host)
        self.shell(f"echo {mib * 2**20} > /sys/fs/cgroup/memory.max", host)

    def start_ray_by_hand(self, cpus=(1, 1, 1)):
        """Starts a Ray at `RAY_HEAD` as a user would, whose nodes offer so many CPUs each."""
        self.environment |= {
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
        }
        for host, count in zip(NODES, cpus, strict=True):
            role = (
                "--head --include-dashboard=false" if host == "node1" else f"--address={RAY_HEAD}"
            )
            sizes = f"--num-cpus={count} --object-store-memory=100000000"
            self.shell(
                f"ray start {role} {sizes} --node-ip-address={ADDRESSES[host]} &>/tmp/ray.log", host
            )


def _host_of(process):
    with suppress(OSError):
        return Path(f"/proc/{process.pid}/ns/uts").readlink()


def launcher_of(entering):
    """The command's own process, given the one that `started` made to enter a host."""
    (launcher,) = psutil.Process(entering.pid).children()
    return launcher


def relays_by_host(folder):
    """The relays of a run that are on each host, by the host's name."""
    nodes = json.loads((folder / "nodes.json").read_text())
    found = {
        name: [n["index"] for n in nodes if (n["role"], n["host"]) == ("relay", address)]
        for name, address in ADDRESSES.items()
    }
    return {name: relays for name, relays in found.items() if relays}
