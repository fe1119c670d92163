"""Three Ray nodes, each in network, process and mount namespaces of its own, on one bridge.

The bridge leads nowhere else, and ending a host's first process ends all of that host.
"""

import secrets
import subprocess
import sys
from pathlib import Path

import psutil

from relaynet.cluster.sandbox import driver_environment
from tests.support.helpers import wait_for

ADDRESSES = ["10.77.0.1", "10.77.0.2", "10.77.0.3"]
HEAD = f"{ADDRESSES[0]}:6379"


class Hosts:
    def __init__(self, scratch):
        self.scratch = scratch
        self.environment = driver_environment(scratch, None) | {
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1",
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        self._keepers, self._firsts = [], []

    def start(self):
        for _ in ADDRESSES:
            # The shell stands in for init, and reaps whatever is orphaned.
            command = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
            keeper = subprocess.Popen([*command, "sh", "-c", "sleep 1200 & wait"])
            self._keepers.append(keeper)
            first, _ = wait_for(
                lambda k=keeper: (c := psutil.Process(k.pid).children(True))[1:] and c
            )
            self._firsts.append(first)
        self.shell(0, f"ip link add hub type bridge; ip addr add {ADDRESSES[0]}/24 dev hub")
        self.shell(0, "ip link set hub up; ip link set lo up")
        for host in (1, 2):
            ends = f"to{host} type veth peer eth0 netns {self._firsts[host].pid}"
            # From the network of host 0, but with this process's view of the process ids.
            enter = ["nsenter", "--target", str(self._firsts[0].pid), "--net"]
            subprocess.run([*enter, "ip", "link", "add", *ends.split()], check=True)
            self.shell(0, f"ip link set to{host} master hub up")
            self.shell(host, f"ip addr add {ADDRESSES[host]}/24 dev eth0")
            self.shell(host, "ip link set eth0 up; ip link set lo up")
        ray = f"{Path(sys.executable).with_name('ray')} start --num-cpus=1"
        ray += " --object-store-memory=100000000"
        head = f"--head --include-dashboard=false --disable-usage-stats --temp-dir={self.scratch}"
        for host, address in enumerate(ADDRESSES):
            role = f"--address={HEAD}" if host else head
            self.shell(
                host, f"{ray} {role} --node-ip-address={address} >{self.scratch}/ray{host}.log 2>&1"
            )

    def prefix(self, host):
        return ["nsenter", "--target", str(self._firsts[host].pid), "--net", "--pid", "--mount"]

    def on_head(self, **extra):
        """Options for `cli` and `started`."""
        return {"prefix": self.prefix(0), "env": self.environment | extra}

    def shell(self, host, script):
        command = [*self.prefix(host), "sh", "-ec", script]
        subprocess.run(command, env=self.environment, check=True, timeout=120)

    def block(self, host, match=""):
        """Drops what matches, or everything, that comes from another host or goes to one."""
        table = "nft add table inet cut"
        for hook, side in (("input", "iif"), ("output", "oif"))[: 1 if match else 2]:
            table += f"; nft 'add chain inet cut {hook} {{ type filter hook {hook} priority 0; }}'"
            table += f"; nft 'add rule inet cut {hook} {side} eth0 {match} drop'"
        self.shell(host, table)

    def heal(self, host):
        self.shell(host, "nft delete table inet cut")

    def kill(self, host):
        if self._firsts[host].is_running():
            self._firsts[host].kill()
        self._keepers[host].wait(60)

    def stop(self):
        for host in range(len(self._firsts)):
            self.kill(host)
