"""The driver's link to one other host of a private Ray. `host_main.py` is at its far end."""

import json
import queue
import re
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import TypeVar

from relaynet.actors.links import clock
from relaynet.cluster.host_list import HostList
from relaynet.cluster.host_main import (
    Greeting,
    Invitation,
    Message,
    NodePort,
    Refusal,
    parse_message,
)
from relaynet.errors import RunError

Expected = TypeVar("Expected", Greeting, NodePort)

_MODULE = "relaynet.cluster.host_main"


class HostLink:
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
