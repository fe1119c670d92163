"""The lock on a file, which marks its folder as in use and ends with the process that holds it.

The lock is `flock` where the file system has that. Many Lustre and NFS mounts do not. There the
holder keeps a marker: an empty file beside the locked one, which is named after the holder's
process and touched regularly. A process writes its own marker before it looks for others, so of two
that race, at least one sees the other. No marker's name is used twice, so anyone may remove the
marker of a dead process.

The `filelock` package does not serve: it falls back on ENOSYS alone, and its lease must be watched
until it expires.
"""

import fcntl
import hashlib
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import psutil

from relaynet.errors import InputError

_ATTEMPTS = 20
_TOUCH_EVERY_S = 5.0
_EXPIRES_S = 90.0
"""A marker untouched for this long is dead. NFS may show a file's old time for up to a minute."""


def in_use(folder: Path) -> InputError:
    """Returns the error to raise for a folder that another process is writing."""
    return InputError(f"{folder}: another relaynet is writing there now")


def is_held(path: Path) -> bool:
    """Whether a live process holds the lock on this file, by `flock` or by a marker."""
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        if isinstance(error, BlockingIOError):
            return True
    return any(map(_is_live, markers(path)))


@contextmanager
def hold(path: Path) -> Iterator[IO[bytes]]:
    """Locks the file, which is made if need be, and yields it open for appending.

    Raises InputError if another process keeps the lock.
    """
    # One try is not enough: `is_held` takes the lock for an instant, and two rivals may both yield.
    for _ in range(_ATTEMPTS):
        with ExitStack() as stack:
            file = stack.enter_context(path.open("ab"))
            if _take(path, file, stack):
                yield file
                return
        time.sleep(random.SystemRandom().uniform(0, 0.02))
    raise in_use(path.parent)


def markers(path: Path) -> list[Path]:
    """Returns the markers beside this file, of live and of dead processes."""
    return list(path.parent.glob(f".{path.name}.held-*-*-*"))


def _take(path: Path, file: IO[bytes], stack: ExitStack) -> bool:
    """Tries once to lock the open file, and returns whether it could. `stack` owns any marker."""
    own = None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        own = stack.enter_context(_marking(path))
    for marker in set(markers(path)) - {own}:
        if _is_live(marker):
            return False
        marker.unlink(missing_ok=True)
    # The holder before us may have removed the file after we opened it.
    return path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))


@contextmanager
def _marking(path: Path) -> Iterator[Path]:
    """Yields a new marker for the file, which a thread keeps touching until the block ends."""
    name = f".{path.name}.held-{_process_table()}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    marker, released = path.absolute().with_name(name), threading.Event()

    def keep_fresh() -> None:
        while not released.wait(_TOUCH_EVERY_S):
            with suppress(OSError):
                os.utime(marker)

    marker.touch()
    try:
        threading.Thread(target=keep_fresh, daemon=True).start()
        yield path.with_name(name)
    finally:
        released.set()
        marker.unlink(missing_ok=True)


def _is_live(marker: Path) -> bool:
    """Whether the process that made this marker still holds its lock.

    The end of a process that this one can see shows at once. Any other process counts as ended once
    its marker has expired.
    """
    try:
        table, pid, _ = marker.name.split("-")[-3:]
        if table == _process_table():
            status = psutil.Process(int(pid)).status()
            if status in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE):
                return status == psutil.STATUS_STOPPED
        return time.time() - marker.stat().st_mtime < _EXPIRES_S
    except (OSError, ValueError, psutil.NoSuchProcess):
        return False


def _process_table() -> str:
    """Returns a name for this host, container and user, whose processes see each other's ids."""
    namespace = Path("/proc/self/ns/pid")
    place = (socket.gethostname(), namespace.exists() and namespace.stat().st_ino, os.geteuid())
    return hashlib.sha256(repr(place).encode()).hexdigest()[:12]
