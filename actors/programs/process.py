"""The process of one relay's program: its pipes, and its end.

No program may outlive its run, even if the process that started it is killed outright. So each
program shares a process group with a *guard*: a shell that waits on a pipe from this process, and
kills the group when the pipe closes. That also ends the processes that the program has started.
"""

import os
import select
import shutil
import signal
import subprocess
from collections.abc import Callable, Collection
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from relaynet.actors.links import clock
from relaynet.messages.setups import Program

OPEN_FILES = 4
"""The files that this process has open for each program: three pipes, and that of the guard."""
MOST_LOG_BYTES = 2**16
"""Of all that a program writes to its standard error in one frame, the last so much is kept."""
EXIT_S = 1.0
"""The time that a program gets to exit, once its input or its output has closed."""
_GUARD = ("/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0")


def executable_of(name: str, folder: str) -> str:
    """Returns the file that a command's first word stands for: in `folder`, or else on the PATH."""
    own = str(Path(folder, name))
    return own if "/" in name or os.path.isfile(own) else shutil.which(name) or own  # noqa: PTH113


class ProgramProcess(ExitStack):
    """A running program. `close` kills it, and making one raises OSError if it cannot be started.

    No method but `await_output` and `exit_reason` waits for the program.
    """

    def __init__(self, program: Program) -> None:
        super().__init__()
        self.output = b""
        """What the program has written to its standard output, until the caller removes it."""
        self._log = b""
        self.has_ended = False
        """Whether the program has exited or closed its output, and all its output has been read."""
        pipe, nowhere = subprocess.PIPE, subprocess.DEVNULL
        name, *arguments = program.command
        with ExitStack() as stack:
            guard = subprocess.Popen(
                _GUARD, stdin=pipe, stdout=nowhere, stderr=nowhere, cwd="/", process_group=0
            )
            stack.enter_context(guard)
            self._process = process = subprocess.Popen(
                [executable_of(name, program.folder), *arguments],
                stdin=pipe,
                stdout=pipe,
                stderr=pipe,
                bufsize=0,
                cwd=program.folder,
                process_group=guard.pid,
            )
            stack.enter_context(process)
            stack.callback(process.kill)  # It may have left the group.
            stack.callback(_kill_group, guard.pid)
            self.enter_context(stack.pop_all())
        assert process.stdin and process.stdout and process.stderr  # noqa: PT018
        self.pid = process.pid
        self._input = process.stdin
        self._output, self._errors = process.stdout.fileno(), process.stderr.fileno()
        self.pipes = [self._output, self._errors]
        """The descriptors that may still have something to read."""
        for descriptor in (self._input.fileno(), *self.pipes):
            os.set_blocking(descriptor, False)

    def write(self, text: bytes) -> bool:
        """Writes to the program's standard input. Returns False if the pipe is full."""
        with suppress(BrokenPipeError):  # Reading will show that the program has ended.
            return self._input.write(text) == len(text)
        return True

    def close_input(self) -> None:
        self._input.close()

    def read(self, descriptor: int) -> bool:
        """Reads once from one of the `pipes`, and returns whether there was anything."""
        try:
            chunk = os.read(descriptor, MOST_LOG_BYTES)
        except BlockingIOError:
            return False
        if descriptor == self._output:
            self.output += chunk
            self.has_ended = not chunk
        else:
            self._log = (self._log + chunk)[-MOST_LOG_BYTES:]
        if not chunk:
            self.pipes.remove(descriptor)
        return bool(chunk)

    def take_log(self) -> bytes:
        """Returns what the program has written to its standard error since the last call."""
        if self.has_ended and self._errors in self.pipes:
            self.read(self._errors)
        log, self._log = self._log, b""
        return log

    def look_for_exit(self) -> None:
        """Notices an exit that the pipes do not show, since the program's children hold them."""
        if self._process.poll() is not None and not self.has_ended:
            self.has_ended = not self.read(self._output)

    def exit_reason(self) -> str:
        """Returns words on how a program has ended, such as "exited with status 1"."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(EXIT_S)
        if (status := self._process.returncode) is None:
            return "closed its standard output"
        if status >= 0:
            return f"exited with status {status}"
        name = next((known.name for known in signal.Signals if known == -status), "unnamed")
        return f"was ended by signal {-status} ({name})"


def _kill_group(leader: int) -> None:
    with suppress(OSError):
        os.killpg(leader, signal.SIGKILL)


ProcessT = TypeVar("ProcessT", bound=ProgramProcess)


def await_output(
    processes: Collection[ProcessT], is_done: Callable[[ProcessT], bool], patience_s: float
) -> None:
    """Reads from the processes until each `is_done`, or until none has finished for `patience_s`.

    The patience starts anew with each one that finishes, since many may have to share a core.
    """
    poll, waiting = select.poll(), set(processes)
    owners = {pipe: process for process in processes for pipe in process.pipes}
    for pipe in owners:
        poll.register(pipe, select.POLLIN)
    deadline = clock.now() + patience_s
    while waiting:
        changed = set()
        for pipe, _ in poll.poll(1000 * min(clock.TURN_S, patience_s)):
            if owners[pipe] in waiting:
                changed.add(owners[pipe])
            if owners[pipe] not in waiting or not owners[pipe].read(pipe):
                poll.unregister(pipe)
        if not changed:
            for process in (changed := waiting):
                process.look_for_exit()
        if done := set(filter(is_done, changed)):
            waiting -= done
            deadline = clock.now() + patience_s
        elif clock.now() >= deadline:
            return
