"""The hosts of a Ray cluster: checking them, and running small tasks on them."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from relaynet.actors.links import clock
from relaynet.errors import RunError
from relaynet.records.folders import versions

_CHECK_S = 60.0


class Host(NamedTuple):
    """One machine of the cluster, as Ray describes it."""

    node_id: str
    address: str
    memory_bytes: float
    cores: int

    def options(self) -> dict[str, Any]:
        """Returns the Ray options that pin an actor or a task to this host.

        They ask for no CPU, since actors that each want one would wait for ever on a small host.
        """
        strategy = NodeAffinitySchedulingStrategy(self.node_id, soft=False)
        return {"num_cpus": 0, "scheduling_strategy": strategy, "enable_task_events": False}


def live_hosts() -> list[Host]:
    """Returns the hosts that are alive, beginning with the one that this process runs on."""
    own = ray.get_runtime_context().get_node_id()
    hosts = [
        Host(
            node["NodeID"],
            node["NodeManagerAddress"],
            node["Resources"].get("memory", 0),
            int(node["Resources"].get("CPU", 1)),
        )
        for node in ray.nodes()  # type: ignore[no-untyped-call]
        if node["Alive"]
    ]
    return sorted(hosts, key=lambda host: (host.node_id != own, host.address))


def wait_for_all(calls: list[Any], patience_s: float) -> tuple[list[Any], list[Any]]:
    """Waits for Ray calls, and returns those that have ended in time and those that have not."""
    ready: list[Any] = []
    late = calls
    for turn_s in clock.turns(patience_s):
        if not late:
            break
        ready, late = ray.wait(calls, num_returns=len(calls), timeout=turn_s)
    return ready, late


def on_hosts(
    task: Callable[[Any], Any], arguments: Mapping[Host, Any], timeout_s: float
) -> dict[Host, Any]:
    """Runs `task` on each host with that host's argument, and returns the results by host.

    A host that fails, or is too late, is left out.
    """
    remote: Any = ray.remote(task)
    calls = {
        remote.options(**host.options(), max_retries=0).remote(argument): host
        for host, argument in arguments.items()
    }
    ready, late = wait_for_all(list(calls), timeout_s)
    for call in late:
        ray.cancel(call)
    results = {}
    for call in ready:
        with suppress(RayError):
            results[calls[call]] = ray.get(call)
    return results


def check_hosts(hosts: list[Host]) -> None:
    """Raises RunError unless every host runs a task, and has this version of relaynet.

    Without this check, a missing package would surface as a pickling error deep inside Ray.
    """

    def installed(_: None) -> tuple[str, str | None]:
        # A nested function is sent to the host whole, so it runs even where relaynet is missing.
        import importlib.metadata

        try:
            importlib.import_module("relaynet.cluster.ray_actors")
            return sys.executable, importlib.metadata.version("relaynet")
        except ImportError:
            return sys.executable, None

    ours = versions().get("relaynet")
    answers = on_hosts(installed, dict.fromkeys(hosts), _CHECK_S)
    for host in hosts:
        if host not in answers:
            raise RunError(f"host {host.address} did not run a task within {_CHECK_S:.0f} s")
        python, version = answers[host]
        if version != ours:
            has = f"has version {version} of" if version else "lacks"
            raise RunError(
                f"host {host.address} {has} the relaynet package. "
                f"Install relaynet {ours} there, for {python}."
            )
