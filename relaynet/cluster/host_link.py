"""The driver's link to one other host of a private Ray. `host_main.py` is at its far end."""

import queue
import random
import re
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from typing import TypeVar

from relaynet.actors.links import clock
from relaynet.cluster.host_list import SLOW_S, HostList
from relaynet.cluster.host_main import (
    Endpoints,
    Greeting,
    Message,
    NodePort,
    Refusal,
    message_line,
    parse_message,
)
from relaynet.errors import RunError
from relaynet.progress import Report

Expected = TypeVar("Expected", Greeting, Endpoints, NodePort)

_MODULE = "relaynet.cluster.host_main"
_DROPPED = re.compile(r"(kex|ssh)_exchange_identification")
"""What ssh prints if a server hangs up before the login, as it does when many logins are open."""
_LOGINS = 6


class HostLink:
    """The ssh or srun process that leads to one host."""

    def __init__(self, hosts: HostList, name: str, logs: bool, report: Report) -> None:
        self.name = name
        self._hosts = hosts
        self._logs = logs
        self._report = report
        self._messages: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        """What the host has sent, and None once its output has ended."""
        self._other_lines: deque[str] = deque(maxlen=100)
        self._closed = threading.Event()
        self._start()
        threading.Thread(target=self._follow, daemon=True).start()

    def _start(self) -> None:
        command = self._hosts.command(self.name, _MODULE)
        try:
            self._process = subprocess.Popen(
                command,
                cwd="/",
                env=self._hosts.environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
            )
        except OSError as error:
            problem = f"cannot run {command[0]} to reach {self.name}: {error.strerror}"
            raise RunError(problem) from None

    def _follow(self) -> None:
        """Reads the host's output to its end, and logs in again if a busy server has hung up."""
        for login in range(1, _LOGINS + 1):
            self._read()
            is_dropped = login < _LOGINS and any(map(_DROPPED.search, self._other_lines))
            if not is_dropped or self._closed.wait(random.SystemRandom().uniform(0, login)):
                break
            self._other_lines.clear()
            self._start()
        self._messages.put(None)

    def _read(self) -> None:
        self._write(self._hosts.first_input)  # This waits for the login, if the input is long.
        for raw in self._process.stdout or ():
            line = raw.decode(errors="replace").strip()
            if message := parse_message(line):
                self._other_lines.clear()  # They are about the login, which has worked.
                self._messages.put(message)
            elif line:
                self._other_lines.append(line)
                if self._logs:
                    print(f"{self.name}: {line}")

    def send(self, message: Message) -> None:
        self._write(message_line(message))

    def _write(self, content: bytes) -> None:
        with suppress(OSError, ValueError):  # The wait for an answer will show that it has gone.
            if self._process.stdin:
                self._process.stdin.write(content)

    def receive(self, kind: type[Expected], began: float) -> Expected:
        """Returns the host's next message, if it comes in the time allowed after `began`.

        Raises:
            RunError: The host refused, ended or stayed silent. The text follows the host's name.
        """
        for turn_s in clock.turns(max(began + self._hosts.timeout_s - clock.now(), clock.TURN_S)):
            with suppress(queue.Empty):
                message = self._messages.get(timeout=turn_s)
                if isinstance(message, kind):
                    return message
                if isinstance(message, Refusal):
                    raise RunError(message.reason)
                raise RunError(self._with_last_lines(self._why_ended(kind)))
            if clock.now() > began + SLOW_S:
                self._report(self._hosts.waiting_for(self.name))
        raise RunError(self._with_last_lines(self._hosts.too_late()))

    def _with_last_lines(self, problem: str) -> str:
        return "\n    ".join([problem, *list(self._other_lines)[-3:]])

    def _why_ended(self, awaited: type[Expected]) -> str:
        """Returns why a message did not come and what to do, from what the host has printed."""
        output = "\n".join(self._other_lines)
        problem, advice = "could not be reached", self._hosts.advice_for(self.name, output)
        install = f"Install the same relaynet there, for {sys.executable}."
        if awaited is not Greeting:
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
        return f"{problem}. {advice}"

    def close(self) -> None:
        """Tells the host to end everything, by closing its input."""
        self._closed.set()
        if self._process.stdin:
            self._process.stdin.close()

    def has_ended(self) -> bool:
        return self._process.poll() is not None
