"""This machine's IPv4 addresses, and whether a port of another machine can be reached."""

import socket

import psutil

_REACH_S = 5.0


def own_addresses() -> list[str]:
    """Returns this machine's IPv4 addresses, without those of loopback."""
    entries = [entry for entries in psutil.net_if_addrs().values() for entry in entries]
    addresses = [entry.address for entry in entries if entry.family == socket.AF_INET]
    return [address for address in addresses if not address.startswith("127.")]


def address_toward(other: str) -> str:
    """Returns the address from which this machine would send to `other`. Nothing is sent."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((other, 9))
        return str(probe.getsockname()[0])


def why_unreachable(host: str, port: int) -> str | None:
    """Tries to connect for a few seconds, and returns the reason if that fails.

    Ray would go on trying for minutes.
    """
    try:
        socket.create_connection((host, port), _REACH_S).close()
    except (OSError, UnicodeError) as error:
        return str(error)
    return None
