"""What the Ray engine reports about memory, with stand-ins for its actors."""

import os
from unittest.mock import MagicMock

import psutil
import pytest

import relaynet
from relaynet.actors.links.link import Station
from relaynet.emulation.engine import Process
from relaynet.emulation.recording import RunOptions
from relaynet.emulation.stepping import stepping
from relaynet.progress import Stop
from relaynet.records import folders
from relaynet.scenarios.node_setups import NodeSetups
from tests.support.helpers import (
    SHORT,
    deny,
    ignore,
    scenario_for,
)


@pytest.fixture
def engine(monkeypatch):
    """A Ray engine whose medium and first relay are stand-ins, in this process."""
    from relaynet.emulation import ray_engine as engine

    host = engine.Host("", "127.0.0.1", "127.0.0.1", 0, 1)
    monkeypatch.setattr(engine, "live_hosts", lambda: [host])
    made = engine.RayEngine(NodeSetups(scenario_for(SHORT)), True, Stop())
    for station in (None, Station("relay", 0)):
        made._actors[station] = engine.Actor(MagicMock(), host, os.getpid())
    return made


def test_memory_that_cannot_be_measured_is_null(engine, monkeypatch):
    assert engine.describe()["memory_mib"] > 0
    monkeypatch.setattr(psutil.Process, "memory_full_info", deny)
    assert engine.describe()["memory_mib"] is engine.describe()["relay_process_mib"] is None


@pytest.fixture
def out_of_memory(engine, monkeypatch):
    """Makes the calls to one actor fail as after Ray's memory monitor. The rest give `answer`."""
    import ray

    def kill(station, answer=None):
        dead = engine._actors[station].handle
        dead.__ray_ready__ = dead.advance

        def get(call, timeout=None):
            if call is dead.advance.remote.return_value:
                raise ray.exceptions.OutOfMemoryError("1 worker(s) were killed")
            return answer

        monkeypatch.setattr(ray, "wait", lambda calls, **_: (calls, []))
        monkeypatch.setattr(ray, "get", get)
        monkeypatch.setattr(ray, "is_initialized", lambda: True)

    return kill


def test_a_medium_that_ray_ends_for_memory_fails_the_run_with_a_summary(
    engine, out_of_memory, tmp_path
):
    out_of_memory(None)
    engine.start = lambda *_: None
    engine.process = lambda _: Process("here", 0, "here")
    setups = NodeSetups(scenario_for(SHORT))
    with stepping(setups, RunOptions(tmp_path), engine, ignore, Stop()) as stepper:
        stepper.step()
    with pytest.raises(relaynet.RunError, match=r"medium's process died: .* out of memory"):
        folders.require_finished(tmp_path)


def test_a_relay_that_ray_ends_for_memory_is_noted_with_the_cause(engine, out_of_memory):
    out_of_memory(station := Station("relay", 0))
    assert engine.explain({station: "kill"}) == {
        station: "Ray ended it because its host was out of memory"
    }
    assert engine.describe()["notes"] == [
        "The process of relay 0 died: Ray ended it because its host was out of memory."
    ]
