"""Signalling and inspecting Ray's processes, which has to be done on their own host."""

import os
import signal
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress

import psutil

Endpoint = tuple[str, int]
"""One end of a socket: (address, port)."""
Sockets = list[tuple[Endpoint, Endpoint | None]]
"""A process's sockets, each as (its own end, the far end or None if it is not connected)."""


def _is_actor(pid: int) -> bool:
    """Returns whether a process is a Ray actor, since an old id may have passed to another."""
    try:
        return "ray::" in "".join(psutil.Process(pid).cmdline()[:1])
    except psutil.Error:  # Our own processes are never hidden from us.
        return False


def send_signal(target: tuple[Sequence[int], int]) -> None:
    """Sends a signal to those of some processes that are actors. `target` is (ids, signal)."""
    pids, number = target
    for pid in filter(_is_actor, pids):
        with suppress(OSError):
            os.kill(pid, number)


def end_descendants(pids: Sequence[int]) -> None:
    """Kills the process group of each child of some actors, which holds a relay's program."""
    for pid in filter(_is_actor, pids):
        with suppress(psutil.Error):
            for child in psutil.Process(pid).children():
                with suppress(OSError):  # Only a child that leads a group has one of its number.
                    os.killpg(child.pid, signal.SIGKILL)


def end_session(leader: int) -> None:
    """Kills every other process of the session that `leader` began, stopped ones too."""
    for _ in range(100):
        members = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if pid != os.getpid() and os.getsid(pid) == leader:
                    process = psutil.Process(pid)
                    if process.status() != psutil.STATUS_ZOMBIE:
                        process.kill()
                        members.append(pid)
        if not members:
            return
        time.sleep(0.02)


def has_ray_node() -> bool:
    """Returns whether a node of some Ray runs here, with a socket that this process can see."""
    for process in psutil.process_iter(["cmdline"]):
        for argument in process.info["cmdline"] or ():
            flag, _, path = argument.partition("=")
            if flag == "--raylet_socket_name" and os.access(path, os.F_OK):
                return True
    return False


def sockets_of(pids: Sequence[int], with_children: bool = False) -> dict[int, Sockets]:
    """Returns the TCP and UDP sockets of each process, by its id.

    Every live actor has some sockets. So a live actor that shows none was hidden from us, and is
    left out.
    """
    found: dict[int, Sockets] = {}
    for pid in pids:
        try:
            # Each process is asked, since on macOS only root may list the whole system's sockets.
            entries = (process := psutil.Process(pid)).net_connections("inet")
            for child in process.children(recursive=True) if with_children else ():
                with suppress(psutil.NoSuchProcess):
                    entries += child.net_connections("inet")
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


def sockets_with_children(pids: Sequence[int]) -> dict[int, Sockets]:
    """Does as `sockets_of`, but counts the sockets of a relay's program as the actor's own."""
    return sockets_of(pids, with_children=True)


def _endpoint(address: str, port: int) -> Endpoint:
    """Returns the endpoint, with an IPv4 address that was mapped into IPv6 in its plain form."""
    return address.removeprefix("::ffff:"), port


def connected_pairs(stations: Mapping[int, tuple[str, Sockets]]) -> list[tuple[int, int]]:
    """Returns (caller, callee) for the stations, or processes of relays, that are connected.

    `stations` has the host's address and the sockets of each station, by its number.

    >>> here = "127.0.0.1"
    >>> connected_pairs({0: (here, [((here, 80), None)]), 1: (here, [((here, 5), (here, 80))])})
    [(1, 0)]
    """

    def locate(host: str, endpoint: Endpoint) -> Endpoint:
        """Returns the endpoint with the host's address in place of a loopback or wildcard one."""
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
    """Returns the bytes of memory that each process uses, by its id.

    Shared pages are divided among their users where the system tells how. A process that cannot be
    measured is left out.
    """
    found = {}
    for pid in pids:
        with suppress(psutil.Error):
            info = psutil.Process(pid).memory_full_info()
            if size := getattr(info, "pss", info.uss):
                found[pid] = size
    return found
