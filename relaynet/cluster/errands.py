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
    except psutil.Error:  # Our own processes are never hidden from us.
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
    for pid in pids:
        try:
            # On macOS only root may list the whole system's.
            entries = psutil.Process(pid).net_connections("inet")
        except psutil.NoSuchProcess:
            entries = []
        except psutil.AccessDenied:
            continue
        sockets: list[tuple[Endpoint, Endpoint | None]] = [
            (_endpoint(*entry.laddr), _endpoint(*entry.raddr) if entry.raddr else None)
            for entry in entries
            if entry.laddr
        ]
        if sockets or not _is_actor(pid):
            found[pid] = sockets
    return found


def _endpoint(address: str, port: int) -> Endpoint:
    return address.removeprefix("::ffff:"), port


def memory_of(pids: Sequence[int]) -> dict[int, int]:
    """Bytes in use, with shared pages divided among their users where the system tells.

    A process that cannot be measured is left out.
    """
    found = {}
    for pid in pids:
        with suppress(psutil.Error):
            info = psutil.Process(pid).memory_full_info()
            if size := getattr(info, "pss", info.uss):
                found[pid] = size
    return found
