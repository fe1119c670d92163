"""Scenarios whose relays are programs."""

import shutil
import subprocess
import sys

import psutil
import pytest

import relaynet
from tests.support.helpers import ROOT, dotted, events, is_running, node

PYTHON = [sys.executable, "-I", "-S"]
DELTA = [*PYTHON, str(ROOT / "examples/firmware/relay.py")]
FIRMWARE = [*PYTHON, str(ROOT / "tests/support/firmware.py")]
NEEDS_COMPILER = pytest.mark.skipif(not shutil.which("cc"), reason="needs the C compiler cc")
EVENTFUL = {
    "frames": 120,
    "network": {"relays": 5, "max_relays": 6},
    "feedback": {"flip": 0.05, "loss": 0.1, "delay": 2},
    "events": events(
        *((10, "hang", 1), (17, "resume", 1), (20, "kill", 2), (31, "join", 2), (35, "join", 5)),
        *((40, "leave", 0), (41, "join", 0), (50, "disconnect", 3), (58, "reconnect", 3)),
        *((60, "stick", 1), (62, "garble", 3), (70, "resume", "1,3"), (75, "kill", 3)),
        *((75, "join", 3), (80, "restart-destination", None), (85, "restart-source", None)),
        *((88, "deafen", "1-2"), (92, "block", "2-3"), (99, "resume", 1), (105, "unblock", "all")),
    ),
}
"""Every action, with flipped, lost and late feedback."""


def doing(statement, relay=1, frame=5):
    """The command of a program that executes a statement in one frame of one relay."""
    return [*FIRMWARE, str(relay), str(frame), statement]


def with_program(command, relays="all", **keys):
    programs = [{"relays": relays, "command": command}]
    return {"frames": 12, "beamformer.scheme": "delta", "programs": programs} | dotted(keys)


def run_program(command, relays="all", out=None, **keys):
    return relaynet.run(
        {}, overrides=with_program(command, relays, **keys), out=out, engine="local"
    )


def log_of(folder, relay):
    return (folder / f"program-logs/relay-{relay}.log").read_text()


def program_of(folder, relay):
    return psutil.Process(node(folder, "relay", relay)["program_pid"])


def running_with(word):
    """The processes that have this word in their command line."""
    found = psutil.process_iter(["cmdline"])
    return [p for p in found if word in " ".join(p.info["cmdline"] or ()) and is_running(p)]


def build_example(folder):
    source, flags = ROOT / "examples/firmware/relay.c", ("-O2", "-Wall", "-Wextra", "-Werror")
    subprocess.run(["cc", *flags, "-o", folder / "relay", source], check=True, timeout=120)
    return [str(folder / "relay")]
