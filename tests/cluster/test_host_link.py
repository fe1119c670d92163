"""The link to one host, with a shell script in the place of ssh."""

import os
from contextlib import closing

import pytest

import relaynet
from relaynet.actors.links import clock
from relaynet.cluster import host_link
from relaynet.cluster.host_list import read_hosts
from relaynet.cluster.host_main import Greeting, message_line

GREETING = Greeting("far", [], "", {}, 0)
GREET = f"echo '{message_line(GREETING).decode().strip()}'"


@pytest.fixture
def greeting_through(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.defpath}")

    def receive(script, report=lambda stage: None):
        (tmp_path / "ssh").write_text(f"#!/bin/sh\ncd {tmp_path}\n{script}\n")
        (tmp_path / "ssh").chmod(0o755)
        with closing(host_link.HostLink(read_hosts("far"), "far", False, report)) as link:
            return link.receive(Greeting, clock.now())

    return receive


def test_a_login_that_a_busy_server_drops_is_tried_again(greeting_through):
    drop = "touch tried; echo kex_exchange_identification: read: Connection reset by peer; exit"
    assert greeting_through(f"test -e tried || {{ {drop}; }}; {GREET}") == GREETING


def test_a_login_that_is_refused_is_not_tried_again(greeting_through, tmp_path):
    with pytest.raises(relaynet.RunError, match="ssh-copy-id far"):
        greeting_through("echo once >>tries; echo 'Permission denied (publickey).'")
    assert (tmp_path / "tries").read_text() == "once\n"


def test_a_slow_host_is_announced_and_has_the_time_that_the_user_sets(
    greeting_through, monkeypatch
):
    monkeypatch.setattr(host_link, "SLOW_S", 0)
    monkeypatch.setenv("RELAYNET_START_TIMEOUT_S", "1")
    shown = set()
    with pytest.raises(relaynet.RunError, match=r"within 1 s\..* RELAYNET_START_TIMEOUT_S"):
        greeting_through("cat >/dev/null", shown.add)
    assert {stage.text for stage in shown} == {"Waiting up to 1 s for far, which is slow to start"}


@pytest.mark.parametrize("text", ["soon", "0", "nan", "inf"])
def test_the_time_for_hosts_must_be_a_bound(text, monkeypatch):
    monkeypatch.setenv("RELAYNET_START_TIMEOUT_S", text)
    with pytest.raises(relaynet.InputError, match="must be a number of seconds"):
        read_hosts("far")


def test_a_python_that_misses_a_library_is_not_said_to_be_missing(greeting_through):
    said = "$0: error while loading shared libraries: libpython.so: No such file or directory"
    with pytest.raises(relaynet.RunError, match=r"misses a library.*LD_LIBRARY_PATH"):
        greeting_through(f'echo "{said}"')
