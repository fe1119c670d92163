"""Reaches the other hosts of a private Ray, checks them, and has them join the head."""

import sys
import time
from contextlib import suppress

from relaynet.actors.links import clock
from relaynet.cluster import network
from relaynet.cluster.capacity import shortage
from relaynet.cluster.host_link import HostLink
from relaynet.cluster.host_list import HostList
from relaynet.cluster.host_main import (
    Greeting,
    Invitation,
    NodePort,
    greeting,
)
from relaynet.errors import InputError, RunError

GREETING_S = 20.0
JOINING_S = 90.0
_LEAVING_S = 4.0
_NODE_BYTES = 300 * 2**20
"""The memory that a node of Ray takes by itself, with one idle worker."""
_MOST_NAMED = 10
"""How many hosts an error names."""


class RemoteHosts:
    """The other hosts of a private Ray. Call `reach`, start the head, and then call `join`."""

    def __init__(self) -> None:
        self._links: list[HostLink] = []
        self._greetings: dict[str, Greeting] = {}
        self.own_name: str | None = None
        """This machine's name among the hosts, or None if it is not one of them."""

    def reach(self, hosts: HostList, logs: bool) -> str:
        """Starts a process on each host, and returns the address that the head should have.

        Raises:
            RunError: Some hosts cannot be reached, or have other versions. All are named.
            InputError: Two names lead to one machine, or a host has too little memory for Ray.
        """
        for name in hosts.others:
            self._links.append(HostLink(hosts, name, logs))
        ours, began = greeting(), clock.now()
        self.own_name = hosts.own
        problems, names = {}, {_identity(ours): hosts.own}
        for link in self._links:
            try:
                theirs = link.receive(Greeting, began, GREETING_S)
                _require_same_versions(theirs, ours)
            except RunError as error:
                problems[link.name] = str(error)
                continue
            if twin := names.get(_identity(theirs)):
                raise InputError(f"hosts: {twin} and {link.name} are the same machine")
            names[_identity(theirs)] = link.name
            if _identity(theirs) == _identity(ours):
                self.own_name = link.name
                link.close()
            else:
                self._greetings[link.name] = theirs
        _raise_any(problems)
        _require_room_for_ray({self.own_name or ours.hostname: ours, **self._greetings})
        return _head_address(self._greetings, ours)

    def join(self, head: str, port: int, token: str, logs: bool) -> None:
        """Has the hosts join the head, which must be up. Raises RunError unless all of them do."""
        links = [link for link in self._links if link.name in self._greetings]
        for link in links:
            link.invite(Invitation(head, port, token, link.name, logs))
        problems, began = {}, clock.now()
        for link in links:
            try:
                node = link.receive(NodePort, began, JOINING_S)
            except RunError as error:
                problems[link.name] = str(error)
                continue
            if problem := network.why_unreachable(*node):
                problems[link.name] = (
                    f"takes no connection at {node.address}:{node.port} ({problem}). Open its TCP "
                    "ports to this machine and to the other hosts."
                )
                break  # The other hosts are likely to have the same firewall, and each takes time.
        _raise_any(problems)

    def close(self) -> None:
        """Tells the hosts to end everything, and waits a few seconds for them to finish."""
        for link in self._links:
            link.close()
        for turn_s in clock.turns(_LEAVING_S):
            if all(link.has_ended() for link in self._links):
                return
            time.sleep(turn_s)


def _identity(host: Greeting) -> tuple[str, ...]:
    """Returns what tells one machine from another."""
    return (host.hostname, *host.addresses)


def _require_same_versions(theirs: Greeting, ours: Greeting) -> None:
    if names := [
        name for name in ours.versions if theirs.versions.get(name) != ours.versions[name]
    ]:
        there = ", ".join(f"{name} {theirs.versions.get(name, 'missing')}" for name in names)
        here = ", ".join(f"{name} {ours.versions[name]}" for name in names)
        raise RunError(f"has other versions: {there}. Install {here} there, for {sys.executable}.")


def _require_room_for_ray(greetings: dict[str, Greeting]) -> None:
    for name, host in greetings.items():
        if host.memory_bytes < _NODE_BYTES:
            raise InputError(
                f"host {name} has no room for Ray, which needs "
                f"{shortage(_NODE_BYTES, host.memory_bytes)}. Ask for more memory there."
            )


def _head_address(greetings: dict[str, Greeting], ours: Greeting) -> str:
    """Returns the address of this machine that the hosts are most likely to reach.

    That is the one from which ssh or srun came. After a jump host, or over IPv6, it is the one that
    leads to a host.
    """
    for theirs in greetings.values():
        if theirs.caller in ours.addresses:
            return theirs.caller
    for theirs in greetings.values():
        # An address that both machines have belongs to a bridge inside each, as with Docker.
        for address in (address for address in theirs.addresses if address not in ours.addresses):
            with suppress(OSError):
                return network.address_toward(address)
    if greetings:
        raise RunError(
            f"this machine has no IPv4 route to {', '.join(greetings)}. Run the command on a "
            "machine in the hosts' network, such as one of the hosts."
        )
    return "127.0.0.1"


def _raise_any(problems: dict[str, str]) -> None:
    """Raises RunError if there are problems, each of which follows its host's name."""
    lines = [f"host {name} {problem}" for name, problem in problems.items()]
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [f"These have problems too: {', '.join([*problems][_MOST_NAMED:])}"]
    if len(lines) > 1:
        lines.insert(0, f"{len(problems)} hosts cannot be used:")
    if lines:
        raise RunError("\n  ".join(lines))
