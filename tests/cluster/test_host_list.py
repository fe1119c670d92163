"""What `--hosts` may say, and which of this machine's addresses the hosts are given."""

import json
import os
import socket
import subprocess

import pytest

import relaynet
from relaynet.cluster import network
from relaynet.cluster.host_list import read_hosts
from relaynet.cluster.host_main import Greeting, NodePort, parse_message
from relaynet.cluster.remote_hosts import _head_addresses
from tests.support.helpers import SHORT
from tests.support.in_process import invoke


def test_names_are_a_list_or_have_commas_and_this_machine_is_told_from_the_others():
    for hosts in (f"a, me@b.org,{socket.gethostname()}", ["a", "me@b.org", socket.gethostname()]):
        found = read_hosts(hosts)
        assert (found.others, found.own) == (("a", "me@b.org"), socket.gethostname())
    assert not read_hosts(["slurm"]).by_slurm


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--hosts="], "'' is not the name of a host"),
        (["--hosts=a,,b"], "'' is not the name of a host"),
        (["--hosts=-oProxyCommand=x"], "is not the name of a host"),
        (["--hosts=node[1-3]"], "whole names as in"),
        (["--hosts=a:2222"], "A port or a jump host goes into ~/.ssh/config"),
        (["--hosts=a,b,a"], "a is named twice"),
        (["--hosts=localhost,127.0.0.1"], "are the same machine"),
        (["--hosts=no-hosts.txt"], "no-hosts.txt: no such file"),
        (["--hosts=slurm"], "this command runs in none"),
        (["--hosts=a", "--address=b:1"], "an address or hosts, not both"),
        (["--hosts=a", "--engine=local"], "the local engine does not use"),
    ],
)
def test_bad_hosts_are_refused_before_anything_starts(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_NODELIST", raising=False)
    monkeypatch.setenv("PATH", "")  # Whatever slips through finds no ssh.
    done = invoke("run", *arguments, "--out", tmp_path / "run")
    assert (done.exit_code, cause in done.stderr) == (2, True), done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("hosts", [[], 3, [1], {"a": 1}])
def test_python_refuses_hosts_that_are_not_names(hosts):
    with pytest.raises(relaynet.InputError, match=r"^hosts"):
        read_hosts(hosts)


def test_work_on_one_machine_warns_in_a_job_of_several_nodes(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "3")
    with pytest.warns(relaynet.InputWarning, match="has 3 nodes, but only one machine"):
        relaynet.run(SHORT, engine="local")


@pytest.mark.parametrize("name", ["hosts.txt", "machinefile"])
@pytest.mark.parametrize(
    "text", ["a\nme@b\n", "# Ours\r\na slots=4  # Fast\r\n\r\nme@b", "a\na\nme@b\nme@b", "a, me@b"]
)
def test_a_file_of_hosts_is_read_as_mpi_and_schedulers_write_it(name, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text(text)
    assert read_hosts(name).others == read_hosts(tmp_path / name).others == ("a", "me@b")


def test_a_file_without_hosts_is_refused_unless_its_name_may_be_a_hosts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("hosts.txt", "node1"):
        (tmp_path / name).write_text("The load was 3.5!")
    with pytest.raises(relaynet.InputError, match=r"hosts\.txt: '3\.5!' is not the name of a host"):
        read_hosts("hosts.txt")
    with pytest.warns(relaynet.InputWarning, match="node1 is taken for the name of a host"):
        assert read_hosts("node1").others == ("node1",)


def test_a_heterogeneous_job_warns_of_the_parts_that_stay_idle(tmp_path, monkeypatch):
    (tmp_path / "scontrol").write_text("#!/bin/sh\necho $3")
    (tmp_path / "scontrol").chmod(0o755)
    for name, text in {"PATH": tmp_path, "SLURM_JOB_NODELIST": "a", "SLURM_HET_SIZE": 2}.items():
        monkeypatch.setenv(name, str(text))
    with pytest.warns(relaynet.InputWarning, match="only the first of its 2 parts will be used: a"):
        assert read_hosts("slurm").others == ("a",)


def test_a_job_that_finds_its_own_frames_is_not_advised_to_overwrite_them(tmp_path, monkeypatch):
    relaynet.run(SHORT, engine="local", out=tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    with pytest.raises(relaynet.InputError, match="earlier attempt") as refusal:
        relaynet.run(SHORT, engine="local", out=tmp_path)
    assert "overwrite" not in str(refusal.value).removeprefix(str(tmp_path))


def test_a_hosts_message_is_found_among_what_its_login_prints():
    line = '0: Welcome!relaynet-host: ["NodePort", ["10.0.0.2", 5]]'
    assert parse_message(line) == NodePort("10.0.0.2", 5)
    assert parse_message("Welcome!") is parse_message(line[:-3]) is None


def test_the_head_has_the_address_that_the_hosts_saw_or_else_the_one_toward_them(monkeypatch):
    def host(addresses, caller=""):
        return Greeting("name", addresses, caller, {}, 0)

    monkeypatch.setattr(network, "address_toward", {"10.1.0.9": "10.1.0.1"}.get)
    ours, theirs = host(["172.17.0.1", "10.0.0.1", "10.1.0.1"]), ["172.17.0.1", "10.1.0.9"]
    near, far = host(theirs, caller="10.0.0.1"), host(theirs, caller="10.9.9.9")
    assert _head_addresses({"a": near, "b": near}, ours) == ["10.0.0.1"]
    assert _head_addresses({"a": far}, ours) == ["10.1.0.1"]
    assert _head_addresses({"a": far, "b": near}, ours) == ["10.0.0.1", "10.1.0.1"]
    with pytest.raises(relaynet.RunError, match="no IPv4 route to a"):
        _head_addresses({"a": host(["172.17.0.1"])}, ours)


SHOWING = """
import json, os, sys
print(json.dumps([sys.argv[1:], dict(os.environ)]))
"""


@pytest.mark.parametrize("shell", ["sh", "bash"])
def test_ssh_carries_arguments_and_variables_as_they_are_but_not_those_of_a_login(
    shell, tmp_path, monkeypatch
):
    (tmp_path / "showing.py").write_text(SHOWING)
    awkward = ["two words", "$(touch ran)", 'it\'s; "so"', "a\nb\\", "", "é *"]
    carried = {f"LAB_{number}": text for number, text in enumerate(awkward)}
    carried |= {"PYTHONPATH": str(tmp_path), "LAB_SECRET": "hunter2" * 15_000}
    of_login = {"HOME": "/here", "TMPDIR": "/here", "SSH_AUTH_SOCK": "a", "SLURM_JOB_ID": "1"}
    for name, text in (carried | of_login | {"BASH_FUNC_f%%": "() { :\n}", "UID": "7"}).items():
        monkeypatch.setenv(name, text)
    hosts = read_hosts("far")
    *ssh, remote = hosts.command("far", "showing", *awkward)
    assert (ssh[-1], "hunter2" in remote) == ("far", False)

    login = {"PATH": os.defpath, "HOME": str(tmp_path)}  # sshd gives a shell the command as text.
    options = {"input": hosts.first_input, "env": login, "cwd": tmp_path, "timeout": 60}
    arguments, found = json.loads(subprocess.check_output([shell, "-c", remote], **options))
    assert arguments == awkward
    found["PYTHONPATH"] = found["PYTHONPATH"].split(os.pathsep)[-1]
    assert {name: found[name] for name in carried} == carried
    assert {name: found[name] for name in of_login if name in found} == {"HOME": str(tmp_path)}
    assert not (tmp_path / "ran").exists()
