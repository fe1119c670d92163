"""Inspecting processes with few rights."""

import os
import socket

import psutil

from relaynet.cluster import processes
from tests.support.helpers import deny


def test_sockets_are_read_without_the_right_to_list_the_whole_systems(monkeypatch):
    monkeypatch.setattr(psutil, "net_connections", deny)
    with socket.create_server(("127.0.0.1", 0)) as server:
        assert (server.getsockname(), None) in processes.sockets_of([os.getpid()])[os.getpid()]
    monkeypatch.setattr(psutil.Process, "net_connections", deny)
    assert processes.sockets_of([os.getpid()]) == {}
