"""What has to be done on the host of a process: signalling it and looking at it."""

import os
from collections.abc import Sequence
from contextlib import suppress

import psutil

Endpoint = tuple[str, int]


def send_signal(target: tuple[Sequence[int], int]) -> None:
    pids, number = target
    for pid in pids:
        # The process may have ended long ago, and its id have passed to one that is no actor.
        with suppress(psutil.Error, OSError):
            if "ray::" in "".join(psutil.Process(pid).cmdline()[:1]):
                os.kill(pid, number)


def sockets_of(pids: Sequence[int]) -> dict[int, list[tuple[Endpoint, Endpoint | None]]]:
    """Each process's TCP and UDP sockets: their own end, and the far one if they have one."""
    try:
        everything = psutil.net_connections("inet")
        found: dict[int, list[tuple[Endpoint, Endpoint | None]]] = {}
    except psutil.AccessDenied:
        return {}
    wanted = set(pids)
    for entry in everything:
        if entry.pid in wanted and entry.laddr:
            far = _endpoint(*entry.raddr) if entry.raddr else None
            found.setdefault(entry.pid, []).append((_endpoint(*entry.laddr), far))
    return found


def _endpoint(address: str, port: int) -> Endpoint:
    return address.removeprefix("::ffff:"), port


def memory_of(pids: Sequence[int]) -> dict[int, int]:
    """Bytes in use, with shared pages divided among their users where the system tells."""
    found = {}
    for pid in pids:
        with suppress(psutil.Error):
            info = psutil.Process(pid).memory_full_info()
            found[pid] = getattr(info, "pss", info.uss)
    return found
