"""Reaches the other hosts of a private Ray, checks them, and has them join the head."""

import socket
import sys
import time
from collections import Counter
from contextlib import ExitStack, suppress

from relaynet.actors.links import clock
from relaynet.cluster import network
from relaynet.cluster.capacity import shortage
from relaynet.cluster.host_link import HostLink
from relaynet.cluster.host_list import HostList
from relaynet.cluster.host_main import (
    Endpoints,
    Greeting,
    Invitation,
    NodePort,
    greeting,
)
from relaynet.errors import InputError, RunError
from relaynet.progress import Report

_LEAVING_S = 4.0
_NODE_BYTES = 300 * 2**20
"""The memory that a node of Ray takes by itself, with one idle worker."""
_MOST_NAMED = 10
"""How many hosts an error names."""


class RemoteHosts:
    """The other hosts of a private Ray. Call `reach`, start the head, and then call `join`."""

    def __init__(self, report: Report) -> None:
        self._report = report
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
            self._links.append(HostLink(hosts, name, logs, self._report))
        ours, began = greeting(), clock.now()
        self.own_name = hosts.own
        problems, names = {}, {_identity(ours): hosts.own}
        for link in self._links:
            try:
                theirs = link.receive(Greeting, began)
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
        addresses = _head_addresses(self._greetings, ours)
        return addresses[0] if len(addresses) == 1 else self._most_reached(addresses)

    def _most_reached(self, addresses: list[str]) -> str:
        """Returns the first of our addresses among those that the most hosts can connect to."""
        reached: Counter[str] = Counter()
        with ExitStack() as stack:
            listeners = (stack.enter_context(socket.create_server((a, 0))) for a in addresses)
            ports = dict(listener.getsockname() for listener in listeners)
            for link in self._far_links():
                link.send(Endpoints(ports))
            began = clock.now()
            for link in self._far_links():
                try:
                    reached.update(list(link.receive(Endpoints, began).ports))
                except RunError as error:
                    _raise_any({link.name: str(error)})
        return max(addresses, key=reached.__getitem__)

    def _far_links(self) -> list[HostLink]:
        """Returns the links that lead to other machines than this one."""
        return [link for link in self._links if link.name in self._greetings]

    def join(self, head: str, port: int, token: str, logs: bool) -> None:
        """Has the hosts join the head, which must be up. Raises RunError unless all of them do."""
        links = self._far_links()
        for link in links:
            link.send(Invitation(head, port, token, link.name, logs))
        problems, began = {}, clock.now()
        for link in links:
            try:
                node = link.receive(NodePort, began)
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


def _head_addresses(greetings: dict[str, Greeting], ours: Greeting) -> list[str]:
    """Returns the addresses of this machine that all hosts might reach, the likeliest first.

    If ssh or srun came to every host from the same address, that is the only one. Otherwise, as
    with several networks or a jump host, the addresses that lead to a host follow.
    """
    callers = dict.fromkeys(theirs.caller for theirs in greetings.values())
    found = [caller for caller in callers if caller in ours.addresses]
    if len(callers) == len(found) == 1:
        return found
    for theirs in greetings.values():
        # An address that both machines have belongs to a bridge inside each, as with Docker.
        for address in (address for address in theirs.addresses if address not in ours.addresses):
            with suppress(OSError):
                found.append(network.address_toward(address))
    if greetings and not found:
        raise RunError(
            f"this machine has no IPv4 route to {', '.join(greetings)}. Run the command on a "
            "machine in the hosts' network, such as one of the hosts."
        )
    return list(dict.fromkeys(found)) or ["127.0.0.1"]


def _raise_any(problems: dict[str, str]) -> None:
    """Raises RunError if there are problems, each of which follows its host's name."""
    lines = [f"host {name} {problem}" for name, problem in problems.items()]
    if len(lines) > _MOST_NAMED:
        lines[_MOST_NAMED:] = [f"These have problems too: {', '.join([*problems][_MOST_NAMED:])}"]
    if len(lines) > 1:
        lines.insert(0, f"{len(problems)} hosts cannot be used:")
    if lines:
        raise RunError("\n  ".join(lines))
