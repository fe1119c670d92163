"""What has to be done on the host of a process: signalling it and looking at it."""

import os
from collections.abc import Sequence
from contextlib import suppress

import psutil

Endpoint = tuple[str, int]


def _is_actor(pid: int) -> bool:
    """A process may have ended long ago, and its id have passed to another."""
    try:
        return "ray::" in "".join(psutil.Process(pid).cmdline()[:1])
    except psutil.NoSuchProcess:
        return False


def send_signal(target: tuple[Sequence[int], int]) -> None:
    pids, number = target
    for pid in filter(_is_actor, pids):
        with suppress(OSError):
            os.kill(pid, number)


def sockets_of(pids: Sequence[int]) -> dict[int, list[tuple[Endpoint, Endpoint | None]]]:
    """Each process's TCP and UDP sockets: their own end, and the far one if they have one.

    Every live actor has some. So a live process without any was hidden from us, and is left out.
    """
    found: dict[int, list[tuple[Endpoint, Endpoint | None]]] = {}
    with suppress(psutil.AccessDenied):
        for entry in psutil.net_connections("inet"):
            if entry.pid and entry.pid in pids and entry.laddr:
                far = _endpoint(*entry.raddr) if entry.raddr else None
                found.setdefault(entry.pid, []).append((_endpoint(*entry.laddr), far))
    return found | {pid: [] for pid in pids if pid not in found and not _is_actor(pid)}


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
