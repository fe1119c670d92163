"""What has to be done on the host of a process: signalling it and looking at it."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress

import psutil

Endpoint = tuple[str, int]
Sockets = list[tuple[Endpoint, Endpoint | None]]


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


def sockets_of(pids: Sequence[int]) -> dict[int, Sockets]:
    """Each process's TCP and UDP sockets: their own end, and the far one if they have one.

    Every live actor has some. So a live process without any was hidden from us, and is left out.
    """
    found: dict[int, Sockets] = {}
    for pid in pids:
        try:
            # On macOS only root may list the whole system's.
            entries = psutil.Process(pid).net_connections("inet")
        except psutil.NoSuchProcess:
            entries = []
        except psutil.AccessDenied:
            continue
        sockets: Sockets = [
            (_endpoint(*entry.laddr), _endpoint(*entry.raddr) if entry.raddr else None)
            for entry in entries
            if entry.laddr
        ]
        if sockets or not _is_actor(pid):
            found[pid] = sockets
    return found


def _endpoint(address: str, port: int) -> Endpoint:
    return address.removeprefix("::ffff:"), port


def connected_pairs(stations: Mapping[int, tuple[str, Sockets]]) -> list[tuple[int, int]]:
    """From each station's host and sockets: the callers, each with the station that it calls.

    >>> here = "127.0.0.1"
    >>> connected_pairs({0: (here, [((here, 80), None)]), 1: (here, [((here, 5), (here, 80))])})
    [(1, 0)]
    """

    def locate(host: str, endpoint: Endpoint) -> Endpoint:
        address, port = endpoint
        on_own_host = address.startswith("127.") or address in ("::1", "::", "0.0.0.0")
        return host if on_own_host else address, port

    listeners = {
        locate(host, own): number
        for number, (host, sockets) in stations.items()
        for own, far in sockets
        if far is None
    }
    ends = {
        (locate(host, own), locate(host, far)): number
        for number, (host, sockets) in stations.items()
        for own, far in sockets
        if far is not None
    }
    pairs = set()
    for (own, far), number in ends.items():
        callee = listeners.get(far, None if own in listeners else ends.get((far, own)))
        if callee is not None and callee != number:
            pairs.add((number, callee))
    return sorted(pairs)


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
