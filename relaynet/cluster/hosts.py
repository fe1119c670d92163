"""The hosts of a Ray cluster: checking and measuring them, and running small tasks on them."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from relaynet.actors.links import clock
from relaynet.cluster.installation import installation
from relaynet.errors import RunError
from relaynet.progress import Stop

TASK_S = 10.0
"""The longest wait for a small task on another host."""
_CHECK_S = 60.0


class Host(NamedTuple):
    """One machine of the cluster. With no cores, it is meant to get no relays and no workers."""

    node_id: str
    address: str
    name: str
    """What messages call the host: its name in `--hosts`, or else its address."""
    memory_bytes: float
    cores: int

    def describe(self) -> dict[str, object]:
        """Returns the host's entry in a run's summary."""
        facts = {"name": self.name, "address": self.address, "cores": self.cores}
        return facts | {"free_mib": round(self.memory_bytes / 2**20)}

    def options(self, or_any_free: bool = False) -> dict[str, Any]:
        """Returns the Ray options that pin an actor or a task to this host.

        They ask for no CPU, since actors that each want one would wait for ever on a small host.
        With `or_any_free`, Ray may use another host if this one is busy.
        """
        strategy = NodeAffinitySchedulingStrategy(
            self.node_id, soft=or_any_free, _spill_on_unavailable=or_any_free
        )
        return {"num_cpus": 0, "scheduling_strategy": strategy, "enable_task_events": False}


def live_hosts() -> list[Host]:
    """Returns the live hosts as Ray describes them, beginning with this process's own."""
    own = ray.get_runtime_context().get_node_id()
    hosts = [
        Host(
            node["NodeID"],
            node["NodeManagerAddress"],
            node["NodeName"],
            node["Resources"].get("memory", 0),
            int(node["Resources"].get("CPU", 0)),
        )
        for node in ray.nodes()  # type: ignore[no-untyped-call]
        if node["Alive"]
    ]
    return sorted(hosts, key=lambda host: (host.node_id != own, host.address))


def wait_for_all(
    calls: list[Any], patience_s: float, stop: Stop | None = None
) -> tuple[list[Any], list[Any]]:
    """Waits for Ray calls, and returns those that have ended in time and those that have not.

    A request on `stop` interrupts the wait.
    """
    ready: list[Any] = []
    late = calls
    for turn_s in clock.turns(patience_s):
        if not late:
            break
        if stop:
            stop.check()
        ready, late = ray.wait(calls, num_returns=len(calls), timeout=turn_s)
    return ready, late


def on_hosts(
    task: Callable[[Any], Any], arguments: Mapping[Host, Any], timeout_s: float, stop: Stop | None
) -> dict[Host, Any]:
    """Runs `task` on each host with that host's argument, and returns the results by host.

    A host that fails, or is too late, is left out. A request on `stop` interrupts the wait.
    """
    if stop:
        stop.check()  # Slurm may be ending Ray too, and a call to Ray could then hang.
    remote: Any = ray.remote(task)
    calls = {
        remote.options(**host.options(), max_retries=0).remote(argument): host
        for host, argument in arguments.items()
    }
    ready, late = wait_for_all(list(calls), timeout_s, stop)
    for call in late:
        ray.cancel(call)
    results = {}
    for call in ready:
        with suppress(RayError):
            results[calls[call]] = ray.get(call)
    return results


def measured_hosts(hosts: list[Host], stop: Stop) -> list[Host]:
    """Returns the hosts with the cores and the memory that they really have.

    A host never counts for more than its Ray offers.

    Raises:
        RunError: A host runs no task, or does not have this relaynet. Without this check, a missing
            package would surface as a pickling error deep inside Ray.
    """

    def measure(_: None) -> tuple[str, str | None, int, float]:
        # A nested function is sent to the host whole, so it runs even where relaynet is missing.
        try:
            from relaynet.cluster import capacity, installation, ray_actors  # noqa: F401
        except (ImportError, OSError):
            return sys.executable, None, 0, 0
        version = installation.installation()["relaynet"]
        memory_bytes = min(capacity.available_bytes(), capacity.allocated_bytes())
        return sys.executable, version, capacity.usable_cores(), memory_bytes

    ours = installation()["relaynet"]
    answers = on_hosts(measure, dict.fromkeys(hosts), _CHECK_S, stop)
    measured = []
    for host in hosts:
        if host not in answers:
            raise RunError(
                f"host {host.name} failed a small task, or took over {_CHECK_S:.0f} s for it. "
                "Check its free memory and its temporary folder. --ray-logs shows more."
            )
        python, version, cores, memory_bytes = answers[host]
        if version != ours:
            problem = "lacks the relaynet package, or has an older one"
            if version:
                problem = f"has version {version} of the relaynet package"
            raise RunError(
                f"host {host.name} {problem}. Install relaynet {ours} there, for {python}."
            )
        memory_bytes = min(memory_bytes, host.memory_bytes)
        measured.append(host._replace(cores=min(cores, host.cores), memory_bytes=memory_bytes))
    return measured


def answering(hosts: Sequence[Host], stop: Stop, patience_s: float = TASK_S) -> list[Host]:
    """Returns those of the hosts that still run a task. Ray takes a while to give up on a host."""
    if not hosts:
        return []
    live = {host.node_id for host in live_hosts()}
    asked = {host: None for host in hosts if host.node_id in live}
    answered = on_hosts(lambda _: None, asked, patience_s, stop)
    return [host for host in hosts if host in answered]
