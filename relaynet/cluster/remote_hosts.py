"""The driver's links to the other hosts of a private Ray. `host_main.py` is at their far ends."""

import json
import queue
import re
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import suppress
from typing import TypeVar

from relaynet.actors.links import clock
from relaynet.cluster import network
from relaynet.cluster.capacity import shortage
from relaynet.cluster.host_list import HostList
from relaynet.cluster.host_main import (
    Greeting,
    Invitation,
    Message,
    NodePort,
    Refusal,
    greeting,
    parse_message,
)
from relaynet.errors import InputError, RunError

Expected = TypeVar("Expected", Greeting, NodePort)

GREETING_S = 20.0
JOINING_S = 90.0
_LEAVING_S = 4.0
_NODE_BYTES = 300 * 2**20
"""The memory that a node of Ray takes by itself, with one idle worker."""
_MOST_NAMED = 10
"""How many hosts an error names."""
_MODULE = "relaynet.cluster.host_main"


class _HostLink:
    """The ssh or srun process that leads to one host."""

    def __init__(self, hosts: HostList, name: str, logs: bool) -> None:
        self.name = name
        self._hosts = hosts
        self._logs = logs
        self._messages: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        """What the host has sent, and None once its output has ended."""
        self._other_lines: deque[str] = deque(maxlen=100)
        command = hosts.command(name, _MODULE)
        try:
            self._process = subprocess.Popen(
                command,
                cwd="/",
                env=hosts.environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
            )
        except OSError as error:
            raise RunError(f"cannot run {command[0]} to reach {name}: {error.strerror}") from None
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        self._write(self._hosts.first_input)  # This waits for the login, if the input is long.
        for raw in self._process.stdout or ():
            line = raw.decode(errors="replace").strip()
            if message := parse_message(line):
                self._messages.put(message)
            elif line:
                self._other_lines.append(line)
                if self._logs:
                    print(f"{self.name}: {line}")
        self._messages.put(None)

    def invite(self, invitation: Invitation) -> None:
        self._write(json.dumps(invitation).encode() + b"\n")

    def _write(self, content: bytes) -> None:
        with suppress(OSError, ValueError):  # The wait for an answer will show that it has gone.
            if self._process.stdin:
                self._process.stdin.write(content)

    def receive(self, kind: type[Expected], began: float, patience_s: float) -> Expected:
        """Returns the host's next message, if it comes within `patience_s` after `began`.

        Raises:
            RunError: The host refused, ended or stayed silent. The text follows the host's name.
        """
        for turn_s in clock.turns(max(began + patience_s - clock.now(), clock.TURN_S)):
            with suppress(queue.Empty):
                message = self._messages.get(timeout=turn_s)
                if isinstance(message, kind):
                    return message
                if isinstance(message, Refusal):
                    raise RunError(message.reason)
                raise RunError(self._explain(kind, "could not be reached"))
        raise RunError(self._explain(kind, f"did not answer within {patience_s:.0f} s"))

    def _explain(self, awaited: type[Expected], problem: str) -> str:
        """Returns why a message did not come and what to do, from what the host has printed."""
        lines: list[str] = list(self._other_lines)
        output = "\n".join(lines)
        advice = self._hosts.advice_for(self.name, output)
        install = f"Install the same relaynet there, for {sys.executable}."
        if awaited is NodePort:
            problem, advice = "did not join Ray", "--ray-logs shows what the host was doing."
        elif f"No module named {_MODULE}" in output:
            problem, advice = "has an older relaynet", install
        elif "No module named" in output or "Traceback (most recent call last)" in output:
            problem, advice = "lacks relaynet, or cannot run it", install
        elif "error while loading shared libraries" in output:
            problem = f"cannot start {sys.executable}, which misses a library"
            advice = "Run `module load` or set LD_LIBRARY_PATH here, and the hosts get that too."
        elif re.search(f"{re.escape(sys.executable)}.*(No such file|not found)", output):
            problem = f"lacks {sys.executable}"
            advice = "Install relaynet under the same path on every host, or in a shared folder."
        return "\n    ".join([f"{problem}. {advice}", *lines[-3:]])

    def close(self) -> None:
        """Tells the host to end everything, by closing its input."""
        if self._process.stdin:
            self._process.stdin.close()

    def has_ended(self) -> bool:
        return self._process.poll() is not None


class RemoteHosts:
    """The other hosts of a private Ray. Call `reach`, start the head, and then call `join`."""

    def __init__(self) -> None:
        self._links: list[_HostLink] = []
        self._greetings: dict[str, Greeting] = {}
        self.own_name: str | None = None
        """This machine's name among the hosts, or None if it is not one of them."""

    def reach(self, hosts: HostList, logs: bool) -> str:
        """Starts a process on each host, and returns the address that the head should have.

        Raises:
            RunError: Some hosts cannot be reached, or have other versions. All are named.
            InputError: Two names lead to one machine, or a host has too little memory for Ray.
        """
        for name in hosts.others:
            self._links.append(_HostLink(hosts, name, logs))
        ours, began = greeting(), clock.now()
        self.own_name = hosts.own
        problems, names = {}, {_identity(ours): hosts.own}
        for link in self._links:
            try:
                theirs = link.receive(Greeting, began, GREETING_S)
                _require_same_versions(theirs, ours)
            except RunError as error:
                problems[link.name] = str(error)
                continue
            if twin := names.get(_identity(theirs)):
                raise InputError(f"hosts: {twin} and {link.name} are the same machine")
            names[_identity(theirs)] = link.name
            if _identity(theirs) == _identity(ours):
                self.own_name = link.name
                link.close()
            else:
                self._greetings[link.name] = theirs
        _raise_any(problems)
        _require_room_for_ray({self.own_name or ours.hostname: ours, **self._greetings})
        return _head_address(self._greetings, ours)

    def join(self, head: str, port: int, token: str, logs: bool) -> None:
        """Has the hosts join the head, which must be up. Raises RunError unless all of them do."""
        links = [link for link in self._links if link.name in self._greetings]
        for link in links:
            link.invite(Invitation(head, port, token, link.name, logs))
        problems, began = {}, clock.now()
        for link in links:
            try:
                node = link.receive(NodePort, began, JOINING_S)
            except RunError as error:
                problems[link.name] = str(error)
                continue
            if problem := network.why_unreachable(*node):
                problems[link.name] = (
                    f"takes no connection at {node.address}:{node.port} ({problem}). Open its TCP "
                    "ports to this machine and to the other hosts."
                )
                break  # The other hosts are likely to have the same firewall, and each takes time.
        _raise_any(problems)

    def close(self) -> None:
        """Tells the hosts to end everything, and waits a few seconds for them to finish."""
        for link in self._links:
            link.close()
        for turn_s in clock.turns(_LEAVING_S):
            if all(link.has_ended() for link in self._links):
                return
            time.sleep(turn_s)


def _identity(host: Greeting) -> tuple[str, ...]:
    """Returns what tells one machine from another."""
    return (host.hostname, *host.addresses)


def _require_same_versions(theirs: Greeting, ours: Greeting) -> None:
    if names := [
        name for name in ours.versions if theirs.versions.get(name) != ours.versions[name]
    ]:
        there = ", ".join(f"{name} {theirs.versions.get(name, 'missing')}" for name in names)
        here = ", ".join(f"{name} {ours.versions[name]}" for name in names)
        raise RunError(f"has other versions: {there}. Install {here} there, for {sys.executable}.")


def _require_room_for_ray(greetings: dict[str, Greeting]) -> None:
    for name, host in greetings.items():
        if host.memory_bytes < _NODE_BYTES:
            raise InputError(
                f"host {name} has no room for Ray, which needs "
                f"{shortage(_NODE_BYTES, host.memory_bytes)}. Ask for more memory there."
            )


def _head_address(greetings: dict[str, Greeting], ours: Greeting) -> str:
    """Returns the address of this machine that the hosts are most likely to reach.

    That is the one from which ssh or srun came. After a jump host, or over IPv6, it is the one that
    leads to a host.
    """
    for theirs in greetings.values():
        if theirs.caller in ours.addresses:
            return theirs.caller
    for theirs in greetings.values():
        # An address that both machines have belongs to a bridge inside each, as with Docker.
        for address in (address for address in theirs.addresses if address not in ours.addresses):
            with suppress(OSError):
                return network.address_toward(address)
    if greetings:
        raise RunError(
            f"this machine has no IPv4 route to {', '.join(greetings)}. Run the command on a "
            "machine in the hosts' network, such as one of the hosts."
        )
    return "127.0.0.1"


def _raise_any(problems: dict[str, str]) -> None:
    """Raises RunError if there are problems, each of which follows its host's name."""
    lines = [f"host {name} {problem}" for name, problem in problems.items()]
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [f"These have problems too: {', '.join([*problems][_MOST_NAMED:])}"]
    if len(lines) > 1:
        lines.insert(0, f"{len(problems)} hosts cannot be used:")
    if lines:
        raise RunError("\n  ".join(lines))
